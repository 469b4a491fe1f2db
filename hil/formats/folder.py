"""Reads a folder with one table for each channel, as some oscilloscopes save a capture."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from hil.formats.capture import Capture, Channel
from hil.formats.roles import suggests_a_role
from hil.formats.table import TableCapture
from hil.formats.text import TextFile
from hil.trace.streams import merge_streams, traces_of
from hil.trace.trace import Floats, Line, Ticks, Trace

_SUFFIXES = (".csv", ".txt", ".tsv", ".dat")
_MOST_FILES = 32
# Our assumptions. The files may differ in length by this share, or by two samples if that is more.
_LENGTH_TOLERANCE = 0.01
# An analog file that ends this many samples before the others has lost rows.
_EARLY_END_SAMPLES = 2.5
# The scope's own name for a channel within a file name, as in "C1Trace00001" or "tek0000CH2".
_SCOPE_CHANNEL = re.compile(r"(?:(?<![A-Za-z])C|CH|Ch|ch)[0-9]{1,2}(?![0-9])")
_ONE_CAPTURE_ONLY = "Put only the files of one shot in the folder, or give one file"


def visible_entries(folder: Path) -> list[Path]:
    """Return what the folder holds, without the hidden files that some systems and editors add."""
    return [entry for entry in sorted(folder.iterdir()) if not entry.name.startswith((".", "~$"))]


def tables_in(folder: Path) -> list[Path]:
    """Return the files that could be tables, gzipped or not."""
    files = (entry for entry in visible_entries(folder) if entry.is_file())
    return [file for file in files if file.name.lower().removesuffix(".gz").endswith(_SUFFIXES)]


class TableFolder(Capture):
    """A capture with a channel for each file. The files must cover the same stretch of time."""

    def __init__(self, files: list[Path], name: str, rate: float | None) -> None:
        super().__init__(name)
        if len(files) > _MOST_FILES:
            raise self.refuse(
                f"it has more than the limit of {_MOST_FILES} tables. {_ONE_CAPTURE_ONLY}"
            )
        self._files = files
        self._rate = rate
        self._tables: list[TableCapture] = []
        # For each table, the tick of this capture at which its first row lies.
        self._delays: list[int] = []

    def load(self) -> None:
        for file in self._files:
            table = TableCapture(TextFile(file, str(Path(self.name, file.name))), self._rate)
            self._tables.append(table)
            table.load()
            if len(table.channels) != 1:
                raise self.refuse(
                    f"it is a folder, and {file.name} has several channels. Give one capture's file"
                )
            name = _channel_name(file, table.channels[0])
            channel = replace(table.channels[0], name=name, index=len(self.channels))
            if any(other.name == name for other in self.channels):
                raise self.refuse(
                    f"it has two files of channel {channel.name}. {_ONE_CAPTURE_ONLY}"
                )
            self.channels.append(channel)
            self.notes += [f"{file.name}: {note}" for note in table.notes]
            self.uncertainties += [f"{file.name}: {reason}" for reason in table.uncertainties]
            self.rate_problem = self.rate_problem or table.rate_problem
            self.progress = len(self.channels) / len(self._files)
        self._align()

    def _align(self) -> None:
        """Put the tables on one axis of time, and check that they belong together."""
        tables = self._tables
        timebases = [table.timebase for table in tables]
        self.timebase = max(timebases, key=lambda timebase: timebase.resolution)
        earliest = min(table.first_tick for table in tables)
        self._delays = [table.first_tick - earliest for table in tables]
        ends = [delay + table.length for delay, table in zip(self._delays, tables, strict=True)]

        tolerance = max(_LENGTH_TOLERANCE * max(ends), 2 * self.timebase.uncertainty)
        ticks_differ = any(timebase.tick != self.timebase.tick for timebase in timebases)
        starts_differ = max(self._delays) > tolerance
        ends_differ = max(ends) - min(ends) > tolerance
        if ticks_differ or starts_differ or ends_differ:
            raise self.refuse(
                f"its files do not cover the same stretch of time. {_ONE_CAPTURE_ONLY}"
            )

        # Only analog files are checked, because a table of changes ends at its last change.
        early_ticks = _EARLY_END_SAMPLES * self.timebase.resolution / self.timebase.tick
        for file, table, end in zip(self._files, tables, ends, strict=True):
            if table.channels[0].analog and max(ends) - end > early_ticks:
                self.mark_uncertain(f"{file.name} ends before the other files")

    def close(self) -> None:
        for table in self._tables:
            table.close()

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        streams = [
            traces_of(name, self._parts(channel.index), self.timebase)
            for name, channel in wanted.items()
        ]
        return merge_streams(streams)

    def _parts(self, index: int) -> Iterator[tuple[Line, int]]:
        table = self._tables[index]
        delay = self._delays[index]
        for piece in table.logic({"line": table.channels[0]}):
            self.progress = table.progress
            yield Line(piece["line"].initial, piece["line"].edges + delay), piece.end + delay

    def volts(self, channel: Channel) -> Iterator[tuple[Ticks, Floats]]:
        table = self._tables[channel.index]
        for ticks, volts in table.volts(table.channels[0]):
            self.progress = table.progress
            yield ticks + self._delays[channel.index], volts


def _channel_name(file: Path, channel: Channel) -> str:
    """Name a file's channel, preferring a name that suggests a role to the scope's own name."""
    if suggests_a_role(channel):
        return channel.name
    stem = file.name.partition(".")[0]
    if suggests_a_role(replace(channel, name=stem)):
        return stem
    scope_name = _SCOPE_CHANNEL.search(stem)
    return scope_name[0] if scope_name else stem
