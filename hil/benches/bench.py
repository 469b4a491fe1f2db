"""The bench as a suite sees it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar, cast

from hil.benches.capability import Capability
from hil.benches.conditions import Start
from hil.benches.probes import Probes
from hil.benches.recorder import BenchMisuse
from hil.benches.station import PowerOn, Station
from hil.benches.traffic import TrafficCheck
from hil.buses.waveforms import I2cMessage, I2cReply, I2cTiming, SpiTiming
from hil.chips.catalog import driver_of
from hil.chips.datasheet import DIODE_MARGIN, Datasheet
from hil.chips.models.base import Led
from hil.chips.rules import TEXTS
from hil.errors import Inconclusive, Refused, unknown
from hil.trace.quantity import Quantity, parse, show
from hil.trace.trace import Trace
from hil.verdict.limit import Limit

if TYPE_CHECKING:
    from hil.benches.chip import Chip


_MOST_VOLTS, _LOGIC_VOLTS = 45.0, 5.0
V = TypeVar("V", bound=Quantity)
_SOAK = 5.0  # Seconds for which an emulated chip that starts lit has been so.


class Bench(Probes):
    """Times, voltages and temperatures are numbers in SI units, or text such as "500us"."""

    def __init__(self, station: Station, datasheet: Datasheet, address: int | None = None) -> None:
        super().__init__(station, datasheet)
        self.supply, self.temperature = datasheet.supply, self.condition.temperature
        self.seed = 0
        self.shrinks = station.fast
        self.second_opinion: Callable[[Datasheet, Trace], None] | None = None
        self.address = address

    def __repr__(self) -> str:
        return f"<{self.datasheet.part} on {self.station.name}>"

    def guard(self, seconds: float) -> float:
        """How far from a limit an interval must aim for the capture to show its side. Zero on the emulator."""
        return self.station.guard(seconds)

    def accuracy(self, setting: str, value: float, unit: str = "V") -> float:
        """How far the "supply", the "temperature" or a forced node may be from a value that was asked for."""
        return self.station.accuracy(setting, value, unit)

    def can_repeat(self, waveform: Trace) -> bool:
        """Whether the bench can make this waveform over and over."""
        return self.station.can_repeat(waveform)

    def variants(self, setting: str, wanted: Iterable[V]) -> list[V]:
        """Those of the wanted values that the bench can give a setting of the board, or the "address".

        With some left out the test is partly tested, and with none but the board's own it is skipped.
        """
        wanted, others, sheet = list(wanted), self.station.variants(setting), self.datasheet
        if others is None:
            return wanted
        is_address = setting not in sheet.settings
        own = (self.address or sheet.interface.addresses[0]) if is_address else sheet.board[setting]
        meant = [each if is_address else sheet.settings[setting].parse(each) for each in wanted]
        if not set(meant) & set(others) and set(meant) != {own}:
            raise Capability.BOARD.missing(setting)
        possible = [each for each, value in zip(wanted, meant, strict=True) if value == own or value in others]
        if len(possible) < len(wanted):
            self.fall_short(f"{len(possible)} of {len(wanted)} values of {setting} were tried", Capability.BOARD)
        return possible

    def can_set_led(self, sink: str, state: Led) -> bool:
        """Whether the bench can put this sink's string in that state."""
        return self.station.can_set_led(sink, state)

    @property
    def is_fast(self) -> bool:
        """Whether its time is virtual, so that a test can afford many steps and long waits."""
        return self.station.fast

    @property
    def temperatures(self) -> Limit:
        """The temperatures that the bench can and may give this part."""
        return self.station.temperatures

    def within_reach(self, volts: float) -> float:
        """The supply nearest to `volts` that is surely inside the part's range, given the instrument's accuracy."""
        if not self.datasheet.has("supply-range"):
            return volts
        inside = self.datasheet.limit("supply-range").widened(-self.accuracy("supply", volts))
        least = self.station.least_supply and self.station.least_supply + self.accuracy("supply", volts)
        if volts < least > inside.low:
            self.fall_short(f"the supply went no lower than {show(least, 'V', 3)}", Capability.LEVEL_SHIFTERS)
        return min(max(volts, inside.low, least), inside.high)

    def require(self, *capabilities: Capability, resolution: Quantity | None = None) -> None:
        """Skip the test unless the bench can do these."""
        if lacking := [capability for capability in capabilities if not self.has(capability)]:
            raise lacking[0].missing("", *lacking[1:])
        if resolution is not None and self.station.resolution > parse(resolution, "s"):
            raise Capability.RESOLUTION.missing(f"{show(parse(resolution, 's'), 's')} between samples")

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
        fitted, sheet = self.datasheet, self.datasheet.configured(board)
        straps: Sequence[int | None] = addresses or [self.address]
        driver = cast("Chip", driver_of(sheet)(self, sheet, straps[0]))
        self.datasheet, self._traffic, self._history = sheet, TrafficCheck(sheet, self), []
        try:
            self._power_on(driver, straps)
            try:
                self._bring_to_start(driver)
                yield driver
            except (AssertionError, Inconclusive):
                self.check_traffic(failing=True)  # A bad stimulus must not be blamed on the chip.
                raise
            self.check_traffic()
        finally:
            self.datasheet, self._traffic = fitted, None
            self._end()

    def _power_on(self, chip: "Chip", straps: Sequence[int | None]) -> None:
        sheet, condition = self.datasheet, self.condition
        self.supply = sheet.supply if condition.supply is None else self.within_reach(condition.supply)
        self.temperature, self._may_change_mode = condition.temperature, True
        power = PowerOn(self.supply, self.temperature, chip.enable_lines if condition.start is Start.TIED else ())
        self._act(lambda: self.station.begin(sheet, straps, power))
        self._await_power()
        if condition.mode:
            chip.use_mode(condition.mode)

    def _bring_to_start(self, chip: "Chip") -> None:
        sheet, start = self.datasheet, self.condition.start
        if start is Start.TIED and sheet.has("tied-enable") and sheet.limit("tied-enable").standing != "guaranteed":
            chip.shut_down()  # Such a chip is promised to start only on an edge.
        if start in (Start.LIT, Start.AFTER_FAULT):
            chip.turn_on()
        if start is not Start.POWERED:
            self.settle()
        if start is Start.LIT and self.station.fast and "vsync.frequency" not in sheet.rules:
            self.wait(_SOAK)  # With no clock to keep running, it costs the emulator nothing.
        if start is Start.AFTER_FAULT:
            self._fault_and_mend()
            chip.shut_down()

    def _fault_and_mend(self) -> None:
        sheet = self.datasheet
        if sinks := [sink for sink in sheet.sinks if self.can_set_led(sink, Led.OPEN)]:
            sink = sinks[self.condition.index % len(sinks)]
            for state in (Led.OPEN, Led.OK):
                self.set_led(sink, state)
                self.settle()
        if (levels := list(sheet.shared_facts.fault_levels.items())) and self.has(Capability.SOURCE):
            pin, volts = levels[self.condition.index % len(levels)]
            self.force(pin, volts)
            self.wait(sheet.patience("fault_time", sheet.settle))
            self.force(pin, None)

    def check_traffic(self, failing: bool = False) -> None:
        """Judge this chip's traffic so far, only once. With `failing`, ask only whether it was legal."""
        if self._traffic and not self._traffic.done:
            self._traffic.check(self._whole_trace(), failing, self.second_opinion)

    def abandon_traffic(self) -> None:
        """Leave this chip's traffic unjudged, as after a skip or an error."""
        if self._traffic:
            self._traffic.done = True

    def allow(self, *rules: str) -> None:
        """This chip's traffic may break these rules."""
        for stranger in set(rules) - set(TEXTS):
            raise unknown("rule", stranger, self.datasheet.rules)
        self._in_use().allowed.update(rules)

    def provoke(self, rule: str) -> None:
        """This chip's traffic is meant to break this rule, and the capture must show that it did."""
        self._in_use().provoked.add(rule)

    def set_line(self, line: str, level: int) -> None:
        """A steady level, which ends any waveform that repeats on the line."""
        self._act(lambda: self.station.set_line(line, level))

    def set_bus_clock(self, hertz: float | None) -> None:
        """The I2C clock of transfers that state no timing; with None, the bench's own."""
        self._act(lambda: self.station.set_bus_clock(hertz), disturbs=False)

    def play(self, waveform: Trace) -> None:
        """Play a waveform once. Its lines keep their last levels."""
        self._act(lambda: self.station.play(waveform))

    def repeat(self, waveform: Trace) -> None:
        """Play a waveform over and over while the test goes on."""
        self._act(lambda: self.station.repeat(waveform))

    def i2c(self, *messages: I2cMessage, timing: I2cTiming | None = None) -> list[I2cReply]:
        """Send the messages in turn, and give a reply for each."""
        replies = self._act(lambda: self.station.i2c(messages, timing))
        # An acknowledge alone does not show that the chip acted on a write.
        self.journal.observed |= any(reply.data for reply in replies)
        return replies

    def spi(
        self, data: bytes, timing: SpiTiming | None = None, bits: int | None = None, selected: bool = True
    ) -> bytes:
        """Send `data` in one frame, and give what MISO carried.

        The frame may be cut after so many `bits`, or leave the chip not `selected`.
        """
        reply = self._act(lambda: self.station.spi(data, timing, bits, selected))
        # MISO rests at one level unless the chip answers.
        has_answered = set(reply) not in ({0x00}, {0xFF}, set())
        self.journal.observed |= has_answered and self.datasheet.interface.readable
        return reply

    def set_supply(self, volts: Quantity) -> None:
        """A voltage past the part's absolute maximum is refused."""
        level, rating = parse(volts, "V"), self.datasheet.supply_rating
        if not 0 <= level <= rating:
            raise Refused(f"a supply of {show(level, 'V')} is refused: the part is rated for 0 to {show(rating, 'V')}")
        self._act(lambda: self.station.set_supply(level))
        sheet, was, self.supply, self._may_change_mode = self.datasheet, self.supply, level, True
        if was < level and sheet.has("supply-range") and was < sheet.limit("supply-range").low:
            self._await_power()

    def _await_power(self) -> None:
        if seconds := self.datasheet.patience("power_time", 0):
            self.wait(seconds)

    def set_temperature(self, celsius: Quantity, zone: str = "") -> None:
        """The junction temperature. `zone` heats only the "master" or the "slave" of a pair.

        A rig is never heated past the part's absolute maximum: the test is skipped.
        """
        degrees = parse(celsius, "C")
        self._act(lambda: self.station.set_temperature(degrees, zone))
        self.temperature = degrees

    def set_led(self, sink: str, state: Led) -> None:
        """Open, short, tie off or mend what is on a sink."""
        if state not in list(Led):
            raise unknown("state of an LED", state, Led)
        self._act(lambda: self.station.set_led(sink, Led(state)))
        self._may_change_mode = True

    def force(self, node: str, volts: Quantity | None) -> None:
        """Hold a pin at a voltage, or with None release whatever holds it. `current` then gives what flows into it."""
        level = None if volts is None else self._within_rating(node, volts)
        self._act(lambda: self.station.force(node, level))

    def force_current(self, node: str, amperes: Quantity) -> None:
        """Push a current into a pin, or load an output with a negative one, until `force` releases it."""
        level, rating = parse(amperes, "A"), self.datasheet.pin_rating(node, self.supply)
        # No pin may be pushed past its rating, and an output that is loaded must not be clamped.
        most = rating - DIODE_MARGIN if level > 0 else _MOST_VOLTS
        if node in self.probed:
            most = min(rating - DIODE_MARGIN, _LOGIC_VOLTS)
        self._act(lambda: self.station.force_current(node, level, most))

    def set_logic_level(self, line: str, level: int, volts: Quantity) -> None:
        """The voltage that stands for a low (0) or a high (1) on a line, until `force` releases it."""
        rated = self._within_rating(line, volts)
        self._act(lambda: self.station.set_logic_level(line, level, rated))

    def _within_rating(self, node: str, volts: Quantity) -> float:
        level, rating = parse(volts, "V"), self.datasheet.pin_rating(node, self.supply)
        if not -DIODE_MARGIN <= level <= rating:
            raise Refused(f"{show(level, 'V')} on {node} is refused: it is rated for -0.3 to {show(rating, 'V')}")
        return level
