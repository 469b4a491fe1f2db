"""Converts any capture to a .sr or .vcd file that PulseView opens with its timing intact."""

import zipfile
from dataclasses import dataclass
from pathlib import Path

from hil.analysis.opening import CaptureFile, Watch
from hil.errors import InputError
from hil.files import has_content, require_safe_outputs
from hil.formats.export import Resampled
from hil.formats.released_roles import RELEASED_RAILS
from hil.formats.roles import ROLES, listing
from hil.formats.sigrok import RECORDED_KEY, write_session
from hil.formats.source import CaptureSource, Wanted
from hil.formats.vcd_writer import VERSION_LINE, write_vcd

_MOST_CHANNELS = 256
_METADATA_HEAD = 4096


@dataclass(frozen=True)
class Converted:
    """What was written, with the notes on how the capture was read."""

    channels: int
    rate: float
    notes: list[str]


def convert(capture: CaptureFile, out: Path, watch: Watch = lambda capture: None) -> Converted:
    """Write the capture to `out`. If channels are mapped, write only those, named by role."""
    _require_safe_conversion(capture, out)
    chosen = capture.channel_setup.channels
    roles = [role for role in ROLES if role in chosen] if set(chosen) <= set(ROLES) else ROLES
    with capture.opened(Wanted(roles), watch=watch) as source:
        if not chosen:
            _take_every_channel(source)
        if left_out := source.unused:
            source.capture.note(f"these channels are not written: {listing(left_out)}")
        count = len(source.channels)
        if not 0 < count <= _MOST_CHANNELS:
            raise source.capture.refuse(
                f"it has {count} channels; choose 1 to {_MOST_CHANNELS} with --map"
            )
        is_session = out.suffix.lower() == ".sr"
        # Also for a VCD, as PulseView makes a sample of every unit of its timescale.
        samples = Resampled(source, limited=is_session)
        if is_session:
            write_session(
                out,
                samples.pieces(),
                source.capture.synthetic,
                analog=samples.volts(source.channels),
                origin=source.capture,
            )
        else:
            if source.capture.untimed:
                source.capture.mark_uncertain(source.capture.untimed)
            write_vcd(
                out,
                samples.pieces(),
                exact=not source.capture.timebase.uncertainty,
                origin=source.capture,
            )
            if any(channel.analog for channel in source.channels.values()):
                source.capture.note(
                    "a VCD keeps no volts, so judge the original, or convert it to .sr"
                )
    return Converted(
        count, 1 / samples.timebase.tick, source.capture.notes + source.capture.uncertainties
    )


def _require_safe_conversion(capture: CaptureFile, out: Path) -> None:
    if out.suffix.lower() not in (".sr", ".vcd"):
        raise InputError(
            f"{out}: end the name in .sr or .vcd, which are the formats that hil writes"
        )
    require_safe_outputs({"OUT": out}, [capture.path] if capture.path else [])
    if has_content(out) and not _may_be_a_conversion(out):
        raise InputError(
            f"{out} is there already, and hil convert did not write it; "
            "delete it, or give another name"
        )
    if capture.settings:
        raise InputError("--set has no part in a conversion; leave it out")


def _may_be_a_conversion(path: Path) -> bool:
    """Return whether `path` is an earlier conversion, and not a user's own capture."""
    try:
        if path.suffix.lower() == ".vcd":
            with path.open("rb") as file:
                return file.readline(100).strip() == VERSION_LINE.encode()
        with zipfile.ZipFile(path) as archive:
            # Our sessions have no dates, and sigrok's have the time of their saving.
            if archive.getinfo("metadata").date_time != zipfile.ZipInfo().date_time:
                return False
            with archive.open("metadata") as metadata:
                return f"\n{RECORDED_KEY}=".encode() not in metadata.read(_METADATA_HEAD)
    except (OSError, KeyError, zipfile.BadZipFile):
        return False


def _take_every_channel(source: CaptureSource) -> None:
    """Select every channel under its own name. Of several names for one signal, the first wins."""
    distinct = {
        (channel.index, channel.analog): channel
        for channel in reversed(source.capture.channels)
        if not channel.part_of_bus
    }
    for channel in reversed(distinct.values()):
        name = channel.name
        if channel.analog and name.lower() in RELEASED_RAILS:
            name = name.lower()
        if name in source.channels:
            name = f"{name} ({channel.index})"
        source.channels[name] = channel
