"""The bench as a suite sees it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar, cast

from hil.benches.capability import Capability
from hil.benches.journal import Entry, Journal
from hil.benches.station import Shot, Station, StimulusSpoiled
from hil.benches.traffic import TrafficCheck
from hil.buses.waveforms import I2cMessage, I2cReply, I2cTiming, SpiTiming
from hil.chips.catalog import driver_of
from hil.chips.datasheet import Datasheet
from hil.chips.models.base import Led
from hil.chips.rules import TEXTS
from hil.errors import BenchFault, ChipFailure, Inconclusive, Refused, unknown
from hil.trace.quantity import Quantity, parse, show
from hil.trace.trace import Line, Trace
from hil.verdict.limit import Limit, Measurement, Verdict

if TYPE_CHECKING:
    from hil.benches.chip import Chip

T = TypeVar("T")
ATTEMPTS = 4


class Bench:
    """Times, voltages and temperatures are numbers in SI units, or text such as "500us"."""

    def __init__(self, station: Station, datasheet: Datasheet, address: int | None = None) -> None:
        self.station = station
        self.datasheet = datasheet
        self.journal = Journal()
        self.seed = 0
        self.shrinks = station.fast
        self.fault: BenchFault | None = None
        self.second_opinion: Callable[[Datasheet, Trace], None] | None = None
        self.address = address
        self._traffic: TrafficCheck | None = None
        self._history: list[Callable[[], object]] = []
        self._settled = False

    def __repr__(self) -> str:
        return f"<{self.datasheet.part} on {self.station.name}>"

    def guard(self, seconds: float) -> float:
        """How far from a limit an interval must aim for the capture to show its side. Zero on the emulator."""
        return self.station.guard(seconds)

    def accuracy(self, setting: str, value: float) -> float:
        """How far the "supply", the "temperature" or a forced node may be from a value that was asked for."""
        return self.station.accuracy(setting, value)

    def require(self, *capabilities: Capability, resolution: Quantity | None = None) -> None:
        """Skip the test unless the bench can do these."""
        for capability in capabilities:
            if capability not in self.station.capabilities:
                raise capability.missing()
        if resolution is not None and self.station.resolution > parse(resolution, "s"):
            raise Capability.RESOLUTION.missing(f"{show(parse(resolution, 's'), 's')} between samples")

    @contextmanager
    def fresh(self, addresses: Sequence[int] = (), **board: Quantity) -> Iterator["Chip"]:
        """A chip just powered, shut down, at room temperature, as its driver. Its traffic is checked at the end.

        `board` changes settings such as `rset`. `addresses` straps the chip, or several chips on one bus.
        """
        if self._traffic:
            raise BenchFault(
                "the chip is already in use: use either a chip fixture or bench.fresh(), and do not nest them"
            )
        fitted, sheet = self.datasheet, self.datasheet.configured(board)
        straps: Sequence[int | None] = addresses or [self.address]
        if list(straps) != [self.address] or sheet.board != fitted.board:
            self.require(Capability.BOARD)
        driver = cast("Chip", driver_of(sheet)(self, sheet, straps[0]))
        self.datasheet, self._traffic, self._history = sheet, TrafficCheck(sheet, self.journal), []
        try:
            self._act(lambda: self.station.begin(sheet, straps))
            try:
                yield driver
            except (AssertionError, Inconclusive):
                self.check_traffic(failing=True)  # A bad stimulus must not be blamed on the chip.
                raise
            self.check_traffic()
        finally:
            self.datasheet, self._traffic = fitted, None
            self._guarded(self.station.end)

    def check_traffic(self, failing: bool = False) -> None:
        """Judge this chip's traffic so far, only once. With `failing`, ask only whether it was legal."""
        if self._traffic and not self._traffic.done:
            self._traffic.check(self.trace(), failing, self.second_opinion)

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

    # Stimulus.

    def set_line(self, line: str, level: int) -> None:
        """A steady level, which ends any waveform that repeats on the line."""
        self._act(lambda: self.station.set_line(line, level))

    def wait(self, seconds: Quantity) -> None:
        """Let time pass, while any repeating waveform goes on."""
        self._act(lambda: self.station.wait(parse(seconds, "s")), disturbs=False)

    def play(self, waveform: Trace) -> None:
        """Play a waveform once. Its lines keep their last levels."""
        self._act(lambda: self.station.play(waveform))

    def repeat(self, waveform: Trace) -> None:
        """Play a waveform over and over while the test goes on."""
        self._act(lambda: self.station.repeat(waveform))

    def i2c(self, *messages: I2cMessage, timing: I2cTiming | None = None) -> list[I2cReply]:
        """Send the messages in turn, and give a reply for each. Only the emulator takes a `timing`."""
        return self._act(lambda: self.station.i2c(messages, timing))

    def spi(self, data: bytes, timing: SpiTiming | None = None) -> bytes:
        """Send `data` in one frame, and give what MISO carried. Only the emulator takes a `timing`."""
        return self._act(lambda: self.station.spi(data, timing))

    def set_supply(self, volts: Quantity) -> None:
        """A voltage past the part's absolute maximum is refused."""
        level, rating = parse(volts, "V"), self.datasheet.supply_rating
        if not 0 <= level <= rating:
            raise Refused(f"a supply of {show(level, 'V')} is refused: the part is rated for 0 to {show(rating, 'V')}")
        self._act(lambda: self.station.set_supply(level))

    def set_temperature(self, celsius: Quantity, zone: str = "") -> None:
        """The junction temperature. `zone` heats only the "master" or the "slave" of a pair."""
        self._act(lambda: self.station.set_temperature(parse(celsius, "C"), zone))

    def set_led(self, sink: str, state: Led) -> None:
        """Open, short, tie off or mend what is on a sink."""
        if state not in list(Led):
            raise unknown("state of an LED", state, Led)
        self._act(lambda: self.station.set_led(sink, Led(state)))

    def force(self, node: str, volts: Quantity | None) -> None:
        """Drive an analog pin, or with None release it."""
        level = None if volts is None else parse(volts, "V")
        rating = self.datasheet.shared_facts.ratings.get(node, 0)
        if level is not None and not -0.3 <= level <= rating:
            raise Refused(f"{show(level, 'V')} on {node} is refused: it is rated for -0.3 to {show(rating, 'V')}")
        self._act(lambda: self.station.force(node, level))

    # Measurement.

    def current(self, node: str) -> Measurement:
        """The settled mean current of a sink, or of the supply as "IIN"."""
        return self._measure(node, "A")

    def voltage(self, node: str) -> Measurement:
        """The settled mean voltage of an output or another node."""
        return self._measure(node, "V")

    @contextmanager
    def scope(self, node: str, unit: str, step: Quantity) -> Iterator[Shot]:
        """Record a voltage ("V") or a current ("A") every `step` while the block runs."""
        with self.station.scope(node, unit, parse(step, "s")) as shot:
            self.journal.shot = (node, unit, shot)
            yield shot

    def trace(self) -> Trace:
        """Every logic line since the chip was powered."""
        trace = self._act(self.station.trace, replayed=False, disturbs=False)
        return replace(trace, synthetic=self.station.emulated)

    def watch(self, seconds: Quantity, *lines: str) -> Trace:
        """Wait, and give these lines over just that time."""
        before = self.trace()
        for line in lines:
            if line not in before.lines:
                raise Capability.PROBE.missing(line)
        self.wait(seconds)
        after = self.trace()
        return after.only(lines).between(after.end - int(after.timebase.ticks(parse(seconds, "s"))), after.end)

    def line(self, name: str) -> Line:
        """One logic line since the chip was powered. The test is skipped if it is not probed."""
        lines = self.trace().lines
        if name not in lines:
            raise Capability.PROBE.missing(name)
        return lines[name]

    # Verdicts.

    def expect(
        self,
        measured: Measurement,
        limit: Limit,
        label: str = "",
        step: float | None = None,
        cell: tuple[str, str] | None = None,
    ) -> None:
        """Fail unless the whole of the measurement's uncertainty is within the limit."""
        __tracebackhide__ = True
        if not str(limit):
            raise Refused("that limit has no bound, so it could not fail; bench.note reports a value without one")
        if limit.unit not in ("", measured.unit):
            raise Refused(
                f"the limit is in {limit.unit}, but {measured} is not; give it in {measured.unit or 'no unit'}"
            )
        label, verdict = label or measured.name, limit.judge(measured)
        self.journal.add(Entry(label, measured, limit, verdict, step, cell))
        if measured.name not in label and measured.unit == "A":
            label = f"{measured.name}, {label},"
        if verdict is Verdict.FAIL:
            raise ChipFailure(f"{label} is {measured}; it must be {limit}")
        if verdict is Verdict.INCONCLUSIVE:
            raise Inconclusive(
                f"{label} is {measured}, which may or may not be {limit}: it needs a more accurate instrument"
            )

    def expect_equal(self, value: int, wanted: int, label: str, cell: tuple[str, str] | None = None) -> None:
        """The same for a register's value or a level."""
        __tracebackhide__ = True
        unit = "" if isinstance(wanted, bool) else "hex"
        self.expect(Measurement(int(value), unit=unit), Limit(int(wanted), int(wanted), unit), label, cell=cell)

    def note(self, measured: Measurement, label: str = "") -> None:
        """Report a value that the datasheet leaves open."""
        self.journal.add(Entry(label or measured.name, measured, Limit(), Verdict.NOT_OBSERVED))

    def _measure(self, node: str, unit: str) -> Measurement:
        if not self._settled:
            self.wait(self.datasheet.settle)
            self._settled = True
        return self._act(lambda: self.station.measure(node, unit), replayed=False, disturbs=False)

    def _in_use(self) -> TrafficCheck:
        if not self._traffic:
            raise BenchFault("no chip is powered: do this inside `with bench.fresh() as chip:`, or use a chip fixture")
        return self._traffic

    def _act(self, action: Callable[[], T], replayed: bool = True, disturbs: bool = True) -> T:
        """Do it. If its stimulus is spoiled, power the chip again and repeat all that was done to it."""
        self._in_use()
        if self.fault:
            raise self.fault
        self._settled &= not disturbs

        def attempts() -> T:
            for attempt in range(ATTEMPTS):
                try:
                    for earlier in self._history if attempt else ():
                        earlier()
                    return action()
                except StimulusSpoiled as error:
                    spoiled = error
            raise BenchFault(f"the stimulus was spoiled {ATTEMPTS} times running: {spoiled}")

        result = self._guarded(attempts)
        if replayed:
            self._history.append(action)
        return result

    def _guarded(self, action: Callable[[], T]) -> T:
        """A fault of the bench is remembered, so that nothing that follows it is taken for a verdict."""
        try:
            return action()
        except BenchFault as fault:
            self.fault = self.fault or fault
            raise
