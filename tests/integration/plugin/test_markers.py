"""Markers choose parts and conditions, and none is ignored without a message."""

import pytest

import hil
from tests.support.commands import run


def test_a_users_test_gets_the_conditions_from_a_marker(tmp_path):
    (tmp_path / "test_mine.py").write_text(
        "import hil\n"
        "@hil.conditions(start=False)\n"
        "def test_cool(bench, aat1402):\n"
        "    assert bench.temperature < 80 or bench.supply < 5\n"
    )
    done = run("pytest", "-q", "-p", "no:cacheprovider", cwd=tmp_path)
    assert "1 failed, 8 passed" in done.stdout, done.stdout
    assert "5.5V-85C-powered" in done.stdout


# A test's markers and fixture, and what the error says.
MISTAKES = [
    ('@hil.requirement("*.step-tabel")', "bench", "did you mean *.step-table"),
    ('@hil.requirement("step-table")', "bench", "needs its family"),
    ('@hil.requirement("aat1420.*")', "bench", "unknown family 'aat1420'"),
    ('@hil.requirement("*.efficiency")', "bench", "name the family"),
    ('@hil.requirement("*.i2c.t_low")', "aat1402", "but the test is for aat1402"),
    ('@hil.requirement("*.step-table", where=lambda sheet: False)', "bench", "`where` is false"),
    ('@hil.parts("aat1236")', "aat1402", "the test's fixture is for aat1402"),
]


def test_markers_that_match_no_part_are_collection_errors(tmp_path):
    for number, (marker, fixture, _) in enumerate(MISTAKES):
        (tmp_path / f"test_{number}.py").write_text(
            f"import hil\n{marker}\ndef test_it({fixture}): ...\n"
        )
    done = run("pytest", "-q", "--hil-part=aat3195-1", cwd=tmp_path)
    assert done.returncode == 2
    assert [text for _, _, text in MISTAKES if text not in done.stdout] == []
    assert "site-packages" not in done.stdout


def test_a_marker_with_no_effect_warns(tmp_path):
    source = """
import hil

@hil.requirement("aat1402.step-table")
def test_without_a_bench(): ...

@hil.parts("aat1236")
@hil.parts("aat1402")
def test_twice(bench): ...
"""
    (tmp_path / "test_own.py").write_text(source)
    done = run("pytest", "-q", cwd=tmp_path)
    assert "hil.requirement has no effect" in done.stdout
    assert "hil.parts is given 2 times" in done.stdout


@pytest.mark.parametrize("marker", [hil.requirement, hil.needs, hil.parts])
def test_a_marker_with_no_brackets_is_refused(marker):
    with pytest.raises(hil.HilError, match="no brackets"):
        marker(lambda bench: None)
