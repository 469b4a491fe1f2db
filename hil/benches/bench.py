"""`Bench`, the object through which a test powers, drives and measures a chip.

A test uses the same methods on the emulator and on a rig. The `BenchBackend` behind the bench does
the actual work.
"""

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
from hil.errors import BenchFault, Inconclusive, Refused, require_known, unknown
from hil.trace.quantity import Quantity, parse, show
from hil.trace.trace import Line, Trace
from hil.verdict.limit import Limit, Measurement

if TYPE_CHECKING:
    from hil.benches.chip import Chip

V = TypeVar("V", bound=Quantity)

# Compliance voltages for a forced current. Both are our own choices.
_LOAD_COMPLIANCE_VOLTS = 45.0  # On an output that is loaded.
_LOGIC_COMPLIANCE_VOLTS = 5.0  # On a line that the logic analyzer is connected to.


class Bench:
    """Powers, drives and measures a chip, on the emulator or on a rig.

    A test gets its bench from the `bench` fixture. Times, voltages and currents are numbers in SI
    units, or text such as "500us". Temperatures are in degrees Celsius.

        def test_full_scale(bench):
            with bench.fresh() as chip:
                chip.turn_on()
                bench.expect(bench.current("D1"), bench.datasheet.full_scale_limit())

    A *line* is a logic signal, such as "en". A *node* is a place where a voltage or a current is
    measured, such as "D1". If a rig lacks the instrument for a call, the call raises
    MissingCapability, which skips the test. If an instrument fails, it raises BenchFault.

    The bench itself only checks its arguments. A `Recorder` calls the backend and retries, the
    probes measure, a `Checker` gives verdicts, and a `TrafficCheck` checks the bus traffic.

    Args:
        backend: The emulator or the rig that does the work.
        datasheet: The part, with the settings of the board that it is on.
        address: The address that the chip is strapped to, or None for the part's first.
        options: The choices that hold for the whole run.

    Attributes:
        condition: The conditions under which the current test runs.
        journal: What the current test has measured.
        supply: The supply voltage at this moment.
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
        """Whether a result that would only be a warning fails the test instead."""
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
        """Whether Hypothesis may shrink a failing example. A rig is too slow for that."""
        return self.options.shrink and self.backend.fast

    @property
    def fault(self) -> BenchFault | None:
        """The bench's own first fault, or None. No verdict is given after a fault."""
        return self._recorder.fault

    @property
    def surroundings(self) -> str:
        """The current conditions as text: supply, temperature, start state, mode and sink."""
        return self.condition.words(self.supply, self.temperature)

    # What the bench can do

    def has(self, *capabilities: Capability) -> bool:
        """Return whether the bench has all of `capabilities`."""
        return self.backend.capabilities.issuperset(capabilities)

    @property
    def probed(self) -> Collection[str]:
        """The logic lines that the bench can see."""
        return self.backend.probed()

    def guard(self, seconds: float) -> float:
        """Return the guard band for an interval of `seconds`, in seconds.

        A stimulus must stay this far from a timing limit for the capture to show which side of the
        limit it is on. On the emulator the guard band is zero.
        """
        return self.backend.guard(seconds)

    def accuracy(self, setting: str, value: float, unit: str = "V") -> float:
        """Return how far the applied value may be from the value that was asked for.

        Args:
            setting: "supply", "temperature", or the name of a forced node.
            value: The value that was asked for.
            unit: For a forced node, "V" or "A".
        """
        return self.backend.accuracy(setting, value, unit)

    def can_repeat(self, waveform: Trace) -> bool:
        """Return whether the bench can play `waveform` continuously with `repeat`."""
        return self.backend.can_repeat(waveform)

    def variants(self, setting: str, wanted: Iterable[V]) -> list[V]:
        """Return the values in `wanted` that this bench can apply to a board setting.

        The emulator can apply any value. A rig can apply the fitted value and those that its relays
        select. If some values are dropped, the test is reported as partly tested.

            for rset in bench.variants("rset", ["15k", "22.6k"]):
                with bench.fresh(rset=rset) as chip:
                    ...

        Args:
            setting: A board setting such as "rset", or "address" for the address straps.
            wanted: The values that the test would like to try.

        Raises:
            MissingCapability: The test wants other values than the fitted one; the rig has none.
        """
        wanted = list(wanted)
        switchable = self.backend.variants(setting)
        if switchable is None:
            return wanted

        sheet = self.datasheet
        values: Sequence[Quantity]
        if setting in sheet.settings:
            fitted = sheet.board[setting]
            values = [sheet.settings[setting].parse(choice) for choice in wanted]
        else:
            fitted = self.address or sheet.interface.addresses[0]
            values = wanted
        if set(values).isdisjoint(switchable) and set(values) != {fitted}:
            raise Capability.BOARD.missing(setting)

        available = {fitted, *switchable}
        possible = []
        for choice, value in zip(wanted, values, strict=True):
            if value in available:
                possible.append(choice)
        if len(possible) < len(wanted):
            shortfall = f"{len(possible)} of {len(wanted)} values of {setting} were tried"
            self.fall_short(shortfall, Capability.BOARD)
        return possible

    def can_set_led(self, sink: str, state: Led) -> bool:
        """Return whether the bench can put the LED string of `sink` in `state`."""
        return self.backend.can_set_led(sink, state)

    @property
    def is_fast(self) -> bool:
        """Whether the bench runs in virtual time, so that many steps and long waits are cheap."""
        return self.backend.fast

    @property
    def temperatures(self) -> Limit:
        """The range of temperatures that the bench can safely apply to this part."""
        return self.backend.temperatures

    def within_reach(self, volts: float) -> float:
        """Return the supply setting nearest to `volts` that is certainly in the operating range.

        The range is narrowed by the accuracy of the supply. If the rig cannot safely go as low as
        the part allows, the test is reported as partly tested.

            bench.set_supply(bench.within_reach(2.7))
        """
        if not self.datasheet.has("supply-range"):
            return volts
        accuracy = self.accuracy("supply", volts)
        safe_range = self.datasheet.limit("supply-range").widened(-accuracy)

        bench_minimum = self.backend.least_supply
        if bench_minimum:
            bench_minimum += accuracy
        if bench_minimum > max(volts, safe_range.low):
            shortfall = f"the supply went no lower than {show(bench_minimum, 'V', 3)}"
            self.fall_short(shortfall, Capability.LEVEL_SHIFTERS)

        raised = max(volts, safe_range.low, bench_minimum)
        return min(raised, safe_range.high)

    def require(self, *capabilities: Capability, resolution: Quantity | None = None) -> None:
        """Skip the test unless the bench has what it needs.

        Args:
            capabilities: Everything that the test needs, such as `Capability.CURRENT`.
            resolution: The coarsest time resolution of the logic analyzer that will do.

        Raises:
            MissingCapability: The bench lacks one of these.
        """
        missing = [capability for capability in capabilities if not self.has(capability)]
        if missing:
            raise missing[0].missing("", *missing[1:])
        if resolution is None:
            return
        seconds = parse(resolution, "s")
        if self.backend.resolution > seconds:
            raise Capability.RESOLUTION.missing(case=f"{show(seconds, 's')} between samples")

    # Powering a chip, and checking its traffic

    @contextmanager
    def fresh(self, addresses: Sequence[int] = (), **board: Quantity) -> Iterator["Chip"]:
        """Power the chip from cold for a `with` block, and yield its driver.

        The chip starts shut down, at room temperature and on its nominal supply, unless the test is
        marked with `hil.conditions`. When the block ends, the bus traffic is checked against the
        datasheet and the outputs are made safe.

            with bench.fresh(rset="15k") as chip:
                chip.turn_on()

        Args:
            addresses: The address to strap the chip to. Several put several chips on one bus.
            board: Board settings, such as `rset`, to change for this block.

        Raises:
            BenchMisuse: A chip is already powered.
            IllegalStimulus: The test's own traffic broke a rule that it did not `allow`.
            ChipFailure: The chip's answers broke a rule.
        """
        if self._traffic:
            raise BenchMisuse(
                "the chip is already in use: use either a chip fixture or bench.fresh(), "
                "and do not nest them"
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
        if condition.supply is None:
            self.supply = self.datasheet.supply
        else:
            self.supply = self.within_reach(condition.supply)
        self.temperature = condition.temperature

        tied_lines = chip.enable_lines if condition.start is Start.TIED else ()
        power = PowerOn(self.supply, self.temperature, tied_lines)
        self._recorder.may_change_mode = True
        self._recorder.stimulate(self.backend.begin, self.datasheet, straps, power)
        self._await_power()
        if condition.mode:
            chip.use_mode(condition.mode)

    def _await_power(self) -> None:
        seconds = self.datasheet.wait_setting("power_time", 0)
        if seconds:
            self.wait(seconds)

    def check_traffic(self, failing: bool = False) -> None:
        """Check the traffic since power-on against the datasheet, unless that was already done.

        `fresh` calls this at the end of its block, so a test rarely needs to.

        Args:
            failing: The test has already failed, so check only that its stimulus was legal.
        """
        if self._traffic and not self._traffic.done:
            self._traffic.check(self._logic.capture(), failing)

    def abandon_traffic(self) -> None:
        """Leave the powered chip's traffic unchecked, as after a skip or an error."""
        if self._traffic:
            self._traffic.done = True

    def allow(self, *rules: str) -> None:
        """Let the test's traffic break `rules`, such as "i2c.t_low", until the chip is powered off.

        Raises:
            InputError: One of the rules does not exist.
        """
        require_known("rule", rules, self.datasheet.rule_specs, suggest=self.datasheet.rules)
        self._traffic_check().allowed.update(rules)

    def provoke(self, rule: str) -> None:
        """Declare that the test breaks `rule` on purpose.

        If the capture does not show the violation, the traffic check raises IllegalStimulus.
        """
        self._traffic_check().provoked.add(rule)

    def _traffic_check(self) -> TrafficCheck:
        self._recorder.require_chip()
        assert self._traffic
        return self._traffic

    # Stimulus

    def wait(self, seconds: Quantity) -> None:
        """Let `seconds` pass. Any repeating waveform keeps playing."""
        self._recorder.record(self.backend.wait, parse(seconds, "s"))

    def set_line(self, line: str, level: int) -> None:
        """Drive `line` to a steady `level`, 0 or 1. This ends any waveform that repeats on it."""
        self._recorder.stimulate(self.backend.set_line, line, level)

    def set_bus_clock(self, hertz: float | None) -> None:
        """Set the I2C clock, in `hertz`, of transfers that give no timing. None is the default."""
        self._recorder.record(self.backend.set_bus_clock, hertz)

    def play(self, waveform: Trace) -> None:
        """Play `waveform` once, and return at its end. Its lines keep their last levels."""
        self._recorder.stimulate(self.backend.play, waveform)

    def repeat(self, waveform: Trace) -> None:
        """Play `waveform` continuously in the background, until its lines are driven again."""
        self._recorder.stimulate(self.backend.repeat, waveform)

    def i2c(self, *messages: I2cMessage, timing: I2cTiming | None = None) -> list[I2cReply]:
        """Send I2C messages one after another.

        Args:
            messages: The writes and reads to make.
            timing: The bus timing. The default is legal for the part.

        Returns:
            One reply for each message, with its acknowledges and the bytes that were read.
        """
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
        """Send one SPI frame.

        Args:
            data: The bytes to send on MOSI.
            timing: The bus timing. The default is legal for the part.
            bits: Cut the frame short after this many bits.
            selected: If False, clock the frame with the chip select inactive.

        Returns:
            The bytes on MISO.
        """
        reply = self._recorder.stimulate(self.backend.spi, data, timing, bits, selected)
        # MISO rests at one level unless the chip answers.
        has_answered = set(reply) not in ({0x00}, {0xFF}, set())
        self.journal.observed |= has_answered and self.datasheet.interface.readable
        return reply

    def set_supply(self, volts: Quantity) -> None:
        """Set the supply to `volts`.

        If the supply rises from below the operating range, this waits for the part's power-up time.

        Raises:
            Refused: The voltage is negative, or above the part's absolute maximum rating.
        """
        sheet = self.datasheet
        level = parse(volts, "V")
        rating = sheet.supply_rating
        if not 0 <= level <= rating:
            raise Refused(
                f"a supply of {show(level, 'V')} is refused: "
                f"the part is rated for 0 to {show(rating, 'V')}"
            )
        self._recorder.stimulate(self.backend.set_supply, level)
        self._recorder.may_change_mode = True
        previous = self.supply
        self.supply = level

        if level > previous and sheet.has("supply-range"):
            was_underpowered = previous < sheet.limit("supply-range").low
            if was_underpowered:
                self._await_power()

    def set_temperature(self, celsius: Quantity, zone: str = "") -> None:
        """Bring the junction to a temperature.

        A rig is never heated past the part's absolute maximum rating. The test is skipped instead.

        Args:
            celsius: The junction temperature.
            zone: "master" or "slave", to heat only one chip of a pair.
        """
        degrees = parse(celsius, "C")
        self._recorder.stimulate(self.backend.set_temperature, degrees, zone)
        self.temperature = degrees

    def set_led(self, sink: str, state: Led) -> None:
        """Open, short, tie off or restore the LED string on a sink.

        Args:
            sink: The name of the sink, such as "D1".
            state: The new state of the string. `Led.OK` removes the fault.

        Raises:
            InputError: The state does not exist.
        """
        if state not in list(Led):
            raise unknown("state of an LED", state, Led)
        self._recorder.stimulate(self.backend.set_led, sink, Led(state))
        self._recorder.may_change_mode = True

    def force(self, node: str, volts: Quantity | None) -> None:
        """Hold a pin at a voltage. `current` then measures what flows into the pin.

        Args:
            node: The name of the pin.
            volts: The voltage, or None to release the pin.

        Raises:
            Refused: The voltage is outside the pin's absolute maximum rating.
        """
        level = None if volts is None else self._within_rating(node, volts)
        self._recorder.stimulate(self.backend.force, node, level)

    def force_current(self, node: str, amperes: Quantity) -> None:
        """Force a current into a pin, until `force(node, None)` releases it.

        Args:
            node: The name of the pin.
            amperes: The current into the pin. A negative current loads an output.
        """
        current = parse(amperes, "A")
        safe_volts = self.datasheet.pin_rating(node, self.supply) - DIODE_MARGIN
        if node in self.probed:
            compliance = min(safe_volts, _LOGIC_COMPLIANCE_VOLTS)
        elif current > 0:
            compliance = safe_volts
        else:
            # A low compliance voltage would clamp the output that is being loaded.
            compliance = _LOAD_COMPLIANCE_VOLTS
        self._recorder.stimulate(self.backend.force_current, node, current, compliance)

    def set_logic_level(self, line: str, level: int, volts: Quantity) -> None:
        """Choose the voltage of a line's low or high level, until `force(line, None)` releases it.

        Args:
            line: The name of the logic input.
            level: 0 to set the low level, or 1 to set the high level.
            volts: The voltage of that level.

        Raises:
            Refused: The voltage is outside the pin's absolute maximum rating.
        """
        rated = self._within_rating(line, volts)
        self._recorder.stimulate(self.backend.set_logic_level, line, level, rated)

    def _within_rating(self, node: str, volts: Quantity) -> float:
        level = parse(volts, "V")
        rating = self.datasheet.pin_rating(node, self.supply)
        if not -DIODE_MARGIN <= level <= rating:
            raise Refused(
                f"{show(level, 'V')} on {node} is refused: "
                f"it is rated for -0.3 to {show(rating, 'V')}"
            )
        return level

    # Measuring

    def settle(self) -> None:
        """Wait for the part's settling time, unless there was no stimulus since the last such wait.

        `current`, `currents` and `voltage` do this themselves. After a change of the supply or the
        LEDs, the wait is at least the part's `mode_time`.
        """
        self._analog.settle()

    def current(self, node: str) -> Measurement:
        """Let the chip settle, and return a mean current with its uncertainty.

        Args:
            node: A sink, "IIN" for the supply current, or a pin that is being forced.
        """
        return self._analog.measure(node, "A")

    def currents(self) -> dict[str, Measurement]:
        """Let the chip settle, and return the mean current of every sink, by the sink's name."""
        return self._analog.sink_currents()

    def voltage(self, node: str) -> Measurement:
        """Let the chip settle, and return the mean voltage of `node` with its uncertainty."""
        return self._analog.measure(node, "V")

    def scope(
        self,
        node: str,
        unit: str,
        step: Quantity,
        length: Quantity | None = None,
        span: Span | None = None,
    ) -> AbstractContextManager[ScopeRecord]:
        """Record a node with the oscilloscope while a `with` block runs.

            with bench.scope("D1", "A", step="10us", length="2ms") as record:
                chip.turn_on()
                bench.wait("2ms")
            peak = max(record.values)

        Args:
            node: The node to record.
            unit: "V" for its voltage, or "A" for its current.
            step: The time between samples. A rig may not be able to sample this finely.
            length: How long a rig records, from the block's first stimulus. Without it, the rig
                times the block, powers the chip again, and repeats the test so far.
            span: The lowest and highest value on the screen. Values beyond them are clipped.

        Returns:
            A context manager that yields the record. Read the record after the block.

        Raises:
            Inconclusive: No `span` was given, and the signal left the screen.
        """
        seconds = None if length is None else parse(length, "s")
        return self._analog.scope(node, unit, parse(step, "s"), seconds, span)

    def peaks(self, *nodes: str, step: Quantity = 100) -> AbstractContextManager[dict[str, Peaks]]:
        """Find the extremes of nodes, during a `with` block and until the chip settles after it.

        A rig has one oscilloscope, so it powers the chip again and repeats the test for each node.

        Args:
            nodes: The nodes to watch. Sinks and "IIN" give currents, and the others voltages.
            step: The longest time between samples on the emulator, which samples more finely just
                after each stimulus.

        Returns:
            A context manager that yields a dict. After the block, the dict has the `lowest` and
            `highest` value of each node.
        """
        return self._analog.peaks(nodes, parse(step, "s"))

    def level(self, line: str) -> int | None:
        """Return the level of `line` at this moment, or None if the line is not probed."""
        return self._logic.level(line)

    def lag(self, first: str, second: str, within: Quantity) -> float | None:
        """Return the seconds from a rising edge on one line to a falling edge on another.

        Args:
            first: The line whose last rise before that fall starts the interval.
            second: The line whose last fall ends the interval.
            within: How far back from now to look for the edges.

        Returns:
            The interval, or None if a line is not probed or an edge is not found.
        """
        return self._logic.lag(first, second, parse(within, "s"))

    def trace(self) -> Trace:
        """Return the capture of every probed line since the chip was powered."""
        return self._logic.trace()

    def line(self, name: str) -> Line:
        """Return the capture of the line `name` since the chip was powered.

        Raises:
            MissingCapability: The line is not probed.
        """
        return self._logic.line(name)

    def watch(self, seconds: Quantity, *lines: str) -> Trace:
        """Wait for `seconds`, and return the capture of `lines` during the wait.

        Raises:
            MissingCapability: One of the lines is not probed.
        """
        return self._logic.watch(parse(seconds, "s"), lines)

    def watching(self, *lines: str) -> AbstractContextManager[list[Trace]]:
        """Capture `lines` while a `with` block runs. Only the emulator can do this.

        Returns:
            A context manager that yields a list. After the block, its one item is the capture.
        """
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

        A typical limit, or a limit that is stated for other conditions, only warns. If the
        datasheet leaves the limit unspecified, the value is only reported.

            bench.expect(bench.current("D1"), hil.Limit(0.018, 0.022, "A"), "full scale")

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
        """Check a measurement as `expect` does, where the datasheet allows several outcomes.

        Args:
            measured: What the bench measured.
            limits: The allowed ranges. The one that fits the measurement best is used.
            label: What was measured, for the reports.
        """
        __tracebackhide__ = True
        self.expect(measured, self._checker.best_fit(measured, limits), label)

    def expect_equal(
        self, value: int, wanted: int, label: str, cell: tuple[str, str] | None = None
    ) -> None:
        """Fail unless a register value, a logic level or a flag is exactly as expected.

        Args:
            value: What was read from the chip.
            wanted: What it must be.
            label: What was read, for the reports.
            cell: The value's place in the report's grid.

        Raises:
            ChipFailure: The values differ.
        """
        __tracebackhide__ = True
        unit = "" if isinstance(wanted, bool) else "hex"
        measured = Measurement(int(value), unit=unit)
        limit = Limit(int(wanted), int(wanted), unit)
        self.expect(measured, limit, label, cell=cell)

    def check_board(self, value: float, limit: Limit, label: str) -> None:
        """Fail unless a value that follows from the board's settings is within the limit.

        Reports show this as a board check. It is not a measurement, so it cannot pass a chip.

            string_volts = datasheet.number("string")
            bench.check_board(string_volts, hil.Limit(None, 37, "V"), "the LED string")

        Args:
            value: The value, in the limit's unit.
            limit: The range that the datasheet allows.
            label: What the value is, for the reports.
        """
        __tracebackhide__ = True
        self._checker.check_board(value, limit, label)

    def note(self, measured: Measurement, label: str = "") -> None:
        """Report `measured` under `label`, for a value that has no limit in the datasheet."""
        self._checker.note(measured, label)

    def fall_short(self, what: str, *needs: Capability) -> None:
        """Report the test's requirement as only partly tested.

        Args:
            what: What was covered or left out, such as "2 of 3 values of rset were tried".
            needs: The capabilities that the rest would need.
        """
        self.journal.fall_short(what, *needs)

    def only_warning(self, unless: bool = False) -> AbstractContextManager[None]:
        """Return a context manager in which a chip failure ends the block with a warning.

        Use it for behaviour that the datasheet describes but does not guarantee.

        Args:
            unless: If True, a failure stays a failure.
        """
        return self._checker.only_warning(unless)
