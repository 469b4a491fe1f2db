"""Reads Logic 2's own `.sal` session files.

A session is a zip with a `meta.json` (see `saleae_meta`) and a member for each channel. A digital
channel is a sequence of chunks. A chunk has a first sample, an end, a level to start with, and the
lengths of its *runs*. A run is a stretch of samples at one level.

Saleae does not document the format. The layout here was worked out from real sessions, so the
reader checks every sum, and refuses a file that does not add up.
"""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.formats.archive import Archive
from hil.formats.capture import MAX_CHANNELS, Capture, Channel
from hil.formats.omissions import note_unread
from hil.formats.saleae import EXPORT_INSTEAD, MAGIC
from hil.formats.saleae_meta import SessionMeta, read_meta
from hil.formats.timestamps import LAST_TICK
from hil.trace.streams import merge_streams, traces_of
from hil.trace.trace import Bytes, Line, Ticks, Trace

# The type in the header of a digital channel.
_DIGITAL = 100
# In version 1, an index follows each chunk. The last field of an entry is a level.
_INDEX_ENTRY = struct.Struct("<QQI")
# Six bits and seven groups of seven, which is over two years at the highest sample rate.
_LONGEST_RUN_BYTES = 8
# Chunks are decoded in batches of about this size, because numpy is slow on tiny arrays.
_BATCH_BYTES = 1 << 17
_CHUNK_OVERHEAD_BYTES = 32
# Our assumptions: the largest undamaged chunk, and how much channels may differ in length.
_MAX_CHUNK_BYTES = 1 << 26
_MIN_LENGTH_SHARE = 0.99


@dataclass(frozen=True)
class _Chunk:
    """The samples from `first` up to `end`, as encoded `runs`. The first run is at `level`."""

    first: int
    end: int
    level: int
    runs: bytes


class _ChannelFile:
    """Reads the member of one channel: its header at once, and its chunks on demand.

    Attributes:
        rate: The sample rate that the header states.
        damaged: The error to raise for anything in this member that does not add up.
        share_read: The share of the chunks that has been read.
    """

    def __init__(self, archive: Archive, member: str, capture: Capture) -> None:
        self._blocks = archive.blocks(member)
        self._buffer = b""
        self._offset = 0
        self.share_read = 0.0
        self.damaged = capture.refuse(
            f"{member} does not add up, so it is damaged or of a new kind. {EXPORT_INSTEAD}"
        )
        magic, self._version, kind, _, self.rate = self._unpack("<8siiBd16x")
        if magic != MAGIC or kind != _DIGITAL or self._version not in (1, 2, 3):
            raise capture.refuse(
                f"{member} is of a kind or version that hil does not know. {EXPORT_INSTEAD}"
            )
        # Skip two fields that hil does not need. Each is a count, and that many 8-byte values.
        for _ in range(2):
            (value_count,) = self._unpack("<B")
            self._take(8 * value_count)
        (self._chunk_count,) = self._unpack("<Q")

    def chunks(self) -> Iterator[_Chunk]:
        for done in range(self._chunk_count):
            self.share_read = done / self._chunk_count
            if self._version == 1:
                chunk = self._read_version_1_chunk()
            else:
                first, end, level, size = self._unpack("<QQBxQ")
                chunk = _Chunk(first, end, level, runs=self._take(size))
            has_samples = chunk.runs and chunk.first < chunk.end < LAST_TICK
            if not has_samples or chunk.level not in (0, 1):
                raise self.damaged
            yield chunk
        has_bytes_left = self._offset < len(self._buffer) or any(self._blocks)
        if has_bytes_left or not self._chunk_count:
            raise self.damaged

    def _read_version_1_chunk(self) -> _Chunk:
        first, end, length, size = self._unpack("<QQQ16xQ")
        runs = self._take(size)
        (entry_count,) = self._unpack("<Q")
        index = self._take(_INDEX_ENTRY.size * entry_count)
        if not index or length != end - first:
            raise self.damaged
        _, _, level = _INDEX_ENTRY.unpack_from(index)
        return _Chunk(first, end, level, runs)

    def _unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def _take(self, size: int) -> bytes:
        """Return the next `size` bytes of the member."""
        if size > len(self._buffer) - self._offset:
            self._refill(size)
        self._offset += size
        return self._buffer[self._offset - size : self._offset]

    def _refill(self, size: int) -> None:
        if size > _MAX_CHUNK_BYTES:
            raise self.damaged
        parts = [self._buffer[self._offset :]]
        while sum(map(len, parts)) < size:
            block = next(self._blocks, b"")
            if not block:
                raise self.damaged
            parts.append(block)
        self._buffer = b"".join(parts)
        self._offset = 0


