"""Reads and writes sigrok's `.sr` session files, which PulseView and sigrok-cli save.

A session is a zip with these members:

    version              "1" or "2"
    metadata             the sample rate, the channel names and the bytes per sample
    logic-1-1, -2, ...   the packed logic samples, in chunks (version 1 has just "logic-1")
    analog-1-5-1, ...    the samples of analog channel 5, as little-endian float32

Here, the members that hold one sequence of samples are called a *stream*. A stream's name is what
their names begin with, such as "logic-1".
"""

import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hil.errors import InputError
from hil.files import replacing
from hil.formats.archive import BLOCK, Archive, Fingerprint
from hil.formats.capture import MAX_CHANNELS, Capture, Channel
from hil.formats.omissions import note_unread
from hil.trace import quantity
from hil.trace.prefetch import mapped_ahead
from hil.trace.samples import EdgeFinder, packed, sample_width
from hil.trace.trace import Floats, Line, Ticks, Trace, join

# These limit the memory for chunks that are read ahead, and for idle chunks that are remembered.
_MAX_EDGES_AHEAD = 300_000
_MAX_IDLE_CHUNKS = 64
# Our assumptions: the longest text of a sample rate, and how much channels may differ in length.
_LONGEST_RATE = 60
_LENGTH_TOLERANCE = 0.01
# This key in the metadata marks a session that `hil record` made.
RECORDED_KEY = "recorded"
_ANALOG_SAMPLE_BYTES = 4
# A key such as "probe3" or "analog5" holds a channel's name. The numbers start at 1.
_CHANNEL_KEY = re.compile(r"(probe|analog)([1-9][0-9]{0,3})")
_ESCAPES = {"s": " ", "n": "\n", "t": "\t", "r": "\r"}


def key_values(text: str) -> dict[str, str]:
    """Return the keys and values of a GLib key file, from all its sections.

    `configparser` would misread the indented lines of old files.
    """
    values = {}
    for line in text.splitlines():
        key, equals, value = line.partition("=")
        if equals and not line.startswith("#"):
            values[key.strip()] = _unescape(value.strip())
    return values


def _unescape(value: str) -> str:
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), value)


def stated_rate(text: str) -> float | None:
    """Return the hertz in text such as "24 MHz", or None if the text is no sample rate."""
    if len(text) > _LONGEST_RATE:
        return None
    try:
        return quantity.parse(text, "Hz")
    except InputError:
        return None


