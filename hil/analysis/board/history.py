"""Records when a chip is up or lit, and when a channel is high, for the order rules.

A change is rarely known to the tick. An S2Cwire part lights at some time between the first edge of
a burst and its latch, so each change has an earliest and a latest tick.
"""

from array import array
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hil.analysis.judging import Analysis
from hil.chips.datasheet import Datasheet
from hil.chips.events import DutyChange, Event, Hold, Latch, Shutdown, UnknownCode
from hil.chips.pins import PinKind
from hil.trace.trace import NO_TICKS, Line, Ticks, Trace

OFF, ON, UNKNOWN = 0, 1, -1


@dataclass(frozen=True)
class History:
    """A state over a whole capture. Change n to `state[n]` is from `earliest[n]` to `latest[n]`."""

    initial: int
    earliest: Ticks
    latest: Ticks
    state: Ticks


class Recorder:
    """Collects the changes of one state. `advice` says how to make an unknown state known."""

    advice = ""

    def __init__(self) -> None:
        self._initial = UNKNOWN
        self._state = UNKNOWN
        # Arrays of integers take far less memory than lists, and a PWM line has many edges.
        self._earliest, self._latest, self._states = array("q"), array("q"), array("q")

    def history(self) -> History:
        """Return the changes so far."""
        columns = (self._earliest, self._latest, self._states)
        return History(self._initial, *(np.array(column, np.int64) for column in columns))

    def _change(self, earliest: int, latest: int, state: int) -> None:
        if state == self._state:
            return
        self._state = state
        if earliest == 0 and not self._states:
            self._initial = state
            return
        # Events of two lines can overlap, but changes must stay in order.
        if self._states:
            earliest = max(earliest, self._earliest[-1])
            latest = max(latest, self._latest[-1])
        self._earliest.append(earliest)
        self._latest.append(latest)
        self._states.append(state)


class LevelRecorder(Recorder):
    """ON while all of some lines are at one level."""

    def add(self, lines: Iterable[Line], level: int = 1) -> None:
        """Take the next piece of each line."""
        lines = list(lines)
        if self._state == UNKNOWN:
            self._change(0, 0, int(all(line.initial == level for line in lines)))
        ticks = np.unique(np.concatenate([line.edges for line in lines]))
        states = np.all([line.at(ticks) == level for line in lines], axis=0).astype(np.int64)
        is_change = np.diff(states, prepend=self._state) != 0
        self._earliest.frombytes(ticks[is_change].tobytes())
        self._latest.frombytes(ticks[is_change].tobytes())
        self._states.frombytes(states[is_change].tobytes())
        if len(states):
            self._state = int(states[-1])


class ChipRecorder(Recorder):
    """Records whether a chip is in a state. A subclass overrides `add`."""

    needs_events = False
    # True if ON can mean "down" too. Otherwise "down" and "dark" are the OFF of "up" and "lit".
    records_either_side = False

    def may_be_unknown(self) -> bool:
        """Return whether the state was unknown at any time."""
        history = self.history()
        return history.initial == UNKNOWN or UNKNOWN in history.state

    def add(self, piece: Trace, events: Iterable[Event]) -> None:
        """Take the chip's next piece, and the events that it gave."""


class SupplyRecorder(ChipRecorder):
    """ON while all of a chip's rails are at `level`. A chip with no rails has its enable instead.

    Args:
        roles: The roles of the lines that show the state.
        level: 1 to record "up", and 0 to record "down".
        probed: The roles that the capture has.
    """

    # While only some rails are up, the chip is neither up nor down.
    records_either_side = True

    def __init__(self, roles: Iterable[str], level: int, probed: Iterable[str]) -> None:
        super().__init__()
        self._roles = list(roles)
        self._level = level
        self._levels = LevelRecorder()
        missing = [role for role in self._roles if role not in probed]
        if missing:
            self.advice = f"capture and map the chip's {', '.join(missing)}"

    def add(self, piece: Trace, events: Iterable[Event]) -> None:
        if not self.advice:
            self._levels.add((piece[role] for role in self._roles), self._level)

    def history(self) -> History:
        return self._levels.history()


