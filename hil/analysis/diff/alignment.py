"""Matches two sequences of steps, and yields the places where they differ.

Both sequences are read once, side by side. At a mismatch, a bounded look ahead finds the nearest
place where they agree again. So the time is linear, and the memory is constant.
"""

from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from hil.analysis.diff.repeats import LONGEST_LOOP, LOOP_ROUNDS, has_period, is_running
from hil.analysis.diff.steps import Step, TimedStep, distance, is_same, lookup_key

# These are our choices. The search for the next agreement looks this many steps ahead.
_LOOK_AHEAD = 4096
# The sequences agree again where this many steps in a row match. One step matches by chance.
_ANCHOR_STEPS = 2
# A hunk keeps this many steps of each side, and only counts the rest.
_KEPT_STEPS = 64


@dataclass
class Stretch:
    """Consecutive steps of one capture.

    Attributes:
        at: The time of the first step in seconds, or None if there are no steps.
        steps: The first steps.
        count: The number of all steps.
    """

    at: float | None = None
    steps: list[Step] = field(default_factory=list)
    count: int = 0

    def add(self, timed: TimedStep) -> None:
        """Add a step at the end."""
        step, time = timed
        if not self.count:
            self.at = time
        if self.count < _KEPT_STEPS:
            self.steps.append(step)
        self.count += 1


@dataclass
class Hunk:
    """A place where the `new` steps stand in place of the `old` ones. One side may be empty.

    Attributes:
        period: If the steps only continue a loop that both captures have, its length in steps.
        is_cut_off: Whether the other capture ends while that loop is still running.
    """

    old: Stretch = field(default_factory=Stretch)
    new: Stretch = field(default_factory=Stretch)
    period: int = 0
    is_cut_off: bool = False


