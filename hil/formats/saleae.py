"""Saleae's binary export: a folder with a `digital_N.bin` for each channel, or one such file."""

import re
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from hil.formats.capture import MAX_CHANNELS, Capture, Channel
from hil.formats.timestamps import LAST_TICK, PICOSECOND, PeriodEstimate
from hil.trace.trace import Floats, Ticks, Trace, settled

MAGIC = b"<SALEAE>"
EXPORT_INSTEAD = "In Logic 2, use File, Export Raw Data, as binary or CSV"
_CHUNKS = {0: struct.Struct("<IddQ"), 1: struct.Struct("<IdddQ")}
_WINDOW = 1 << 18
# Our assumption of how much the channels of one export may differ in length.
_RAGGED_SHARE = 0.01


@dataclass(frozen=True)
class _Recorded:
    initial: int
    begin: float
    end: float
    times: Floats
    rate: float | None


class SaleaeExport(Capture):
    """Ticks are picoseconds. Where no rate is given or stated, it is estimated from the edges' times."""

    def __init__(self, path: Path, name: str, rate: float | None) -> None:
        super().__init__(name)
        files = sorted(path.glob("digital_*.bin")) if path.is_dir() else [path]
        if not 0 < len(files) <= MAX_CHANNELS:
            raise self.refuse(
                "it is a folder with neither a CSV file for each channel nor Saleae's "
                "digital_N.bin. Give one file"
            )
        numbers = [
            int(match[1]) if (match := re.fullmatch(r"digital_(\d+)", file.stem)) else place
            for place, file in enumerate(files)
        ]
        if len(set(numbers)) < len(numbers):
            raise self.refuse(
                "it has two files for one channel. Put only the files of one export in the folder"
            )
        self._lines = {
            number: self._read(file) for number, file in zip(numbers, files, strict=True)
        }
        self.channels = [Channel(f"Channel {number}", number) for number in sorted(self._lines)]
        self._begin = min(line.begin for line in self._lines.values())
        self._end = (
            round((max(line.end for line in self._lines.values()) - self._begin) / PICOSECOND) + 1
        )
        if self._end > LAST_TICK // 2:
            raise self.refuse("it is longer than the limit of 26 days")
        estimate = PeriodEstimate(PICOSECOND)
        estimate.add(
            np.diff(
                np.sort(
                    np.concatenate(
                        [self._ticks(line.times[:_WINDOW]) for line in self._lines.values()]
                    )
                )
            )
        )
        self.timebase = estimate.timebase(
            rate or min((line.rate for line in self._lines.values() if line.rate), default=None)
        )

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        lines = {name: self._lines[channel.index] for name, channel in wanted.items()}
        slack = _RAGGED_SHARE * self._end
        for name, line in lines.items():
            if self._ticks(line.begin) > slack or self._end - 1 - self._ticks(line.end) > slack:
                self.mark_uncertain(
                    f"{wanted[name].name} does not cover the same time as the other channels"
                )
        cuts = np.unique(np.concatenate([line.times[_WINDOW::_WINDOW] for line in lines.values()]))
        for since, until in pairwise([-np.inf, *cuts, np.inf]):
            start = int(self._ticks(since)) if np.isfinite(since) else 0
            end = int(self._ticks(until)) if np.isfinite(until) else self._end
            found = {}
            for name, line in lines.items():
                first, last = np.searchsorted(line.times, (since, until)).tolist()
                found[name] = settled(
                    line.initial ^ first & 1, self._ticks(line.times[first:last])
                ).between(1, LAST_TICK)
            self.progress = end / self._end
            yield Trace(found, start, end, self.timebase)

    def _ticks(self, times: Floats | float) -> Ticks:
        ticks: Ticks = np.round((np.asarray(times) - self._begin) / PICOSECOND).astype(np.int64)
        return ticks

    def _read(self, file: Path) -> _Recorded:
        damaged = self.refuse(f"{file.name} is cut short or damaged; export it again")
        try:
            data = np.memmap(file, np.uint8, "r").data
            magic, version, kind = struct.unpack_from("<8sii", data)
            if magic != MAGIC or kind not in (0, 1) or version not in _CHUNKS:
                raise self.refuse(
                    f"{file.name} is no export that hil knows. Give the whole .sal file. Or: "
                    f"{EXPORT_INSTEAD}"
                )
            if kind:
                raise self.refuse(
                    "it is an analog channel of a binary export. Export analog channels as CSV"
                )
            offset, count = (16, 1) if version == 0 else (24, struct.unpack_from("<Q", data, 16)[0])
            chunks = []
            for _ in range(min(count, len(data))):
                initial, *rate, begin, end, size = _CHUNKS[version].unpack_from(data, offset)
                offset += _CHUNKS[version].size
                if initial not in (0, 1):
                    raise damaged
                chunks.append(
                    _Recorded(
                        initial,
                        begin,
                        end,
                        np.frombuffer(data, "<f8", size, offset),
                        rate[0] if rate and 1 <= rate[0] < 1e12 else None,
                    )
                )
                offset += 8 * size
        except (struct.error, ValueError, OverflowError, OSError) as error:
            raise damaged from error
        if offset != len(data) or not all(_in_order(chunk, np.greater) for chunk in chunks):
            raise damaged
        whole = self._joined(chunks) if chunks else None
        if not whole or not -1e9 < whole.begin <= whole.end < 1e10:
            raise damaged
        # Where two chunks meet, two edges may share a time.
        if len(chunks) > 1 and not _in_order(whole, np.greater_equal):
            raise damaged
        return whole

    def _joined(self, chunks: list[_Recorded]) -> _Recorded:
        if len(chunks) == 1:
            return chunks[0]
        times = [chunks[0].times]
        for before, chunk in pairwise(chunks):
            if chunk.begin - before.end > 2 / (chunk.rate or 1e9):
                self.mark_uncertain("the recording has a gap")
            if chunk.initial != before.initial ^ len(before.times) & 1:
                times.append(np.array([chunk.begin]))
            times.append(chunk.times)
        return _Recorded(
            chunks[0].initial,
            chunks[0].begin,
            chunks[-1].end,
            np.concatenate(times),
            chunks[0].rate,
        )


def _in_order(line: _Recorded, follows: np.ufunc) -> bool:
    """Return whether each edge `follows` the edge before it, and all lie within the recording."""
    times = line.times
    windows = (times[start : start + _WINDOW + 1] for start in range(0, len(times), _WINDOW))
    return not len(times) or bool(
        line.begin <= times[0]
        and times[-1] <= line.end
        and all(follows(each[1:], each[:-1]).all() for each in windows)
    )
