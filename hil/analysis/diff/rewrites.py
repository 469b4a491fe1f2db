"""Tells the steps that change something from *rewrites*, which only send a value again.

Many hosts refresh their chips from a timer. How often that happens depends on the length of the
capture, so it is no difference. The order of the steps within each round of a refresh is.
"""

from collections import Counter
from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from hil.analysis.diff.repeats import LOOP_ROUNDS
from hil.analysis.diff.steps import Duty, Step, StepKind, TimedStep

# These are our choices. The targets of this many steps tell the place in a round.
_CONTEXT_STEPS = 3
# Traffic with more different places has no round, and would only fill the memory.
_MOST_CONTEXTS = 10_000
# A regular round may be followed by something else this often, such as at its end.
_EXCEPTIONS = 2

# The targets of the latest steps, oldest first.
_Context = tuple[str, ...]


class Departure(NamedTuple):
    """After the target `after`, one capture sends `instead` where the other sends `usual`."""

    after: str
    usual: str
    instead: str
    times: int
    at: float


class Rewrites:
    """A summary of the rewrites among `steps`.

    Attributes:
        counts: The number of rewrites of each target.
    """

    def __init__(self, steps: Iterable[TimedStep]) -> None:
        self.counts: Counter[str] = Counter()
        self._followers: dict[_Context, Counter[str]] = {}
        self._first_times: dict[tuple[_Context, str], float] = {}

        sent: set[str] = set()
        context: _Context = ()
        for (step, time), is_rewrite in _marked(steps):
            target = step.target
            if is_rewrite:
                self.counts[target] += 1
                # In each round, a host may poll any number of times with one command. The same
                # goes for a value, once it is sent more than once.
                run = (target, target) if step.kind is StepKind.SETS else (target,)
                if context[-len(run) :] == run:
                    continue
            if target not in sent:
                # This sets the chip up, and a refresh may begin anywhere after it.
                sent.add(target)
                context = ()
                continue
            if len(context) == _CONTEXT_STEPS:
                self._count_follower(context, target, time)
            context = (*context, target)[-_CONTEXT_STEPS:]

    def _count_follower(self, context: _Context, target: str, time: float) -> None:
        followers = self._followers.get(context)
        if followers is None:
            if len(self._followers) == _MOST_CONTEXTS:
                return
            followers = self._followers[context] = Counter()
        if target not in followers:
            self._first_times[context, target] = time
        followers[target] += 1

    def departures_from(self, other: "Rewrites") -> Iterator[Departure]:
        """Yield each place where these steps leave a round that `other` always keeps to."""
        usual = dict(other._usual_followers())
        # A step from outside the round may come at any place in it.
        in_round = set(usual.values())
        for (context, target), time in self._first_times.items():
            if context in usual and target in in_round and target not in other._followers[context]:
                times = self._followers[context][target]
                yield Departure(context[-1], usual[context], target, times, time)

    def _usual_followers(self) -> Iterator[tuple[_Context, str]]:
        for context, followers in self._followers.items():
            [(target, count)] = followers.most_common(1)
            exceptions = followers.total() - count
            if count >= LOOP_ROUNDS and exceptions <= min(_EXCEPTIONS, count // LOOP_ROUNDS):
                yield context, target


def rarely_rewritten(old: Rewrites, new: Rewrites) -> set[str]:
    """Return the targets that both captures send again, but too rarely for a refresh."""
    in_both = old.counts.keys() & new.counts.keys()
    return {each for each in in_both if max(old.counts[each], new.counts[each]) < LOOP_ROUNDS}


def without_rewrites(steps: Iterable[TimedStep], kept: Container[str]) -> Iterator[TimedStep]:
    """Yield the steps that change something, and all the steps of the targets in `kept`."""
    for timed, is_rewrite in _marked(steps):
        if not is_rewrite or timed[0].target in kept:
            yield timed


def _marked(steps: Iterable[TimedStep]) -> Iterator[tuple[TimedStep, bool]]:
    """Yield each step, and whether it is a rewrite.

    A step changes nothing if it sets the value that its target has, or if it repeats the action
    just before it. So a refresh may come at any time between other steps.
    """
    values: dict[str, Step] = {}
    previous = None
    for timed in steps:
        step = timed[0]
        if step.kind is StepKind.MARKER:
            values.clear()
            previous = None
        elif step.kind is StepKind.SEPARATOR:
            previous = None
        elif step == previous or values.get(step.target) == step:
            if not isinstance(step.value, Duty):  # A duty is measured, and not sent.
                yield timed, True
        else:
            if step.kind is StepKind.SETS:
                values[step.target] = step
            elif step.kind is StepKind.RESETS:
                values.clear()
            previous = step
            yield timed, False
