"""`hil shmoo`, `hil record` and `hil bench` lose no file of the user's, and drop no argument."""

import os
import signal
from pathlib import Path
from unittest import mock

import pytest

from hil import BenchFault, datasheet
from hil.benches.files import find_bench
from hil.benches.rig.equipment import Equipment
from hil.benches.tools.commissioning import survey, write_bench_file
from hil.benches.tools.recording import record
from hil.chips.catalog import Catalog
from hil.errors import InputError
from tests.support.commands import hil
from tests.support.rigs import expect_safe_and_free, virtual

SHMOO = ("shmoo", "aat1236", "--x", "t_low", "--rows", "3", "--columns", "3")


def terminate(*_):
    os.kill(os.getpid(), signal.SIGTERM)


@pytest.mark.parametrize("name", ["boot.sr", "boot.csv", "virtual.toml"])
def test_shmoo_refuses_to_write_its_page_over_another_file_before_it_sweeps(tmp_path, name):
    (tmp_path / name).write_text("precious")
    bench = virtual(tmp_path, "aat1236")
    before = (tmp_path / name).read_text()
    done = hil(*SHMOO, "--bench", bench, "--html", tmp_path / name)
    assert done.returncode == 2
    assert (tmp_path / name).read_text() == before
    assert not (tmp_path / "state.json").exists()


def test_shmoo_replaces_its_own_page(tmp_path):
    (tmp_path / "shmoo.html").write_text("<html>old</html>")
    assert hil(*SHMOO, "--html", tmp_path / "shmoo.html").returncode == 0
    assert "<svg" in (tmp_path / "shmoo.html").read_text()


def test_sigterm_in_a_shmoo_leaves_a_safe_rig_and_no_page(tmp_path):
    with mock.patch("hil.benches.tools.shmoo.expect_followed", terminate):
        done = hil(
            *SHMOO, "--bench", virtual(tmp_path, "aat1236"), "--html", tmp_path / "shmoo.html"
        )
    assert done.returncode != 0
    assert not list(tmp_path.glob("*shmoo.html*"))
    expect_safe_and_free(tmp_path)


def test_shmoo_says_that_a_seed_has_no_effect():
    assert "--seed has no effect" in hil(*SHMOO, "--seed", "7").stderr


def test_earlier_recordings_are_kept(tmp_path):
    bench, out = virtual(tmp_path, "aat1236"), tmp_path / "boot.sr"
    out.write_text("second")
    (tmp_path / "boot.1.sr").write_text("first")
    done = hil("record", out, "--bench", bench, "--duration", "10ms")
    assert "boot.2.sr" in done.stderr
    assert (tmp_path / "boot.1.sr").read_text() == "first"
    assert (tmp_path / "boot.2.sr").read_text() == "second"
    assert out.read_bytes().startswith(b"PK")


def test_a_conversion_does_not_replace_a_recording(tmp_path):
    bench = virtual(tmp_path, "aat1236")
    first, second = tmp_path / "first.sr", tmp_path / "second.sr"
    for out in (first, second):
        hil("record", out, "--bench", bench, "--duration", "10ms")
    done = hil("convert", first, second)
    assert done.returncode == 2
    assert "did not write it" in done.stderr


def test_sigterm_as_a_recording_starts_leaves_the_earlier_one_alone(tmp_path):
    bench, out = find_bench(str(virtual(tmp_path, "aat1236")), Catalog()), tmp_path / "boot.sr"
    out.write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        record(out, bench, None, 0.01, started=terminate)
    assert list(tmp_path.glob("*boot*")) == [out]
    assert out.read_text() == "earlier"


def test_a_folder_is_refused_before_anything_is_recorded(tmp_path):
    bench = find_bench(str(virtual(tmp_path, "aat1236")), Catalog())
    (tmp_path / "boot.sr").mkdir()
    with pytest.raises(InputError, match="is a folder"):
        record(tmp_path / "boot.sr", bench, None, 0.01, started=pytest.fail)


def test_sigterm_in_bench_init_leaves_no_file(tmp_path):
    with mock.patch.object(Path, "replace", terminate), pytest.raises(KeyboardInterrupt):
        write_bench_file(tmp_path / "bench.toml", datasheet("aat1236"))
    assert not list(tmp_path.iterdir())


def test_a_first_bench_file_claims_nothing_about_the_users_board(tmp_path):
    write_bench_file(tmp_path / "bench.toml", datasheet("aat2400"))
    assert find_bench(str(tmp_path / "bench.toml"), Catalog()).config.file.board == {}


def test_two_benches_on_one_command_line_are_refused():
    done = hil("bench", "check", "virtual", "--bench", "emulator")
    assert done.returncode == 2
    assert "two benches" in done.stderr


def test_bench_check_reports_a_shutdown_that_fails(tmp_path):
    close = Equipment.close

    def close_and_fail(equipment):
        close(equipment)
        raise BenchFault("supply refused :OUTP OFF")

    with mock.patch.object(Equipment, "close", close_and_fail):
        found = survey(
            find_bench(str(virtual(tmp_path, "aat1402")), Catalog()), datasheet("aat1402")
        ).found
    subject, passed, message = found[-1]
    assert subject == "shutdown"
    assert passed is False
    assert message == "supply refused :OUTP OFF"