class SaleaeSession(Capture):
    """The digital channels of a session. `rate` overrides the sample rate in the file."""

    def __init__(self, archive: Archive, name: str, rate: float | None) -> None:
        super().__init__(name)
        self._archive = archive
        meta = read_meta(archive, self)
        self._members = meta.members
        if not 0 < len(self._members) <= MAX_CHANNELS:
            raise self.refuse(f"it has no digital channel. {EXPORT_INSTEAD}")
        self._note_unread_members(meta)
        self.channels = [
            Channel(meta.labels.get(index) or f"Channel {index}", index)
            for index in sorted(self._members)
        ]
        by_index = {channel.index: channel for channel in self.channels}
        self.role_hints = {
            role: by_index[index] for role, index in meta.roles.items() if index in by_index
        }

        files = [_ChannelFile(archive, member, self) for member in self._members.values()]
        if len({file.rate for file in files}) > 1:
            raise self.refuse(f"its channels have different sample rates. {EXPORT_INSTEAD}")
        self.use_rate(rate or files[0].rate, f"{files[0].rate:g} Hz")
        # Tick 0 is the first sample that every channel has.
        self._origin = max(next(file.chunks()).first for file in files)

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        lengths: dict[str, int] = {}
        streams = [
            traces_of(name, self._parts(channel, lengths), self.timebase)
            for name, channel in wanted.items()
        ]
        yield from merge_streams(streams)
        shortest = min(lengths, key=lambda name: lengths[name])
        if lengths[shortest] < _MIN_LENGTH_SHARE * max(lengths.values()):
            self.mark_uncertain(f"{shortest} ends before the other channels")

    def _note_unread_members(self, meta: SessionMeta) -> None:
        if any(member.startswith("analog") for member in self._archive.members):
            names = f" ({', '.join(meta.analog_names)})" if meta.analog_names else ""
            self.note(
                f"its analog channels{names} are not read; to judge levels, slopes and rails, "
                "export them as CSV"
            )
        stored = {member for member in self._archive.members if member.startswith("digital")}
        unlisted = sorted(stored - set(meta.members.values()))
        note_unread(self, "channels that its meta.json does not list", unlisted)

    def _parts(self, channel: Channel, lengths: dict[str, int]) -> Iterator[tuple[Line, int]]:
        """Yield a channel in parts, each with its end. At last, put its length into `lengths`."""
        file = _ChannelFile(self._archive, self._members[channel.index], self)
        level: int | None = None
        position: int | None = None
        for batch in _batches(file.chunks()):
            self.progress = file.share_read
            if level is None or position is None:
                level = batch[0].level
                position = batch[0].first
            firsts = np.array([chunk.first for chunk in batch])
            ends = np.array([chunk.end for chunk in batch])
            gaps = firsts - np.append(position, ends[:-1])
            edges = _find_edges(batch, firsts, ends, level)
            if edges is None or (gaps < 0).any():
                raise file.damaged
            if gaps.any():
                self.mark_uncertain("the recording has a gap")

            line = Line(level, edges - self._origin)
            if len(line.edges) and line.edges[0] < 0:
                self.note(
                    f"edges of {channel.name} from before the other channels begin are left out"
                )
            level = line.final
            position = batch[-1].end
            yield line.between(1, LAST_TICK), position - self._origin
        if position is None or position <= self._origin:
            raise file.damaged
        lengths[channel.name] = position - self._origin


