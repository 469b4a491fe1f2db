"""Reads Saleae's binary export: a folder with a `digital_N.bin` for each channel, or one such file.

Each file is little-endian, and stores the time of every edge in seconds:

    header      "<SALEAE>", the version (0 or 1), the type (0 digital, 1 analog)
    version 1   the number of chunks; version 0 has exactly one chunk
    each chunk  initial level, sample rate (only in version 1), begin time, end time,
                the number of edges, and a float64 for each edge
"""

import re
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.formats.capture import MAX_CHANNELS, Capture, Channel
from hil.formats.timestamps import LAST_TICK, PICOSECOND, PeriodEstimate
from hil.trace.trace import Floats, Ticks, Timebase, Trace, settled

MAGIC = b"<SALEAE>"
EXPORT_INSTEAD = "In Logic 2, use File, Export Raw Data, as binary or CSV"
_FILE_HEADER = struct.Struct("<8sii")
_CHUNK_COUNT = struct.Struct("<Q")
_CHUNK_HEADER_BY_VERSION = {0: struct.Struct("<IddQ"), 1: struct.Struct("<IdddQ")}
_DIGITAL = 0
_ANALOG = 1
# The edges of a line that are handled at a time.
_WINDOW = 1 << 18

# Our assumptions: how much the channels of one export may differ in length, and the figures that
# an undamaged file can hold.
_LENGTH_TOLERANCE = 0.01
_EARLIEST_SECONDS = -1e9
_LATEST_SECONDS = 1e10
_HIGHEST_RATE = 1e12
# Between chunks that state no sample rate, gaps are measured in samples at this rate.
_ASSUMED_RATE = 1e9


@dataclass(frozen=True)
class _Recording:
    """One chunk of a channel, or all its chunks joined. The times are in seconds."""

    initial: int
    begin: float
    end: float
    edge_times: Floats
    rate: float | None


