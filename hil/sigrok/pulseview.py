"""Showing a capture in PulseView."""

import os
import plistlib
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from xml.parsers.expat import ExpatError

from hil.analysis.opening import CaptureFile
from hil.analysis.setup import part_setup
from hil.analysis.subject import lines_of
from hil.chips.datasheet import Datasheet
from hil.errors import BenchFault, InputError
from hil.files import write_text
from hil.formats.export import Resampled
from hil.formats.sigrok import write_session
from hil.sigrok.engine import decoder_environment
from hil.sigrok.family import chip_stacks, running_roles
from hil.sigrok.part_folder import part_folder
from hil.sigrok.setup_file import pulseview_setup

_NO_DISPLAY = "PulseView needs a display, and there is none here. On a remote machine use `ssh -X`, or `hil check --html`"


def find_pulseview(given: Path | None) -> str:
    """The program in an AppImage, an exe or a macOS app; by default the one on the PATH."""
    if given is None:
        if not (path := shutil.which("pulseview") or shutil.which("PulseView")):
            raise InputError(
                "pulseview is not on the PATH. Give its AppImage, app or exe with --pulseview, "
                "or install it; on Debian: sudo apt-get install pulseview"
            )
        return path
    program = _program_in(given) if given.is_dir() else given
    if not program.is_file():
        raise InputError(
            f"{given} is not PulseView's AppImage, app or exe: there is no file {program}"
        )
    if not os.access(program, os.X_OK):
        raise InputError(f"{program} may not be run; make it executable with chmod +x")
    return str(program.absolute())


def _program_in(app: Path) -> Path:
    try:
        name = plistlib.loads((app / "Contents/Info.plist").read_bytes())["CFBundleExecutable"]
    except (OSError, ValueError, KeyError, ExpatError):
        name = "pulseview"
    return app / "Contents/MacOS" / str(name) if app.suffix == ".app" else app / "pulseview.exe"


def view(
    capture: CaptureFile, sheet: Datasheet, given: Path | None, on_note: Callable[[str], object]
) -> None:
    """Open it with the part's decoders attached and their channels assigned, and return once the window is closed."""
    with tempfile.TemporaryDirectory() as scratch, capture.opened(lines_of(sheet)) as source:
        pulseview = find_pulseview(given)
        if sys.platform == "linux" and not any(
            map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
        ):
            raise InputError(_NO_DISPLAY)
        shown, setup = capture.path, Path(scratch, "decoders.pvs")
        names = {role: channel.name for role, channel in source.channels.items()}
        edges: Counter[str] = Counter()
        end = 0
        for piece in source.pieces():
            edges.update({role: len(line.edges) for role, line in piece.lines.items()})
            end = piece.end
        if not (shown and source.is_plain_session):
            shown, names = (
                Path(scratch, f"{Path(capture.name).stem}.sr"),
                {role: role for role in names},
            )
            samples, roles = (
                Resampled(source),
                {channel: role for role, channel in source.channels.items()},
            )
            named = {
                roles.get(channel, channel.name): channel for channel in source.capture.channels
            }
            write_session(shown, samples.pieces(), analog=samples.volts(named))
        seconds = source.capture.timebase.seconds(end)
        stacks = chip_stacks(sheet, names, running_roles(edges))
        write_text(setup, pulseview_setup(stacks, names, seconds))
        for label, text in part_setup(source, sheet).lines:
            on_note(f"{label}: {text}")
        for note in [*source.capture.notes, *source.capture.uncertainties]:
            on_note(note)
        with part_folder(sheet, stacks) as decoders:
            # -D: no scan for devices, which would probe whatever is plugged in.
            _run([pulseview, "-D", "-c", "-i", str(shown.resolve()), "-s", str(setup)], decoders)


def _run(command: list[str], decoders: Path) -> None:
    try:
        done = subprocess.run(
            command, env=decoder_environment(decoders), capture_output=True, errors="replace"
        )
    except OSError as error:
        raise InputError(
            f"{command[0]} cannot be run here ({error.strerror}); is it for this system?"
        ) from error
    if done.returncode and "connect to display" in done.stderr:
        raise InputError(_NO_DISPLAY)
    if done.returncode:
        raise BenchFault(
            f"PulseView failed: {(done.stderr.strip().splitlines() or ['no message'])[-1]}"
        )
