"""Find PulseView, and open a capture in it with a part's decoders attached, for `hil view`."""

import os
import plistlib
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from xml.parsers.expat import ExpatError

from hil.analysis.board.board import Board
from hil.analysis.board.channels import opened_board
from hil.analysis.board.decoding import combined_setup
from hil.analysis.opening import CaptureFile
from hil.analysis.setup import Setup, part_setup
from hil.analysis.subject import lines_of
from hil.chips.datasheet import Datasheet
from hil.errors import BenchFault, InputError
from hil.files import write_text
from hil.formats.export import Resampled
from hil.formats.sigrok import write_session
from hil.formats.source import CaptureSource
from hil.sigrok.board_decoders import BoardDecoders
from hil.sigrok.engine import decoder_environment
from hil.sigrok.family import chip_stacks, running_roles
from hil.sigrok.part_folder import part_folder, temporary_folder
from hil.sigrok.setup_file import pulseview_setup, setup_text

# On Linux, Qt can open a window only if one of these environment variables is set.
_DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
_NO_DISPLAY = (
    "PulseView needs a display, and there is none here. "
    "On a remote machine use `ssh -X`, or `hil check --html`"
)


def view(
    capture: CaptureFile, sheet: Datasheet, given: Path | None, on_note: Callable[[str], object]
) -> None:
    """Open a capture in PulseView, and return once the window is closed.

    Args:
        capture: The capture to show.
        sheet: The part whose decoders are attached.
        given: The path that the user gave with --pulseview, if any.
        on_note: Called with each line to show the user before the window opens.

    Raises:
        InputError: PulseView cannot be found or started.
        BenchFault: PulseView ended with an error.
    """
    with tempfile.TemporaryDirectory() as scratch, capture.opened(lines_of(sheet)) as source:
        pulseview = find_pulseview(given)
        _require_display()
        edge_counts, seconds = _count_edges(source)

        if capture.path and source.is_plain_session:
            session = capture.path
            signals = {role: channel.name for role, channel in source.channels.items()}
        else:
            session = Path(scratch, f"{Path(capture.name).stem}.sr")
            signals = {role: role for role in source.channels}
            _convert_to_session(source, session, signals)

        stacks = chip_stacks(sheet, signals, running_roles(edge_counts))
        setup_file = Path(scratch, "decoders.pvs")
        write_text(setup_file, pulseview_setup(stacks, signals, seconds))

        _report(part_setup(source, sheet), source, on_note)
        with part_folder(sheet, stacks) as decoder_folder:
            _run(pulseview, session, setup_file, decoder_folder)


def view_board(
    capture: CaptureFile, board: Board, given: Path | None, on_note: Callable[[str], object]
) -> None:
    """Do as `view` does, with the decoders of every chip on a board."""
    with tempfile.TemporaryDirectory() as scratch, opened_board(capture, board) as source:
        pulseview = find_pulseview(given)
        _require_display()
        shared = source.shared
        edge_counts, seconds = _count_edges(shared)

        names = _distinct_names(shared)
        if capture.path and shared.is_plain_session:
            session = capture.path
        else:
            session = Path(scratch, f"{Path(capture.name).stem}.sr")
            _convert_to_session(shared, session, names)

        decoders = BoardDecoders()
        for chip in board.chips.values():
            channels = source.chips[chip.name].channels
            lines = {role: shared.line_name(channel) for role, channel in channels.items()}
            signals = {role: names[line] for role, line in lines.items()}
            running = running_roles({role: edge_counts[line] for role, line in lines.items()})
            decoders.add(chip, signals, running)
        setup_file = Path(scratch, "decoders.pvs")
        write_text(setup_file, setup_text(decoders.attachments, seconds))

        _report(combined_setup(source), shared, on_note)
        with temporary_folder(decoders.files) as decoder_folder:
            _run(pulseview, session, setup_file, decoder_folder)


