"""Chooses Hypothesis's settings and seed in tests that use a bench. Other tests keep their own."""

import math
import sys
from contextlib import ExitStack
from typing import Any

import hypothesis
from hypothesis import HealthCheck, Phase, settings
from hypothesis.stateful import RuleBasedStateMachine, run_state_machine_as_test

from hil.benches.bench import Bench
from hil.benches.chip import Chip

# These counts are our own choices. On a rig, every example costs a power cycle.
_EMULATOR_COUNTS = {"max_examples": 20, "stateful_step_count": 12}
_RIG_COUNTS = {"max_examples": 4, "stateful_step_count": 6}


def bench_settings(bench: Bench, parent: settings | None = None) -> settings:
    """Return the settings for a test on a bench.

    `parent` is the test's own @settings, if it has any. Its numbers of examples and steps are kept.
    """
    phases = [Phase.explicit, Phase.generate]
    if bench.shrinks:
        phases.append(Phase.shrink)
    counts = {} if parent else _counts(bench)
    return settings(
        parent,
        deadline=None,
        database=None,
        derandomize=False,
        # Allure would show a group of several failures as "broken", and not as "failed".
        report_multiple_bugs=False,
        phases=phases,
        suppress_health_check=(HealthCheck.too_slow, HealthCheck.differing_executors),
        **counts,  # type: ignore[arg-type]
    )


def _counts(bench: Bench) -> dict[str, int]:
    """Return the counts for one condition. A test's conditions share twice its usual examples."""
    counts = _EMULATOR_COUNTS if bench.backend.fast else _RIG_COUNTS
    usual_examples = counts["max_examples"]
    examples_per_condition = 1 + math.ceil(2 * usual_examples / bench.condition.count)
    return counts | {"max_examples": min(usual_examples, examples_per_condition)}


def _seed(bench: Bench) -> int | str:
    """Return the run's seed, varied so that each condition of a test gets other examples."""
    if bench.condition.index == 0:
        return bench.seed
    return f"{bench.seed}/{bench.condition.index}"


def adapt(test: Any, bench: Bench) -> None:
    """Give a @given test the bench's settings and the run's seed.

    Hypothesis has no public way to do this. Its own pytest plugin sets the same attributes.
    """
    # A test is adapted once for each of its cases, so keep what its author gave it.
    if not hasattr(test, "hil_original"):
        original_settings = None
        if getattr(test, "_hypothesis_internal_settings_applied", False):
            original_settings = test._hypothesis_internal_use_settings
        test.hil_original = (original_settings, test._hypothesis_internal_use_seed)
    original_settings, seed = test.hil_original
    if seed is None:
        seed = _seed(bench)
    test._hypothesis_internal_use_settings = bench_settings(bench, original_settings)
    test._hypothesis_internal_use_seed = seed


class ChipMachine(RuleBasedStateMachine):
    """A Hypothesis state machine in which every sequence of rules starts on a freshly powered chip.

    A subclass adds methods marked with Hypothesis's `@rule`, which use `self.bench` and
    `self.chip`. A test starts it with `run`:

        class Shutdowns(hil.ChipMachine):
            @rule()
            def shut_down(self):
                self.chip.shut_down()

        def test_shutdowns(bench):
            Shutdowns.run(bench)
    """

    bench: Bench
    chip: Chip
    _session: ExitStack

    @classmethod
    def run(cls, bench: Bench) -> None:
        """Try sequences of the rules on `bench`, with its settings and the run's seed."""

        def build() -> ChipMachine:
            # The subclass's __init__ may use the bench and the chip, so they are set before it.
            machine = cls.__new__(cls)
            # Hypothesis calls no teardown for a machine that could not be made.
            with ExitStack() as session:
                machine.bench = bench
                machine.chip = session.enter_context(bench.fresh())
                machine.__init__()  # type: ignore[misc]
                machine._session = session.pop_all()
            return machine

        seeded = hypothesis.seed(_seed(bench))(build)
        run_state_machine_as_test(seeded, settings=bench_settings(bench))  # type: ignore[arg-type]

    def teardown(self) -> None:
        """End the sequence, and check its traffic. A subclass that overrides this must call it."""
        # Hypothesis calls this while a failure is on its way up, which the traffic check must know.
        self._session.__exit__(*sys.exc_info())
