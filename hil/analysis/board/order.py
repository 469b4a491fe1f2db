"""Judges an order rule of a board file, from the histories of its two sides.

A rule makes two demands:

- Each time `then` happens, `first` has happened at least `min` before, and has not been undone.
- If there is a `max`: each time `first` happens, `then` follows within that time.

Times are floats here, because an unknown bound is infinite.
"""

from dataclasses import dataclass

import numpy as np

from hil.analysis.board.board import Board, Happening, OrderRule
from hil.analysis.board.history import OFF, ON, UNKNOWN, History
from hil.trace.quantity import show
from hil.trace.trace import Floats, Mask, Ticks, Timebase
from hil.verdict.limit import Limit
from hil.verdict.readings import Readings
from hil.verdict.tally import Rule, Tally

_TOO_SOON = "The firmware does not wait long enough, or does these two things in the wrong order"
_TOO_LATE = "The firmware waits too long between these two things, or leaves the second out"
_UNCERTAIN_TIME = "the capture does not show exactly when these happen, so leave more margin"


@dataclass(frozen=True)
class _Spans:
    """The spans of time in which one side of a rule holds, or may hold. All times are ticks.

    Span n begins between `begin_low[n]` and `begin_high[n]`, and ends between `end_low[n]` and
    `end_high[n]`. A span is `certain` if the state is known to hold at some time in it. It is
    `initial` if it may have begun before the capture.
    """

    begin_low: Floats
    begin_high: Floats
    end_low: Floats
    end_high: Floats
    certain: Mask
    initial: Mask

    def __len__(self) -> int:
        return len(self.certain)

    def __getitem__(self, index: Mask | Ticks) -> "_Spans":
        return _Spans(*(column[index] for column in vars(self).values()))


def _spans(history: History) -> _Spans:
    """Join each run of states that are not OFF into one span.

    state     OFF  UNKNOWN  ON  OFF  UNKNOWN  OFF
    span       -      0     0    -      1      -     Span 1 is not certain.

    Span 0 begins no sooner than its UNKNOWN, and no later than its ON.
    """
    # The initial state is a change at tick 0, and a last OFF at infinity ends any open span.
    state = np.concatenate([[history.initial], history.state, [OFF]])
    earliest = np.concatenate([[0], history.earliest, [np.inf]])
    latest = np.concatenate([[0], history.latest, [np.inf]])

    may_hold = (state != OFF).astype(np.int8)
    steps = np.diff(may_hold, prepend=0)
    begins, ends = np.flatnonzero(steps == 1), np.flatnonzero(steps == -1)
    # States alternate, so a span that has an ON has it in its first or its second place.
    begins_unknown = state[begins] == UNKNOWN
    certain = ~begins_unknown | (ends - begins > 1)
    ends_unknown = state[ends - 1] == UNKNOWN
    return _Spans(
        begin_low=earliest[begins],
        begin_high=latest[begins + begins_unknown],
        end_low=earliest[ends - ends_unknown],
        end_high=latest[ends],
        certain=certain,
        initial=begins == 0,
    )


