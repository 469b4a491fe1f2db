"""Reads a capture once, and keeps what a comparison needs: each chip's result and its steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import IO

from hil.analysis import findings
from hil.analysis.board.board import Board
from hil.analysis.board.channels import opened_board
from hil.analysis.board.judgement import OrderResult
from hil.analysis.board.running import BoardRun
from hil.analysis.diff.differences import CaptureSummary
from hil.analysis.diff.recording import StepRecorder
from hil.analysis.judging import Analysis, Judgement
from hil.analysis.opening import CaptureFile, Watch
from hil.analysis.subject import lines_of
from hil.chips.datasheet import Datasheet


@dataclass(frozen=True)
class ChipRecord:
    """What one capture shows of one chip."""

    result: Judgement
    steps: StepRecorder

    @property
    def duration(self) -> float:
        """The length of the capture in seconds."""
        return self.result.timebase.seconds(self.result.end)


@dataclass(frozen=True)
class CaptureRecord:
    """What one capture shows of each chip, by name, and of a board's order rules."""

    summary: CaptureSummary
    chips: Mapping[str, ChipRecord]
    order: Sequence[OrderResult] = ()


def record_chip(
    capture: CaptureFile, sheet: Datasheet, waived: Sequence[str], file: IO[bytes], watch: Watch
) -> CaptureRecord:
    """Read a capture of one part. Its steps go into the temporary `file`."""
    with capture.opened(lines_of(sheet), watch=watch) as source:
        analysis = Analysis(sheet, source.pieces(), with_events=True)
        recorder = StepRecorder(analysis.protocol, file)
        for _ in analysis.steps():
            recorder.add(analysis.protocol.drain())
        recorder.finish()
        result = analysis.result(waived, source)
        summary = CaptureSummary(
            name=capture.name,
            timing=findings.timing_note(result),
            verdict=result.verdict,
            synthetic=source.capture.synthetic,
            notes=result.notes,
        )
    return CaptureRecord(summary, {sheet.part: ChipRecord(result, recorder)})


def record_board(
    capture: CaptureFile, board: Board, file: IO[bytes], watch: Watch
) -> CaptureRecord:
    """Read a capture of a board. Its steps go into the temporary `file`."""
    with opened_board(capture, board, watch) as source:
        run = BoardRun(source, with_events=True)
        recorders = {name: StepRecorder(each.protocol, file) for name, each in run.analyses.items()}
        for step in run.steps():
            for name, events in step.events.items():
                recorders[name].add(events)
        result = run.result()
        synthetic = source.capture.synthetic

    chips = {}
    notes = list(result.notes)
    for name, judgement in result.chips.items():
        recorders[name].finish()
        chips[name] = ChipRecord(judgement, recorders[name])
        notes += [f"{name}: {note}" for note in judgement.notes]
    summary = CaptureSummary(
        name=capture.name,
        timing=findings.timing_note(next(iter(result.chips.values()))),
        verdict=result.verdict,
        synthetic=synthetic,
        notes=notes,
    )
    return CaptureRecord(summary, chips, result.order)