class SaleaeExport(Capture):
    """The digital channels of an export. A tick is a picosecond.

    If neither `rate` nor the files give the sample rate, it is estimated from the edges' times.
    """

    def __init__(self, path: Path, name: str, rate: float | None) -> None:
        super().__init__(name)
        files = self._files_by_channel(path)
        self._recordings = {number: self._read(file) for number, file in files.items()}
        self.channels = [Channel(f"Channel {number}", number) for number in sorted(files)]

        self._begin_seconds = min(recording.begin for recording in self._recordings.values())
        end_seconds = max(recording.end for recording in self._recordings.values())
        self._end_tick = round((end_seconds - self._begin_seconds) / PICOSECOND) + 1
        if self._end_tick > LAST_TICK // 2:
            raise self.refuse("it is longer than the limit of 26 days")
        self.timebase = self._find_timebase(rate)

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        for channel in wanted.values():
            self._check_coverage(channel)
        recordings = {name: self._recordings[channel.index] for name, channel in wanted.items()}

        # Cut at every `_WINDOW`th edge of each line, so that no piece has too many edges.
        cuts_by_line = [recording.edge_times[_WINDOW::_WINDOW] for recording in recordings.values()]
        cuts = np.unique(np.concatenate(cuts_by_line))
        for since, until in pairwise([-np.inf, *cuts, np.inf]):
            start = int(self._ticks(since)) if np.isfinite(since) else 0
            end = int(self._ticks(until)) if np.isfinite(until) else self._end_tick
            lines = {}
            for name, recording in recordings.items():
                first, last = np.searchsorted(recording.edge_times, (since, until)).tolist()
                initial = recording.initial ^ (first & 1)
                edges = self._ticks(recording.edge_times[first:last])
                # Starting at 1 folds an edge at tick 0 into the initial level.
                lines[name] = settled(initial, edges).between(1, LAST_TICK)
            self.progress = end / self._end_tick
            yield Trace(lines, start, end, self.timebase)

    def _files_by_channel(self, path: Path) -> dict[int, Path]:
        files = sorted(path.glob("digital_*.bin")) if path.is_dir() else [path]
        if not 0 < len(files) <= MAX_CHANNELS:
            raise self.refuse(
                "it is a folder with neither a CSV file for each channel nor Saleae's "
                "digital_N.bin. Give one file"
            )
        by_number = {}
        for position, file in enumerate(files):
            numbered = re.fullmatch(r"digital_(\d+)", file.stem)
            number = int(numbered[1]) if numbered else position
            if number in by_number:
                raise self.refuse(
                    "it has two files for one channel. "
                    "Put only the files of one export in the folder"
                )
            by_number[number] = file
        return by_number

    def _find_timebase(self, rate: float | None) -> Timebase:
        recordings = self._recordings.values()
        first_edges = [self._ticks(recording.edge_times[:_WINDOW]) for recording in recordings]
        all_edges: Ticks = np.concatenate(first_edges)
        all_edges.sort()
        estimate = PeriodEstimate(PICOSECOND)
        estimate.add(np.diff(all_edges))
        stated_rates = [recording.rate for recording in recordings if recording.rate]
        return estimate.timebase(rate or min(stated_rates, default=None))

    def _check_coverage(self, channel: Channel) -> None:
        recording = self._recordings[channel.index]
        tolerance = _LENGTH_TOLERANCE * self._end_tick
        begins_late = self._ticks(recording.begin) > tolerance
        ends_early = self._end_tick - 1 - self._ticks(recording.end) > tolerance
        if begins_late or ends_early:
            self.mark_uncertain(
                f"{channel.name} does not cover the same time as the other channels"
            )

    def _ticks(self, times: Floats | float) -> Ticks:
        picoseconds = (np.asarray(times) - self._begin_seconds) / PICOSECOND
        ticks: Ticks = np.round(picoseconds).astype(np.int64)
        return ticks

    def _read(self, file: Path) -> _Recording:
        try:
            chunks = self._read_chunks(file)
        except (struct.error, ValueError, OverflowError, OSError) as error:
            raise self._damaged(file) from error
        if not chunks or not all(_is_in_order(chunk, np.greater) for chunk in chunks):
            raise self._damaged(file)
        whole = self._join(chunks)
        if not _EARLIEST_SECONDS < whole.begin <= whole.end < _LATEST_SECONDS:
            raise self._damaged(file)
        # Where two chunks meet, two edges may share a time.
        if len(chunks) > 1 and not _is_in_order(whole, np.greater_equal):
            raise self._damaged(file)
        return whole

    def _read_chunks(self, file: Path) -> list[_Recording]:
        """Return the chunks of a file. Their edges are mapped into memory, not loaded."""
        data = np.memmap(file, np.uint8, "r").data
        magic, version, kind = _FILE_HEADER.unpack_from(data)
        is_known = kind in (_DIGITAL, _ANALOG) and version in _CHUNK_HEADER_BY_VERSION
        if magic != MAGIC or not is_known:
            raise self.refuse(
                f"{file.name} is no export that hil knows. Give the whole .sal file. Or: "
                f"{EXPORT_INSTEAD}"
            )
        if kind == _ANALOG:
            raise self.refuse(
                "it is an analog channel of a binary export. Export analog channels as CSV"
            )

        offset = _FILE_HEADER.size
        chunk_count = 1
        if version == 1:
            (chunk_count,) = _CHUNK_COUNT.unpack_from(data, offset)
            offset += _CHUNK_COUNT.size
        chunk_header = _CHUNK_HEADER_BY_VERSION[version]
        chunks = []
        for _ in range(min(chunk_count, len(data))):
            initial, *stated_rate, begin, end, edge_count = chunk_header.unpack_from(data, offset)
            offset += chunk_header.size
            if initial not in (0, 1):
                raise self._damaged(file)
            edge_times = np.frombuffer(data, "<f8", edge_count, offset)
            offset += 8 * edge_count
            rate = None
            if stated_rate and 1 <= stated_rate[0] < _HIGHEST_RATE:
                rate = stated_rate[0]
            chunks.append(_Recording(initial, begin, end, edge_times, rate))
        if offset != len(data):
            raise self._damaged(file)
        return chunks

    def _join(self, chunks: list[_Recording]) -> _Recording:
        first = chunks[0]
        if len(chunks) == 1:
            return first
        times = [first.edge_times]
        for previous, chunk in pairwise(chunks):
            two_samples = 2 / (chunk.rate or _ASSUMED_RATE)
            if chunk.begin - previous.end > two_samples:
                self.mark_uncertain("the recording has a gap")
            previous_final = previous.initial ^ (len(previous.edge_times) & 1)
            if chunk.initial != previous_final:
                times.append(np.array([chunk.begin]))
            times.append(chunk.edge_times)
        return replace(first, end=chunks[-1].end, edge_times=np.concatenate(times))

    def _damaged(self, file: Path) -> InputError:
        return self.refuse(f"{file.name} is cut short or damaged; export it again")


def _is_in_order(recording: _Recording, follows: np.ufunc) -> bool:
    """Return whether each edge `follows` the edge before it, and all lie within the recording."""
    times = recording.edge_times
    if not len(times):
        return True
    is_within = recording.begin <= times[0] and times[-1] <= recording.end
    # Overlapping windows keep the temporary arrays small.
    windows = (times[start : start + _WINDOW + 1] for start in range(0, len(times), _WINDOW))
    return bool(is_within) and all(follows(window[1:], window[:-1]).all() for window in windows)
