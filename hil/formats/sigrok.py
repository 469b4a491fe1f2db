"""sigrok's `.sr` session files, versions 1 and 2."""

import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hil.errors import InputError
from hil.files import replacing
from hil.formats.archive import BLOCK, Archive
from hil.formats.capture import MAX_CHANNELS, Capture, Channel
from hil.formats.omissions import note_unread
from hil.trace import quantity
from hil.trace.prefetch import mapped_ahead
from hil.trace.samples import EdgeFinder, packed, sample_width
from hil.trace.trace import Floats, Line, Ticks, Trace, join

_MOST_EDGES_AHEAD, _MOST_IDLE_KINDS = 300_000, 64
# Our assumptions: the longest text of a rate, and the share by which channels may differ in length.
_LONGEST_RATE, _RAGGED_SHARE = 60, 0.01
RECORDED_KEY = "recorded"
_ANALOG_WIDTH = 4
_ESCAPES = {"s": " ", "n": "\n", "t": "\t", "r": "\r"}


def key_values(text: str) -> dict[str, str]:
    """The keys of a GLib key file. configparser would misread old files' indented lines."""
    pairs = (
        line.partition("=")
        for line in text.splitlines()
        if "=" in line and not line.startswith("#")
    )
    return {
        key.strip(): re.sub(
            r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), value.strip()
        )
        for key, _, value in pairs
    }


def stated_rate(text: str) -> float | None:
    """Hertz from text such as "24 MHz", or None if it is no rate."""
    if len(text) > _LONGEST_RATE:
        return None
    try:
        return quantity.parse(text, "Hz")
    except InputError:
        return None


