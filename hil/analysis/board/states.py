"""Records when a chip on a board is up, down or lit, for the order rules."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass

from hil.analysis.board.history import (
    NEVER_KNOWN,
    OFF,
    ON,
    UNKNOWN,
    History,
    LevelRecorder,
    PulseRecorder,
    Recorder,
    all_on,
    any_on,
    inverted,
)
from hil.buses.pwm import SLOWEST_SINGLE_CYCLE
from hil.chips.catalog import protocol_of
from hil.chips.datasheet import Datasheet
from hil.chips.events import Event, Latch, Shutdown, UnknownCode
from hil.chips.pins import PinKind
from hil.chips.portable.register_tracker import RegisterTracker
from hil.chips.protocols.base import Protocol
from hil.chips.protocols.registers import RegisterProtocol
from hil.trace.trace import Trace

_BEGIN_WHILE_OFF = "begin the capture while the chip is off, and end it after the last change"
_SET_FRESH = 'if the capture begins at power-on, set fresh = "yes"'


class ChipRecorder(ABC):
    """Records whether a chip is in a state. `advice` says how to make an unknown state known."""

    advice = ""

    @abstractmethod
    def add(self, piece: Trace, events: Iterable[Event]) -> None:
        """Take the chip's next piece, and the events that it gave."""

    @abstractmethod
    def history(self) -> History:
        """Return the history in which ON means that the chip is in the state."""


class _Supply(ChipRecorder):
    """ON while all of a chip's rails are at `level`. A chip with no rails has its enable instead.

    While only some rails are up, the chip is neither up nor down.
    """

    def __init__(self, sheet: Datasheet, first: Trace, level: int) -> None:
        roles = sheet.roles_of(PinKind.RAIL) or sheet.roles_of(PinKind.ENABLE)[:1]
        self._probed = [role for role in roles if role in first.lines]
        self._missing = [role for role in roles if role not in first.lines]
        self._level = level
        self._levels = LevelRecorder()
        self.advice = f"capture and map the chip's {', '.join(self._missing)}"

    def add(self, piece: Trace, events: Iterable[Event]) -> None:
        if self._probed:
            self._levels.add((piece[role] for role in self._probed), self._level)

    def history(self) -> History:
        if self._missing:
            return all_on([self._levels.history(), NEVER_KNOWN])
        return self._levels.history()


class _Shutdown(ChipRecorder):
    """Records "up" (`level` 1) or "down" (0) of a part whose enable carries S2Cwire or PWM."""

    advice = _BEGIN_WHILE_OFF

    def __init__(self, sheet: Datasheet, first: Trace, level: int) -> None:
        off_time = _ticks(first, _longest_low(sheet, "en"))
        self._pulses = PulseRecorder(first["en"].initial, timeout=off_time, delay=off_time)
        self._level = level

    def add(self, piece: Trace, events: Iterable[Event]) -> None:
        self._pulses.add(piece["en"], piece.end)

    def history(self) -> History:
        history = self._pulses.history()
        return history if self._level else inverted(history)


