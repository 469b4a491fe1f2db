"""What the commands say about a chip file with ignored keys."""

import os
import sys

import pytest

from tests.support.chip_files import LANTERN, WARNED, write
from tests.support.commands import run


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "hil chips glowworm --chip-path .",
        "hil test glowworm --chip-path . --nominal -- -n 1 -k address",
        "pytest -W error -o hil_chip_path=. -k glowworm",
    ],
)
def test_the_user_sees_a_warning_once_and_the_command_passes(tmp_path, command):
    (write(tmp_path, WARNED["interface.read_bit"]) / "test_own.py").write_text(
        "def test_own(bench):\n    pass\n"
    )
    outside_pytest = {
        name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")
    }
    done = run(sys.executable, "-m", *command.split(), cwd=tmp_path, env=outside_pytest)
    assert done.returncode == 0, done.stdout + done.stderr
    assert (done.stdout + done.stderr).count("`interface.read_bit`") == 1


@pytest.mark.slow
def test_registers_on_a_one_wire_part_do_not_change_how_it_is_tested(tmp_path):
    listed = (
        '{ bus = "s2cwire" }',
        '{ bus = "s2cwire" }\nregisters.SPARE = { address = 3, source = "T" }',
    )
    folder = write(tmp_path, listed, text=LANTERN)
    done = run(
        "hil",
        "test",
        "lantern-c",
        "--chip-path",
        folder,
        "--nominal",
        "--",
        "-k",
        "test_the_latch_time",
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "`registers`: it is for a part on" in done.stderr
