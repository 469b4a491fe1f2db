"""How `hil view` finds and starts PulseView."""

import os
import plistlib

import pytest

from tests.support.commands import run
from tests.support.paths import ROOT

CAPTURE = ROOT / "captures/aat1402_good.sr"


def view(*options, **variables):
    environment = {
        key: value for key, value in os.environ.items() if "DISPLAY" not in key and "QT_" not in key
    }
    return run("hil", "view", CAPTURE, "--chip", "aat1402", *options, env=environment | variables)


@pytest.mark.parametrize("given", ["PulseView-x86_64.AppImage", "PulseView.app", "pulseview.exe"])
def test_it_takes_an_appimage_an_app_or_an_exe(tmp_path, given):
    program = tmp_path / given
    if given.endswith(".app"):
        program = program / "Contents/MacOS/wrapper"
        program.parent.mkdir(parents=True)
        (program.parent.parent / "Info.plist").write_bytes(
            plistlib.dumps({"CFBundleExecutable": "wrapper"})
        )
    program.write_text(f'#!/bin/sh\necho "$SIGROKDECODE_DIR $*" > {tmp_path}/called\n')
    assert "chmod +x" in view("--pulseview", tmp_path / given, DISPLAY=":1").stderr
    program.chmod(0o755)
    assert view(DISPLAY=":1", HIL_PULSEVIEW=str(tmp_path / given)).returncode == 0
    assert (tmp_path / "called").read_text().startswith(f"{ROOT}/decoders -D -c -i {CAPTURE} -s ")
