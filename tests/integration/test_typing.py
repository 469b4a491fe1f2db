"""A user's type checker sees the public API."""

import sys

import pytest

from tests.support.commands import run
from tests.support.paths import ROOT


@pytest.mark.slow
def test_an_editor_knows_the_types(tmp_path):
    (tmp_path / "user.py").write_text(
        "import hil\n"
        "def test(bench: hil.Bench) -> None:\n"
        "    with bench.fresh() as chip:\n"
        "        chip.set_code(3)\n"
        "        chip.set_gray_scale({'CS1': 4})\n"
        "        dim(chip)\n"
        "        chip.datasheet.step_curent(3)\n"
        "    [frame.adress for frame in hil.decode('a.sr', bus='i2c', map={'scl': 0})]\n"
        "    hil.check(bench.trace(), chip='aat1402').rules['s2c.t_low'].margin\n"
        "from hil.families.aat1402.driver import Aat1402\n"
        "def dim(chip: Aat1402) -> None:\n"
        "    chip.set_cod(3)\n"
    )
    done = run(sys.executable, "-m", "mypy", tmp_path / "user.py", cwd=ROOT)
    assert [line.split(":")[1] for line in done.stdout.splitlines() if ": error:" in line] == [
        "7",
        "8",
        "12",
    ]
