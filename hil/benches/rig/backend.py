"""A rig as a backend."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from hil.benches.backend import ATTEMPTS, BenchBackend, PowerOn, ScopeRecord, StimulusSpoiled
from hil.benches.capability import Capability
from hil.benches.rig.bus import BusMaster
from hil.benches.rig.clock import HostClock
from hil.benches.rig.config import ADDRESS, RigConfig
from hil.benches.rig.equipment import Equipment
from hil.benches.rig.overstress import overstresses, why_no_string_may_open
from hil.benches.rig.ports import PatternPort
from hil.benches.rig.probe_checks import check_probes, measure_stretch
from hil.benches.rig.switchboard import Switchboard
from hil.benches.rig.validation import require_safe
from hil.buses.waveforms import I2cMessage, I2cReply, I2cTiming, SpiTiming
from hil.chips.datasheet import Datasheet
from hil.chips.models.base import Led
from hil.errors import BenchFault, MissingCapability, Refused
from hil.trace.quantity import parse, show
from hil.trace.trace import Line, Trace
from hil.verdict.limit import Measurement

_FAULT_RELAYS = (Led.OPEN, Led.SHORT, Led.UNUSED)
_OFF_TIME = 2e-3


class Rig(BenchBackend):
    """Adapters, an analyzer and instruments. Its capabilities follow from its bench file."""

    emulated = False

    def __init__(self, name: str, config: RigConfig, sheet: Datasheet, clock: HostClock) -> None:
        self.name = name
        self.equipment = Equipment(config, sheet, clock)
        self.resolution = self.equipment.analyzer.timebase.resolution
        self.instruments = {}
        self._config = config
        self._board = sheet  # The board that the relays have selected.
        self._stimulus = self.equipment.stimulus
        self._bus = BusMaster(self.equipment)
        self._switchboard = Switchboard(self.equipment)
        self._paused: list[Trace] = []
        self._unpowered: list[int] = []  # The ticks between which the lines were parked, in pairs.
        reach = config.limits(sheet)
        self.capabilities, self.temperatures, self.least_supply = (
            reach.capabilities,
            reach.temperatures,
            reach.least_supply,
        )

    def open(self) -> None:
        """Whatever stops it half way, an interrupt too, leaves everything safe and free."""
        equipment = self.equipment
        if not equipment.ports:
            raise self._config.error_at(
                "ports", "the suites need an adapter; this file serves only `hil record`"
            )
        require_safe(self._config, equipment.sheet)
        try:
            self.instruments |= {name: opening() for name, opening in equipment.steps()}
            del self.instruments["lock"]
            if any(source.dialect.four_quadrant for source in equipment.sources):
                self.capabilities |= {Capability.SMU}
            self.calibrate()
        except BaseException:
            self.close_quietly()
            raise

    def calibrate(self) -> None:
        """Test the probes, and measure the adapter's own delays."""
        equipment = self.equipment
        for attempts_left in reversed(range(ATTEMPTS)):
            try:
                self.power()
                if problem := next(
                    (problem for _, problem in check_probes(equipment) if problem), ""
                ):
                    raise StimulusSpoiled(f"{problem}. `hil bench check` tests the wiring")
                measure_stretch(equipment)
                self._bus.try_out()
                break
            except StimulusSpoiled as error:
                if not attempts_left:
                    raise BenchFault(str(error)) from error
        equipment.make_safe()

    def close(self) -> None:
        """Leave the outputs safe, and free the instruments and the lock."""
        self.equipment.close()

    def close_quietly(self) -> None:
        """After a failure, which says more than those that follow from it."""
        try:
            self.close()
        except BenchFault:
            return

    def power(self) -> None:
        """At the nominal supply, with the chip shut down."""
        equipment = self.equipment
        if equipment.supply and equipment.sheet.supply < self.least_supply:
            raise self._config.error_at(
                "supply",
                f"on {show(equipment.sheet.supply, 'V')} the adapter's highs would harm the chip; fit level shifters",
            )
        equipment.make_safe()
        self._switchboard.begin(equipment.sheet)
        equipment.power_on(equipment.sheet.supply)
        if equipment.analyzer.has_ended:
            equipment.restart_recording()

    def now(self) -> float:
        return self._stimulus.now()

    def guard(self, seconds: float) -> float:
        equipment = self.equipment
        errors = [equipment.placer.times.error(seconds)] if equipment.placer else []
        if not errors or any(
            isinstance(port, PatternPort) and port.data_line for port in equipment.ports
        ):
            errors.append(self._stimulus.tolerance(seconds))
        return max(errors) + 2 * self.resolution

    @property
    def shortest(self) -> float:
        placer = self.equipment.placer
        return max(
            self.guard(0),
            placer.times.pins + placer.times.rise + placer.times.error(0) if placer else 0,
        )

    def accuracy(self, setting: str, value: float, unit: str = "V") -> float:
        supply, forcer = self.equipment.supply, self._config.file.temperature
        if setting == "temperature":
            return parse(forcer.tolerance, "C") if forcer else 0.0
        if setting == "supply":
            return supply.accuracy(value) if supply else 0.0
        return self._switchboard.accuracy(setting, value, unit)

    def variants(self, setting: str) -> Collection[float | str]:
        if not self.equipment.supply:
            return []  # Its relays would switch the board under power.
        return [
            value
            for _, name, value in self._config.variants(self.equipment.sheet)
            if name == setting
        ]

    def begin(self, sheet: Datasheet, addresses: Sequence[int | None], power: PowerOn) -> None:
        equipment = self.equipment
        if problems := overstresses(sheet):
            raise Refused(f"the rig will not power this board: {'; '.join(problems)}")
        board = self._board_relays(sheet, addresses)
        if power.tied and self.least_supply:
            raise Capability.LEVEL_SHIFTERS.missing("an enable that is high before the supply")
        equipment.ambient = power.temperature
        equipment.make_safe()
        equipment.relays.switch(board)
        self._board = sheet
        self._switchboard.begin(sheet)
        self.set_bus_clock(None)
        if not equipment.supply:
            self.wait(sheet.settle)
        for line in power.tied:
            self._stimulus.set(line, 1)
        equipment.power_on(power.supply, early=bool(power.tied))
        equipment.restart_recording()
        self._paused, self._unpowered = [], []
        self.wait(_OFF_TIME)

    def _board_relays(self, sheet: Datasheet, addresses: Sequence[int | None]) -> dict[str, bool]:
        """Which of those that change the board are to be energised for this one."""
        if len(addresses) > 1:
            raise Capability.MANY_CHIPS.missing()
        fitted = self.equipment.sheet
        wanted = {name: value for name, value in sheet.board.items() if value != fitted.board[name]}
        if addresses[0] not in (
            None,
            self._config.file.address or next(iter(fitted.interface.addresses), None),
        ):
            wanted[ADDRESS] = addresses[0] or 0
        variants = list(self._config.variants(fitted)) if self.equipment.supply else []
        for name, value in wanted.items() - {(name, value) for _, name, value in variants}:
            shown = (
                f"0x{value:02X}"
                if isinstance(value, int)
                else value
                if isinstance(value, str)
                else f"{value:g}"
            )
            raise Capability.BOARD.missing(f"{name}={shown}")
        return {relay: wanted.get(name) == value for relay, name, value in variants}

    def end(self) -> None:
        self.equipment.make_safe()

    def trace(self) -> Trace:
        return self._since(self.equipment.recording_since, self.probed())

    def recent(self, lines: Sequence[str], seconds: float) -> Trace:
        equipment = self.equipment
        length = int(equipment.analyzer.timebase.ticks(seconds)) + 1
        trace = self._since(
            max(equipment.captured_until - length, equipment.recording_since), lines
        )
        return trace.between(trace.end - length, trace.end)

    def _since(self, tick: int, names: Collection[str]) -> Trace:
        """With its ticks counted from power-on."""
        self._stimulus.check_streams()
        trace, origin = self.equipment.capture(tick), self.equipment.recording_since
        self._stimulus.check_levels(trace)
        lines = {name: self._while_powered(name, trace[name]) for name in names}
        lines = {name: Line(line.initial, line.edges - origin) for name, line in lines.items()}
        return replace(trace, lines=lines, start=trace.start - origin, end=trace.end - origin)

    def _while_powered(self, name: str, line: Line) -> Line:
        """A line that idles high fell with the supply, which is no traffic."""
        if not (self._unpowered and (self.equipment.outputs | self.equipment.idle)[name]):
            return line
        windows = np.searchsorted(self._unpowered, line.edges)
        inside = windows % 2 == 1
        is_odd_last = np.append(np.diff(windows) != 0, True) & (
            np.bincount(windows)[windows] % 2 == 1
        )
        return Line(line.initial, line.edges[~inside | is_odd_last[: len(inside)]])

    def probed(self) -> Collection[str]:
        return [
            line
            for line in self._config.file.analyzer.channels
            if line in self.equipment.idle | self.equipment.outputs
        ]

    def set_bus_clock(self, hertz: float | None) -> None:
        self._bus.set_clock(hertz)

    def set_line(self, line: str, level: int) -> None:
        if level:
            self._require_power(line)
        self._stimulus.set(line, level)

    def wait(self, seconds: float) -> None:
        self._stimulus.trigger()
        self._stimulus.wait(seconds)

    def play(self, waveform: Trace) -> None:
        self._require_power(min(waveform.lines))
        placer = self.equipment.placer
        if placer and waveform.lines.keys() <= placer.levels.keys():
            placer.play(waveform)
        else:
            self._stimulus.play(waveform)

    def can_repeat(self, waveform: Trace) -> bool:
        try:
            self._stimulus.fit(waveform)
        except MissingCapability:
            return False
        return True

    def repeat(self, waveform: Trace) -> None:
        self._require_power(min(waveform.lines))
        self._stimulus.repeat(waveform)

    def i2c(self, messages: Sequence[I2cMessage], timing: I2cTiming | None) -> list[I2cReply]:
        self._require_power("the bus")
        return self._bus.i2c(messages, timing)

    def spi(
        self, data: bytes, timing: SpiTiming | None, bits: int | None = None, selected: bool = True
    ) -> bytes:
        self._require_power("the bus")
        return self._bus.spi(data, timing, bits, selected)

    def _require_power(self, line: str) -> None:
        if len(self._unpowered) % 2:
            raise Capability.LEVEL_SHIFTERS.missing(f"to drive {line} with no supply")

    def measure(self, node: str, unit: str) -> Measurement:
        self._stimulus.trigger()
        measured = self._switchboard.measure(node, unit, self._stimulus.period)
        self._stimulus.check_streams()
        return measured

    def set_supply(self, volts: float) -> None:
        """With no level shifters, the lines are low for as long as there is no supply."""
        equipment = self.equipment
        if not equipment.supply:
            raise Capability.SUPPLY.missing()
        if 0 < volts < self.least_supply:
            raise Capability.LEVEL_SHIFTERS.missing(f"a supply of {show(volts, 'V')}")
        self._stimulus.trigger()
        is_parked = len(self._unpowered) % 2
        if volts < self.least_supply and not is_parked:
            self._paused = self._stimulus.stop_streams()
            self._unpowered.append(equipment.capture().end)
            equipment.park(True)
        equipment.set_supply(volts)
        if volts and is_parked:
            equipment.park(False)
            self._unpowered.append(equipment.capture().end)
            for waveform in self._paused:
                self._stimulus.repeat(waveform)

    def set_temperature(self, celsius: float, zone: str) -> None:
        table, forcer = self._config.file.temperature, self.equipment.forcer
        rating = self.equipment.sheet.temperature_rating
        if table and celsius + self.accuracy("temperature", celsius) > rating:
            error = MissingCapability(
                f"it would take {show(celsius, 'C')}, and no rig is heated past "
                f"the part's absolute maximum of {show(rating, 'C')}"
            )
            error.is_past_rating = True
            raise error
        if not (
            table
            and forcer
            and self.temperatures.contains(celsius, celsius)
            and zone in ("", *table.zones)
        ):
            raise Capability.TEMPERATURE.missing(
                case=f"{show(celsius, 'C')}{' on the ' + zone if zone else ''}"
            )
        forcer.set(celsius, zone)

    def can_set_led(self, sink: str, state: Led) -> bool:
        return state is Led.OK or f"{state}.{sink}" in self.equipment.relays

    def set_led(self, sink: str, state: Led) -> None:
        if not self.can_set_led(sink, state):
            raise Capability.LED_FAULTS.missing(f"{state} on {sink}")
        if state is Led.OPEN and (reason := why_no_string_may_open(self._board)):
            raise MissingCapability(f"the rig opens no string on this board: {reason}")
        self.equipment.relays.only(
            (f"{relay}.{sink}" for relay in _FAULT_RELAYS), f"{state}.{sink}"
        )

    def force(self, node: str, volts: float | None) -> None:
        if volts is None:
            self._switchboard.release(node)
        else:
            self._switchboard.force(node, volts)

    def force_current(self, node: str, amperes: float, most_volts: float) -> None:
        self._switchboard.force_current(node, amperes, most_volts)

    def set_logic_level(self, line: str, level: int, volts: float) -> None:
        self._switchboard.force(line, volts, "high" if level else "low")

    def arm(
        self,
        shot: ScopeRecord,
        node: str,
        unit: str,
        length: float | None,
        span: tuple[float, float],
    ) -> None:
        assert length
        self._switchboard.arm(node, unit, length, span)

    def read(self, shot: ScopeRecord) -> None:
        self._switchboard.read(shot)
