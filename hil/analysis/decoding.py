"""A bus's frames or a chip's events, as records with the keys of `hil decode --format jsonl`."""

from collections.abc import Iterable, Iterator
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
    from hil.chips.datasheet import Datasheet
    from hil.chips.protocols.base import Event

Record = dict[str, Any]
_BATCH = 1024


@dataclass
class Decoded:
    """Records whose start and end are in ticks of `tick` seconds. The lists are whole once the records are read."""

    records: Iterable[Record]
    tick: float | None
    notes: list[str] = field(default_factory=list)
    states: list[str] = field(default_factory=list)
    broken_rules: list[str] = field(default_factory=list)


class Engine:
    """The native decoders. sigrok's runtime can take their place."""

    needs_rate = False

    def frames(self, source: CaptureSource, bus: BusChoice) -> Decoded:
        """The frames on a bare bus."""
        capture = source.capture
        return Decoded(bus.records(source), None if capture.rate_problem else capture.timebase.tick)

    def events(self, source: CaptureSource, sheet: "Datasheet") -> Decoded:
        """What a part did."""
        # A bare bus is listed without the cost of importing the chips.
        from hil.analysis import findings
        from hil.analysis.judging import Analysis

        analysis = Analysis(sheet, source.pieces(), with_events=True)

        def records() -> Iterator[Record]:
            yield from map(event_record, analysis)
            result = analysis.result()
            decoded.notes += result.notes
            decoded.states += [
                "; ".join(lines) for lines in map(findings.device_lines, result.devices) if lines
            ]
            decoded.broken_rules += [tally.rule.id for tally in findings.problems(result)]

        decoded = Decoded(records(), analysis.timebase.tick)
        return decoded


def event_record(event: "Event") -> Record:
    """An event under the keys of the listing."""
    return {
        "start": event.start,
        "end": event.end,
        "kind": event.kind,
        "text": event.text,
        **event.fields,
    }


class Listing:
    """`kind` is the bus, or "chip". Without `timed`, a record has sample numbers in place of seconds."""

    def __init__(self, kind: str, decoded: Decoded, capture: Capture, setup: Setup) -> None:
        self.setup = setup
        self.kind = kind
        self.timed = decoded.tick is not None
        self._decoded = decoded
        self._capture = capture

    def batches(self) -> Iterator[list[Record]]:
        """The records, a few at a time."""
        stream, found = iter(self._decoded.records), False
        stream = _with_ten_bit_addresses(stream) if self.kind == "i2c" else stream
        while batch := list(islice(stream, _BATCH)):
            found = True
            yield _in_seconds(batch, self._decoded.tick)
        if not found and self.kind != "chip":
            self._decoded.notes.append("no frames were found; check the channels' roles")

    @property
    def notes(self) -> list[str]:
        """How the capture was read, and what is in doubt."""
        return [*self._capture.notes, *self._capture.uncertainties, *self._decoded.notes]

    def remarks(self) -> list[str]:
        """What a person is told after the listing."""
        remarks = [f"{label}: {text}" for label, text in self.setup.lines]
        remarks += [f"note: {note}" for note in self.notes]
        remarks += [f"at the end: {state}" for state in self._decoded.states]
        if "capture.rate" in self._decoded.broken_rules:
            remarks.append(
                "note: the capture has pulses of one sample, so what is listed may be wrong; sample faster"
            )
        if self._decoded.broken_rules:
            remarks.append(
                f"`hil check` has findings on {', '.join(dict.fromkeys(self._decoded.broken_rules))}"
            )
        return remarks


@contextmanager
def listed(
    capture: CaptureFile,
    subject: "BusChoice | Datasheet",
    engine: Engine,
    watch: Watch = lambda capture: None,
) -> Iterator[Listing]:
    """The listing of a bus or of a part. `watch` may follow the progress."""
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
    """A first byte of 11110xx has such an address's top bits. A write's next byte has the rest, which a read keeps."""
    written: Record | None = None
    for frame in frames:
        if (frame["address"] or 0) >> 2 != 0b11110:
            written = None
        elif not frame["read"] and frame["data"]:
            frame["address_10bit"] = (frame["address"] & 3) << 8 | frame["data"][0]
            written = dict(frame)
        elif (
            frame["read"]
            and written
            and (written["address"], written["end"]) == (frame["address"], frame["start"])
        ):
            frame["address_10bit"], written["end"] = written["address_10bit"], frame["end"]
        yield frame


def _in_seconds(records: list[Record], tick: float | None) -> list[Record]:
    if not tick:
        for record in records:
            record.update(
                start=None, end=None, start_sample=record["start"], end_sample=record["end"]
            )
        return records
    picoseconds = tick * 1e12  # Rounding to whole ones keeps float noise out of the listing.
    starts, ends = (
        (
            np.round(np.array(list(map(itemgetter(side), records)), np.float64) * picoseconds)
            / 1e12
        ).tolist()
        for side in ("start", "end")
    )
    for record, start, end in zip(records, starts, ends, strict=True):
        record["start"], record["end"] = start, end
    return records
