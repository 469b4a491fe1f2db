"""A folder with a table for each channel, as some oscilloscopes save one shot."""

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
_ONE_SHOT = "Put only the files of one shot in the folder, or give one file"


def visible_entries(folder: Path) -> list[Path]:
    """Return what the folder holds, without the hidden files that some systems and editors add."""
    return [entry for entry in sorted(folder.iterdir()) if not entry.name.startswith((".", "~$"))]


def tables_in(folder: Path) -> list[Path]:
    """Return the files that could be tables, gzipped or not."""
    files = (entry for entry in visible_entries(folder) if entry.is_file())
    return [file for file in files if file.name.lower().removesuffix(".gz").endswith(_SUFFIXES)]


class TableFolder(Capture):
    """The files are set against each other by their times, and must cover the same stretch."""

    def __init__(self, files: list[Path], name: str, rate: float | None) -> None:
        super().__init__(name)
        if len(files) > _MOST_FILES:
            raise self.refuse(f"it has more than the limit of {_MOST_FILES} tables. {_ONE_SHOT}")
        self._files = files
        self._rate = rate
        self._tables: list[TableCapture] = []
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
            channel = replace(
                table.channels[0], name=_name(file, table.channels[0]), index=len(self.channels)
            )
            if channel.name in (each.name for each in self.channels):
                raise self.refuse(f"it has two files of channel {channel.name}. {_ONE_SHOT}")
            self.channels.append(channel)
            self.notes += [f"{file.name}: {note}" for note in table.notes]
            self.uncertainties += [f"{file.name}: {doubt}" for doubt in table.uncertainties]
            self.rate_problem = self.rate_problem or table.rate_problem
            self.progress = len(self.channels) / len(self._files)
        self._align()

    def _align(self) -> None:
        self.timebase = max(
            (table.timebase for table in self._tables), key=lambda each: each.resolution
        )
        earliest = min(table.first_tick for table in self._tables)
        self._delays = [table.first_tick - earliest for table in self._tables]
        ends = [
            delay + table.length for delay, table in zip(self._delays, self._tables, strict=True)
        ]
        slack = max(0.01 * max(ends), 2 * self.timebase.uncertainty)
        uneven = any(table.timebase.tick != self.timebase.tick for table in self._tables)
        if uneven or max(self._delays) > slack or max(ends) - min(ends) > slack:
            raise self.refuse(f"its files do not cover the same stretch of time. {_ONE_SHOT}")
        for file, table, end in zip(self._files, self._tables, ends, strict=True):
            # The files of one shot have the same samples, but a table of changes ends at its last change.
            if (
                table.channels[0].analog
                and max(ends) - end > 2.5 * self.timebase.resolution / self.timebase.tick
            ):
                self.mark_uncertain(f"{file.name} ends before the other files")

    def close(self) -> None:
        for table in self._tables:
            table.close()

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        return merge_streams(
            [
                traces_of(name, self._parts(each.index), self.timebase)
                for name, each in wanted.items()
            ]
        )

    def _parts(self, index: int) -> Iterator[tuple[Line, int]]:
        table, delay = self._tables[index], self._delays[index]
        for piece in table.logic({"line": table.channels[0]}):
            self.progress = table.progress
            yield Line(piece["line"].initial, piece["line"].edges + delay), piece.end + delay

    def volts(self, channel: Channel) -> Iterator[tuple[Ticks, Floats]]:
        table = self._tables[channel.index]
        for ticks, volts in table.volts(table.channels[0]):
            self.progress = table.progress
            yield ticks + self._delays[channel.index], volts


def _name(file: Path, inside: Channel) -> str:
    """A name that tells a role, from the table or the file's name; else the scope's own, such as C1."""
    stem = file.name.partition(".")[0]
    if suggests_a_role(inside):
        return inside.name
    numbered = re.search(r"(?:(?<![A-Za-z])C|CH|Ch|ch)[0-9]{1,2}(?![0-9])", stem)
    return numbered[0] if numbered and not suggests_a_role(replace(inside, name=stem)) else stem
