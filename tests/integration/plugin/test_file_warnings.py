"""A warning about a user's file is shown once, however many processes read the file."""

import pytest

from hil.toml_files import FileWarning, warn_of
from tests.support.chip_files import WARNED, write


def test_a_program_that_inherits_a_workers_environment_still_warns(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTEST_XDIST_WORKER", "gw0")
    monkeypatch.delenv("PYTEST_CURRENT_TEST")
    with pytest.warns(FileWarning, match="a likely mistake"):
        warn_of(tmp_path / "datasheet.toml", "a likely mistake")


def test_a_worker_does_not_repeat_the_controllers_warning(pytester):
    folder = write(pytester.path / "glowworm", WARNED["interface.mode"])
    pytester.makepyfile("def test_it(): pass")
    done = pytester.runpytest_subprocess("-n", "1", f"--hil-chip-path={folder}")
    done.assert_outcomes(passed=1)
    assert (done.stdout.str() + done.stderr.str()).count("interface.mode") == 1
