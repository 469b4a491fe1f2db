"""The backend that runs a `Bench` on real hardware.

`BenchBackend` documents the methods. This module refuses what would harm the chip, and passes the
rest on: logic lines to `Stimulus`, frames to `BusMaster`, and analog work to `Switchboard`.
"""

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
from hil.benches.rig.probe_checks import check_probes, measure_byte_gap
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
_START_SECONDS = 2e-3  # Our choice: each recording begins with this much idle time.


def _show_setting(value: float | str) -> str:
    if isinstance(value, int):
        return f"0x{value:02X}"  # Only an address is an integer.
    if isinstance(value, str):
        return value
    return f"{value:g}"


class Rig(BenchBackend):
    """A bench of adapters, an analyzer and instruments. Its bench file sets its capabilities."""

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
        self._paused_waveforms: list[Trace] = []  # To be repeated again when the supply is back.
        # The ticks at which the lines were parked for lack of a supply and restored, in turn.
        self._park_ticks: list[int] = []
        limits = config.limits(sheet)
        self.capabilities = limits.capabilities
        self.temperatures = limits.temperatures
        self.least_supply = limits.least_supply

    def open(self) -> None:
        """Open and calibrate the rig. After any failure or interrupt it is left safe and free."""
        equipment = self.equipment
        if not equipment.ports:
            raise self._config.error_at(
                "ports", "the suites need an adapter; this file serves only `hil record`"
            )
        require_safe(self._config, equipment.sheet)
        try:
            descriptions = {name: open_step() for name, open_step in equipment.steps()}
            del descriptions["lock"]
            self.instruments |= descriptions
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
                self._require_good_probes()
                measure_byte_gap(equipment)
                self._bus.calibrate()
                break
            except StimulusSpoiled as error:
                if not attempts_left:
                    raise BenchFault(str(error)) from error
        equipment.make_safe()

    def _require_good_probes(self) -> None:
        for _, problem in check_probes(self.equipment):
            if problem:
                raise StimulusSpoiled(f"{problem}. `hil bench check` tests the wiring")

    def close(self) -> None:
        """Leave the outputs safe, and free the instruments and the lock."""
        self.equipment.close()

    def close_quietly(self) -> None:
        """Close after a failure. Further faults are ignored, so that they do not hide it."""
        try:
            self.close()
        except BenchFault:
            return

    def power(self) -> None:
        """Power the chip from zero at its nominal supply, with its inputs idle."""
        equipment = self.equipment
        if equipment.supply and equipment.sheet.supply < self.least_supply:
            raise self._config.error_at(
                "supply",
                f"on {show(equipment.sheet.supply, 'V')} the adapter's highs would harm the chip; "
                "fit level shifters",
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
        errors = []
        if equipment.placer:
            errors.append(equipment.placer.times.error(seconds))
        plays_patterns = any(
            isinstance(port, PatternPort) and port.data_line for port in equipment.ports
        )
        if plays_patterns or not equipment.placer:
            errors.append(self._stimulus.tolerance(seconds))
        return max(errors) + 2 * self.resolution

    @property
    def shortest(self) -> float:
        placer = self.equipment.placer
        if not placer:
            return self.guard(0)
        one_edge = placer.times.pins + placer.times.rise + placer.times.error(0)
        return max(self.guard(0), one_edge)

    def accuracy(self, setting: str, value: float, unit: str = "V") -> float:
        supply = self.equipment.supply
        forcer = self._config.file.temperature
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
            self.wait(sheet.settle)  # With no power cycle, only its idle inputs reset the chip.
        for line in power.tied:
            self._stimulus.set(line, 1)
        equipment.power_on(power.supply, early=bool(power.tied))
        equipment.restart_recording()
        self._paused_waveforms = []
        self._park_ticks = []
        self.wait(_START_SECONDS)

    def _board_relays(self, sheet: Datasheet, addresses: Sequence[int | None]) -> dict[str, bool]:
        """Return whether to energise each board relay, to get this board and this address."""
        if len(addresses) > 1:
            raise Capability.MANY_CHIPS.missing()
        fitted = self.equipment.sheet
        changes = {
            name: value for name, value in sheet.board.items() if value != fitted.board[name]
        }
        address = addresses[0]
        fitted_address = self._config.file.address or next(iter(fitted.interface.addresses), None)
        if address is not None and address != fitted_address:
            changes[ADDRESS] = address
        # With no programmable supply, the relays would switch the board under power.
        variants = list(self._config.variants(fitted)) if self.equipment.supply else []
        available = {(name, value) for _, name, value in variants}
        for name, value in changes.items():
            if (name, value) not in available:
                raise Capability.BOARD.missing(f"{name}={_show_setting(value)}")
        return {relay: changes.get(name) == value for relay, name, value in variants}

    def end(self) -> None:
        self.equipment.make_safe()

    def trace(self) -> Trace:
        return self._trace_since(self.equipment.recording_since, self.probed())

    def recent(self, lines: Sequence[str], seconds: float) -> Trace:
        equipment = self.equipment
        length = int(equipment.analyzer.timebase.ticks(seconds)) + 1
        start = max(equipment.captured_until - length, equipment.recording_since)
        trace = self._trace_since(start, lines)
        return trace.between(trace.end - length, trace.end)

    def _trace_since(self, tick: int, names: Collection[str]) -> Trace:
        """Return these lines from the analyzer's `tick` on, with time counted from power-on."""
        self._stimulus.check_streams()
        trace = self.equipment.capture(tick)
        origin = self.equipment.recording_since
        self._stimulus.check_levels(trace)
        lines = {}
        for name in names:
            line = self._without_parking(name, trace[name])
            lines[name] = Line(line.initial, line.edges - origin)
        return replace(trace, lines=lines, start=trace.start - origin, end=trace.end - origin)

    def _without_parking(self, name: str, line: Line) -> Line:
        """Remove the edges of a line that idles high and only fell and rose with the supply."""
        if not self._park_ticks:
            return line
        idles_high = (self.equipment.outputs | self.equipment.idle)[name]
        if not idles_high:
            return line
        # The park ticks cut time into windows, and the odd windows have no supply. With park ticks
        # [10, 20], the edges [5, 11, 19, 25] are in the windows [0, 1, 1, 2], and [5, 25] remain.
        windows = np.searchsorted(self._park_ticks, line.edges)
        is_powered = windows % 2 == 0
        # An odd number of edges changes the level, so the last edge of such a window must stay.
        is_last_in_window = np.append(np.diff(windows) != 0, True)[: len(windows)]
        window_changes_level = np.bincount(windows)[windows] % 2 == 1
        keep = is_powered | (is_last_in_window & window_changes_level)
        return Line(line.initial, line.edges[keep])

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

    @property
    def _is_parked(self) -> bool:
        """Whether the lines are held low because a test has taken the supply away."""
        return len(self._park_ticks) % 2 == 1

    def _require_power(self, line: str) -> None:
        if self._is_parked:
            raise Capability.LEVEL_SHIFTERS.missing(f"to drive {line} with no supply")

    def measure(self, node: str, unit: str) -> Measurement:
        self._stimulus.trigger()
        measured = self._switchboard.measure(node, unit, self._stimulus.period)
        self._stimulus.check_streams()
        return measured

    def set_supply(self, volts: float) -> None:
        """Set the supply. Without level shifters, the lines are low while it is at zero."""
        equipment = self.equipment
        if not equipment.supply:
            raise Capability.SUPPLY.missing()
        if 0 < volts < self.least_supply:
            raise Capability.LEVEL_SHIFTERS.missing(f"a supply of {show(volts, 'V')}")
        self._stimulus.trigger()
        was_parked = self._is_parked
        if volts < self.least_supply and not was_parked:
            self._paused_waveforms = self._stimulus.stop_streams()
            self._park_ticks.append(equipment.capture().end)
            equipment.park(True)
        equipment.set_supply(volts)
        if volts and was_parked:
            equipment.park(False)
            self._park_ticks.append(equipment.capture().end)
            for waveform in self._paused_waveforms:
                self._stimulus.repeat(waveform)

    def set_temperature(self, celsius: float, zone: str) -> None:
        table = self._config.file.temperature
        forcer = self.equipment.forcer
        rating = self.equipment.sheet.temperature_rating
        if table and celsius + self.accuracy("temperature", celsius) > rating:
            error = MissingCapability(
                f"it would take {show(celsius, 'C')}, and no rig is heated past "
                f"the part's absolute maximum of {show(rating, 'C')}"
            )
            error.is_past_rating = True
            raise error
        is_in_range = self.temperatures.contains(celsius, celsius)
        if not (table and forcer and is_in_range and zone in ("", *table.zones)):
            where = f" on the {zone}" if zone else ""
            raise Capability.TEMPERATURE.missing(case=f"{show(celsius, 'C')}{where}")
        forcer.set(celsius, zone)

    def can_set_led(self, sink: str, state: Led) -> bool:
        return state is Led.OK or f"{state}.{sink}" in self.equipment.relays

    def set_led(self, sink: str, state: Led) -> None:
        if not self.can_set_led(sink, state):
            raise Capability.LED_FAULTS.missing(f"{state} on {sink}")
        if state is Led.OPEN and (reason := why_no_string_may_open(self._board)):
            raise MissingCapability(f"the rig opens no string on this board: {reason}")
        fault_relays = [f"{fault}.{sink}" for fault in _FAULT_RELAYS]
        self.equipment.relays.only(fault_relays, f"{state}.{sink}")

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