def _batches(chunks: Iterator[_Chunk]) -> Iterator[list[_Chunk]]:
    batch = []
    size = 0
    for chunk in chunks:
        batch.append(chunk)
        size += len(chunk.runs) + _CHUNK_OVERHEAD_BYTES
        if size >= _BATCH_BYTES:
            yield batch
            batch = []
            size = 0
    if batch:
        yield batch


def _find_edges(chunks: list[_Chunk], firsts: Ticks, ends: Ticks, level: int) -> Ticks | None:
    """Return the samples at which the line changes, or None if the runs do not fill the chunks.

    `firsts` and `ends` are the bounds of the chunks, and `level` is the line's level before them.
    The runs of all chunks are decoded together. For chunks of samples 0-10 and 10-16:

        lengths      4   6 | 1   5
        totals       4  10 | 11  16      last_runs = [1, 3]
        run_starts   0   4 | 10  11
    """
    decoded = _decode_runs(np.frombuffer(b"".join(chunk.runs for chunk in chunks), np.uint8))
    if decoded is None:
        return None
    lengths, run_last_bytes = decoded
    totals = np.cumsum(lengths)

    # Each chunk's bytes must end with a whole run, and its runs must add up to its length.
    chunk_last_bytes = np.cumsum([len(chunk.runs) for chunk in chunks]) - 1
    last_runs = np.searchsorted(run_last_bytes, chunk_last_bytes)
    if (run_last_bytes[last_runs] != chunk_last_bytes).any():
        return None
    if (totals[last_runs] != np.cumsum(ends - firsts)).any():
        return None

    run_counts = np.diff(last_runs, prepend=-1)
    chunk_offsets = ends - totals[last_runs]
    run_starts: Ticks = totals - lengths + np.repeat(chunk_offsets, run_counts)

    # Every run starts with an edge, except the first run of a chunk that continues the same level.
    first_levels = np.array([chunk.level for chunk in chunks])
    last_levels = first_levels ^ ((run_counts - 1) & 1)
    first_runs = last_runs - run_counts + 1
    is_edge = np.ones(len(run_starts), np.bool_)
    is_edge[first_runs] = first_levels != np.append(level, last_levels[:-1])
    return run_starts[is_edge]


def _decode_runs(data: Bytes) -> tuple[Ticks, Ticks] | None:
    """Return the length of each run and the index of its last byte, or None for invalid data.

    A run is stored as its length minus one, highest bits first. M is set if more bytes follow:

        first byte    0 M x x x x x x
        later bytes   M x x x x x x x        0x41 0x05 is (1 << 7 | 5) + 1 = 134 samples.
    """
    # Whether a run continues after a byte can be found without a loop. After 0x00-0x3F it never
    # does, and after 0x80-0xFF it always does. A byte of 0x40-0x7F inverts the state: it continues
    # a run that it starts, and ends any other. So count those since the last unambiguous byte.
    index = np.arange(len(data))
    inverts = (data >= 0x40) & (data < 0x80)
    last_unambiguous = np.maximum.accumulate(np.where(inverts, -1, index))
    continued_there = (last_unambiguous >= 0) & (data[last_unambiguous] >= 0x80)
    is_inverted = ((index - last_unambiguous) & 1) == 1
    continues = continued_there ^ is_inverted
    if continues[-1]:
        return None

    last_bytes = np.flatnonzero(~continues)
    first_bytes = np.append(0, last_bytes[:-1] + 1)
    sizes = last_bytes - first_bytes + 1
    if (data[first_bytes] >= 0x80).any() or sizes.max() > _LONGEST_RUN_BYTES:
        return None
    lengths = (data[first_bytes] & 0x3F).astype(np.int64)
    for offset in range(1, int(sizes.max())):
        longer = np.flatnonzero(sizes > offset)
        lengths[longer] = (lengths[longer] << 7) | (data[first_bytes[longer] + offset] & 0x7F)
    return lengths + 1, last_bytes