class OrderJudge:
    """Judges one order rule. `tally` holds the result.

    Args:
        board: The board that has the rule.
        rule: The rule.
        timebase: The capture's timebase.
        end: The capture's last tick.
    """

    def __init__(self, board: Board, rule: OrderRule, timebase: Timebase, end: int) -> None:
        self._rule = rule
        self._timebase = timebase
        self._end = end
        self._slack = timebase.uncertainty
        spec = Rule(
            id=rule.id,
            title=f'delay from "{rule.first}" to "{rule.then}"',
            source=f"{board.path.name}, order rule {rule.number}",
            limit=rule.delay,
            causes=(_TOO_SOON, _TOO_LATE),
        )
        self.tally = Tally(spec, timebase, detailed=True)

    def judge(self, first: History, then: History, advice: str) -> None:
        """Judge every occurrence. `advice` is given if a state was unknown at some time."""
        first_spans, then_spans = _spans(first), _spans(then)
        occurrences = then_spans[_are_occurrences(then_spans, then, self._rule.then)]
        if len(occurrences):
            self._judge_what_came_before(first_spans, occurrences)
        if self._rule.delay.max is not None:
            self._judge_what_follows(first_spans, then_spans, occurrences)

        if self.tally.undecided:
            self.tally.advice = advice or _UNCERTAIN_TIME
        elif not self.tally.count:
            detail = f'"{self._rule.then}" is not seen to happen in the capture'
            self.tally.block_pass(0, 0, detail, advice or "capture the whole sequence")

    def _judge_what_came_before(self, firsts: _Spans, thens: _Spans) -> None:
        rule = self._rule
        # The last span of `first` that may have begun by each occurrence of `then`, or -1.
        index = np.searchsorted(firsts.begin_low, thens.begin_high + self._slack, "right") - 1
        never = index < 0
        self._flag(thens[never], f'"{rule.then}" happens before "{rule.first}"', is_sure=True)
        thens, index = thens[~never], index[~never]
        before = firsts[index]

        # An edge may be the start of a short pulse. Such an edge serves one `then` after its end.
        is_unused = np.diff(index, prepend=-1) > 0
        may_have_ended = (
            is_unused & ~before.initial & rule.first.change.is_edge
        ) | rule.then.undoes(rule.first)
        has_ended = (before.end_high + self._slack < thens.begin_low) & ~may_have_ended
        self._flag(
            thens[has_ended], f'"{rule.then}" happens with no "{rule.first}" in force', is_sure=True
        )
        is_unclear = ~before.certain | (
            (before.end_low - self._slack <= thens.begin_high) & ~may_have_ended
        )
        is_unclear &= ~has_ended
        self._flag(
            thens[is_unclear], f'it is not known whether "{rule.first}" holds at "{rule.then}"'
        )

        in_force = ~(has_ended | is_unclear)
        # If `then` may have happened during an earlier span, this span's delay cannot fail it.
        earlier_end = np.append(-np.inf, firsts.end_high)[index]
        is_only_span = earlier_end + self._slack < thens.begin_low
        can_fail = thens.certain & ~before.initial & (is_only_span | may_have_ended)
        self._judge_least_delay(before[in_force], thens[in_force], can_fail[in_force])

    def _judge_least_delay(self, firsts: _Spans, thens: _Spans, can_fail: Mask) -> None:
        rule = self._rule
        limit = Limit(rule.delay.min or 0.0, None, "s")
        self._measure(firsts[can_fail], thens[can_fail], limit)

        # Of the others, only the shortest possible delay is known.
        firsts, thens = firsts[~can_fail], thens[~can_fail]
        shortest, _ = self._delays(firsts, thens)
        is_long_enough = limit.contains(shortest, shortest)
        self.tally.passed(int((is_long_enough & thens.certain).sum()))
        detail = f'"{rule.then}" may come too soon after "{rule.first}"'
        self._flag(thens[~is_long_enough], detail)

    def _judge_what_follows(self, firsts: _Spans, then_spans: _Spans, thens: _Spans) -> None:
        rule = self._rule
        limit = Limit(None, rule.delay.max, "s")
        count_before = self.tally.count
        firsts = firsts[~firsts.initial]
        if not rule.then.undoes(rule.first):
            firsts = firsts[~self._holds_already(then_spans, firsts)]

        # The first occurrence of `then` that may come after each `first`, if there is one.
        index = np.searchsorted(thens.begin_high + self._slack, firsts.begin_low)
        next_begin = np.append(thens.begin_low, self._end)[index]
        if not (rule.first.change.is_edge or rule.then.undoes(rule.first)):
            # A chip that leaves its state before the time is up owes nothing.
            deadline = firsts.begin_low + self._timebase.ticks(limit.high)
            is_called_off = firsts.end_high < np.minimum(deadline, next_begin)
            firsts, index, next_begin = (
                firsts[~is_called_off],
                index[~is_called_off],
                next_begin[~is_called_off],
            )

        is_followed = index < len(thens)
        followed, following = firsts[is_followed], thens[index[is_followed]]
        is_certain = followed.certain & following.certain
        self._measure(followed[is_certain], following[is_certain], limit)
        allowed = show(limit.high, "s")
        unclear = f'it is not known whether "{rule.then}" follows "{rule.first}" within {allowed}'
        self._flag(followed[~is_certain], unclear)

        left = firsts[~is_followed]
        waited = (self._end - left.begin_high - self._slack) * self._timebase.tick
        is_overdue = ~limit.contains(waited, waited)
        # With `then` unknown from the start, it may have happened unseen.
        is_visible = bool(then_spans.certain.all())
        overdue = f'"{rule.then}" does not follow "{rule.first}" within {allowed}'
        self._flag(left[is_overdue], overdue if is_visible else unclear, is_sure=is_visible)
        self._flag(left[~is_overdue], f'the capture ends less than {allowed} after "{rule.first}"')

        if self.tally.count == count_before and count_before and not self.tally.violations:
            detail = f'"{rule.first}" is not seen to happen, so the longest delay is not checked'
            self.tally.block_pass(0, 0, detail)

    def _holds_already(self, thens: _Spans, firsts: _Spans) -> Mask:
        """Return for each of `firsts` whether `then` is in force as it begins."""
        thens = thens[thens.certain]
        index = np.searchsorted(thens.begin_high + self._slack, firsts.begin_low) - 1
        holds: Mask = np.append(thens.end_low, -np.inf)[index] > firsts.begin_high
        return holds

    def _delays(self, firsts: _Spans, thens: _Spans) -> tuple[Floats, Floats]:
        """Return the shortest and the longest possible delay of each pair, in seconds."""
        shortest = thens.begin_low - firsts.begin_high - self._slack
        longest = thens.begin_high - firsts.begin_low + self._slack
        return shortest * self._timebase.tick, longest * self._timebase.tick

    def _measure(self, firsts: _Spans, thens: _Spans, limit: Limit) -> None:
        shortest, longest = self._delays(firsts, thens)
        readings = Readings(
            rule=self._rule.id,
            begin=firsts.begin_low.astype(np.int64),
            length=(thens.begin_high - firsts.begin_low).astype(np.int64),
            kind="given",
            values=(shortest + longest) / 2,
            spread=(longest - shortest) / 2,
            limit=limit,
            advice=_UNCERTAIN_TIME,
        )
        self.tally.measure(readings)

    def _flag(self, spans: _Spans, detail: str, is_sure: bool = False) -> None:
        """Count a finding at the beginning of each span. Only a certain span can fail the rule."""
        if is_sure:
            self._observe(spans[spans.certain], detail, is_sure=True)
            self._observe(spans[~spans.certain], f"it may be that {detail}", is_sure=False)
        else:
            self._observe(spans, detail, is_sure=False)

    def _observe(self, spans: _Spans, detail: str, is_sure: bool) -> None:
        begin = spans.begin_low.astype(np.int64)
        end = np.minimum(spans.begin_high, self._end).astype(np.int64)
        self.tally.observe(np.ones(len(spans), np.bool_), begin, end, lambda _: detail, is_sure)


def _are_occurrences(spans: _Spans, history: History, happening: Happening) -> Mask:
    """Return which spans begin, or may begin, with a change inside the capture."""
    is_occurrence = ~spans.initial
    # A chip that is first found lit may have been lit from any earlier time. A chip that is first
    # found dark has most likely never been lit.
    if history.initial != ON and happening.change.turns_on:
        is_occurrence |= spans.certain
    return is_occurrence
