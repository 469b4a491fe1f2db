"""The scenarios that a check tries: first those that can be listed, the same at every seed, and then drawn ones."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import cycle, islice
from typing import Any

from hypothesis import strategies as st

from hil.chips.models.base import Corner
from hil.errors import FirmwareFailure
from hil.firmware.domains import Arguments, combinations
from hil.firmware.scenario import TESTED, Call, Fault, FirmwareScenario
from hil.firmware.shrinking import smallest
from hil.firmware.trial import Subject, Trial
from hil.text import plural
from hil.trace.quantity import show
from hil.trace.trace import nanoseconds

# A run costs far more than a call, so only so many values get a chip of their own. All are tried in chains.
_MOST_FROM_POWER_ON, _CHAIN = 64, 256
# More calls than a byte can count.
LONG_SCENARIO, _HURRIED_SCENARIO = 260, 50
_MOST_PLACES, _MOST_WRAPS = 400, 24
_MICROSECOND = 1000
_CORNERS = (Corner.TYP, Corner.MIN, Corner.MAX)

Places = Sequence[tuple[int, str]]


class Search:
    """`lengths` is the shortest and the longest interrupt in microseconds. `last` is the trial that ran last.

    `whole` and `sampled` say what was covered, and how.
    """

    last: Trial

    def __init__(
        self,
        subject: Subject,
        arguments: Mapping[str, st.SearchStrategy[Any]],
        lengths: tuple[int, int] | None,
        faults: Collection[Fault],
    ) -> None:
        self.runs = self.longest_masked = 0
        self.warnings: dict[str, str] = {}
        self.whole: list[str] = []
        self.sampled: list[str] = []
        self._subject = subject
        self._lengths = lengths
        self._faults = faults
        self._domain = combinations(arguments)
        self._others = range(TESTED + 1, len(subject.statements))
        self._chances: dict[str, int] = {}
        self._drawn = st.tuples(*arguments.values()).map(
            lambda drawn: dict(zip(arguments, drawn, strict=True))
        )
        # Most go to the few hundred microseconds in which a chip may or may not time out.
        self._pauses = st.one_of(st.just(0), st.integers(0, 500), st.integers(0, 2000)).map(
            lambda us: us * _MICROSECOND
        )

    def run_systematic(self) -> None:
        """The scenarios that can be listed. A failure is shrunk before it is raised."""
        try:
            trials = self._from_power_on()
            self._every_value()
            self._after_other_calls()
            self._every_place(trials)
            self._wraps(trials)
            self._with_faults()
        except FirmwareFailure:
            least = self._lengths[0] * _MICROSECOND if self._lengths else 0
            found = self.last.scenario
            self._run(
                smallest(
                    found, self._fails, self._domain.values, least, len(self.last.mcu.calls) - 1
                )
            )
            self._run(found)
            raise  # The driver is not the same from run to run.

    def explore(self, data: st.DataObject) -> None:
        """One drawn scenario. A first run with no interrupts counts the chances, so that each is as likely."""
        final = data.draw(st.builds(Call, st.just(TESTED), self._drawn, self._pauses))
        scenario = FirmwareScenario(
            [*data.draw(self._earlier(final)), final], data.draw(st.sampled_from(_CORNERS))
        )
        if repr(scenario) not in self._chances:
            self._chances[repr(scenario)] = len(self._run(scenario).mcu.places)
        if self._lengths and (chances := self._chances[repr(scenario)]):
            lengths = st.integers(*self._lengths).map(lambda us: us * _MICROSECOND)
            schedule = st.lists(
                st.tuples(st.integers(0, chances - 1), lengths), min_size=1, max_size=3
            )
            self._run(replace(scenario, schedule=dict(data.draw(schedule))))

    def _earlier(self, final: Call) -> st.SearchStrategy[list[Call]]:
        """Often the final call itself and then another, which is what shows a stale cache."""
        statements = st.integers(TESTED, len(self._subject.statements) - 1)
        call = st.builds(Call, statements, self._drawn | st.just(final.arguments), self._pauses)
        # A flag, and no second form of list, so that shrinking still ends on the fewest calls.
        drawn = st.tuples(st.lists(call, max_size=2), st.booleans())
        return drawn.map(lambda pair: [final, pair[0][-1]] if pair[0] and pair[1] else pair[0])

    def _spread(self, count: int) -> list[Arguments]:
        """So many of the values at most, evenly, with the first and the last."""
        values = self._domain.values
        return [
            values[place]
            for place in sorted({step * (len(values) - 1) // (count - 1) for step in range(count)})
        ]

    def _from_power_on(self) -> list[Trial]:
        return [
            self._run(FirmwareScenario([Call(TESTED, each)]))
            for each in self._spread(_MOST_FROM_POWER_ON)
        ]

    def _every_value(self) -> None:
        values = self._domain.values
        for corner in _CORNERS if len(values) <= _CHAIN else _CORNERS[:1]:
            for first in range(0, len(values), _CHAIN):
                calls = [
                    Call(TESTED, each, settles=True) for each in values[first : first + _CHAIN]
                ]
                self._run(FirmwareScenario(calls, corner, sanitized=corner is Corner.TYP))
        if not self._domain.whole:
            self.sampled.append(
                f"{len(values):,} values of the arguments, with their bounds and powers of two"
            )
        elif values[0]:
            self.whole.append(f"all {len(values):,} values of the arguments")

    def _after_other_calls(self) -> None:
        few = self._spread(3)
        for each in few:
            for between in (
                *(Call(TESTED, other) for other in few),
                *(Call(other, each) for other in self._others),
            ):
                self._run(
                    FirmwareScenario(
                        [Call(TESTED, each), between, Call(TESTED, each)],
                        sanitized=between.statement != TESTED,
                    )
                )
        # Steps both up and down, and of many sizes.
        spread = self._spread(_MOST_FROM_POWER_ON)
        values = [spread[step * (step + 1) // 2 % len(spread)] for step in range(LONG_SCENARIO)]
        statements = islice(cycle([TESTED, TESTED, *self._others, TESTED]), LONG_SCENARIO - 1)
        calls = [
            Call(statement, values[at], settles=True)
            for at, statement in enumerate([*statements, TESTED])
        ]
        self._run(FirmwareScenario(calls, sanitized=True))
        self._run(
            FirmwareScenario(
                [replace(call, settles=False) for call in calls[-_HURRIED_SCENARIO:]], Corner.MAX
            )
        )
        self.whole.append(f"a scenario of {LONG_SCENARIO} calls")

    def _every_place(self, trials: list[Trial]) -> None:
        """In a first call, and in one that finds the chip lit."""
        if not (self._lengths or self._subject.isr):
            return
        lit = Call(TESTED, self._domain.values[-1])
        trials = trials + [
            self._run(FirmwareScenario([lit, *trial.scenario.calls])) for trial in trials
        ]
        if lengths := self._telling_lengths():
            places = self._new_places("an interrupt", trials, lambda trial: trial.mcu.places)
            for scenario, chance in places:
                for length in lengths:
                    self._run(replace(scenario, schedule={chance: length}))
            self.sampled.append(
                f"interrupts of {', '.join(show(each * 1e-9, 's') for each in lengths)} at those places"
            )
        if self._subject.isr:
            trials = [self._run(replace(trial.scenario, isr_at=-1)) for trial in trials]
            for scenario, chance in self._new_places(
                self._subject.isr, trials, lambda trial: trial.mcu.isr_places
            ):
                self._run(replace(scenario, isr_at=chance))

    def _new_places(
        self, what: str, trials: list[Trial], of: Callable[[Trial], Places]
    ) -> list[tuple[FirmwareScenario, int]]:
        """Each place once, in the first scenario with it. A place is a call, an edge, and a count from that edge."""
        found: dict[tuple[int, str, int], tuple[FirmwareScenario, int]] = {}
        for trial in trials:
            seen: Counter[tuple[int, str]] = Counter()
            for chance, place in enumerate(of(trial)):
                seen[place] += 1
                found.setdefault((*place, seen[place]), (trial.scenario, chance))
        places = list(found.values())
        if len(places) <= _MOST_PLACES:
            self.whole.append(f"{what} at each of {plural(len(places), 'unmasked place')}")
            return places
        self.sampled.append(f"{what} at {_MOST_PLACES} of {len(places):,} unmasked places")
        half = _MOST_PLACES // 2
        return places[:half] + [
            places[half + step * (len(places) - half) // half] for step in range(half)
        ]

    def _telling_lengths(self) -> list[int]:
        """Just past each of the chip's longest times, and the longest that may come."""
        if not self._lengths:
            return []
        sheet, (least, most) = self._subject.sheet, self._lengths
        limits = [rule.limit for rule in sheet.rules.values()]
        limits += [sheet.limit(key) for key in ("latch-time", "off-time") if sheet.has(key)]
        past = {
            nanoseconds(each.max) // _MICROSECOND + 1
            for each in limits
            if each.unit == "s" and each.max
        }
        return [
            us * _MICROSECOND
            for us in sorted({most, *(max(us, least) for us in past if us < most)})
        ]

    def _wraps(self, trials: list[Trial]) -> None:
        """Just after each reading of the clock, in two calls with no pause."""
        reading = [trial for trial in trials if trial.mcu.clock_reads]
        if not (reading and self._subject.program.clock_wraps):
            return
        scenario = FirmwareScenario(
            [*reading[0].scenario.calls, *reading[len(reading) // 8].scenario.calls]
        )
        times = self._run(scenario).mcu.clock_reads
        for time in sorted(
            {times[step * (len(times) - 1) // (_MOST_WRAPS - 1)] for step in range(_MOST_WRAPS)}
        ):
            self._run(replace(scenario, wrap_at=time + 10 * _MICROSECOND))
        self.whole.append("clocks that are about to wrap")

    def _with_faults(self) -> None:
        few = self._spread(3)
        pairs = [
            (Call(TESTED, first, settles=True), Call(TESTED, then)) for first in few for then in few
        ]
        for fault in self._faults:
            scenarios = list(self._nacks(pairs) if fault is Fault.NACK else _after(fault, pairs))
            for scenario in scenarios:
                self._run(scenario)
            self.sampled.append(
                f"{fault} in {len(scenarios)} scenarios"
                if scenarios
                else f"no {fault}, as there is no I2C"
            )

    def _nacks(self, pairs: list[tuple[Call, Call]]) -> Iterator[FirmwareScenario]:
        """At each transfer of a call, which is then made again."""
        if self._subject.sheet.interface.bus != "i2c":
            return
        for first, then in pairs:
            for earlier in ([first], []) if first.arguments == then.arguments else ([first],):
                for transfer in range(self._run(FirmwareScenario([*earlier, then])).mcu.transfers):
                    yield FirmwareScenario(
                        [*earlier, replace(then, fault=Fault.NACK, nack_at=transfer), then]
                    )

    def _fails(self, scenario: FirmwareScenario) -> bool:
        try:
            self._run(scenario)
        except FirmwareFailure:
            return True
        return False

    def _run(self, scenario: FirmwareScenario) -> Trial:
        self.runs += 1
        trial = self.last = Trial(self._subject, scenario)
        try:
            trial.run()
        except FirmwareFailure:
            if not (scenario.wrap_at and self._subject.program.narrow):
                raise
            trial = self.last = Trial(self._subject, scenario)
            trial.run(self._subject.program.narrow)
        self.warnings = {
            rule: f"{trial.describe()}: {text}" for rule, text in trial.warnings.items()
        } | self.warnings
        self.longest_masked = max(self.longest_masked, trial.mcu.longest_masked)
        return trial


def _after(fault: Fault, pairs: list[tuple[Call, Call]]) -> Iterator[FirmwareScenario]:
    return (FirmwareScenario([first, replace(then, fault=fault)]) for first, then in pairs)
