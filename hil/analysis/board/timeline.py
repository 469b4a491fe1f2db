"""Gathers the lanes of a board's timeline while the capture is judged, in bounded memory."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from hil.analysis import findings
from hil.analysis.board.channels import BoardSource
from hil.analysis.board.history import OFF
from hil.analysis.board.judgement import BoardJudgement
from hil.analysis.board.states import light_at_start
from hil.analysis.evidence import CurrentRecorder, Series
from hil.analysis.findings import Checked
from hil.chips.events import DutyChange, Event, Finding, Hold
from hil.formats.capture import Channel
from hil.trace.envelope import UNKNOWN, Envelope
from hil.trace.trace import Timebase, Trace
from hil.verdict.tally import Tally

# These limits are our choice. Only so many of a chip's events are shown with their text.
_MAX_LABELLED_EVENTS = 200
# A merged line gets its own edges back around a finding, if it has no more than this many there.
_MAX_DETAIL_EDGES = 500


class LaneKind(StrEnum):
    """What a lane shows, and so what the values of its envelope mean."""

    LINE = "line"  # The logic level.
    CURRENT = "current"  # Amperes, or UNKNOWN.
    EVENTS = "events"  # 1 during each decoded event.
    RULE = "rule"  # 1 during each failed or inconclusive case.


@dataclass(frozen=True)
class Lane:
    """One row of the timeline.

    Attributes:
        name: The name of the channel or the sinks, or the id of the rule.
        role: What a line is to its chip, such as "en".
        is_reduced: Whether the capture has more detail than the lane.
        events: The events whose text is shown.
        tally: The result of the rule.
    """

    kind: LaneKind
    name: str
    envelope: Envelope
    role: str = ""
    is_reduced: bool = False
    events: Sequence[Event] = ()
    tally: Tally | None = None


@dataclass(frozen=True)
class Timeline:
    """A whole board over time.

    Attributes:
        lines: The lines that several chips share, and those that only an order rule names.
        chips: Each chip's own lines, events, currents and findings.
        order: A lane for each order rule.
    """

    lines: list[Lane]
    chips: dict[str, list[Lane]]
    order: list[Lane]


@dataclass
class _Traffic:
    """When a chip was spoken to, and the first of those events."""

    envelope: Envelope = field(default_factory=lambda: Envelope.of_spans([]))
    first_events: list[Event] = field(default_factory=list)
    count: int = 0

    def add(self, events: Iterable[Event]) -> None:
        events = [event for event in events if not _has_its_own_lane(event)]
        self.count += len(events)
        self.first_events += events[: _MAX_LABELLED_EVENTS - len(self.first_events)]
        spans = [(event.start, event.end) for event in events]
        later = Envelope.of_spans(spans, start=int(self.envelope.begin[-1]))
        self.envelope = self.envelope.followed_by(later)

    def lane(self) -> Lane:
        is_reduced = self.count > len(self.first_events)
        return Lane(
            LaneKind.EVENTS, "events", self.envelope, "", is_reduced, events=self.first_events
        )


class TimelineRecorder:
    """Follows one pass over a capture. Call `timeline` after that pass."""

    def __init__(self, source: BoardSource) -> None:
        self._source = source
        self._lines = {name: Envelope.empty() for name in source.shared.channels}
        self._traffic = {name: _Traffic() for name in source.chips}
        self._currents: dict[str, CurrentRecorder] = {}

    def watching(self, pieces: Iterable[Trace]) -> Iterator[Trace]:
        """Yield the same pieces, and record their lines on the way."""
        for piece in pieces:
            if not self._currents:
                self._start_currents(piece)
            for name, envelope in self._lines.items():
                self._lines[name] = envelope.followed_by(Envelope.of_line(piece[name], piece.start))
            yield piece

    def add_events(self, events: Mapping[str, Sequence[Event]]) -> None:
        """Take each chip's next events."""
        for name, chip_events in events.items():
            if chip_events:
                self._traffic[name].add(chip_events)
                self._currents[name].add(map(_taking_effect, chip_events))

    def timeline(self, result: BoardJudgement, chips: Mapping[str, Checked]) -> Timeline:
        """Return the lanes. `chips` has the waveforms around each chip's findings."""
        # The chips that use each line, with its role in each.
        users: dict[str, list[tuple[str, str]]] = {line: [] for line in self._lines}
        for name, source in self._source.chips.items():
            self._restore_detail(source.channels, chips[name])
            for role, channel in source.channels.items():
                users[self._source.shared.line_name(channel)].append((name, role))

        board_lines = []
        chip_lanes: dict[str, list[Lane]] = {name: [] for name in result.chips}
        for line, chips_and_roles in users.items():
            if len(chips_and_roles) == 1:
                [(name, role)] = chips_and_roles
                chip_lanes[name].append(self._line_lane(line, role))
            else:
                roles = dict.fromkeys(role for _, role in chips_and_roles)
                board_lines.append(self._line_lane(line, ", ".join(roles)))

        for name, chip in result.chips.items():
            lanes = chip_lanes[name]
            if self._traffic[name].count:
                lanes.append(self._traffic[name].lane())
            currents = self._currents[name]
            for sinks, series in currents.lanes().items():
                envelope = _current_envelope(series, result.timebase)
                lanes.append(
                    Lane(LaneKind.CURRENT, sinks, envelope, is_reduced=currents.is_thinned)
                )
            lanes += map(_rule_lane, findings.problems(chip))
        return Timeline(board_lines, chip_lanes, [_rule_lane(each.tally) for each in result.order])

    def _start_currents(self, first_piece: Trace) -> None:
        for name, chip in self._source.board.chips.items():
            self._currents[name] = CurrentRecorder(first_piece.timebase.tick)
            # No event says that a chip begins dark, as it does if its enable is low.
            lines = self._source.chip_piece(name, first_piece)
            if chip.sheet.sinks and light_at_start(chip.sheet, lines) == OFF:
                dark = dict.fromkeys(chip.sheet.sinks, 0.0)
                self._currents[name].add([Event(0, 0, "state", "", currents=dark)])

    def _line_lane(self, line: str, role: str) -> Lane:
        envelope = self._lines[line]
        name = self._source.shared.channels[line].name
        return Lane(LaneKind.LINE, name, envelope, role, is_reduced=bool(envelope.grain))

    def _restore_detail(self, channels: Mapping[str, Channel], chip: Checked) -> None:
        """Put the true edges back around the worst case of each of a chip's findings."""
        assert chip.result
        for tally in findings.problems(chip.result):
            excerpt = chip.excerpts.get(tally.rule.id)
            if excerpt is None:
                continue
            for role, channel in channels.items():
                line = self._source.shared.line_name(channel)
                if self._lines[line].grain and len(excerpt[role].edges) <= _MAX_DETAIL_EDGES:
                    exact = Envelope.of_line(excerpt[role], excerpt.start)
                    self._lines[line] = self._lines[line].with_detail(exact, excerpt.end)


