"""Runs a chip's protocol over the pieces of a capture, and collects the verdict of each rule."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from hil.analysis.setup import Setup, part_setup
from hil.chips.catalog import protocol_of
from hil.chips.datasheet import Datasheet
from hil.chips.protocols.base import Event
from hil.formats.source import CaptureSource
from hil.trace.trace import Timebase, Trace
from hil.verdict.limit import Verdict, overall
from hil.verdict.tally import Tally


@dataclass(frozen=True)
class Judgement:
    """Each rule's tally, and each device's state at the capture's end."""

    datasheet: Datasheet
    timebase: Timebase
    end: int
    rules: dict[str, Tally]
    devices: list[dict[str, Any]]
    notes: list[str]
    waived: frozenset[str] = frozenset()
    setup: Setup = field(default_factory=Setup)
    # Only a board file gives reasons for its waivers.
    waiver_reasons: Mapping[str, str] = field(default_factory=dict)

    @property
    def verdict(self) -> Verdict:
        """The verdict of all the rules that are not waived."""
        verdicts = []
        for rule, tally in self.rules.items():
            # A supporting rule can fail a capture, but cannot make it pass.
            shows_nothing = tally.rule.supporting and tally.verdict in (Verdict.PASS, Verdict.WARN)
            if rule not in self.waived and not shows_nothing:
                verdicts.append(tally.verdict)
        return overall(verdicts)


class Analysis:
    """One pass of a chip's protocol over a capture. Iterate for the events, or call `result`.

    Args:
        sheet: The part's datasheet.
        pieces: The capture, as consecutive traces whose lines are named by role.
        with_events: Whether to produce events. Judging alone is faster.
        detailed: Whether to keep what a report page needs, such as histograms.
    """

    def __init__(
        self,
        sheet: Datasheet,
        pieces: Iterable[Trace],
        with_events: bool = False,
        detailed: bool = False,
    ) -> None:
        stream = iter(pieces)
        first = next(stream)
        self.timebase = first.timebase
        self.protocol = protocol_of(sheet)(sheet, first, with_events, detailed)
        self.edges = self._end = 0
        self._steps = self._run(chain([first], stream))

    def __iter__(self) -> Iterator[Event]:
        return chain.from_iterable(self.protocol.drain() for _ in self._steps)

    def steps(self) -> Iterator[int]:
        """Return an iterator that processes one piece at each step, and yields the tick reached."""
        return self._steps

    def result(self, waived: Iterable[str] = (), source: CaptureSource | None = None) -> Judgement:
        """Judge the rest of the capture. `source` adds its channels, notes and uncertainties."""
        for _ in self:
            pass
        protocol = self.protocol
        setup = Setup()
        notes = []
        if source:
            capture = source.capture
            if capture.uncertainties:
                protocol.mark_inconclusive("; ".join(capture.uncertainties))
            if capture.untimed:
                protocol.discard_timing(capture.untimed)
            setup = part_setup(source, protocol.sheet)
            notes += capture.notes
        devices = protocol.devices()
        notes += protocol.notes()
        return Judgement(
            datasheet=protocol.sheet,
            timebase=self.timebase,
            end=self._end,
            rules=protocol.tallies,
            devices=devices,
            notes=notes,
            waived=frozenset(waived),
            setup=setup,
        )

    def _run(self, pieces: Iterable[Trace]) -> Iterator[int]:
        for piece in pieces:
            self._end = piece.end
            self.edges += piece.edge_count
            self.protocol.feed(piece)
            yield self._end
        self.protocol.finish()
        yield self._end


def check_trace(sheet: Datasheet, trace: Trace) -> Judgement:
    """Judge one trace, whose lines are named by role."""
    return Analysis(sheet, [trace]).result()