class SigrokSession(Capture):
    """The logic and analog channels of one device.

    `rate` overrides the sample rate in the file. `block` is the number of bytes to read at a time.
    """

    def __init__(
        self, archive: Archive, name: str, rate: float | None = None, block: int = BLOCK
    ) -> None:
        super().__init__(name)
        self._archive = archive
        self._block = block
        keys = self._read_metadata()
        rate_text = keys.get("samplerate", "")
        self.use_rate(rate or stated_rate(rate_text), rate_text[:_LONGEST_RATE])

        # Only hil writes these three keys.
        self.synthetic = "synthetic" in keys
        if keys.get("doubts"):
            self.mark_uncertain(keys["doubts"])
        if not rate:
            self.untimed = keys.get("untimed", "")

        self._logic_stream = keys.get("capturefile", "")
        unitsize = keys.get("unitsize", "")
        self._width = int(unitsize) if re.fullmatch("[0-9]{1,4}", unitsize) else 0
        if self._logic_stream and not 0 < self._width <= MAX_CHANNELS // 8:
            raise self.refuse("its metadata has no usable unitsize. Save the capture again")
        self._declare_channels(keys)

        # Both dictionaries are by the name of a stream.
        self._sample_bytes = {
            _analog_stream(channel): _ANALOG_SAMPLE_BYTES
            for channel in self.channels
            if channel.analog
        }
        if self._logic_stream:
            self._sample_bytes[self._logic_stream] = self._width
        self._stream_bytes = self._measure_streams()

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        bits = {name: channel.index for name, channel in wanted.items()}
        members = self._members(self._logic_stream)
        sizes = [self._archive.members[member].file_size for member in members]
        if not self._width or sum(sizes) < self._width:
            raise self.refuse("it holds no samples. Record it again")
        self._check_length(self._logic_stream, "its logic data")

        chunks_hold_whole_samples = all(size and not size % self._width for size in sizes)
        if len(members) > 1 and chunks_hold_whole_samples:
            yield from self._read_in_parallel(members, bits)
        else:
            yield from self._traces(self._blocks(self._logic_stream), bits)

    def volts(self, channel: Channel) -> Iterator[tuple[Ticks, Floats]]:
        stream = _analog_stream(channel)
        self._check_length(stream, channel.name)
        position = 0
        partial_sample = b""
        for block in self._blocks(stream):
            data = partial_sample + block
            count = len(data) // _ANALOG_SAMPLE_BYTES
            partial_sample = data[count * _ANALOG_SAMPLE_BYTES :]
            if count:
                with np.errstate(invalid="ignore"):
                    values = np.frombuffer(data, "<f4", count).astype(np.float64)
                yield np.arange(position, position + count), values
                position += count

    def _read_metadata(self) -> dict[str, str]:
        version = "missing"
        if "version" in self._archive.members:
            version = self._archive.text("version").strip()
        if version not in ("1", "2"):
            raise self.refuse(
                f"its format version is {version[:20]}; save it again as a version 2 sigrok session"
            )
        metadata = self._archive.text("metadata")
        if metadata.count("[device ") > 1 or "[device 2]" in metadata:
            raise self.refuse("it holds several devices; save each one's capture by itself")
        return key_values(metadata)

    def _declare_channels(self, keys: Mapping[str, str]) -> None:
        without_a_bit = []
        for key, label in keys.items():
            match = _CHANNEL_KEY.fullmatch(key)
            if not match:
                continue
            is_analog = match[1] == "analog"
            index = int(match[2]) - 1
            if is_analog or index < 8 * self._width:
                self.channels.append(Channel(label, index, analog=is_analog))
            else:
                without_a_bit.append(label)
        self.channels.sort(key=lambda channel: channel.index)
        note_unread(self, "channels that its samples have no bit for", without_a_bit)

    def _measure_streams(self) -> dict[str, int]:
        """Return the bytes in each stream, and report the members that belong to none."""
        members = self._archive.members
        sizes = dict.fromkeys(self._sample_bytes, 0)
        unread = []
        for member, info in members.items():
            stream, _, chunk_number = member.rpartition("-")
            if member in sizes:
                sizes[member] += info.file_size
            elif stream in sizes and stream not in members and chunk_number.isdecimal():
                sizes[stream] += info.file_size
            elif self._logic_stream and member.startswith(self._logic_stream):
                self.mark_uncertain(f"its member {member[:60]!r} has no place among the samples")
            elif member not in ("version", "metadata"):
                unread.append(member)
        note_unread(self, "members of the zip that belong to no channel", unread)
        return sizes

    def _check_length(self, stream: str, description: str) -> None:
        """Mark the capture as uncertain if a stream has lost samples.

        The format does not state a length, so only indirect signs can be checked.
        """
        samples, odd_bytes = divmod(self._stream_bytes[stream], self._sample_bytes[stream])
        if odd_bytes:
            self.mark_uncertain(f"{description} ends in the middle of a sample")
        chunk_sizes = [self._archive.members[member].file_size for member in self._members(stream)]
        if 0 in chunk_sizes[:-1]:
            self.mark_uncertain(f"{description} has an empty chunk")
        longest = max(size // self._sample_bytes[name] for name, size in self._stream_bytes.items())
        if samples < (1 - _LENGTH_TOLERANCE) * longest:
            self.mark_uncertain(
                f"{description} has {samples:,} samples, and another channel has {longest:,}"
            )

    def _traces(self, blocks: Iterable[bytes], bits: Mapping[str, int]) -> Iterator[Trace]:
        finder = EdgeFinder(bits, self._width, self.timebase)
        return filter(None, map(finder.feed, blocks))

    def _read_in_parallel(self, members: list[str], bits: Mapping[str, int]) -> Iterator[Trace]:
        """Find the edges of several chunks at once, and put the results end to end."""
        read_chunk = partial(self._read_chunk, bits=bits, idle_chunks={})
        levels: dict[str, int] = {}
        chunk_start = 0
        for done, traces in enumerate(mapped_ahead(read_chunk, members), 1):
            for trace in traces:
                lines = {}
                for name, line in trace.lines.items():
                    level = levels.get(name, line.initial)
                    edges = line.edges + chunk_start
                    if level != line.initial:  # There is an edge between the two chunks.
                        edges = np.append(chunk_start, edges)
                    lines[name] = Line(level, edges)
                    levels[name] = line.final
                end = chunk_start + trace.end
                yield Trace(lines, chunk_start + trace.start, end, self.timebase)
            chunk_start = end
            self.progress = done / len(members)

    def _read_chunk(
        self, member: str, bits: Mapping[str, int], idle_chunks: dict[Fingerprint, list[Trace]]
    ) -> Iterable[Trace]:
        """Return the traces of one chunk, which start at tick 0. This runs in any thread.

        A long capture has many identical chunks without an edge. Only the first of them is
        inflated, and `idle_chunks` remembers the result.
        """
        fingerprint = self._archive.fingerprint(member)
        if fingerprint and fingerprint in idle_chunks:
            return idle_chunks[fingerprint]
        remaining = self._traces(self._archive.blocks(member, self._block), bits)
        traces = []
        edge_count = 0
        for trace in remaining:
            traces.append(trace)
            edge_count += trace.edge_count
            if edge_count > _MAX_EDGES_AHEAD:
                return chain(traces, remaining)  # The rest is read when it is needed.
        if fingerprint and not edge_count and len(idle_chunks) < _MAX_IDLE_CHUNKS:
            traces = [join(traces)]
            idle_chunks[fingerprint] = traces
        return traces

    def _blocks(self, stream: str) -> Iterator[bytes]:
        members = self._members(stream)
        total = sum(self._archive.members[member].file_size for member in members)
        done = 0
        for member in members:
            for block in self._archive.blocks(member, self._block):
                done += len(block)
                self.progress = done / total
                yield block

    def _members(self, stream: str) -> list[str]:
        """Return the names of a stream's members in order, and refuse a stream that lacks one."""
        if stream in self._archive.members:
            return [stream]
        pattern = re.compile(re.escape(stream) + r"-[0-9]+")
        count = sum(1 for member in self._archive.members if pattern.fullmatch(member))
        members = [f"{stream}-{number}" for number in range(1, count + 1)]
        for member in members:
            if member not in self._archive.members:
                raise self.refuse(
                    f"its samples have a gap: {member} is missing. Copy or record the capture again"
                )
        return members


def _analog_stream(channel: Channel) -> str:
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
    """Write a session file.

    Args:
        target: The path to write, or an open file.
        pieces: Consecutive traces, in which a tick is one sample.
        synthetic: Mark the session as generated rather than recorded from hardware.
        version: The version of the format, 1 or 2.
        analog: For each analog channel's name, blocks of its volts at the same samples.
        origin: The capture that the traces came from. Its uncertainties are stored in keys that
            only hil reads, so the copy cannot pass where the original could not.
        recorded: Mark the session as an original, which `hil convert` never replaces.
    """
    if isinstance(target, Path):
        with replacing(target) as file:
            write_session(file, pieces, synthetic, version, analog, origin, recorded)
        return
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
                samples = volts.astype("<f4").tobytes()
                archive.writestr(_member(f"analog-1-{channel}-{number}"), samples)
        # The metadata goes last, because uncertainties are found while the pieces are read.
        remarks = _remarks(synthetic, recorded, origin)
        rate = round(1 / first.timebase.tick)
        archive.writestr(_member("metadata"), _metadata(names, list(analog), rate, remarks))


def _remarks(synthetic: bool, recorded: bool, origin: Capture | None) -> dict[str, str]:
    """Return the keys that hil adds to the metadata. sigrok ignores them."""
    remarks = {}
    if synthetic:
        remarks["synthetic"] = "drawn by aat-hil, not recorded from hardware"
    if recorded:
        remarks[RECORDED_KEY] = "by aat-hil"
    if origin:
        remarks["doubts"] = "; ".join(origin.uncertainties)
        remarks["untimed"] = origin.untimed
    return remarks


def _member(name: str) -> zipfile.ZipInfo:
    info = zipfile.ZipInfo(name)  # Its date is fixed, so the same trace gives the same file.
    info.compress_type = zipfile.ZIP_DEFLATED
    return info


def _metadata(names: list[str], analog: list[str], rate: int, remarks: Mapping[str, str]) -> str:
    channel_lines = []
    for number, name in enumerate(names + analog, 1):
        kind = "probe" if number <= len(names) else "analog"
        escaped = name.replace("\\", "\\\\").replace("\n", "\\n").replace("\r", "\\r")
        channel_lines.append(f"{kind}{number}={escaped}")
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
        *channel_lines,
        f"unitsize={sample_width(len(names))}",
    ]
    return "\n".join(lines) + "\n"