class ShutdownRecorder(ChipRecorder):
    """ON while a part whose enable carries S2Cwire or PWM is out of shutdown."""

    needs_events = True
    advice = "begin the capture while the chip is shut down"

    def add(self, piece: Trace, events: Iterable[Event]) -> None:
        if not piece.start and piece["en"].initial:
            self._change(0, 0, ON)
        for event in events:
            action = event.action
            if isinstance(action, Shutdown) or (isinstance(action, Hold) and action.shuts_down):
                self._change(event.start, event.end, OFF)
            elif isinstance(action, Latch | UnknownCode) or self._dims_on_the_enable(event, piece):
                self._change(event.start, event.start, ON)

    @staticmethod
    def _dims_on_the_enable(event: Event, piece: Trace) -> bool:
        is_pwm = isinstance(event.action, DutyChange | Hold) and event.action.duty > 0
        return is_pwm and "pwm" not in piece.lines


class LightRecorder(ChipRecorder):
    """ON while any sink of the chip carries current."""

    needs_events = True
    advice = (
        "map the chip's enable and dimming pins, and begin the capture while the chip is off. "
        'If the capture begins at power-on, set fresh = "yes"'
    )

    def __init__(self, sheet: Datasheet) -> None:
        super().__init__()
        self._sheet = sheet
        # By the device's address. None stands for every device that has had no event of its own.
        self._devices: dict[int | None, int] = {}
        self._last_end = 0

    def add(self, piece: Trace, events: Iterable[Event]) -> None:
        if not piece.start:
            self._devices[None] = light_at_start(self._sheet, piece)
            self._change(0, 0, self._devices[None])
        for event in events:
            if event.currents:
                self._take(event, _light(event.currents))

    def _take(self, event: Event, state: int) -> None:
        if event.kind == "enable" and state == UNKNOWN and self._sheet.uses_registers:
            return  # A register part stays as it is until it is written to.
        address = event.fields.get("address")
        if address is None:
            self._devices = {None: state}
        else:
            # Of a part with several possible addresses, only those in the traffic are fitted.
            self._devices.pop(None, None)
            self._devices[address] = state

        latest = event.end
        if isinstance(event.action, DutyChange | Hold):
            # The level counts from its first edge, though the event ends later. Only another
            # line's event in that time can have delayed the change.
            latest = max(event.start, self._last_end)
        self._change(event.start, latest, _any_on(self._devices.values()))
        if not isinstance(event.action, DutyChange | Hold):
            self._last_end = event.end


def light_at_start(sheet: Datasheet, piece: Trace) -> int:
    """Return whether a chip is lit (ON, OFF or UNKNOWN) as its first piece begins."""
    if sheet.uses_registers:
        is_disabled = "en" in piece.lines and not piece["en"].initial
        return OFF if is_disabled or sheet.choice("fresh") == "yes" else UNKNOWN
    # Ask the protocol what the first levels mean by themselves, such as a low enable.
    levels = {role: Line(line.initial, NO_TICKS) for role, line in piece.lines.items()}
    devices = Analysis(sheet, [replace(piece, lines=levels, end=1)]).result().devices
    return _light(devices[0].get("current_ma", {})) if devices else UNKNOWN


def _light(currents: Mapping[str, float | None]) -> int:
    states = [UNKNOWN if amps is None else int(amps > 0) for amps in currents.values()]
    return _any_on(states or [UNKNOWN])


def _any_on(states: Iterable[int]) -> int:
    seen = set(states)
    if ON in seen:
        return ON
    return UNKNOWN if UNKNOWN in seen else OFF


def supply_recorder(sheet: Datasheet, probed: Iterable[str], level: int) -> ChipRecorder:
    """Return a recorder of whether a chip is up (`level` 1) or down (`level` 0)."""
    roles = sheet.roles_of(PinKind.RAIL) or sheet.roles_of(PinKind.ENABLE)[:1]
    return SupplyRecorder(roles, level, list(probed))


def shuts_down_by_its_bus(sheet: Datasheet) -> bool:
    """Return whether the part's enable also carries its traffic, so that its level says little."""
    has_rails = bool(sheet.roles_of(PinKind.RAIL))
    return not has_rails and "en" in sheet.pins and sheet.pins["en"].on_bus


def inverted(history: History) -> History:
    """Return the history with ON and OFF swapped, as that of "dark" is for "lit"."""
    swap = np.array([ON, OFF, UNKNOWN])  # Indexed by the state. UNKNOWN is -1, the last entry.
    return replace(history, initial=int(swap[history.initial]), state=swap[history.state])