def _distinct_names(source: CaptureSource) -> dict[str, str]:
    """Return each line's channel name. PulseView goes by names, so a repeated one is extended."""
    uses = Counter(channel.name for channel in source.channels.values())
    names = {}
    for line, channel in source.channels.items():
        names[line] = channel.name if uses[channel.name] == 1 else f"{channel.name} ({line})"
    return names


def _report(setup: Setup, source: CaptureSource, on_note: Callable[[str], object]) -> None:
    for label, text in setup.lines:
        on_note(f"{label}: {text}")
    for note in [*source.capture.notes, *source.capture.uncertainties]:
        on_note(note)


def find_pulseview(given: Path | None) -> str:
    """Return the path of the PulseView program.

    Args:
        given: An AppImage, an exe, the exe's folder or a macOS app. With None, PATH is searched.

    Raises:
        InputError: There is no such program, or it is not executable.
    """
    if given is None:
        on_path = shutil.which("pulseview") or shutil.which("PulseView")
        if not on_path:
            raise InputError(
                "pulseview is not on the PATH. Give its AppImage, app or exe with --pulseview, "
                "or install it; on Debian: sudo apt-get install pulseview"
            )
        return on_path

    program = _program_in(given) if given.is_dir() else given
    if not program.is_file():
        raise InputError(
            f"{given} is not PulseView's AppImage, app or exe: there is no file {program}"
        )
    if not os.access(program, os.X_OK):
        raise InputError(f"{program} may not be run; make it executable with chmod +x")
    return str(program.absolute())


def _program_in(folder: Path) -> Path:
    """Return where the program should be in a macOS app, or in a Windows installation."""
    if folder.suffix != ".app":
        return folder / "pulseview.exe"
    try:
        properties = plistlib.loads((folder / "Contents/Info.plist").read_bytes())
        name = properties["CFBundleExecutable"]
    except (OSError, ValueError, KeyError, ExpatError):
        name = "pulseview"
    return folder / "Contents/MacOS" / str(name)


def _require_display() -> None:
    has_display = any(os.environ.get(name) for name in _DISPLAY_VARIABLES)
    if sys.platform == "linux" and not has_display:
        raise InputError(_NO_DISPLAY)


def _count_edges(source: CaptureSource) -> tuple[Counter[str], float]:
    """Read the whole capture. Return the number of edges by role, and the length in seconds."""
    edge_counts: Counter[str] = Counter()
    end = 0
    for piece in source.pieces():
        for role, line in piece.lines.items():
            edge_counts[role] += len(line.edges)
        end = piece.end
    return edge_counts, source.capture.timebase.seconds(end)


def _convert_to_session(source: CaptureSource, path: Path, names: Mapping[str, str]) -> None:
    """Write the capture as a sigrok session. `names` gives each of the source's lines its name."""
    samples = Resampled(source)
    renamed = {channel: names[line] for line, channel in source.channels.items()}
    by_name = {renamed.get(channel, channel.name): channel for channel in source.capture.channels}
    pieces = (
        replace(piece, lines={names[name]: line for name, line in piece.lines.items()})
        for piece in samples.pieces()
    )
    write_session(path, pieces, analog=samples.volts(by_name))


def _run(pulseview: str, session: Path, setup_file: Path, decoder_folder: Path) -> None:
    """Run PulseView until it ends, and turn a failure into one of our errors."""
    # -D skips the scan for devices, which would probe whatever is plugged in.
    # -c keeps PulseView from restoring the user's previous sessions.
    command = [pulseview, "-D", "-c", "-i", str(session.resolve()), "-s", str(setup_file)]
    environment = decoder_environment(decoder_folder)
    try:
        process = subprocess.run(command, env=environment, capture_output=True, errors="replace")
    except OSError as error:
        raise InputError(
            f"{command[0]} cannot be run here ({error.strerror}); is it for this system?"
        ) from error

    if process.returncode == 0:
        return
    if "connect to display" in process.stderr:
        raise InputError(_NO_DISPLAY)
    messages = process.stderr.strip().splitlines() or ["no message"]
    raise BenchFault(f"PulseView failed: {messages[-1]}")
