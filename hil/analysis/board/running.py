"""Runs the protocols of all chips on a board over one reading of a capture."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain

from hil.analysis.board.board import Change, Happening
from hil.analysis.board.channels import BoardSource
from hil.analysis.board.expectations import with_expectations
from hil.analysis.board.history import History, LevelRecorder, inverted
from hil.analysis.board.judgement import BoardJudgement, OrderResult
from hil.analysis.board.order import OrderJudge
from hil.analysis.board.states import (
    ChipRecorder,
    dimming_recorders,
    light_needs_events,
    light_recorder,
    supply_recorder,
)
from hil.analysis.judging import Analysis, Judgement
from hil.analysis.setup import board_setup, chip_setup
from hil.chips.events import Event
from hil.trace.trace import Trace


@dataclass(frozen=True)
class Step:
    """What one piece of the capture gave.

    Attributes:
        pieces: Each chip's lines in the piece, by role. It is empty in the last step, which holds
            the events that the capture's end completes.
        events: Each chip's new events, in the order in which they end. An event may have begun in
            an earlier piece.
    """

    pieces: Mapping[str, Trace]
    events: Mapping[str, list[Event]]


class BoardRun:
    """One pass over a capture. Iterate over `steps` for the events, and then call `result`.

    Args:
        source: The capture, opened for the board.
        with_events: Whether every chip gives events. Otherwise a chip gives them only if an order
            rule needs them, because judging alone is faster.
        detailed: Whether to keep what a report page needs, such as histograms.
        pieces: The pieces of `source`, if the caller keeps them for a second pass.
    """

    def __init__(
        self,
        source: BoardSource,
        with_events: bool = False,
        detailed: bool = False,
        pieces: Iterable[Trace] | None = None,
    ) -> None:
        self._source = source
        self._board = source.board
        self._edge_recorders = {name: LevelRecorder() for name in source.order_channels}
        lights = {side.subject for side in self._board.happenings if side.change.is_light}

        stream = iter(source.pieces() if pieces is None else pieces)
        first = next(stream)
        self.timebase = first.timebase
        self._end = 0
        # Each analysis takes its next piece from a queue, which gets one piece before each step.
        first_pieces = {name: source.chip_piece(name, first) for name in self._board.chips}
        self._queues = {name: deque([piece]) for name, piece in first_pieces.items()}
        self.analyses: dict[str, Analysis] = {}
        for name, chip in self._board.chips.items():
            analysis = self.analyses[name] = Analysis(
                chip.sheet,
                _until_empty(self._queues[name]),
                with_events=with_events or (name in lights and light_needs_events(chip.sheet)),
                detailed=detailed,
            )
            analysis.protocol.only_switching = not with_events

        states = dict.fromkeys(
            _recorded_as(side) for side in self._board.happenings if not side.change.is_edge
        )
        self._chip_recorders = {
            state: self._chip_recorder(state, first_pieces[state.subject]) for state in states
        }
        # An expected current is only as certain as the duty that it rests on.
        self._dimming = {
            name: dimming_recorders(chip.sheet, first_pieces[name]) if chip.currents else {}
            for name, chip in self._board.chips.items()
        }
        self._steps = self._run(chain([first], stream))

    def steps(self) -> Iterator[Step]:
        """Return an iterator that processes one piece of the capture at each step."""
        return self._steps

    def result(self) -> BoardJudgement:
        """Judge the rest of the capture, and then the demands of the board file."""
        for _ in self._steps:
            pass
        capture = self._source.capture
        chips = {name: self._chip_result(name) for name in self._board.chips}
        return BoardJudgement(
            board=self._board,
            timebase=self.timebase,
            end=self._end,
            chips=chips,
            order=[self._order_result(index) for index in range(len(self._board.order))],
            setup=board_setup(self._source.shared),
            notes=list(capture.notes),
        )

    def _chip_recorder(self, state: Happening, first: Trace) -> ChipRecorder:
        protocol = self.analyses[state.subject].protocol
        if state.change.is_light:
            return light_recorder(protocol, first)
        return supply_recorder(protocol.sheet, first, level=int(state.change.turns_on))

    def _run(self, pieces: Iterable[Trace]) -> Iterator[Step]:
        chip_pieces: dict[str, Trace] = {}
        for index, piece in enumerate(pieces):
            self._end = piece.end
            for name, recorder in self._edge_recorders.items():
                recorder.add([self._source.order_line(name, piece)])
            chip_pieces = {name: self._source.chip_piece(name, piece) for name in self.analyses}
            if index:  # Each analysis was made with the first piece.
                for name, chip_piece in chip_pieces.items():
                    self._queues[name].append(chip_piece)
            yield Step(chip_pieces, self._advance(chip_pieces))
        after_the_end = {
            name: piece.between(piece.end, piece.end) for name, piece in chip_pieces.items()
        }
        yield Step({}, self._advance(after_the_end))

    def _advance(self, pieces: Mapping[str, Trace]) -> dict[str, list[Event]]:
        """Let each analysis take what is in its queue. With an empty queue, it finishes."""
        events = {}
        for name, analysis in self.analyses.items():
            next(analysis.steps())
            events[name] = analysis.protocol.drain()
            for role, pulses in self._dimming[name].items():
                pulses.add(pieces[name][role], pieces[name].end)
        for happening, recorder in self._chip_recorders.items():
            recorder.add(pieces[happening.subject], events[happening.subject])
        return events

    def _chip_result(self, name: str) -> Judgement:
        source = self._source.chips[name]
        analysis = self.analyses[name]
        result = analysis.result(source=source)
        # What concerns the whole capture is stated once, for the board.
        own_notes = [note for note in result.notes if note not in source.capture.notes]
        result = replace(result, notes=own_notes, setup=chip_setup(result.setup))
        periods = [pulses.running_period for pulses in self._dimming[name].values()]
        return with_expectations(
            self._board.chips[name],
            result,
            source=self._board.path.name,
            is_trusted=not analysis.protocol.undersampled,
            pwm_period=max(periods, default=0),
        )

    def _order_result(self, index: int) -> OrderResult:
        rule = self._board.order[index]
        judge = OrderJudge(self._board, rule, self.timebase, self._end)
        sides = (rule.first, rule.then)
        histories = {side: self._history(side) for side in sides}
        advice = dict.fromkeys(
            f"for {side.subject}, {self._chip_recorders[_recorded_as(side)].advice}"
            for side in sides
            if histories[side].is_ever_unknown
        )
        judge.judge(histories[rule.first], histories[rule.then], list(advice))

        capture = self._source.capture
        chips = [self.analyses[side.subject] for side in sides if not side.change.is_edge]
        is_undersampled = any(analysis.protocol.undersampled for analysis in chips)
        if capture.uncertainties or capture.untimed or is_undersampled:
            judge.tally.make_inconclusive(0)
            judge.tally.block_pass(0, 0, "the capture may have missed or misplaced edges")
        return OrderResult(rule, judge.tally)

    def _history(self, happening: Happening) -> History:
        """Return the history in which ON means that this side of an order rule holds."""
        if happening.change.is_edge:
            history = self._edge_recorders[happening.subject].history()
        else:
            history = self._chip_recorders[_recorded_as(happening)].history()
        return inverted(history) if happening.change in (Change.FALLS, Change.DARK) else history


def _recorded_as(state: Happening) -> Happening:
    """Return the state that is recorded for a chip's state. "dark" is the inverse of "lit"."""
    return replace(state, change=Change.LIT) if state.change is Change.DARK else state


def _until_empty(queue: deque[Trace]) -> Iterator[Trace]:
    while queue:
        yield queue.popleft()
