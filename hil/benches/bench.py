"""The bench as a suite sees it."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar, cast

from hil.benches.backend import BenchBackend, Peaks, PowerOn, ScopeRecord
from hil.benches.capability import Capability
from hil.benches.checker import Checker
from hil.benches.conditions import Condition, Start
from hil.benches.journal import Journal
from hil.benches.probes import AnalogProbes, LogicProbes, Span
from hil.benches.recorder import BenchMisuse, Recorder
from hil.benches.start_states import bring_to_start
from hil.benches.state import DEFAULT_OPTIONS, RunOptions
from hil.benches.traffic import TrafficCheck
from hil.buses.waveforms import I2cMessage, I2cReply, I2cTiming, SpiTiming
from hil.chips.catalog import driver_of
from hil.chips.datasheet import DIODE_MARGIN, Datasheet
from hil.chips.drivers.base import Driver
from hil.chips.models.base import Led
from hil.errors import BenchFault, Inconclusive, Refused, unknown
from hil.trace.quantity import Quantity, parse, show
from hil.trace.trace import Line, Trace
from hil.verdict.limit import Limit, Measurement

if TYPE_CHECKING:
    from hil.benches.chip import Chip

V = TypeVar("V", bound=Quantity)

# The voltage limits of a forced current: on a loaded output, and on a line that the analyzer sees.
_MOST_VOLTS = 45.0
_LOGIC_VOLTS = 5.0


class Bench:
    """Powers, drives and measures a chip, on the emulator or on a rig.

    Times, voltages and temperatures are numbers in SI units, or text such as "500us".

    The bench checks its arguments and hands the work to its parts. A `Recorder` makes the calls to the backend and
    retries them, the probes measure, a `Checker` gives verdicts, and a `TrafficCheck` judges each chip's traffic.

    Attributes:
        datasheet: The part, with the settings of the board that it is on.
        address: The address that the chip is strapped to, or None for the part's first.
        options: The choices that hold for the whole run.
        condition: The conditions under which the current test runs.
        journal: What the current test has measured.
        supply: The supply at this moment, in volts.
        temperature: The junction temperature at this moment.
    """

    def __init__(
        self,
        backend: BenchBackend,
        datasheet: Datasheet,
        address: int | None = None,
        options: RunOptions = DEFAULT_OPTIONS,
    ) -> None:
        self.backend = backend
        self.datasheet = datasheet
        self.address = address
        self.options = options
        self.condition = Condition()
        self.journal = Journal()
        self.supply = datasheet.supply
        self.temperature = self.condition.temperature

        self._recorder = Recorder(backend)
        self._analog = AnalogProbes(self, backend, self._recorder)
        self._logic = LogicProbes(self, backend, self._recorder)
        self._checker = Checker(self)
        self._traffic: TrafficCheck | None = None  # It exists while a chip is powered.
        self._good_traffic: set[Hashable] = set()

    def __repr__(self) -> str:
        return f"<{self.datasheet.part} on {self.backend.name}>"

    # The run and the current test

    def start_test(self, condition: Condition) -> None:
        """Begin a new journal, for a test that runs under `condition`."""
        self.condition = condition
        self.journal = Journal()

    @property
    def strict(self) -> bool:
        """Whether what would only warn fails."""
        return self.options.strict

    @strict.setter
    def strict(self, strict: bool) -> None:
        self.options = replace(self.options, strict=strict)

    @property
    def seed(self) -> int:
        """The run's seed, for a test that draws random values."""
        return self.options.seed

    @seed.setter
    def seed(self, seed: int) -> None:
        self.options = replace(self.options, seed=seed)

    @property
    def shrinks(self) -> bool:
        """Whether Hypothesis may shrink a failing example. On a rig that would take too long."""
        return self.options.shrink and self.backend.fast

    @property
    def fault(self) -> BenchFault | None:
        """The bench's own fault, if it has had one. Nothing that follows a fault is a verdict."""
        return self._recorder.fault

    @property
    def surroundings(self) -> str:
        """The conditions at this moment, in words."""
        return self.condition.words(self.supply, self.temperature)

    # What the bench can do

    def has(self, *capabilities: Capability) -> bool:
        """Whether the bench can do all of these."""
        return self.backend.capabilities.issuperset(capabilities)

    @property
    def probed(self) -> Collection[str]:
        """The logic lines that the bench can see."""
        return self.backend.probed()

    def guard(self, seconds: float) -> float:
        """How far from a limit an interval must aim for the capture to show its side. Zero on the emulator."""
        return self.backend.guard(seconds)

    def accuracy(self, setting: str, value: float, unit: str = "V") -> float:
        """How far the "supply", the "temperature" or a forced node may be from a value that was asked for."""
        return self.backend.accuracy(setting, value, unit)

    def can_repeat(self, waveform: Trace) -> bool:
        """Whether the bench can make this waveform over and over."""
        return self.backend.can_repeat(waveform)

    def variants(self, setting: str, wanted: Iterable[V]) -> list[V]:
        """Return the values in `wanted` that this bench can apply to a board setting.

        The emulator can apply any value. A rig can apply the fitted value and those that its relays select.
        If some values are dropped, the test is reported as partly tested.

            for rset in bench.variants("rset", ["15k", "22.6k"]):
                with bench.fresh(rset=rset) as chip:
                    ...

        Args:
            setting: A board setting such as "rset", or "address" for the address straps.
            wanted: The values that the test would like to try.

        Raises:
            MissingCapability: The test wants other values than the fitted one, and the rig has none.
        """
        wanted = list(wanted)
        switchable = self.backend.variants(setting)
        if switchable is None:
            return wanted

        sheet = self.datasheet
        values: Sequence[Quantity]
        if setting in sheet.settings:
            fitted = sheet.board[setting]
            values = [sheet.settings[setting].parse(each) for each in wanted]
        else:
            fitted = self.address or sheet.interface.addresses[0]
            values = wanted
        if set(values).isdisjoint(switchable) and set(values) != {fitted}:
            raise Capability.BOARD.missing(setting)

        available = {fitted, *switchable}
        possible = [each for each, value in zip(wanted, values, strict=True) if value in available]
        if len(possible) < len(wanted):
            self.fall_short(
                f"{len(possible)} of {len(wanted)} values of {setting} were tried", Capability.BOARD
            )
        return possible

    def can_set_led(self, sink: str, state: Led) -> bool:
        """Whether the bench can put this sink's string in that state."""
        return self.backend.can_set_led(sink, state)

    @property
    def is_fast(self) -> bool:
        """Whether its time is virtual, so that a test can afford many steps and long waits."""
        return self.backend.fast

    @property
    def temperatures(self) -> Limit:
        """The temperatures that the bench can and may give this part."""
        return self.backend.temperatures

    def within_reach(self, volts: float) -> float:
        """The supply nearest to `volts` that is surely inside the part's range, given the instrument's accuracy."""
        if not self.datasheet.has("supply-range"):
            return volts
        inside = self.datasheet.limit("supply-range").widened(-self.accuracy("supply", volts))
        least = self.backend.least_supply and self.backend.least_supply + self.accuracy(
            "supply", volts
        )
        if volts < least > inside.low:
            self.fall_short(
                f"the supply went no lower than {show(least, 'V', 3)}", Capability.LEVEL_SHIFTERS
            )
        return min(max(volts, inside.low, least), inside.high)

    def require(self, *capabilities: Capability, resolution: Quantity | None = None) -> None:
        """Skip the test unless the bench can do these."""
        if lacking := [capability for capability in capabilities if not self.has(capability)]:
            raise lacking[0].missing("", *lacking[1:])
        if resolution is not None and self.backend.resolution > parse(resolution, "s"):
            raise Capability.RESOLUTION.missing(
                case=f"{show(parse(resolution, 's'), 's')} between samples"
            )

    # Powering a chip, and checking its traffic

    @contextmanager
    def fresh(self, addresses: Sequence[int] = (), **board: Quantity) -> Iterator["Chip"]:
        """A chip powered anew under the test's `condition`, as its driver. Its traffic is checked at the end.

        Unless the test is marked with `hil.conditions`, it is shut down, at room temperature, on its nominal supply.
        `board` changes settings such as `rset`. `addresses` straps the chip, or several chips on one bus.
        """
        if self._traffic:
            raise BenchMisuse(
                "the chip is already in use: use either a chip fixture or bench.fresh(), and do not nest them"
            )
        fitted = self.datasheet
        sheet = fitted.configured(board)
        straps: Sequence[int | None] = addresses or [self.address]
        driver = driver_of(sheet)(self, sheet, straps[0])
        self.datasheet = sheet
        self._traffic = TrafficCheck(self, self._good_traffic)
        self._recorder.begin()
        try:
            self._power_on(driver, straps)
            try:
                driver.after_power_on()
                bring_to_start(self, driver)
                yield cast("Chip", driver)
            except (AssertionError, Inconclusive):
                self.check_traffic(failing=True)  # A bad stimulus must not be blamed on the chip.
                raise
            self.check_traffic()
        finally:
            self.datasheet = fitted
            self._traffic = None
            self._recorder.end()

    def _power_on(self, chip: Driver, straps: Sequence[int | None]) -> None:
        condition = self.condition
        self.supply = (
            self.datasheet.supply
            if condition.supply is None
            else self.within_reach(condition.supply)
        )
        self.temperature = condition.temperature
        tied = chip.enable_lines if condition.start is Start.TIED else ()
        self._recorder.may_change_mode = True
        self._recorder.stimulate(
            self.backend.begin, self.datasheet, straps, PowerOn(self.supply, self.temperature, tied)
        )
        self._await_power()
        if condition.mode:
            chip.use_mode(condition.mode)

    def _await_power(self) -> None:
        if seconds := self.datasheet.wait_setting("power_time", 0):
            self.wait(seconds)

    def check_traffic(self, failing: bool = False) -> None:
        """Judge this chip's traffic so far, only once. With `failing`, ask only whether it was legal."""
        if self._traffic and not self._traffic.done:
            self._traffic.check(self._logic.capture(), failing)

    def abandon_traffic(self) -> None:
        """Leave this chip's traffic unjudged, as after a skip or an error."""
        if self._traffic:
            self._traffic.done = True

    def allow(self, *rules: str) -> None:
        """This chip's traffic may break these rules."""
        for stranger in set(rules) - set(self.datasheet.rule_specs):
            raise unknown("rule", stranger, self.datasheet.rules)
        self._traffic_check().allowed.update(rules)

    def provoke(self, rule: str) -> None:
        """This chip's traffic is meant to break this rule, and the capture must show that it did."""
        self._traffic_check().provoked.add(rule)

    def _traffic_check(self) -> TrafficCheck:
        self._recorder.require_chip()
        assert self._traffic
        return self._traffic

    # Stimulus

    def wait(self, seconds: Quantity) -> None:
        """Let time pass, while any repeating waveform goes on."""
        self._recorder.record(self.backend.wait, parse(seconds, "s"))

    def set_line(self, line: str, level: int) -> None:
        """A steady level, which ends any waveform that repeats on the line."""
        self._recorder.stimulate(self.backend.set_line, line, level)

    def set_bus_clock(self, hertz: float | None) -> None:
        """The I2C clock of transfers that state no timing; with None, the bench's own."""
        self._recorder.record(self.backend.set_bus_clock, hertz)

    def play(self, waveform: Trace) -> None:
        """Play a waveform once. Its lines keep their last levels."""
        self._recorder.stimulate(self.backend.play, waveform)

    def repeat(self, waveform: Trace) -> None:
        """Play a waveform over and over while the test goes on."""
        self._recorder.stimulate(self.backend.repeat, waveform)

    def i2c(self, *messages: I2cMessage, timing: I2cTiming | None = None) -> list[I2cReply]:
        """Send the messages in turn, and give a reply for each."""
        replies = self._recorder.stimulate(self.backend.i2c, messages, timing)
        # An acknowledge alone does not show that the chip acted on a write.
        self.journal.observed |= any(reply.data for reply in replies)
        return replies

    def spi(
        self,
        data: bytes,
        timing: SpiTiming | None = None,
        bits: int | None = None,
        selected: bool = True,
    ) -> bytes:
        """Send `data` in one frame, and give what MISO carried.

        The frame may be cut after so many `bits`, or leave the chip not `selected`.
        """
        reply = self._recorder.stimulate(self.backend.spi, data, timing, bits, selected)
        # MISO rests at one level unless the chip answers.
        has_answered = set(reply) not in ({0x00}, {0xFF}, set())
        self.journal.observed |= has_answered and self.datasheet.interface.readable
        return reply

    def set_supply(self, volts: Quantity) -> None:
        """A voltage past the part's absolute maximum is refused."""
        level, rating = parse(volts, "V"), self.datasheet.supply_rating
        if not 0 <= level <= rating:
            raise Refused(
                f"a supply of {show(level, 'V')} is refused: the part is rated for 0 to {show(rating, 'V')}"
            )
        self._recorder.stimulate(self.backend.set_supply, level)
        self._recorder.may_change_mode = True
        previous = self.supply
        self.supply = level
        sheet = self.datasheet
        if (
            previous < level
            and sheet.has("supply-range")
            and previous < sheet.limit("supply-range").low
        ):
            self._await_power()

    def set_temperature(self, celsius: Quantity, zone: str = "") -> None:
        """The junction temperature. `zone` heats only the "master" or the "slave" of a pair.

        A rig is never heated past the part's absolute maximum: the test is skipped.
        """
        degrees = parse(celsius, "C")
        self._recorder.stimulate(self.backend.set_temperature, degrees, zone)
        self.temperature = degrees

    def set_led(self, sink: str, state: Led) -> None:
        """Open, short, tie off or mend what is on a sink."""
        if state not in list(Led):
            raise unknown("state of an LED", state, Led)
        self._recorder.stimulate(self.backend.set_led, sink, Led(state))
        self._recorder.may_change_mode = True

    def force(self, node: str, volts: Quantity | None) -> None:
        """Hold a pin at a voltage, or with None release whatever holds it. `current` then gives what flows into it."""
        level = None if volts is None else self._within_rating(node, volts)
        self._recorder.stimulate(self.backend.force, node, level)

    def force_current(self, node: str, amperes: Quantity) -> None:
        """Push a current into a pin, or load an output with a negative one, until `force` releases it."""
        level, rating = parse(amperes, "A"), self.datasheet.pin_rating(node, self.supply)
        # No pin may be pushed past its rating, and an output that is loaded must not be clamped.
        most = rating - DIODE_MARGIN if level > 0 else _MOST_VOLTS
        if node in self.probed:
            most = min(rating - DIODE_MARGIN, _LOGIC_VOLTS)
        self._recorder.stimulate(self.backend.force_current, node, level, most)

    def set_logic_level(self, line: str, level: int, volts: Quantity) -> None:
        """The voltage that stands for a low (0) or a high (1) on a line, until `force` releases it."""
        rated = self._within_rating(line, volts)
        self._recorder.stimulate(self.backend.set_logic_level, line, level, rated)

    def _within_rating(self, node: str, volts: Quantity) -> float:
        level, rating = parse(volts, "V"), self.datasheet.pin_rating(node, self.supply)
        if not -DIODE_MARGIN <= level <= rating:
            raise Refused(
                f"{show(level, 'V')} on {node} is refused: it is rated for -0.3 to {show(rating, 'V')}"
            )
        return level

    # Measuring

    def settle(self) -> None:
        """Wait for the part's settling time, unless nothing was done since the last such wait.

        After its supply or its LEDs changed, a part with the setting `mode_time` gets that long.
        """
        self._analog.settle()

    def current(self, node: str) -> Measurement:
        """The settled mean current of a sink, of the supply as "IIN", or into a pin that is forced."""
        return self._analog.measure(node, "A")

    def currents(self) -> dict[str, Measurement]:
        """The settled mean current of every sink."""
        return self._analog.sink_currents()

    def voltage(self, node: str) -> Measurement:
        """The settled mean voltage of an output or another node."""
        return self._analog.measure(node, "V")

    def scope(
        self,
        node: str,
        unit: str,
        step: Quantity,
        length: Quantity | None = None,
        span: Span | None = None,
    ) -> AbstractContextManager[ScopeRecord]:
        """Record a voltage ("V") or a current ("A") while the block runs, every `step` if the bench can.

        A rig fills the shot in after the block, for `length` from the block's first stimulus. Without one, it powers
        the chip again and repeats the test so far, once it knows the block's length. Values beyond `span` are clipped.
        """
        seconds = None if length is None else parse(length, "s")
        return self._analog.scope(node, unit, parse(step, "s"), seconds, span)

    def peaks(self, *nodes: str, step: Quantity = 100) -> AbstractContextManager[dict[str, Peaks]]:
        """The `lowest` and `highest` of sinks' currents and outputs' voltages, until the chip settles after the block.

        On the emulator samples are close after each stimulus, and never further apart than `step`. A rig powers the
        chip again and repeats the test so far for each node, and fills the peaks in after the block.
        """
        return self._analog.peaks(nodes, parse(step, "s"))

    def level(self, line: str) -> int | None:
        """A line's level at this moment, or None if it is not probed."""
        return self._logic.level(line)

    def lag(self, first: str, second: str, within: Quantity) -> float | None:
        """How long before the `second` line last fell the `first` had last risen, if both were `within` this time."""
        return self._logic.lag(first, second, parse(within, "s"))

    def trace(self) -> Trace:
        """Every logic line since the chip was powered."""
        return self._logic.trace()

    def line(self, name: str) -> Line:
        """One logic line since the chip was powered. The test is skipped if it is not probed."""
        return self._logic.line(name)

    def watch(self, seconds: Quantity, *lines: str) -> Trace:
        """Wait, and give these lines over just that time."""
        return self._logic.watch(parse(seconds, "s"), lines)

    def watching(self, *lines: str) -> AbstractContextManager[list[Trace]]:
        """A list that, after the block, holds these lines over the time that it took. Only the emulator can."""
        return self._logic.watching(lines)

    # Verdicts

    def expect(
        self,
        measured: Measurement,
        limit: Limit,
        label: str = "",
        step: float | None = None,
        cell: tuple[str, str] | None = None,
    ) -> None:
        """Fail unless the whole of the measurement's uncertainty is within the limit.

        A limit that is typical, or is stated for other conditions, only warns. One that is open is only noted.

        Args:
            measured: What the bench measured.
            limit: The range that the datasheet allows.
            label: What was measured, for the reports. The default is the measurement's own name.
            step: The measurement's place along the x axis of the report's plot.
            cell: The measurement's place in the report's grid.

        Raises:
            ChipFailure: The measurement is outside the limit.
            Inconclusive: The limit lies within the measurement's uncertainty.
        """
        __tracebackhide__ = True
        self._checker.expect(measured, limit, label, step, cell)

    def expect_any(self, measured: Measurement, limits: Iterable[Limit], label: str = "") -> None:
        """Like `expect`, where the datasheet allows several outcomes. The limit that fits best is used."""
        __tracebackhide__ = True
        self.expect(measured, self._checker.best_fit(measured, limits), label)

    def expect_equal(
        self, value: int, wanted: int, label: str, cell: tuple[str, str] | None = None
    ) -> None:
        """Like `expect`, for a register's value or a logic level."""
        __tracebackhide__ = True
        unit = "" if isinstance(wanted, bool) else "hex"
        self.expect(
            Measurement(int(value), unit=unit),
            Limit(int(wanted), int(wanted), unit),
            label,
            cell=cell,
        )

    def check_board(self, value: float, limit: Limit, label: str) -> None:
        """Fail unless a value that follows from the board's settings is within the limit.

        Reports show this as a board check. It is not a measurement, so it cannot pass a chip.

            bench.check_board(datasheet.number("string"), hil.Limit(None, 37, "V"), "the LED string")

        Args:
            value: The value, in the limit's unit.
            limit: The range that the datasheet allows.
            label: What the value is, for the reports.
        """
        __tracebackhide__ = True
        self._checker.check_board(value, limit, label)

    def note(self, measured: Measurement, label: str = "") -> None:
        """Report a value that the datasheet leaves open."""
        self._checker.note(measured, label)

    def fall_short(self, what: str, *needs: Capability) -> None:
        """Say that the test covers only part of its requirement. `needs` is what the rest would take."""
        self.journal.fall_short(what, *needs)

    def only_warning(self, unless: bool = False) -> AbstractContextManager[None]:
        """For behaviour that is expected but not guaranteed: a chip failure ends the block with a warning."""
        return self._checker.only_warning(unless)