def _has_its_own_lane(event: Event) -> bool:
    return event.kind in ("enable", "rail") or isinstance(event.action, Finding)


def _taking_effect(event: Event) -> Event:
    """Return the event, ending where its currents begin. A PWM level counts from its first edge."""
    if isinstance(event.action, DutyChange | Hold):
        return replace(event, end=event.start)
    return event


def _current_envelope(series: Series, timebase: Timebase) -> Envelope:
    ticks = np.array([round(timebase.ticks(seconds)) for seconds, _ in series], np.int64)
    values = np.array([UNKNOWN if amps is None else amps for _, amps in series])
    # Events of two lines can overlap, but steps must stay in order.
    return Envelope.of_steps(np.maximum.accumulate(ticks), values)


def _rule_lane(tally: Tally) -> Lane:
    spans = tally.violation_spans
    # A tally knows the exact times of its first violations only. Its histogram covers every case.
    is_approximate = len(spans) < tally.violations + tally.undecided
    if is_approximate and tally.finding_times:
        width = tally.finding_times.width
        spans = [(tick, tick + width) for tick in tally.finding_times.ticks]
    if tally.violations + tally.undecided <= 1:
        spans, is_approximate = [], False  # The worst case is drawn by itself.
    envelope = Envelope.of_spans(spans).bounded()
    is_reduced = is_approximate or bool(envelope.grain)
    return Lane(LaneKind.RULE, tally.rule.id, envelope, is_reduced=is_reduced, tally=tally)