class _LineLight(ChipRecorder):
    """ON while a part with no registers is lit, which takes each of its lines to allow that.

    Those lines are the S2Cwire line, the PWM line, and an enable for the backlight alone.
    """

    def __init__(self, sheet: Datasheet, first: Trace) -> None:
        self._sheet = sheet
        self._code: Recorder | None = None
        self._dimming = dimming_recorders(sheet, first)
        roles = protocol_of(sheet).roles(sheet)
        self._enables = {
            role: LevelRecorder()
            for role in sheet.roles_of(PinKind.ENABLE)
            if role != "en" and role in roles and role in first.lines and role not in self._dimming
        }

        # As in the chip's own result, a further line that was not captured is taken to be high.
        is_s2cwire = sheet.interface.bus == "s2cwire"
        main_role = "en" if is_s2cwire else sheet.interface.line
        self._has_main_line = main_role in first.lines
        self.advice = _BEGIN_WHILE_OFF
        if not self._has_main_line:
            self.advice = f"capture and map the chip's {main_role}"
        elif is_s2cwire:
            self._at_any_code = ON if _is_lit_at_every_step(sheet) else UNKNOWN
            self._code = Recorder(self._code_at_start(first))

    def _code_at_start(self, first: Trace) -> int:
        """Return what the first level means, if it lasts too long to be a part of a burst."""
        line = first["en"]
        length = int(line.edges[0]) if len(line.edges) else first.end
        if line.initial:
            is_latched = length >= _ticks(first, self._sheet.latch_time)
            return self._at_any_code if is_latched else UNKNOWN
        is_shut_down = length >= _ticks(first, _longest_low(self._sheet, "en"))
        return OFF if is_shut_down or self._sheet.choice("fresh") == "yes" else UNKNOWN

    def add(self, piece: Trace, events: Iterable[Event]) -> None:
        for role, pulses in self._dimming.items():
            pulses.add(piece[role], piece.end)
        for role, levels in self._enables.items():
            levels.add([piece[role]])
        if self._code:
            for event in events:
                self._take(self._code, event)

    def _take(self, code: Recorder, event: Event) -> None:
        match event.action:
            case Shutdown():
                state = OFF
            case Latch() as latch:
                state = int(self._sheet.fraction(latch.code) > 0)
            case UnknownCode() as burst:
                # A burst that the capture's end cuts off may not have lit the chip yet.
                state = self._at_any_code if burst.ended or code.state == ON else UNKNOWN
            case _:
                return
        code.change(event.start, event.end, state)

    def history(self) -> History:
        histories = [pulses.history() for pulses in self._dimming.values()]
        histories += [levels.history() for levels in self._enables.values()]
        if self._code:
            histories.append(self._code.history())
        if not self._has_main_line:
            histories.append(NEVER_KNOWN)
        return all_on(histories)


@dataclass
class _Device:
    """One device of a register part.

    Attributes:
        unswitched: The sinks that nothing has switched on since the chip was off. We assume that a
            chip wakes dark, so these count as dark where the registers do not tell.
    """

    light: Recorder
    unswitched: set[str]


class _RegisterLight(ChipRecorder):
    """ON while any sink of a register part carries current. It listens to the part's protocol."""

    def __init__(self, protocol: RegisterProtocol, first: Trace) -> None:
        self._protocol = protocol
        sheet = self._sheet = protocol.sheet
        is_fresh = sheet.choice("fresh") == "yes"
        self._untouched_registers = RegisterTracker(sheet.map, is_fresh).in_force
        self._switches = {sink: _switch_registers(sheet, sink) for sink in sheet.sinks}
        self._is_lit_at_every_step = _is_lit_at_every_step(sheet)

        # This stands for each device until its first frame.
        is_disabled = "en" in first.lines and not first["en"].initial
        self._unseen = _Device(Recorder(), set(sheet.sinks) if is_disabled or is_fresh else set())
        self._update(self._unseen, self._untouched_registers, 0, 0, not is_disabled)
        self._devices: dict[int, _Device] = {}

        advice = ["capture every write that sets its current, from a time when the chip is off"]
        if "en" in sheet.pins and "en" not in first.lines:
            advice.append("map its enable")
        if not is_fresh:
            advice.append(_SET_FRESH)
        self.advice = "; ".join(advice)
        protocol.state_listener = self._on_change

    def add(self, piece: Trace, events: Iterable[Event]) -> None:
        """Do nothing, because `_on_change` has already seen the piece's traffic."""

    def _on_change(self, index: int | None, start: int, end: int, is_intact: bool) -> None:
        protocol = self._protocol
        changed = protocol.followers() if index is None else [(index, protocol.follower(index))]
        for each, tracker in changed:
            if each not in self._devices:
                self._devices[each] = deepcopy(self._unseen)
            device = self._devices[each]
            if not is_intact:
                device.unswitched.clear()
            written = tracker.values.keys() - tracker.unwritten
            device.unswitched -= {
                sink for sink in device.unswitched if self._switches[sink] & written
            }
            self._update(device, tracker.in_force, start, end, protocol.enabled)
        if index is None:
            self._update(self._unseen, self._untouched_registers, start, end, protocol.enabled)

    def _update(
        self, device: _Device, registers: Mapping[int, int], start: int, end: int, is_enabled: bool
    ) -> None:
        if not is_enabled:
            device.unswitched = set(self._sheet.sinks)
            device.light.change(start, end, OFF)
            return
        state = OFF
        for sink, amps in self._protocol.currents(registers).items():
            if amps or (amps is None and self._is_lit_at_an_unknown_step(sink, registers)):
                state = ON
                break
            if amps is None and sink not in device.unswitched:
                state = UNKNOWN
        device.light.change(start, end, state)

    def _is_lit_at_an_unknown_step(self, sink: str, registers: Mapping[int, int]) -> bool:
        levels, enables = self._sheet.map.outputs[sink]
        if not (self._is_lit_at_every_step and len(levels) == 1 and enables):
            return False
        return bool(self._sheet.map.is_enabled(sink, registers))

    def history(self) -> History:
        # Of a part with several possible addresses, only those in the traffic are fitted.
        present = [index for index, _ in self._protocol.present_devices()]
        devices = [self._devices.get(index, self._unseen) for index in present] or [self._unseen]
        return any_on([device.light.history() for device in devices])


