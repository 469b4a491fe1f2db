"""Decodes a bus's frames or a chip's events into the records of `hil decode --format jsonl`."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.analysis.buses import BusChoice
from hil.analysis.opening import CaptureFile, Watch
from hil.analysis.setup import Setup, bus_setup, part_setup
from hil.formats.capture import Capture
from hil.formats.source import CaptureSource

if TYPE_CHECKING:
    from hil.analysis.judging import Judgement
    from hil.chips.datasheet import Datasheet
    from hil.chips.protocols.base import Event

Record = dict[str, Any]
_BATCH = 1024


@dataclass
class Decoded:
    """Records that are timed in ticks of `tick` seconds. The lists fill as they are read."""

    records: Iterable[Record]
    tick: float | None
    notes: list[str] = field(default_factory=list)
    states: list[str] = field(default_factory=list)
    broken_rules: list[str] = field(default_factory=list)

    def add_result(self, result: "Judgement", prefix: str = "") -> None:
        """Add a chip's notes, end state and findings. `prefix` says which chip they are about."""
        from hil.analysis import findings

        self.notes += [prefix + note for note in result.notes]
        for device in result.devices:
            if lines := findings.device_lines(device):
                self.states.append(prefix + "; ".join(lines))
        for tally in findings.problems(result):
            if tally.rule.id not in result.waived:
                self.broken_rules.append(tally.rule.id)


class Engine:
    """Runs the native decoders. A subclass overrides both methods to run sigrok's instead."""

    needs_rate = False

    def frames(self, source: CaptureSource, bus: BusChoice) -> Decoded:
        """Return the frames on a bus with no particular chip."""
        capture = source.capture
        return Decoded(bus.records(source), None if capture.rate_problem else capture.timebase.tick)

    def events(self, source: CaptureSource, sheet: "Datasheet") -> Decoded:
        """Return the events of a part."""
        # A bare bus is listed without the cost of importing the chips.
        from hil.analysis.judging import Analysis

        analysis = Analysis(sheet, source.pieces(), with_events=True)

        def records() -> Iterator[Record]:
            yield from map(event_record, analysis)
            decoded.add_result(analysis.result())

        decoded = Decoded(records(), analysis.timebase.tick)
        return decoded


def event_record(event: "Event") -> Record:
    """Return an event as a record."""
    return {
        "start": event.start,
        "end": event.end,
        "kind": event.kind,
        "text": event.text,
        **event.fields,
    }


class Listing:
    """The records of one capture, with notes on how it was read.

    `kind` is the bus, or "chip". Unless `timed`, a record has sample numbers in place of seconds.
    A board's listing has the names of its `chips`, and each record has one of them as "chip".
    """

    def __init__(
        self, kind: str, decoded: Decoded, capture: Capture, setup: Setup, chips: Sequence[str] = ()
    ) -> None:
        self.chips = chips
        self.setup = setup
        self.kind = kind
        self.timed = decoded.tick is not None
        self._decoded = decoded
        self._capture = capture

    def batches(self) -> Iterator[list[Record]]:
        """Yield the records in batches, with their times converted to seconds."""
        records = iter(self._decoded.records)
        if self.kind == "i2c":
            records = _with_ten_bit_addresses(records)
        found = False
        while batch := list(islice(records, _BATCH)):
            found = True
            yield _in_seconds(batch, self._decoded.tick)
        if not found and self.kind != "chip":
            self._decoded.notes.append("no frames were found; check the channels' roles")

    @property
    def notes(self) -> list[str]:
        """How the capture was read, and what is uncertain."""
        return [*self._capture.notes, *self._capture.uncertainties, *self._decoded.notes]

    def remarks(self) -> list[str]:
        """Return the lines that the command prints after the records."""
        remarks = [f"{label}: {text}" for label, text in self.setup.lines]
        remarks += [f"note: {note}" for note in self.notes]
        remarks += [f"at the end: {state}" for state in self._decoded.states]
        if "capture.rate" in self._decoded.broken_rules:
            remarks.append(
                "note: the capture has pulses of one sample, "
                "so what is listed may be wrong; sample faster"
            )
        if self._decoded.broken_rules:
            rules = ", ".join(dict.fromkeys(self._decoded.broken_rules))
            remarks.append(f"`hil check` has findings on {rules}")
        return remarks


@contextmanager
def listed(
    capture: CaptureFile,
    subject: "BusChoice | Datasheet",
    engine: Engine,
    watch: Watch = lambda capture: None,
) -> Iterator[Listing]:
    """Open a capture and yield its listing. `watch` receives it, to follow the progress."""
    if isinstance(subject, BusChoice):
        with capture.opened(subject.wanted, subject.is_timed or engine.needs_rate, watch) as source:
            if problem := source.capture.rate_problem:
                source.capture.note(
                    f"{problem}, so times are sample numbers; --samplerate gives seconds"
                )
            setup = bus_setup(source, subject.settings)
            yield Listing(subject.name, engine.frames(source, subject), source.capture, setup)
        return
    from hil.analysis.subject import lines_of

    with capture.opened(lines_of(subject), watch=watch) as source:
        yield Listing(
            "chip", engine.events(source, subject), source.capture, part_setup(source, subject)
        )


def _with_ten_bit_addresses(frames: Iterator[Record]) -> Iterator[Record]:
    """Add `address_10bit` to the frames that have one.

    A write sends `11110 A9 A8 W`, and then `A7..A0` as its first data byte. A read sends only
    `11110 A9 A8 R`, after a repeated START, and keeps the rest of the address from the write.
    """
    write: Record | None = None
    for frame in frames:
        address = frame["address"] or 0
        if address >> 2 != 0b11110:
            write = None
        elif not frame["read"] and frame["data"]:
            frame["address_10bit"] = (address & 0b11) << 8 | frame["data"][0]
            write = dict(frame)
        elif frame["read"] and write:
            is_repeated_start = write["end"] == frame["start"]
            if is_repeated_start and write["address"] == address:
                frame["address_10bit"] = write["address_10bit"]
                write["end"] = frame["end"]
        yield frame


def _in_seconds(records: list[Record], tick: float | None) -> list[Record]:
    if not tick:
        for record in records:
            record.update(
                start=None, end=None, start_sample=record["start"], end_sample=record["end"]
            )
        return records
    starts = _seconds(records, "start", tick)
    ends = _seconds(records, "end", tick)
    for record, start, end in zip(records, starts, ends, strict=True):
        record["start"], record["end"] = start, end
    return records


def _seconds(records: list[Record], key: str, tick: float) -> list[float]:
    ticks = np.array(list(map(itemgetter(key), records)), np.float64)
    # Rounding to whole picoseconds keeps float noise out of the listing.
    picoseconds = np.round(ticks * (tick * 1e12))
    seconds: list[float] = (picoseconds / 1e12).tolist()
    return seconds
