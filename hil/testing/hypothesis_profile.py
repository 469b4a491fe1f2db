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

PROFILES: dict[bool, dict[str, int]] = {
    True: {"max_examples": 20, "stateful_step_count": 12},
    # On hardware every example costs a power cycle.
    False: {"max_examples": 4, "stateful_step_count": 6},
}


def bench_settings(bench: Bench, parent: settings | None = None) -> settings:
    """`parent` holds a test's own @settings, whose numbers are kept."""
    return settings(
        parent,
        deadline=None,
        database=None,
        derandomize=False,
        # Allure files a group of failures as broken.
        report_multiple_bugs=False,
        phases=(Phase.explicit, Phase.generate, *((Phase.shrink,) if bench.shrinks else ())),
        suppress_health_check=(HealthCheck.too_slow, HealthCheck.differing_executors),
        **({} if parent else _numbers(bench)),  # type: ignore[arg-type]
    )


def _numbers(bench: Bench) -> dict[str, int]:
    """A test that runs under several conditions shares twice its examples among them."""
    numbers, count = PROFILES[bench.backend.fast], bench.condition.count
    examples = numbers["max_examples"]
    return numbers | {"max_examples": min(examples, 1 + math.ceil(2 * examples / count))}


def _seed(bench: Bench) -> int | str:
    return f"{bench.seed}/{bench.condition.index}" if bench.condition.index else bench.seed


def adapt(test: Any, bench: Bench) -> None:
    """Give a @given test the bench's profile and the run's seed. Hypothesis's own plugin sets them the same way."""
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
    """A state machine whose every run has `self.chip` just powered on `self.bench`. Start it with `run`."""

    bench: Bench
    chip: Chip

    @classmethod
    def run(cls, bench: Bench) -> None:
        """Try sequences of its rules with the bench's settings and seed, each on a fresh chip."""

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
