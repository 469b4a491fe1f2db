"""The command line drops no option, destroys no file, and ends cleanly whatever happens to it."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from hil.files import write_text
from tests.support.commands import hil
from tests.support.paths import ROOT

GOOD = ROOT / "captures/aat1236_good.sr"
CHECK = ("check", GOOD, "--chip", "aat1236")


@pytest.mark.parametrize(
    "arguments",
    [
        (*CHECK, "--chip", "aat1402"),
        (*CHECK, "--chip=aat1402"),
        ("decode", GOOD, "--bus", "spi", "--bus", "i2c"),
        (*CHECK, "--samplerate", "1MHz", "--samplerate", "24MHz"),
        ("test", "aat1402", "--bench", "virtual", "--bench", "emulator"),
        ("bench", "init", "--chip", "aat1402", "--chip", "aat1236"),
    ],
)
def test_two_values_for_one_option_are_refused(arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = hil(*arguments)
    assert done.returncode == 2
    assert "is given more than once, as" in done.stderr


def test_two_thresholds_for_one_line_are_refused():
    done = hil(*CHECK, "--threshold", "sda=1", "--threshold", "SDA=2")
    assert done.returncode == 2
    assert "given twice for SDA" in done.stderr


def test_a_later_format_overrides_an_earlier_one_with_a_note():
    done = hil(*CHECK, "--format", "text", "--format", "json")
    assert done.stdout.startswith("{")
    assert "only the last is used" in done.stderr


def test_the_same_value_twice_is_accepted():
    assert hil(*CHECK, "--chip", "aat1236").returncode == 0


def test_two_outputs_may_not_share_a_file(tmp_path):
    done = hil(*CHECK, "--html", tmp_path / "out.html", "--junit", tmp_path / "sub/../out.html")
    assert done.returncode == 2
    assert "both name" in done.stderr


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_output_may_not_be_the_capture_under_another_name(tmp_path, link):
    capture = shutil.copy(GOOD, tmp_path / "capture.sr")
    link(capture, tmp_path / "out.html")
    done = hil("check", capture, "--chip", "aat1236", "--html", tmp_path / "out.html")
    assert done.returncode == 2
    assert Path(capture).read_bytes() == GOOD.read_bytes()


def test_a_conversion_replaces_its_own_result_but_not_a_users_capture(tmp_path):
    out = tmp_path / "out.vcd"
    assert hil("convert", GOOD, out).returncode == 0
    assert hil("convert", GOOD, out).returncode == 0
    out.write_text("$version Icarus Verilog $end\n")
    assert hil("convert", GOOD, out).returncode == 2
    assert "Icarus" in out.read_text()


def test_a_link_still_leads_to_the_file_that_was_written(tmp_path):
    link = tmp_path / "latest.html"
    link.symlink_to(tmp_path / "page.html")
    write_text(link, "new")
    assert (tmp_path / "page.html").read_text() == "new"


def run_into(stdout, *arguments):
    return subprocess.run(
        ["hil", *map(str, arguments)], stdout=stdout, stderr=subprocess.PIPE, text=True, timeout=120
    )


@pytest.mark.parametrize(
    "arguments", [CHECK, ("decode", GOOD, "--bus", "i2c"), ("chips",), ("--help",)]
)
def test_a_closed_pipe_is_not_a_failed_rule(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    done = run_into(writer, *arguments)
    os.close(writer)
    assert done.returncode == 2
    assert "Error" not in done.stderr


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's /dev/full")
def test_a_full_disk_gets_one_message_and_the_other_outputs_are_written(tmp_path):
    with Path("/dev/full").open("w") as full:
        done = run_into(full, *CHECK, "--junit", tmp_path / "out.xml")
    assert done.returncode == 2
    assert done.stderr.startswith("hil: cannot write the output: No space left on device.")
    assert len(done.stderr.splitlines()) == 1
    assert (tmp_path / "out.xml").is_file()


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def slow_capture(tmp_path):
    """A small file that stands for billions of samples."""
    path = tmp_path / "slow.vcd"
    header = "$version Icarus $end $timescale 1ns $end $var wire 1 ! EN $end $enddefinitions $end\n"
    path.write_text(header + "#0 0!\n#1 1!\n#8000000000 0!\n")
    return path


def test_sigterm_leaves_no_partial_file(tmp_path):
    command = ["hil", "convert", slow_capture(tmp_path), tmp_path / "out.sr"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: list(tmp_path.glob(".*.part")))
        process.terminate()
        assert process.communicate()[1].strip() == "hil: interrupted"
    assert process.returncode == 2
    assert [path.name for path in tmp_path.iterdir()] == ["slow.vcd"]


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_workers_end_with_the_command(tmp_path, stop):
    # Standard input stays open, so the command waits for it after the first result, with its
    # workers alive.
    command = ["hil", "check", GOOD, "-", GOOD, "--chip", "aat1236", "--format", "json"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        command, text=True, env={**os.environ, "TMPDIR": str(tmp_path)}, **pipes
    ) as process:
        assert process.stdout.readline().startswith("{")
        process.send_signal(stop)
        process.wait(60)
        # The workers hold these pipes too, so they close only when every worker has ended.
        assert "Traceback" not in process.communicate(timeout=30)[1]
