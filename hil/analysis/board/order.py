"""Judges an order rule of a board file, from the histories of its two sides.

A rule makes two demands:

- Each time `then` happens, `first` has happened at least `min` before, and has not been undone.
- If there is a `max`: each time `first` happens, `then` follows within that time.

Times are floats here, because an unknown bound is infinite.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.analysis.board.board import Board, Change, Happening, OrderRule
from hil.analysis.board.history import OFF, ON, UNKNOWN, History
from hil.trace.quantity import show
from hil.trace.trace import Floats, Mask, Ticks, Timebase
from hil.verdict.limit import Limit
from hil.verdict.readings import Readings
from hil.verdict.tally import Rule, Tally

_TOO_SOON = "The firmware does not wait long enough, or does these two things in the wrong order"
_TOO_LATE = "The firmware waits too long between these two things, or leaves the second out"
_UNCERTAIN_TIME = "the capture does not show exactly when these happen, so leave more margin"
_BEGIN_SOONER = "begin the capture before the sequence does"
_END_LATER = "capture for longer"


@dataclass(frozen=True)
class _Spans:
    """The spans of time in which one side of a rule holds, or may hold. All times are ticks.

    Span n begins between `begin_low[n]` and `begin_high[n]`, and ends between `end_low[n]` and
    `end_high[n]`.

    Attributes:
        certain: The state is known to hold at some time in the span.
        initial: The span may have begun before the capture.
        may_continue: The state may have held without a break since the span before.
    """

    begin_low: Floats
    begin_high: Floats
    end_low: Floats
    end_high: Floats
    certain: Mask
    initial: Mask
    may_continue: Mask

    def __len__(self) -> int:
        return len(self.certain)

    def __getitem__(self, index: Mask | Ticks) -> "_Spans":
        return _Spans(*(column[index] for column in vars(self).values()))

    @property
    def surely_begins(self) -> Mask:
        """Which spans are sure to be a new occurrence of the state."""
        return self.certain & ~self.may_continue


def _spans(history: History, end: int) -> _Spans:
    """Make a span of each ON with the UNKNOWNs beside it, and of each UNKNOWN beside no ON.

    state     OFF  UNKNOWN  ON  UNKNOWN  ON  OFF  UNKNOWN  OFF
    span       -      0     0   0 and 1  1    -      2      -

    Span 0 begins no sooner than its UNKNOWN, and no later than its ON. Span 1 may continue span 0.
    Span 2 is not certain. `end` is the capture's last tick.
    """
    # The initial state is a change at tick 0. Two OFFs at each end give every state neighbours.
    state = np.concatenate([[OFF, OFF, history.initial], history.state, [OFF, OFF]])
    earliest = np.concatenate([[0, 0, 0], history.earliest, [np.inf, np.inf]])
    latest = np.concatenate([[0, 0, 0], history.latest, [np.inf, np.inf]])
    index_of_initial = 2

    is_beside_on = (np.roll(state, 1) == ON) | (np.roll(state, -1) == ON)
    core = np.flatnonzero((state == ON) | ((state == UNKNOWN) & ~is_beside_on))
    certain = state[core] == ON
    first_state = np.where(state[core - 1] == UNKNOWN, core - 1, core)
    last_state = np.where(state[core + 1] == UNKNOWN, core + 1, core)

    # A span that is not certain may begin and end at any time while the state is unknown.
    begin_high = np.where(certain, latest[core], np.minimum(latest[core + 1], end))
    end_low = np.where(certain, earliest[core + 1], earliest[core])
    return _Spans(
        begin_low=earliest[first_state],
        begin_high=begin_high,
        end_low=end_low,
        end_high=latest[last_state + 1],
        certain=certain,
        initial=first_state == index_of_initial,
        may_continue=state[first_state - 1] == ON,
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
        # A rule such as "lit, then dark" limits how long one state lasts.
        self._limits_a_duration = rule.then.undoes(rule.first)
        self._advice: list[str] = []
        spec = Rule(
            id=rule.id,
            title=f'delay from "{rule.first}" to "{rule.then}"',
            source=f"{board.path.name}, order rule {rule.number}",
            limit=rule.delay,
            causes=(_TOO_SOON, _TOO_LATE),
        )
        self.tally = Tally(spec, timebase, detailed=True)

    def judge(self, first: History, then: History, advice: Sequence[str]) -> None:
        """Judge every occurrence. `advice` says how to make each unknown state known."""
        rule = self._rule
        first_spans, then_spans = _spans(first, self._end), _spans(then, self._end)
        self._judge_the_start(first, then)
        occurrences = then_spans[_are_occurrences(then_spans, then, rule.then)]
        self._judge_what_came_before(first_spans, occurrences)
        if rule.delay.max is not None:
            self._judge_what_follows(first, first_spans, then_spans)

        if not self.tally.count:
            detail = f'"{rule.then}" is not seen to happen in the capture'
            self._block(detail, "capture the whole sequence")
        if self.tally.undecided:
            self.tally.advice = "; ".join([*advice, *self._advice]) or _UNCERTAIN_TIME

    def _judge_the_start(self, first: History, then: History) -> None:
        """Allow no pass if a chip is on from the start, while what must come first is not."""
        rule = self._rule
        is_out_of_order = then.initial == ON and first.initial == OFF
        if is_out_of_order and _turns_a_chip_on(rule.then) and not self._limits_a_duration:
            detail = f'"{rule.then}" holds as the capture begins, and "{rule.first}" does not'
            self._block(detail, _BEGIN_SOONER)

    def _judge_what_came_before(self, firsts: _Spans, thens: _Spans) -> None:
        """Judge whether `first` is in force at each of `thens`, and for long enough."""
        rule = self._rule
        # The last span of `first` that may have begun by each occurrence of `then`, or -1.
        index = np.searchsorted(firsts.begin_low, thens.begin_high + self._slack, "right") - 1
        never = index < 0
        self._fail(thens[never], f'"{rule.then}" happens before "{rule.first}"')
        thens, index = thens[~never], index[~never]
        before = firsts[index]

        if self._limits_a_duration:
            may_be_over = np.ones(len(thens), np.bool_)
        elif rule.first.change.is_edge:
            # An edge may be the start of a short pulse, which serves one `then` after its end.
            serves_its_first = np.diff(index, prepend=-1) > 0
            may_be_over = serves_its_first & ~before.initial
        else:
            may_be_over = np.zeros(len(thens), np.bool_)

        has_ended = ~may_be_over & (before.end_high + self._slack < thens.begin_low)
        self._fail(thens[has_ended], f'"{rule.then}" happens with no "{rule.first}" in force')

        may_have_ended = ~may_be_over & (before.end_low - self._slack <= thens.begin_high)
        is_unclear = ~has_ended & (may_have_ended | ~before.certain)
        detail = f'it is not known whether "{rule.first}" holds at "{rule.then}"'
        self._inconclusive(thens[is_unclear], detail)
        in_force = ~(has_ended | is_unclear)

        if rule.first.change.is_edge and not self._limits_a_duration:
            # A level shows no edge. The line may be idle, or its probe may have come off.
            is_unseen = in_force & before.initial
            detail = f'"{rule.first}" is not seen to happen before "{rule.then}"'
            self._inconclusive(thens[is_unseen], detail, _BEGIN_SOONER)
            in_force &= ~is_unseen

        # If `then` may have happened during an earlier span, this span's delay cannot fail it.
        earlier_end = np.append(-np.inf, firsts.end_high)[index]
        is_only_span = may_be_over | (earlier_end + self._slack < thens.begin_low)
        has_known_start = ~before.initial & ~before.may_continue
        can_fail = thens.surely_begins & has_known_start & is_only_span
        least = Limit(rule.delay.min or 0.0, None, "s")
        self._measure(before[in_force & can_fail], thens[in_force & can_fail], least)
        self._judge_shortest(before[in_force & ~can_fail], thens[in_force & ~can_fail], least)

    def _judge_shortest(self, firsts: _Spans, thens: _Spans, least: Limit) -> None:
        """Judge pairs of which only the shortest possible delay is known."""
        shortest, _ = self._delays(firsts, thens)
        is_long_enough = least.contains(shortest, shortest)
        self.tally.passed(int((is_long_enough & thens.certain).sum()))
        detail = f'"{self._rule.then}" may come too soon after "{self._rule.first}"'
        advice = _BEGIN_SOONER if firsts.initial[~is_long_enough].any() else ""
        self._inconclusive(thens[~is_long_enough], detail, advice)

    def _judge_what_follows(self, first: History, firsts: _Spans, thens: _Spans) -> None:
        """Judge whether `then` comes in time after each occurrence of `first`."""
        rule = self._rule
        count_before = self.tally.count
        most = Limit(None, rule.delay.max, "s")
        allowed = show(most.high, "s")
        firsts = firsts[self._are_owed_a_then(first, firsts, thens)]
        index, next_begin = self._next_spans(firsts, thens)

        # With an unknown state, `first` may not have happened, or `then` may hold already.
        is_clear = firsts.surely_begins.copy()
        if not self._limits_a_duration:
            earlier_end = np.append(-np.inf, thens.end_high)[index]
            is_clear &= earlier_end <= firsts.begin_low
            is_clear &= ~self._is_called_off(firsts.begin_high, firsts.end_low, next_begin)
        is_clear &= np.append(thens.certain, True)[index]
        # Such a pair still passes if `then` is sure to be in time.
        latest_begin = np.append(np.where(thens.certain, thens.begin_high, np.inf), np.inf)[index]
        longest = (latest_begin - firsts.begin_low + self._slack) * self._timebase.tick
        is_unclear = ~is_clear & (longest > most.high)
        detail = f'it is not known whether "{rule.then}" follows "{rule.first}" within {allowed}'
        self._inconclusive(firsts[is_unclear], detail)

        is_followed = is_clear & (index < len(thens))
        self._measure(firsts[is_followed], thens[index[is_followed]], most)

        is_left = is_clear & ~is_followed
        is_overdue = self._is_overdue(firsts, next_begin)
        detail = f'"{rule.then}" does not follow "{rule.first}" within {allowed}'
        self._fail(firsts[is_left & is_overdue], detail)
        detail = f'the capture ends less than {allowed} after "{rule.first}"'
        self._inconclusive(firsts[is_left & ~is_overdue], detail, _END_LATER)

        if self.tally.count == count_before and count_before and not self.tally.violations:
            detail = f'"{rule.first}" is not seen to happen, so the longest delay is not checked'
            self._block(detail, _BEGIN_SOONER)

    def _are_owed_a_then(self, first: History, firsts: _Spans, thens: _Spans) -> Mask:
        """Return which of `firsts`, the spans of `first`, must be followed within the `max`."""
        rule = self._rule
        is_owed = _are_occurrences(firsts, first, rule.first)
        _, next_begin = self._next_spans(firsts, thens)
        if self._limits_a_duration:
            if _turns_a_chip_on(rule.first):
                # A chip that is on from the start can still be seen to stay on for too long.
                is_owed |= firsts.certain & self._is_overdue(firsts, next_begin)
            return is_owed

        is_owed &= ~self._holds_already(thens, firsts)
        may_go_on = np.append(firsts.may_continue[1:], False)
        latest_end = np.where(may_go_on, np.inf, firsts.end_high)
        return is_owed & ~self._is_called_off(firsts.begin_low, latest_end, next_begin)

    def _is_called_off(self, begin: Floats, end: Floats, next_begin: Floats) -> Mask:
        """Return which spans of `first` owe nothing, as they end before their time is up."""
        if self._rule.first.change.is_edge:
            return np.zeros(len(begin), np.bool_)  # The edge may be the start of a pulse.
        deadline = begin + self._timebase.ticks(self._rule.delay.high)
        is_called_off: Mask = end < np.minimum(deadline, next_begin)
        return is_called_off

    def _next_spans(self, firsts: _Spans, thens: _Spans) -> tuple[Ticks, Floats]:
        """Find the next of `thens` that may begin after each of `firsts`.

        Returns:
            Its index, and its earliest tick. If there is none, they are the number of `thens` and
            the capture's end.
        """
        earliest = firsts.begin_low
        if self._limits_a_duration:
            # The next one follows the span, even where an unknown state lies before both.
            earliest = np.where(firsts.certain, firsts.end_low, firsts.begin_low)
        index = np.searchsorted(thens.begin_high + self._slack, earliest)
        return index, np.append(thens.begin_low, self._end)[index]

    def _is_overdue(self, firsts: _Spans, next_begin: Floats) -> Mask:
        """Return for each of `firsts` whether the `max` is sure to be over at `next_begin`."""
        waited = (next_begin - firsts.begin_high - self._slack) * self._timebase.tick
        is_in_time: Mask = Limit(None, self._rule.delay.max, "s").contains(waited, waited)
        return ~is_in_time

    def _holds_already(self, thens: _Spans, firsts: _Spans) -> Mask:
        """Return for each of `firsts` whether `then` is in force as it begins."""
        thens = thens[thens.certain]
        # The number of spans of `then` that have surely begun by each of `firsts`.
        begun = np.searchsorted(thens.begin_high + self._slack, firsts.begin_low)
        last_end = np.append(-np.inf, thens.end_low)[begun]
        holds: Mask = last_end > firsts.begin_high
        return holds

    def _delays(self, firsts: _Spans, thens: _Spans) -> tuple[Floats, Floats]:
        """Return the shortest and the longest possible delay of each pair, in seconds."""
        shortest = thens.begin_low - firsts.begin_high - self._slack
        longest = thens.begin_high - firsts.begin_low + self._slack
        return shortest * self._timebase.tick, longest * self._timebase.tick

    def _measure(self, firsts: _Spans, thens: _Spans, limit: Limit) -> None:
        shortest, longest = self._delays(firsts, thens)
        if limit.min is None:
            shortest = np.maximum(shortest, 0)  # A `then` that came sooner leaves no delay.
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

    def _fail(self, spans: _Spans, detail: str) -> None:
        """Count a violation at the beginning of each span, if that span is sure to begin."""
        self._observe(spans[spans.surely_begins], detail, is_sure=True)
        self._inconclusive(spans[~spans.surely_begins], f"it may be that {detail}")

    def _inconclusive(self, spans: _Spans, detail: str, advice: str = "") -> None:
        """Count an inconclusive case at the beginning of each span."""
        if len(spans):
            self._observe(spans, detail, is_sure=False)
            self._advise(advice)

    def _block(self, detail: str, advice: str = "") -> None:
        """Count an inconclusive case that concerns the whole capture."""
        self.tally.block_pass(0, 0, detail)
        self._advise(advice)

    def _advise(self, advice: str) -> None:
        if advice and advice not in self._advice:
            self._advice.append(advice)

    def _observe(self, spans: _Spans, detail: str, is_sure: bool) -> None:
        begin = spans.begin_low.astype(np.int64)
        end = spans.begin_high.astype(np.int64)
        self.tally.observe(np.ones(len(spans), np.bool_), begin, end, lambda _: detail, is_sure)


def _turns_a_chip_on(happening: Happening) -> bool:
    return happening.change in (Change.UP, Change.LIT)


def _are_occurrences(spans: _Spans, history: History, happening: Happening) -> Mask:
    """Return which spans begin, or may begin, with a change inside the capture."""
    is_occurrence = ~spans.initial
    # A chip that is first found lit may have been lit from any earlier time. A chip that is first
    # found dark has most likely never been lit.
    if history.initial != ON and happening.change.turns_on:
        is_occurrence |= spans.certain
    return is_occurrence
