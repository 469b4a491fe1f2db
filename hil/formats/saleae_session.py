"""Logic 2's own `.sal`: a zip in which each channel is a list of run lengths.

Saleae does not support the format. Its layout here was worked out from real sessions, so every sum is checked.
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

_DIGITAL = 100
_BATCH_BYTES, _MOST_CHUNK_BYTES = 1 << 17, 1 << 26
_INDEX_ENTRY = struct.Struct("<QQI")
# Six bits and seven groups of seven, which is over two years at the highest rate.
_LONGEST_RUN_BYTES = 8


@dataclass(frozen=True)
class _Chunk:
    first: int
    end: int
    level: int
    runs: bytes


class _ChannelFile:
    """One channel's header, and then its chunks. `damaged` is raised for anything that does not add up."""

    def __init__(self, archive: Archive, member: str, capture: Capture) -> None:
        self._blocks = archive.blocks(member)
        self._buffer, self._place = b"", 0
        self.damaged = capture.refuse(
            f"{member} does not add up, so it is damaged or of a new kind. {EXPORT_INSTEAD}"
        )
        magic, self._version, kind, _, self.rate = self._unpack("<8siiBd16x")
        if magic != MAGIC or kind != _DIGITAL or self._version not in (1, 2, 3):
            raise capture.refuse(
                f"{member} is of a kind or version that hil does not know. {EXPORT_INSTEAD}"
            )
        for _ in range(2):
            self._take(8 * self._unpack("<B")[0])
        (self._count,) = self._unpack("<Q")
        self.share_read = 0.0

    def chunks(self) -> Iterator[_Chunk]:
        for done in range(self._count):
            self.share_read = done / self._count
            if self._version == 1:
                first, end, length, size = self._unpack("<QQQ16xQ")
                runs = self._take(size)
                index = self._take(_INDEX_ENTRY.size * self._unpack("<Q")[0])
                level = (
                    _INDEX_ENTRY.unpack_from(index)[2] if index and length == end - first else -1
                )
            else:
                first, end, level, size = self._unpack("<QQBxQ")
                runs = self._take(size)
            if level not in (0, 1) or not runs or not first < end < LAST_TICK:
                raise self.damaged
            yield _Chunk(first, end, level, runs)
        if self._place < len(self._buffer) or any(self._blocks) or not self._count:
            raise self.damaged

    def _unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def _take(self, size: int) -> bytes:
        if size > len(self._buffer) - self._place:
            parts = [self._buffer[self._place :]]
            while sum(map(len, parts)) < size:
                if size > _MOST_CHUNK_BYTES or not (block := next(self._blocks, b"")):
                    raise self.damaged
                parts.append(block)
            self._buffer, self._place = b"".join(parts), 0
        self._place += size
        return self._buffer[self._place - size : self._place]


