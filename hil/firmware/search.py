"""Chooses the scenarios that `FirmwareDriver.check` runs.

The systematic scenarios come first, and are the same for every seed. Hypothesis then draws random
ones. A "chance" is a moment at which an interrupt can come; see `mcu_interrupts.py`.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import cycle, islice, product
from typing import Any

from hypothesis import strategies as st

from hil.chips.models.base import Corner
from hil.errors import FirmwareFailure
from hil.firmware.domains import Arguments, combinations
from hil.firmware.mcu import Mcu
from hil.firmware.mcu_clock import MICROSECOND
from hil.firmware.mcu_interrupts import Place
from hil.firmware.scenario import TESTED, Call, Fault, FirmwareScenario
from hil.firmware.shrinking import smallest
from hil.firmware.trial import Subject, Trial
from hil.text import plural
from hil.trace.quantity import show
from hil.trace.trace import nanoseconds

# Our budgets. A run costs far more than a call, so only some values get a run of their own, and
# all values are tried in chains of calls.
_MAX_FROM_POWER_ON = 64
_CALLS_PER_CHAIN = 256
LONG_SCENARIO = 260  # More calls than a byte can count.
_BACK_TO_BACK_CALLS = 50
_MAX_PLACES = 400  # Places at which an interrupt is tried.
_MAX_WRAPS = 24  # Moments at which the clock is made to wrap.
_WRAP_DELAY = 10 * MICROSECOND  # From a read of the clock to its wrap.
_FEW_VALUES = 3  # Values that are tried in every pairing with each other.
_MAX_RANDOM_INTERRUPTS = 3
_CORNERS = (Corner.TYP, Corner.MIN, Corner.MAX)


class Search:
    """Runs the scenarios of one check, and records what they covered.

    Args:
        subject: The driver and the check's options.
        arguments: The strategy for each variable in the statements.
        lengths: The shortest and the longest interrupt in microseconds, or None for none.
        faults: The faults to inject.

    Attributes:
        last: The trial that ran last. After a failure, it is the one that failed.
        whole: Descriptions of what was tested exhaustively.
        sampled: Descriptions of what was only sampled.
    """

    last: Trial

    def __init__(
        self,
        subject: Subject,
        arguments: Mapping[str, st.SearchStrategy[Any]],
        lengths: tuple[int, int] | None,
        faults: Collection[Fault],
    ) -> None:
        self.runs = 0
        self.longest_masked = 0
        self.warnings: dict[str, str] = {}
        self.whole: list[str] = []
        self.sampled: list[str] = []
        self._subject = subject
        self._lengths = lengths
        self._faults = faults
        self._domain = combinations(arguments)
        self._others = range(TESTED + 1, len(subject.statements))
        self._chance_counts: dict[str, int] = {}
        random_values = st.tuples(*arguments.values())
        self._random_arguments = random_values.map(
            lambda drawn: dict(zip(arguments, drawn, strict=True))
        )
        # Most pauses fall in the few hundred microseconds in which a chip may or may not time out.
        pauses_us = st.one_of(st.just(0), st.integers(0, 500), st.integers(0, 2000))
        self._pauses = pauses_us.map(lambda us: us * MICROSECOND)

    def run_systematic(self) -> None:
        """Run the systematic scenarios. A failure is shrunk before it is raised."""
        try:
            trials = self._from_power_on()
            self._every_value()
            self._after_other_calls()
            self._long_scenario()
            self._every_place(trials)
            self._clock_wraps(trials)
            self._with_faults()
        except FirmwareFailure:
            found = self.last.scenario
            shortest_interrupt = 0
            if self._lengths:
                shortest_interrupt = self._lengths[0] * MICROSECOND
            calls_made = len(self.last.mcu.clock.call_starts) - 1  # The set-up does not count.
            values = self._domain.values
            shrunk = smallest(found, self._fails, values, shortest_interrupt, calls_made)
            # The first of these runs raises the failure, unless the driver is not repeatable.
            self._run(shrunk)
            self._run(found)
            raise

    def explore(self, data: st.DataObject) -> None:
        """Run one random scenario, first without interrupts and then with up to three."""
        final = data.draw(st.builds(Call, st.just(TESTED), self._random_arguments, self._pauses))
        earlier = data.draw(self._earlier_calls(final))
        scenario = FirmwareScenario([*earlier, final], data.draw(st.sampled_from(_CORNERS)))

        # The run without interrupts counts the chances, so that each is equally likely.
        key = repr(scenario)
        if key not in self._chance_counts:
            self._chance_counts[key] = len(self._run(scenario).mcu.interrupts.places)
        chance_count = self._chance_counts[key]
        if self._lengths and chance_count:
            lengths = st.integers(*self._lengths).map(lambda us: us * MICROSECOND)
            interrupts = st.tuples(st.integers(0, chance_count - 1), lengths)
            schedule = data.draw(st.lists(interrupts, min_size=1, max_size=_MAX_RANDOM_INTERRUPTS))
            self._run(replace(scenario, schedule=dict(schedule)))

    def _earlier_calls(self, final: Call) -> st.SearchStrategy[list[Call]]:
        """Return a strategy for the calls before `final`.

        It often gives `final` itself and then another call, which reveals a stale cache.
        """
        statements = st.integers(TESTED, len(self._subject.statements) - 1)
        arguments = self._random_arguments | st.just(final.arguments)
        call = st.builds(Call, statements, arguments, self._pauses)

        def arrange(drawn: tuple[list[Call], bool]) -> list[Call]:
            calls, begins_with_final = drawn
            if calls and begins_with_final:
                return [final, calls[-1]]
            return calls

        # With a flag in place of a second strategy, shrinking still ends on the fewest calls.
        return st.tuples(st.lists(call, max_size=2), st.booleans()).map(arrange)

    def _spread(self, count: int) -> list[Arguments]:
        """Return up to `count` evenly spaced values, including the first and the last."""
        values = self._domain.values
        return [values[index] for index in _spaced_indexes(len(values), count)]

    def _from_power_on(self) -> list[Trial]:
        """Try a spread of values, each as the first call after power-on."""
        values = self._spread(_MAX_FROM_POWER_ON)
        return [self._run(FirmwareScenario([Call(TESTED, value)])) for value in values]

    def _every_value(self) -> None:
        """Try every value, in chains of calls. If one chain holds them all, use every corner."""
        values = self._domain.values
        corners = _CORNERS if len(values) <= _CALLS_PER_CHAIN else (Corner.TYP,)
        for corner in corners:
            for first in range(0, len(values), _CALLS_PER_CHAIN):
                chain = values[first : first + _CALLS_PER_CHAIN]
                calls = [Call(TESTED, value, settles=True) for value in chain]
                self._run(FirmwareScenario(calls, corner, sanitized=corner is Corner.TYP))
        if not self._domain.whole:
            self.sampled.append(
                f"{len(values):,} values of the arguments, with their bounds and powers of two"
            )
        elif values[0]:  # The call has arguments.
            self.whole.append(f"all {len(values):,} values of the arguments")

    def _after_other_calls(self) -> None:
        """Make the same call twice with another in between, which reveals a stale cache."""
        values = self._spread(_FEW_VALUES)
        for value in values:
            repeated = Call(TESTED, value)
            in_between = [Call(TESTED, other_value) for other_value in values]
            in_between += [Call(statement, value) for statement in self._others]
            for between in in_between:
                calls = [repeated, between, repeated]
                self._run(FirmwareScenario(calls, sanitized=between.statement != TESTED))

    def _long_scenario(self) -> None:
        """Make many calls in one run, and then some with no time to settle between them."""
        values = self._spread(_MAX_FROM_POWER_ON)
        statements = islice(cycle([TESTED, TESTED, *self._others, TESTED]), LONG_SCENARIO - 1)
        calls = []
        for step, statement in enumerate([*statements, TESTED]):
            # The triangular numbers 0, 1, 3, 6... give steps of many sizes, both up and down.
            index = step * (step + 1) // 2 % len(values)
            calls.append(Call(statement, values[index], settles=True))
        self._run(FirmwareScenario(calls, sanitized=True))
        back_to_back = [replace(call, settles=False) for call in calls[-_BACK_TO_BACK_CALLS:]]
        self._run(FirmwareScenario(back_to_back, Corner.MAX))
        self.whole.append(f"a scenario of {LONG_SCENARIO} calls")

    def _every_place(self, trials: list[Trial]) -> None:
        """Try an interrupt at each place in a first call, and in a call to a chip that is lit."""
        if not (self._lengths or self._subject.isr):
            return
        lighting_call = Call(TESTED, self._domain.values[-1])
        trials_when_lit = [
            self._run(FirmwareScenario([lighting_call, *trial.scenario.calls])) for trial in trials
        ]
        if self._lengths:
            self._interrupt_at_every_place(trials + trials_when_lit, self._lengths)
        if self._subject.isr:
            self._isr_at_every_place(trials + trials_when_lit)

    def _interrupt_at_every_place(self, trials: list[Trial], range_us: tuple[int, int]) -> None:
        lengths = self._critical_lengths(*range_us)
        places = self._distinct_places("an interrupt", trials, lambda mcu: mcu.interrupts.places)
        for scenario, chance in places:
            for length in lengths:
                self._run(replace(scenario, schedule={chance: length}))
        shown = ", ".join(show(length * 1e-9, "s") for length in lengths)
        self.sampled.append(f"interrupts of {shown} at those places")

    def _isr_at_every_place(self, trials: list[Trial]) -> None:
        # Chance -1 never comes, so these runs only count the handler's chances.
        counting_trials = [self._run(replace(trial.scenario, isr_at=-1)) for trial in trials]
        isr = self._subject.isr
        places = self._distinct_places(isr, counting_trials, lambda mcu: mcu.interrupts.isr_places)
        for scenario, chance in places:
            self._run(replace(scenario, isr_at=chance))

    def _distinct_places(
        self, what: str, trials: list[Trial], places_of: Callable[[Mcu], Sequence[Place]]
    ) -> list[tuple[FirmwareScenario, int]]:
        """Return a scenario and a chance for each distinct place in the trials.

        A place is a call, the last edge or transfer in it, and the number of chances since then.
        """
        found: dict[tuple[int, str, int], tuple[FirmwareScenario, int]] = {}
        for trial in trials:
            seen: Counter[Place] = Counter()
            for chance, place in enumerate(places_of(trial.mcu)):
                seen[place] += 1
                found.setdefault((*place, seen[place]), (trial.scenario, chance))
        places = list(found.values())
        if len(places) <= _MAX_PLACES:
            self.whole.append(f"{what} at each of {plural(len(places), 'unmasked place')}")
            return places
        self.sampled.append(f"{what} at {_MAX_PLACES} of {len(places):,} unmasked places")
        # Keep the first places, and spread the other half of the budget over the rest.
        half = _MAX_PLACES // 2
        rest = places[half:]
        spread = [rest[step * len(rest) // half] for step in range(half)]
        return places[:half] + spread

    def _critical_lengths(self, shortest_us: int, longest_us: int) -> list[int]:
        """Return interrupt lengths in nanoseconds: just past each time limit, and the longest."""
        sheet = self._subject.sheet
        limits = [rule.limit for rule in sheet.rules.values()]
        limits += [sheet.limit(key) for key in ("latch-time", "off-time") if sheet.has(key)]
        lengths_us = {longest_us}
        for limit in limits:
            if limit.unit == "s" and limit.max:
                just_past_us = nanoseconds(limit.max) // MICROSECOND + 1
                lengths_us.add(min(max(just_past_us, shortest_us), longest_us))
        return [length_us * MICROSECOND for length_us in sorted(lengths_us)]

    def _clock_wraps(self, trials: list[Trial]) -> None:
        """Make the clock wrap just after the driver reads it, in two calls with no pause."""
        scenarios = [trial.scenario for trial in trials if trial.mcu.clock.reads]
        if not (scenarios and self._subject.program.clock_wraps):
            return
        first = scenarios[0]
        second = scenarios[len(scenarios) // 8]  # Another value, but still one of the simpler.
        scenario = FirmwareScenario([*first.calls, *second.calls])
        reads = self._run(scenario).mcu.clock.reads
        chosen_reads = {reads[index] for index in _spaced_indexes(len(reads), _MAX_WRAPS)}
        for time in sorted(chosen_reads):
            self._run(replace(scenario, wrap_at=time + _WRAP_DELAY))
        self.whole.append("clocks that are about to wrap")

    def _with_faults(self) -> None:
        """Inject each fault into the second of two calls, for every pair of a few values."""
        values = self._spread(_FEW_VALUES)
        pairs = [
            (Call(TESTED, first, settles=True), Call(TESTED, then))
            for first, then in product(values, repeat=2)
        ]
        for fault in self._faults:
            if fault is Fault.NACK:
                scenarios = list(self._nacks(pairs))
            else:
                scenarios = [
                    FirmwareScenario([first, replace(then, fault=fault)]) for first, then in pairs
                ]
            for scenario in scenarios:
                self._run(scenario)
            if scenarios:
                self.sampled.append(f"{fault} in {len(scenarios)} scenarios")
            else:
                self.sampled.append(f"no {fault}, as there is no I2C")

    def _nacks(self, pairs: list[tuple[Call, Call]]) -> Iterator[FirmwareScenario]:
        """Yield a scenario for each transfer of a call: it gets a NACK, and the call is retried."""
        if self._subject.sheet.interface.bus != "i2c":
            return
        for first, then in pairs:
            histories = [[first]]
            if first.arguments == then.arguments:
                histories.append([])  # Once for each value, it is also the first call.
            for history in histories:
                transfer_count = self._run(FirmwareScenario([*history, then])).mcu.buses.transfers
                for transfer in range(transfer_count):
                    refused = replace(then, fault=Fault.NACK, nack_at=transfer)
                    yield FirmwareScenario([*history, refused, then])

    def _fails(self, scenario: FirmwareScenario) -> bool:
        try:
            self._run(scenario)
        except FirmwareFailure:
            return True
        return False

    def _run(self, scenario: FirmwareScenario) -> Trial:
        self.runs += 1
        trial = Trial(self._subject, scenario)
        self.last = trial
        try:
            trial.run()
        except FirmwareFailure:
            if not (scenario.wrap_at and self._subject.program.narrow):
                raise
            # The failure may be due only to this computer's 64-bit `long`, so try with 32 bits.
            trial = Trial(self._subject, scenario)
            self.last = trial
            trial.run(self._subject.program.narrow)
        new_warnings = {
            rule: f"{trial.describe()}: {text}" for rule, text in trial.warnings.items()
        }
        self.warnings = new_warnings | self.warnings  # Each rule keeps its first warning.
        self.longest_masked = max(self.longest_masked, trial.mcu.interrupts.longest_masked)
        return trial


def _spaced_indexes(length: int, count: int) -> list[int]:
    """Return up to `count` evenly spaced indexes into a list: (10, 3) gives [0, 4, 9]."""
    return sorted({step * (length - 1) // (count - 1) for step in range(count)})