def supply_recorder(sheet: Datasheet, first: Trace, level: int) -> ChipRecorder:
    """Return a recorder of whether a chip is up (`level` 1) or down (`level` 0).

    Args:
        sheet: The part.
        first: The chip's first piece of the capture.
        level: Which of the two states to record.
    """
    has_rails = bool(sheet.roles_of(PinKind.RAIL))
    if not has_rails and "en" in first.lines and sheet.pin("en").on_bus:
        return _Shutdown(sheet, first, level)
    return _Supply(sheet, first, level)


def light_recorder(protocol: Protocol, first: Trace) -> ChipRecorder:
    """Return a recorder of whether a chip is lit. `protocol` must not have been fed yet."""
    if isinstance(protocol, RegisterProtocol):
        return _RegisterLight(protocol, first)
    return _LineLight(protocol.sheet, first)


def light_needs_events(sheet: Datasheet) -> bool:
    """Return whether the recorder of a chip's light must be given the chip's events."""
    return sheet.interface.bus == "s2cwire"


def light_at_start(sheet: Datasheet, first: Trace) -> int:
    """Return whether a chip is lit (ON, OFF or UNKNOWN) as its `first` piece begins."""
    recorder = light_recorder(protocol_of(sheet)(sheet, first, False, False), first)
    recorder.add(first, [])
    return recorder.history().initial


def dimming_recorders(sheet: Datasheet, first: Trace) -> dict[str, PulseRecorder]:
    """Return a recorder for each captured line whose duty sets a chip's current, by role."""
    if sheet.uses_registers:
        return {}
    roles = set(sheet.roles_of(PinKind.PWM)) & set(protocol_of(sheet).roles(sheet))
    if sheet.interface.bus == "pwm":
        roles.add(sheet.interface.line)
    return {
        role: PulseRecorder(line.initial, timeout=_ticks(first, _longest_low(sheet, role)))
        for role, line in first.lines.items()
        if role in roles
    }


def _longest_low(sheet: Datasheet, role: str) -> float:
    """Return the seconds after which a low on a pulsed line has turned the chip off."""
    if role == "en" and sheet.has("off-time"):
        return sheet.limit("off-time").high
    return SLOWEST_SINGLE_CYCLE


def _ticks(piece: Trace, seconds: float) -> int:
    return math.ceil(piece.timebase.ticks(seconds))


def _is_lit_at_every_step(sheet: Datasheet) -> bool:
    return bool(sheet.steps) and all(sheet.fraction(code) > 0 for code in sheet.codes)


def _switch_registers(sheet: Datasheet, sink: str) -> set[int]:
    """Return the registers that switch a sink on. With no switch, its level does that."""
    _, enables = sheet.map.outputs.get(sink, ((), ()))
    switches = {address for condition in enables for address, _, _ in condition.bits}
    return switches or set(sheet.register_at)
