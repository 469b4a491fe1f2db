"""Judging captures against a datasheet, one or many."""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from hil.analysis.evidence import current_lanes, excerpts, glimpses
from hil.analysis.findings import Checked
from hil.analysis.judging import Analysis
from hil.analysis.opening import CaptureFile, Watch
from hil.analysis.subject import lines_of
from hil.chips.datasheet import Datasheet
from hil.errors import HilError, unknown
from hil.trace.streams import Rereadable

Waiting = Callable[[CaptureFile, Callable[[], float]], AbstractContextManager[object]]
# Up to here, a page follows the currents through every frame: some 25,000 of ten bytes.
_MOST_FOLLOWED_EDGES = 5_000_000


@dataclass(frozen=True)
class CaptureChecker:
    """With `illustrated`, it also gathers the waveforms and currents that a page shows.

    With `evidence`, it gathers the waveforms of a capture that does not pass.
    """

    sheet: Datasheet
    waived: Collection[str] = ()
    illustrated: bool = False
    evidence: bool = False

    def __post_init__(self) -> None:
        for stranger in set(self.waived) - set(self.sheet.rules):
            raise unknown("rule", stranger, self.sheet.rules)

    def check(self, capture: CaptureFile, watch: Watch = lambda capture: None) -> Checked:
        """One capture. `watch` may follow the progress."""
        with capture.opened(lines_of(self.sheet), watch=watch) as source:
            pieces = (
                Rereadable(source.pieces) if self.illustrated or self.evidence else source.pieces()
            )
            analysis = Analysis(self.sheet, pieces, detailed=self.illustrated)
            tick = analysis.timebase.tick
            currents = current_lanes(glimpses(analysis), tick) if self.illustrated else {}
            result = analysis.result(self.waived, source)
            is_long = analysis.edges > _MOST_FOLLOWED_EDGES
            if self.illustrated and self.sheet.sinks and not is_long:
                currents = current_lanes(
                    Analysis(self.sheet, pieces, with_events=True, detailed=True), tick
                )
            wanted = self.illustrated or (self.evidence and result.verdict.severity)
            shown, labels = excerpts(result, pieces) if wanted else ({}, {})
            return Checked(
                capture.name, result, "", source.capture.synthetic, shown, currents, labels, is_long
            )

    def attempt(self, capture: CaptureFile, watch: Watch = lambda capture: None) -> Checked:
        """The same, but a capture that cannot be read gives the reason in place of a result."""
        try:
            return self.check(capture, watch)
        except HilError as error:
            return Checked(capture.name, error=str(error))

    def each(
        self, captures: Sequence[CaptureFile], waiting: Waiting = lambda *_: nullcontext()
    ) -> Iterator[Checked]:
        """In order, and on every core. `waiting` is entered for each, with a way to ask for the share that is done."""
        from concurrent.futures.process import BrokenProcessPool

        from hil.analysis.workers import worker_pool

        files = [capture for capture in captures if capture.path]
        with worker_pool(min(os.cpu_count() or 1, len(files)) or 1) as submit:
            futures = {capture: submit(self.attempt, capture) for capture in files}
            for capture in captures:
                try:
                    with waiting(
                        capture,
                        lambda: sum(each.done() for each in futures.values()) / len(captures),
                    ):
                        checked = (
                            futures[capture].result()
                            if capture in futures
                            else self.attempt(capture)
                        )
                except BrokenProcessPool:
                    why = f"{capture.name}: its process died, perhaps for want of memory; check it by itself"
                    checked = Checked(capture.name, error=why)
                yield checked