class SaleaeSession(Capture):
    """Its digital channels, under the names that the user gave them. `rate` overrides the file's own."""

    def __init__(self, archive: Archive, name: str, rate: float | None) -> None:
        super().__init__(name)
        self._archive = archive
        meta = read_meta(archive, self)
        self._members, labels = meta.members, meta.labels
        if not 0 < len(self._members) <= MAX_CHANNELS:
            raise self.refuse(f"it has no digital channel. {EXPORT_INSTEAD}")
        self._note_unread_members(meta)
        self.channels = [
            Channel(labels.get(index) or f"Channel {index}", index)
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
        self._origin = max(next(file.chunks()).first for file in files)

    def _note_unread_members(self, meta: SessionMeta) -> None:
        analog = {member for member in self._archive.members if member.startswith("analog")}
        if analog:
            names = f" ({', '.join(meta.analog_names)})" if meta.analog_names else ""
            self.note(
                f"its analog channels{names} are not read; to judge levels, slopes and rails, "
                "export them as CSV"
            )
        stored = {member for member in self._archive.members if member.startswith("digital")}
        note_unread(
            self,
            "channels that its meta.json does not list",
            sorted(stored - set(meta.members.values())),
        )

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        ends: dict[str, int] = {}
        yield from merge_streams(
            [
                traces_of(name, self._parts(each, ends), self.timebase)
                for name, each in wanted.items()
            ]
        )
        if min(ends.values()) < 0.99 * max(ends.values()):
            self.mark_uncertain(f"{min(ends, key=ends.__getitem__)} ends before the other channels")

    def _parts(self, channel: Channel, ends: dict[str, int]) -> Iterator[tuple[Line, int]]:
        file = _ChannelFile(self._archive, self._members[channel.index], self)
        level, position = None, None
        for batch in _batches(file.chunks()):
            self.progress = file.share_read
            firsts, lasts = (
                np.array([getattr(chunk, side) for chunk in batch]) for side in ("first", "end")
            )
            gaps = firsts - np.append(firsts[0] if position is None else position, lasts[:-1])
            flips = _flips(batch, firsts, lasts, batch[0].level if level is None else level)
            if flips is None or (gaps < 0).any():
                raise file.damaged
            if gaps.any():
                self.mark_uncertain("the recording has a gap")
            line = Line(batch[0].level if level is None else level, flips - self._origin)
            if len(line.edges) and line.edges[0] < 0:
                self.note(
                    f"edges of {channel.name} from before the other channels begin are left out"
                )
            level, position = line.final, batch[-1].end
            yield line.between(1, LAST_TICK), position - self._origin
        if position is None or position <= self._origin:
            raise file.damaged
        ends[channel.name] = position - self._origin


def _batches(chunks: Iterator[_Chunk]) -> Iterator[list[_Chunk]]:
    batch, size = [], 0
    for chunk in chunks:
        batch.append(chunk)
        size += len(chunk.runs) + 32
        if size >= _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _flips(chunks: list[_Chunk], firsts: Ticks, ends: Ticks, level: int) -> Ticks | None:
    """The samples at which a line flips that was at `level` before. None unless each chunk's runs fill it exactly."""
    runs = _run_lengths(np.frombuffer(b"".join(chunk.runs for chunk in chunks), np.uint8))
    if runs is None:
        return None
    lengths, last_bytes = runs
    chunk_ends = np.cumsum([len(chunk.runs) for chunk in chunks]) - 1
    last_runs = np.searchsorted(last_bytes, chunk_ends)
    totals = np.cumsum(lengths)
    if (last_bytes[last_runs] != chunk_ends).any() or (
        totals[last_runs] != np.cumsum(ends - firsts)
    ).any():
        return None
    counts = np.diff(last_runs, prepend=-1)
    starts: Ticks = totals - lengths + np.repeat(ends - totals[last_runs], counts)
    # Each run flips the line, but a chunk's first does only if the chunk before ended at the other level.
    levels = np.array([chunk.level for chunk in chunks])
    flipping = np.ones(len(starts), np.bool_)
    flipping[last_runs - counts + 1] = levels != np.append(level, (levels ^ (counts - 1) & 1)[:-1])
    return starts[flipping]


def _run_lengths(data: Bytes) -> tuple[Ticks, Ticks] | None:
    """Each run's samples and the place of its last byte.

    A run is its length less one, high bits first. Its first byte has six of them and sets bit 6 if more follow; a later
    byte has seven and sets bit 7. So after a byte from 0x40 to 0x7F a run is open if none was before, and else closed.
    """
    place, toggles = np.arange(len(data)), (data >= 0x40) & (data < 0x80)
    sure = np.maximum.accumulate(np.where(toggles, -1, place))
    is_open = ((place - sure) & 1 == 1) ^ ((sure >= 0) & (data[sure] >= 0x80))
    last = np.flatnonzero(~is_open)
    if is_open[-1]:
        return None
    first = np.append(0, last[:-1] + 1)
    sizes = last - first + 1
    if (data[first] >= 0x80).any() or sizes.max() > _LONGEST_RUN_BYTES:
        return None
    lengths = (data[first] & 0x3F).astype(np.int64)
    for later in range(1, int(sizes.max())):
        longer = np.flatnonzero(sizes > later)
        lengths[longer] = lengths[longer] << 7 | data[first[longer] + later] & 0x7F
    return lengths + 1, last
