"""Checks captures against a board file, and gathers what the reports display."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from hil.analysis.board.board import Board
from hil.analysis.board.channels import BoardSource, opened_board
from hil.analysis.board.judgement import BoardJudgement
from hil.analysis.board.running import BoardRun
from hil.analysis.board.timeline import Timeline, TimelineRecorder
from hil.analysis.checking import Checker
from hil.analysis.evidence import ExcerptCollector, Excerpts
from hil.analysis.findings import Checked
from hil.analysis.judging import Judgement
from hil.analysis.opening import CaptureFile, Watch
from hil.trace.streams import Rereadable
from hil.trace.trace import Trace


@dataclass(frozen=True)
class CheckedBoard:
    """The result of checking one capture of a board, or the `error` that prevented it.

    Attributes:
        chips: Each chip's result, with what a report shows of it.
        timeline: The whole board over time. Gathered only for a page.
    """

    name: str
    result: BoardJudgement | None = None
    error: str = ""
    synthetic: bool = False
    chips: Mapping[str, Checked] = field(default_factory=dict)
    timeline: Timeline | None = None


@dataclass(frozen=True)
class BoardChecker(Checker[CheckedBoard]):
    """Checks captures against one board file.

    Attributes:
        illustrated: Whether to gather the timeline and the waveforms that a report page shows.
        evidence: Whether to gather the waveforms of each chip that does not pass.
    """

    board: Board
    illustrated: bool = False
    evidence: bool = False

    def check(self, capture: CaptureFile, watch: Watch = lambda capture: None) -> CheckedBoard:
        with opened_board(capture, self.board, watch) as source:
            may_read_again = self.illustrated or self.evidence
            pieces = Rereadable(source.pieces) if may_read_again else source.pieces()
            recorder = TimelineRecorder(source)
            if self.illustrated:
                # A short flash shows only in the events, so even a long capture gives them all.
                run = BoardRun(
                    source, with_events=True, detailed=True, pieces=recorder.watching(pieces)
                )
                for step in run.steps():
                    recorder.add_events(step.events)
            else:
                run = BoardRun(source, pieces=pieces)
            result = run.result()

            needing_waveforms = {
                name: chip
                for name, chip in result.chips.items()
                if self.illustrated or (self.evidence and chip.verdict.severity > 0)
            }
            excerpts = _excerpts(source, needing_waveforms, pieces)
            synthetic = source.capture.synthetic

        chips = {}
        for name, chip in result.chips.items():
            waveforms, labels = excerpts.get(name, ({}, {}))
            chips[name] = Checked(
                capture.name, chip, synthetic=synthetic, excerpts=waveforms, labels=labels
            )
        timeline = recorder.timeline(result, chips) if self.illustrated else None
        return CheckedBoard(
            capture.name, result, synthetic=synthetic, chips=chips, timeline=timeline
        )

    def unchecked(self, name: str, error: str) -> CheckedBoard:
        return CheckedBoard(name, error=error)


def _excerpts(
    source: BoardSource, chips: Mapping[str, Judgement], pieces: Iterable[Trace]
) -> dict[str, Excerpts]:
    """Return the waveforms of all these chips, from one more reading of the capture."""
    if not chips:
        return {}
    collectors = {name: ExcerptCollector(chip) for name, chip in chips.items()}
    for piece in pieces:
        for name, collector in collectors.items():
            collector.add(source.chip_piece(name, piece))
        if all(collector.is_done for collector in collectors.values()):
            break
    return {name: collector.excerpts() for name, collector in collectors.items()}
