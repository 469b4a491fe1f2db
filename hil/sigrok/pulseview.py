"""Showing a capture in PulseView."""

import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from hil.analysis.opening import CaptureFile
from hil.analysis.subject import lines_of
from hil.chips.datasheet import Datasheet
from hil.errors import BenchFault
from hil.files import write_text
from hil.formats.export import Resampled
from hil.formats.sigrok import write_session
from hil.sigrok.engine import decoder_environment, find_tool
from hil.sigrok.stacks import chip_stacks, pulseview_setup


def view(capture: CaptureFile, sheet: Datasheet, on_note: Callable[[str], object]) -> None:
    """Open it with the part's decoders attached and their channels assigned, and return once the window is closed."""
    with tempfile.TemporaryDirectory() as scratch, capture.opened(lines_of(sheet)) as source:
        pulseview = find_tool("pulseview")
        shown, setup = capture.path, Path(scratch, "decoders.pvs")
        names = {role: channel.name for role, channel in source.channels.items()}
        gsclk_runs = "gsclk" in names and any(len(piece["gsclk"].edges) for piece in source.pieces())
        if not (shown and source.is_plain_session):
            shown, names = Path(scratch, f"{Path(capture.name).stem}.sr"), {role: role for role in names}
            samples, roles = Resampled(source), {channel: role for role, channel in source.channels.items()}
            named = {roles.get(channel, channel.name): channel for channel in source.capture.channels}
            write_session(shown, samples.pieces(), analog=samples.volts(named))
        write_text(setup, pulseview_setup(chip_stacks(sheet, names, gsclk_runs), names))
        for note in source.capture.notes:
            on_note(note)
        # -D: no scan for devices, which would probe whatever is plugged in.
        done = subprocess.run(
            [pulseview, "-D", "-c", "-i", str(shown.resolve()), "-s", str(setup)],
            env=decoder_environment(),
            capture_output=True,
            errors="replace",
        )
    if done.returncode:
        raise BenchFault(f"PulseView failed: {(done.stderr.strip().splitlines() or ['no message'])[-1]}")
