"""Hypothesis's settings in tests that use a bench. Other tests keep theirs."""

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
    """Return the settings for a test on a bench. Its own @settings, `parent`, keep their counts."""
    phases = [Phase.explicit, Phase.generate]
    if bench.shrinks:
        phases.append(Phase.shrink)
    counts = {} if parent else _counts(bench)
    return settings(
        parent,
        deadline=None,
        database=None,
        derandomize=False,
        # Allure files a group of failures as broken.
        report_multiple_bugs=False,
        phases=phases,
        suppress_health_check=(HealthCheck.too_slow, HealthCheck.differing_executors),
        **counts,  # type: ignore[arg-type]
    )


def _counts(bench: Bench) -> dict[str, int]:
    """Return the counts for one condition. A test's conditions share twice its usual examples."""
    counts = _EMULATOR_COUNTS if bench.backend.fast else _RIG_COUNTS
    usual = counts["max_examples"]
    share = 1 + math.ceil(2 * usual / bench.condition.count)
    return counts | {"max_examples": min(usual, share)}


def _seed(bench: Bench) -> int | str:
    return f"{bench.seed}/{bench.condition.index}" if bench.condition.index else bench.seed


def adapt(test: Any, bench: Bench) -> None:
    """Give a @given test the bench's settings and the run's seed.

    Hypothesis has no public way to do this. Its own pytest plugin sets the same attributes.
    """
    if not hasattr(test, "hil_own"):
        own_settings = getattr(test, "_hypothesis_internal_settings_applied", False)
        test.hil_own = (
            test._hypothesis_internal_use_settings if own_settings else None,
            test._hypothesis_internal_use_seed,
        )
    parent, seed = test.hil_own
    test._hypothesis_internal_use_settings = bench_settings(bench, parent)
    test._hypothesis_internal_use_seed = _seed(bench) if seed is None else seed


class ChipMachine(RuleBasedStateMachine):
    """A Hypothesis state machine in which every sequence of rules starts on a freshly powered chip.

    A subclass adds methods marked with Hypothesis's `@rule`, which use `self.bench` and
    `self.chip`. A test starts it with `MyMachine.run(bench)`.
    """

    bench: Bench
    chip: Chip

    @classmethod
    def run(cls, bench: Bench) -> None:
        """Try sequences of the rules on `bench`, with its settings and the run's seed."""

        def build() -> ChipMachine:
            machine = cls.__new__(cls)
            # Hypothesis calls no teardown for a machine that could not be made.
            with ExitStack() as session:
                machine.bench, machine.chip = bench, session.enter_context(bench.fresh())
                machine.__init__()  # type: ignore[misc]
                machine._session = session.pop_all()
            return machine

        seeded = hypothesis.seed(_seed(bench))(build)
        run_state_machine_as_test(seeded, settings=bench_settings(bench))  # type: ignore[arg-type]

    _session: ExitStack

    def teardown(self) -> None:
        # Hypothesis calls this while a failure is on its way up, which the traffic check must know.
        self._session.__exit__(*sys.exc_info())