class SigrokSession(Capture):
    """One device's logic and analog channels. `rate` overrides the file's own."""

    def __init__(
        self, archive: Archive, name: str, rate: float | None = None, block: int = BLOCK
    ) -> None:
        super().__init__(name)
        self._archive = archive
        self._block = block
        version = archive.text("version").strip() if "version" in archive.members else "missing"
        if version not in ("1", "2"):
            raise self.refuse(
                f"its format version is {version[:20]}; save it again as a version 2 sigrok session"
            )
        metadata = archive.text("metadata")
        if metadata.count("[device ") > 1 or "[device 2]" in metadata:
            raise self.refuse("it holds several devices; save each one's capture by itself")
        keys = key_values(metadata)
        self.use_rate(
            rate or stated_rate(keys.get("samplerate", "")),
            keys.get("samplerate", "")[:_LONGEST_RATE],
        )
        self.synthetic = "synthetic" in keys
        self.uncertainties += filter(None, [keys.get("doubts")])
        self.untimed = "" if rate else keys.get("untimed", "")
        self._base = keys.get("capturefile", "")
        unitsize = keys.get("unitsize", "")
        self._width = int(unitsize) if re.fullmatch("[0-9]{1,4}", unitsize) else 0
        if self._base and not 0 < self._width <= MAX_CHANNELS // 8:
            raise self.refuse("its metadata has no usable unitsize. Save the capture again")
        beyond_the_samples = []
        for key, label in keys.items():
            match = re.fullmatch(r"(probe|analog)([1-9][0-9]{0,3})", key)
            if match and (match[1] == "analog" or int(match[2]) <= 8 * self._width):
                self.channels.append(Channel(label, int(match[2]) - 1, match[1] == "analog"))
            elif match:
                beyond_the_samples.append(label)
        self.channels.sort(key=lambda channel: channel.index)
        note_unread(self, "channels that its samples have no bit for", beyond_the_samples)

        # The bytes of a sample in each stream, by the name that the stream's members begin with.
        self._widths = {
            _analog_base(channel): _ANALOG_WIDTH for channel in self.channels if channel.analog
        }
        if self._base:
            self._widths[self._base] = self._width
        self._stream_bytes = dict.fromkeys(self._widths, 0)
        self._account_for_members()

    def _account_for_members(self) -> None:
        unread = []
        for member, info in self._archive.members.items():
            base, _, number = member.rpartition("-")
            if member in self._widths:
                self._stream_bytes[member] += info.file_size
            elif base in self._widths and base not in self._archive.members and number.isdecimal():
                self._stream_bytes[base] += info.file_size
            elif self._base and member.startswith(self._base):
                self.mark_uncertain(f"its member {member[:60]!r} has no place among the samples")
            elif member not in ("version", "metadata"):
                unread.append(member)
        note_unread(self, "members of the zip that belong to no channel", unread)

    def _check_length(self, base: str, what: str) -> None:
        """Doubt a stream that has lost samples. The format states no length, so these are the only signs."""
        samples, odd_bytes = divmod(self._stream_bytes[base], self._widths[base])
        if odd_bytes:
            self.mark_uncertain(f"{what} ends in the middle of a sample")
        if any(not self._archive.members[member].file_size for member in self._members(base)[:-1]):
            self.mark_uncertain(f"{what} has an empty chunk")
        longest = max(size // self._widths[stream] for stream, size in self._stream_bytes.items())
        if samples < (1 - _RAGGED_SHARE) * longest:
            self.mark_uncertain(
                f"{what} has {samples:,} samples, and another channel has {longest:,}"
            )

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        bits, members = (
            {name: channel.index for name, channel in wanted.items()},
            self._members(self._base),
        )
        sizes = [self._archive.members[member].file_size for member in members]
        if not sum(sizes) >= self._width > 0:
            raise self.refuse("it holds no samples. Record it again")
        self._check_length(self._base, "its logic data")
        if len(members) > 1 and all(size and not size % self._width for size in sizes):
            yield from self._member_by_member(members, bits)
            return
        finder = EdgeFinder(bits, self._width, self.timebase)
        yield from filter(None, map(finder.feed, self._blocks(self._base)))

    def _member_by_member(self, members: list[str], bits: Mapping[str, int]) -> Iterator[Trace]:
        """Several at once. Idle ones are packed to the same bytes, and only the first of those is inflated."""
        idle: dict[tuple[int, int, bytes], list[Trace]] = {}

        def traces(member: str) -> Iterable[Trace]:
            key = self._archive.fingerprint(member)
            if key and key in idle:
                return idle[key]
            finder = EdgeFinder(bits, self._width, self.timebase)
            coming, found, edges = (
                filter(None, map(finder.feed, self._archive.blocks(member, self._block))),
                [],
                0,
            )
            for trace in coming:
                found.append(trace)
                if (edges := edges + trace.edge_count) > _MOST_EDGES_AHEAD:
                    return chain(
                        found, coming
                    )  # The rest of a busy member waits, or it would take much memory.
            if key and len(idle) < _MOST_IDLE_KINDS and not edges:
                idle[key] = found = [join(found)]
            return found

        levels: dict[str, int] = {}
        position = 0
        for done, found in enumerate(mapped_ahead(traces, members), 1):
            for trace in found:
                lines = {}
                for name, line in trace.lines.items():
                    level, edges = levels.get(name, line.initial), line.edges + position
                    lines[name] = Line(
                        level, edges if level == line.initial else np.append(position, edges)
                    )
                    levels[name] = line.final
                yield Trace(lines, position + trace.start, position + trace.end, self.timebase)
            position += trace.end
            self.progress = done / len(members)

    def volts(self, channel: Channel) -> Iterator[tuple[Ticks, Floats]]:
        position, pending = 0, b""
        self._check_length(_analog_base(channel), channel.name)
        for block in self._blocks(_analog_base(channel)):
            data = pending + block
            count, pending = len(data) // 4, data[len(data) // 4 * 4 :]
            if count:
                with np.errstate(invalid="ignore"):
                    values = np.frombuffer(data, "<f4", count).astype(np.float64)
                yield np.arange(position, position + count), values
                position += count

    def _blocks(self, base: str) -> Iterator[bytes]:
        members = self._members(base)
        total = sum(self._archive.members[member].file_size for member in members)
        done = 0
        for member in members:
            for block in self._archive.blocks(member, self._block):
                done += len(block)
                self.progress = done / total
                yield block

    def _members(self, base: str) -> list[str]:
        if base in self._archive.members:
            return [base]
        pattern = re.compile(re.escape(base) + r"-[0-9]+")
        count = sum(1 for member in self._archive.members if pattern.fullmatch(member))
        members = [f"{base}-{number}" for number in range(1, count + 1)]
        for member in members:
            if member not in self._archive.members:
                raise self.refuse(
                    f"its samples have a gap: {member} is missing. Copy or record the capture again"
                )
        return members


def _analog_base(channel: Channel) -> str:
    return f"analog-1-{channel.index + 1}"


def write_session(
    target: Path | BinaryIO,
    pieces: Iterable[Trace],
    synthetic: bool = False,
    version: int = 2,
    analog: Mapping[str, Iterable[Floats]] | None = None,
    origin: Capture | None = None,
    recorded: bool = False,
) -> None:
    """Write consecutive traces, one sample a tick. Each `analog` channel has its volts at the same samples.

    What is in doubt about the capture that they came from, their `origin`, is kept in keys that only hil reads.
    A session that is `recorded` is marked as an original, which `hil convert` never replaces.
    """
    if isinstance(target, Path):
        with replacing(target) as file:
            return write_session(file, pieces, synthetic, version, analog, origin, recorded)
    analog = analog or {}
    stream = iter(pieces)
    first = next(stream)
    names = list(first.lines)

    blocks = (block for piece in chain([first], stream) for block in packed(piece, names))
    with zipfile.ZipFile(target, "w") as archive:
        archive.writestr(_member("version"), str(version))
        if version == 1:
            with archive.open(_member("logic-1"), "w", force_zip64=True) as member:
                member.writelines(blocks)
        else:
            for number, block in enumerate(blocks, 1):
                archive.writestr(_member(f"logic-1-{number}"), block)
        for channel, parts in enumerate(analog.values(), len(names) + 1):
            for number, volts in enumerate(parts, 1):
                archive.writestr(
                    _member(f"analog-1-{channel}-{number}"), volts.astype("<f4").tobytes()
                )
        # Last, as doubts come to light while the pieces are read.
        remarks = {
            "synthetic": "drawn by aat-hil, not recorded from hardware" if synthetic else "",
            RECORDED_KEY: "by aat-hil" if recorded else "",
            "doubts": "; ".join(origin.uncertainties) if origin else "",
            "untimed": origin.untimed if origin else "",
        }
        archive.writestr(
            _member("metadata"),
            _metadata(names, list(analog), round(1 / first.timebase.tick), remarks),
        )
    return None


def _member(name: str) -> zipfile.ZipInfo:
    info = zipfile.ZipInfo(name)  # Its date is fixed, so the same trace gives the same file.
    info.compress_type = zipfile.ZIP_DEFLATED
    return info


def _metadata(names: list[str], analog: list[str], rate: int, remarks: Mapping[str, str]) -> str:
    escaped = [
        name.replace("\\", "\\\\").replace("\n", "\\n").replace("\r", "\\r")
        for name in names + analog
    ]
    lines = [
        "[global]",
        "sigrok version=0.5.2",
        *(f"{key}={' '.join(text.split())}" for key, text in remarks.items() if text),
        "",
        "[device 1]",
        "capturefile=logic-1",
        f"total probes={len(names)}",
        f"samplerate={rate} Hz",
        f"total analog={len(analog)}",
        *(
            f"{'analog' if at >= len(names) else 'probe'}{at + 1}={name}"
            for at, name in enumerate(escaped)
        ),
        f"unitsize={sample_width(len(names))}",
    ]
    return "\n".join(lines) + "\n"