class Cursor:
    """A place in the `steps` of a capture that lasts `duration` seconds.

    Attributes:
        matched: The latest steps that have matched since the last difference.
    """

    def __init__(self, steps: Iterable[TimedStep], duration: float) -> None:
        self.matched: deque[TimedStep] = deque(maxlen=LOOP_ROUNDS * LONGEST_LOOP)
        self._duration = duration
        self._steps = iter(steps)
        self._ahead: deque[TimedStep] = deque()

    def peek(self, offset: int = 0) -> Step | None:
        """Return the step at `offset` from here, or None if the sequence ends before it."""
        missing = offset + 1 - len(self._ahead)
        if missing > 0:
            self._ahead.extend(islice(self._steps, missing))
        return self._ahead[offset][0] if offset < len(self._ahead) else None

    def accept(self) -> None:
        """Pass the next step as one that matches. It must have been peeked at."""
        self.matched.append(self._ahead.popleft())

    def take(self, count: int, stretch: Stretch) -> None:
        """Move the next `count` steps, or as many as are left, into `stretch`."""
        for _ in range(count):
            if self.peek() is None:
                return
            stretch.add(self._ahead.popleft())

    def continued_loop(self) -> tuple[int, int]:
        """Return the period of the loop that the next steps continue, and how many of them do.

        Both are 0 if the matched steps do not end in such a loop.
        """
        matched = list(self.matched)
        period = reach = 0
        for candidate in range(1, len(matched) // LOOP_ROUNDS + 1):
            # A loop can hold a shorter one, so take the period that reaches furthest.
            following = self.peek(reach)
            if following is None or reach == _LOOK_AHEAD:
                break
            if not is_same(following, matched[reach % candidate - candidate][0]):
                continue
            if has_period(matched[-LOOP_ROUNDS * candidate :], candidate):
                length = self._reach([step for step, _ in matched[-candidate:]])
                if length > reach:
                    period, reach = candidate, length
        return period, reach

    def _reach(self, loop: list[Step]) -> int:
        for offset in range(_LOOK_AHEAD):
            step = self.peek(offset)
            if step is None or not is_same(step, loop[offset % len(loop)]):
                return offset
        return _LOOK_AHEAD

    def take_loop(self, period: int, stretch: Stretch) -> None:
        """Move the next steps into `stretch`, for as long as they repeat the last round."""
        loop = [step for step, _ in self.matched][-period:]
        while (step := self.peek()) and is_same(step, loop[stretch.count % period]):
            self.take(1, stretch)

    def ends_in_loop(self, period: int) -> bool:
        """Return whether the capture ends here, while the matched loop is still running."""
        if self.peek() is not None or len(self.matched) < 2:
            return False
        rounds = list(self.matched)[-LOOP_ROUNDS * period :]
        return is_running(rounds, silence=self._duration - rounds[-1][1])


def hunks(old: Cursor, new: Cursor) -> Iterator[Hunk]:
    """Yield the places where the two sequences differ, in order."""
    while True:
        while _accept_match(old, new):
            pass
        if old.peek() is None and new.peek() is None:
            return
        anchor = _nearest_agreement(old, new)
        yield _longer_loop(old, new, anchor) or _replacement(old, new, anchor)
        old.matched.clear()
        new.matched.clear()


def _accept_match(old: Cursor, new: Cursor) -> bool:
    """Pass the next steps if they match, and return whether they did."""
    next_old, next_new = old.peek(), new.peek()
    if next_old is not None and next_old == next_new:
        old.accept()
        new.accept()
        return True

    # One capture may show a fade in finer steps than the other, so one side may move on alone.
    moves: list[tuple[float, tuple[Cursor, ...]]] = []
    if next_old and next_new:
        moves.append((distance(next_old, next_new), (old, new)))
    if next_old and new.matched:
        moves.append((distance(next_old, new.matched[-1][0]), (old,)))
    if next_new and old.matched:
        moves.append((distance(next_new, old.matched[-1][0]), (new,)))
    if not moves:
        return False
    least_distance, cursors = min(moves, key=lambda move: move[0])
    if least_distance > 1:
        return False
    for cursor in cursors:
        cursor.accept()
    return True


def _nearest_agreement(old: Cursor, new: Cursor) -> tuple[int, int] | None:
    """Return the offset in each sequence at which they agree again, or at which both end."""
    # The first offset at which each group of steps was seen.
    in_old: dict[Hashable, int] = {}
    in_new: dict[Hashable, int] = {}
    for offset in range(_LOOK_AHEAD):
        old_key, new_key = _anchor_key(old, offset), _anchor_key(new, offset)
        in_old.setdefault(old_key, offset)
        in_new.setdefault(new_key, offset)
        candidates = []
        if old_key in in_new:
            candidates.append((offset, in_new[old_key]))
        if new_key in in_old:
            candidates.append((in_old[new_key], offset))
        for old_offset, new_offset in sorted(candidates, key=sum):
            if _agree(old.peek(old_offset), new.peek(new_offset)):
                return old_offset, new_offset
    return None


def _anchor_key(cursor: Cursor, offset: int) -> Hashable:
    steps = [cursor.peek(offset + index) for index in range(_ANCHOR_STEPS)]
    return tuple(step and lookup_key(step) for step in steps)


def _agree(old: Step | None, new: Step | None) -> bool:
    if old is None or new is None:
        return old is new
    return is_same(old, new)


def _longer_loop(old: Cursor, new: Cursor, anchor: tuple[int, int] | None) -> Hunk | None:
    """Take the next hunk, if all that differs is that one capture stays longer in a loop."""
    hunk = Hunk()
    for index, (side, other, stretch) in enumerate(((old, new, hunk.old), (new, old, hunk.new))):
        # If the sequences agree again after steps of both, then a step in the loop has changed.
        if anchor and anchor[1 - index]:
            continue
        period, reach = side.continued_loop()
        if not period:
            continue
        hunk.period = period
        hunk.is_cut_off = other.ends_in_loop(period)
        if anchor is None or hunk.is_cut_off:
            side.take_loop(period, stretch)
            return hunk
        if anchor[index] <= reach:
            side.take(anchor[index], stretch)
            return hunk
    return None


def _replacement(old: Cursor, new: Cursor, anchor: tuple[int, int] | None) -> Hunk:
    """Take the steps up to the next agreement."""
    hunk = Hunk()
    while anchor is None:
        # The last step stays, because it may begin an agreement.
        old.take(_LOOK_AHEAD - 1, hunk.old)
        new.take(_LOOK_AHEAD - 1, hunk.new)
        anchor = _nearest_agreement(old, new)
    old.take(anchor[0], hunk.old)
    new.take(anchor[1], hunk.new)
    return hunk
