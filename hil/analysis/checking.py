"""Checks one capture or many against a datasheet, and gathers what the reports display."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Generic, TypeVar

from hil.analysis.evidence import current_lanes, excerpts, sampled_currents
from hil.analysis.findings import Checked
from hil.analysis.judging import Analysis
from hil.analysis.opening import CaptureFile, Watch
from hil.analysis.subject import lines_of
from hil.chips.datasheet import Datasheet
from hil.errors import HilError, require_known
from hil.trace.streams import Rereadable

T = TypeVar("T")
Waiting = Callable[[CaptureFile, Callable[[], float]], AbstractContextManager[object]]
# Up to this many edges (some 25,000 frames of ten bytes), a page shows the currents after every
# frame. In a longer capture it samples them.
_MOST_FOLLOWED_EDGES = 5_000_000


class Checker(ABC, Generic[T]):
    """Checks one capture or many. A subclass overrides `check` and `unchecked`."""

    @abstractmethod
    def check(self, capture: CaptureFile, watch: Watch = lambda capture: None) -> T:
        """Check one capture. `watch` receives the open capture, to follow the progress."""

    @abstractmethod
    def unchecked(self, name: str, error: str) -> T:
        """Return the outcome of the capture `name`, which could not be checked."""

    def attempt(self, capture: CaptureFile, watch: Watch = lambda capture: None) -> T:
        """Check one capture. If it cannot be read, return the reason in place of a result."""
        try:
            return self.check(capture, watch)
        except HilError as error:
            return self.unchecked(capture.name, str(error))

    def each(
        self, captures: Sequence[CaptureFile], waiting: Waiting = lambda *_: nullcontext()
    ) -> Iterator[T]:
        """Check the captures on every core, and yield the results in order.

        `waiting` is entered while each result is awaited. It receives the capture, and a function
        that returns the share of the captures that are done.
        """
        from concurrent.futures.process import BrokenProcessPool

        from hil.analysis.workers import worker_pool

        # A pipe or a trace has no path for a worker to open, so it is checked in this process.
        files = [capture for capture in captures if capture.path]
        workers = max(min(os.cpu_count() or 1, len(files)), 1)
        with worker_pool(workers) as submit:
            futures = {capture: submit(self.attempt, capture) for capture in files}

            def share_done() -> float:
                return sum(future.done() for future in futures.values()) / len(captures)

            for capture in captures:
                future = futures.get(capture)
                try:
                    with waiting(capture, share_done):
                        checked = future.result() if future else self.attempt(capture)
                except BrokenProcessPool:
                    reason = "its process died, perhaps for want of memory; check it by itself"
                    checked = self.unchecked(capture.name, f"{capture.name}: {reason}")
                yield checked


@dataclass(frozen=True)
class CaptureChecker(Checker[Checked]):
    """Checks captures against one datasheet.

    Attributes:
        waived: The ids of the rules that do not affect the verdict.
        illustrated: Whether to gather the waveforms and currents that a report page shows.
        evidence: Whether to gather the waveforms of a capture that does not pass.
    """

    sheet: Datasheet
    waived: Collection[str] = ()
    illustrated: bool = False
    evidence: bool = False

    def __post_init__(self) -> None:
        require_known("rule", self.waived, known=self.sheet.rules)

    def check(self, capture: CaptureFile, watch: Watch = lambda capture: None) -> Checked:
        with capture.opened(lines_of(self.sheet), watch=watch) as source:
            may_read_again = self.illustrated or self.evidence
            pieces = Rereadable(source.pieces) if may_read_again else source.pieces()
            analysis = Analysis(self.sheet, pieces, detailed=self.illustrated)
            tick = analysis.timebase.tick
            currents = current_lanes(sampled_currents(analysis), tick) if self.illustrated else {}
            result = analysis.result(self.waived, source)

            # Only now is the length known. A short capture gets a second pass for exact currents.
            is_long = analysis.edges > _MOST_FOLLOWED_EDGES
            if self.illustrated and self.sheet.sinks and not is_long:
                events = Analysis(self.sheet, pieces, with_events=True, detailed=True)
                currents = current_lanes(events, tick)
            needs_waveforms = self.illustrated or (self.evidence and result.verdict.severity > 0)
            waveforms, labels = excerpts(result, pieces) if needs_waveforms else ({}, {})
            return Checked(
                name=capture.name,
                result=result,
                synthetic=source.capture.synthetic,
                excerpts=waveforms,
                currents=currents,
                labels=labels,
                currents_are_sampled=is_long,
            )

    def unchecked(self, name: str, error: str) -> Checked:
        return Checked(name, error=error)
