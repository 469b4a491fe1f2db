"""Recognises loops of steps."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise

from hil.analysis.diff.steps import Step, TimedStep, is_same

# These are our choices. Steps form a loop once they have come this many times in a row.
LOOP_ROUNDS = 3
# The most steps in one round of a loop.
LONGEST_LOOP = 1024
# A loop runs on beyond a capture's edge, unless the silence there is this many times its own.
_SILENCE_FACTOR = 2


def has_period(steps: Sequence[TimedStep], period: int) -> bool:
    """Return whether every step is the same as the one that comes `period` steps later."""
    return all(
        is_same(steps[index][0], steps[index + period][0]) for index in range(len(steps) - period)
    )


def is_running(steps: Sequence[TimedStep], silence: float) -> bool:
    """Return whether a loop may go on, after a `silence` in seconds beside these rounds of it."""
    longest_pause = max(later - earlier for (_, earlier), (_, later) in pairwise(steps))
    return silence <= _SILENCE_FACTOR * longest_pause


@dataclass(frozen=True)
class OpeningLoop:
    """A loop with which a sequence begins.

    Attributes:
        round: The steps of its first round.
        length: The number of its steps, in all rounds.
        may_predate_capture: Whether it may have been running before the capture began.
        outlasts_capture: Whether it was still running when the capture ended.
    """

    round: list[Step]
    length: int
    may_predate_capture: bool
    outlasts_capture: bool


def opening_loop(steps: Iterable[TimedStep], duration: float) -> OpeningLoop | None:
    """Return the loop that begins the `steps` of a capture that lasts `duration` seconds."""
    stream = iter(steps)
    head = list(islice(stream, LOOP_ROUNDS * LONGEST_LOOP))
    # A loop can hold a shorter one, so take the period that explains the most steps.
    period = explained = 0
    for candidate in range(1, len(head) // LOOP_ROUNDS + 1):
        if explained == len(head):
            break
        if explained > candidate and not is_same(
            head[explained][0], head[explained - candidate][0]
        ):
            continue
        length = _loop_length(head, [step for step, _ in head[:candidate]])[0]
        if length >= LOOP_ROUNDS * candidate and length > explained:
            period, explained = candidate, length
    if not period:
        return None

    first_round = [step for step, _ in head[:period]]
    length, last_time = _loop_length(chain(head, stream), first_round)
    rounds = head[: LOOP_ROUNDS * period]
    return OpeningLoop(
        round=first_round,
        length=length,
        may_predate_capture=is_running(rounds, silence=head[0][1]),
        outlasts_capture=last_time is not None and is_running(rounds, duration - last_time),
    )


def _loop_length(steps: Iterable[TimedStep], loop: Sequence[Step]) -> tuple[int, float | None]:
    """Return how many of the first steps follow `loop`, and the last time if all of them do."""
    length = 0
    last_time = None
    for step, time in steps:
        if not is_same(step, loop[length % len(loop)]):
            return length, None
        length += 1
        last_time = time
    return length, last_time


def steps_before_the_other(loop: OpeningLoop, other: OpeningLoop) -> int:
    """Return how many steps of `loop` the capture of `other` may have missed by starting later.

    Without them, both sequences begin at the same place in the same loop.
    """
    period = len(loop.round)
    if len(other.round) != period or not other.may_predate_capture or loop.length < other.length:
        return 0
    for phase in range(period):
        rotated = chain(loop.round[phase:], loop.round[:phase])
        if all(map(is_same, rotated, other.round)):
            if loop.outlasts_capture:
                # The lengths stay as they are, so that it shows if only the other loop stops.
                return phase
            whole_rounds = max(loop.length - other.length - phase, 0) // period
            return phase + whole_rounds * period
    return 0
