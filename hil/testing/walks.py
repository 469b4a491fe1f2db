"""Runs the actions of a `Scenario` in different orders: in pairs, at random, or as listed."""

from collections.abc import Sequence
from itertools import product
from math import ceil
from random import Random

from hypothesis import strategies as st
from hypothesis.stateful import rule

from hil.benches.bench import Bench
from hil.errors import unknown
from hil.testing.hypothesis_profile import ChipMachine
from hil.testing.scenario import Scenario

# These numbers are our own choices.
_PAIRS_PER_POWER_CYCLE = 4
_REPEATS_ON_THE_EMULATOR = 3


def pairwise_walk(scenario_class: type[Scenario], bench: Bench) -> None:
    """Try pairs of a scenario's actions.

    Each pair starts on a lit chip, and its faults are removed afterwards.

    On the emulator every pair comes in both orders, the same on every run. A rig has time only to
    try each action once as the first of a pair and once as the second. With `hil.conditions`, the
    conditions share the pairs.

        def test_pairs(bench):
            hil.pairwise_walk(MyScenario, bench)

    Args:
        scenario_class: The subclass of `Scenario` whose actions are tried.
        bench: The bench to run on.

    Raises:
        ChipFailure: The chip differed from the scenario's oracle.
    """
    __tracebackhide__ = True
    condition = bench.condition
    # The pairs are dealt out to the test's conditions in turn. A pair's number is its seed.
    numbered_pairs = list(enumerate(_pairs(scenario_class, bench)))
    dealt_pairs = numbered_pairs[condition.index :: condition.count]
    for power_cycle, first in enumerate(range(0, len(dealt_pairs), _PAIRS_PER_POWER_CYCLE)):
        with bench.fresh() as chip:
            scenario = scenario_class(bench, chip)
            for number, pair in dealt_pairs[first : first + _PAIRS_PER_POWER_CYCLE]:
                draw = Random(number)
                # In every other pair, an emulated chip rests for a minute after each step.
                position = number // condition.count
                scenario.dwells = bench.is_fast and position % 2 == 1
                # After every other power cycle, the first pair meets the chip as it was powered.
                starts_unlit = not scenario.history and power_cycle % 2 == 0
                if not starts_unlit:
                    scenario.start_afresh(draw)
                for name in pair:
                    getattr(scenario, name)(draw)
                scenario.make_healthy(draw)


def _pairs(scenario_class: type[Scenario], bench: Bench) -> Sequence[tuple[str, ...]]:
    """Return the pairs of action names to try, for all the test's conditions together."""
    names = scenario_class.actions(bench)
    if not bench.is_fast:
        # On a rig, the actions a, b and c give the pairs (a, b), (b, c) and (c, a).
        next_names = [*names[1:], names[0]]
        return list(zip(names, next_names, strict=True))
    every_pair = list(product(names, repeat=2))
    rounds = scenario_class.rounds(bench.datasheet)
    # Shuffle that many copies of each pair, with a fixed seed. `rounds` may be a fraction.
    copies = [ceil(rounds)] * len(every_pair)
    return Random(0).sample(every_pair, round(rounds * len(every_pair)), counts=copies)


def random_walk(scenario_class: type[Scenario], bench: Bench) -> None:
    """Try longer sequences of a scenario's actions, each on a freshly powered and lit chip.

    Hypothesis draws the sequences from the run's seed, and shortens one that fails.

    Args:
        scenario_class: The subclass of `Scenario` whose actions are tried.
        bench: The bench to run on.

    Raises:
        ChipFailure: The chip differed from the scenario's oracle.
    """
    __tracebackhide__ = True

    class RandomWalk(ChipMachine):
        def __init__(self) -> None:
            super().__init__()
            self.scenario = scenario_class(self.bench, self.chip)
            self.scenario.light(Random(0))

        # The variant seeds the action's own choices, such as which sink to open.
        @rule(name=st.sampled_from(scenario_class.actions(bench)), variant=st.integers(0, 255))
        def do(self, name: str, variant: int) -> None:
            getattr(self.scenario, name)(Random(variant))

    RandomWalk.run(bench)


def each_followed_by(scenario: Scenario, actions: Sequence[str], command: str) -> None:
    """Light the chip, and check that a command still works after each of several actions.

    Args:
        scenario: The scenario, on a chip that is powered.
        actions: The names of the actions. One that the bench cannot take is left out.
        command: The name of the action that shows that the chip still listens.

    Raises:
        InputError: The scenario has no method of one of these names.
    """
    __tracebackhide__ = True
    bench = scenario.bench
    possible = scenario.actions(bench)
    for name in (*actions, command):
        if not hasattr(scenario, name):
            raise unknown("action", name, possible)
    draw = Random(bench.condition.index)
    scenario.light(draw)
    repeats = _REPEATS_ON_THE_EMULATOR if bench.is_fast else 1
    names = [name for name in actions if name in possible]
    for name in names * repeats:
        getattr(scenario, name)(draw)
        getattr(scenario, command)(draw)
