"""Defects that show only under one condition, as most faults of real chips do."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from hil.chips.catalog import model_of
from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.models.base import Led, Model
from hil.trace.quantity import show

# A chip is hot or cold this near the end of its range, and its supply is at an end within this share of it.
_DEGREES, _SUPPLY_SHARE = 20, 0.03
_LOOK_EVERY, _LOOKS = 1_000_000, 500
_ABOUT_A_SINK = {
    "current",
    "sink_share",
    "sink_gain",
    "step_share",
    "sink_enabled",
    "pulse_of",
    "reported",
    "fault_on",
}


class Triggered(Model):
    """Keeps the history that a gate may ask about, and tunes the chip again whenever the gate opens or closes."""

    opens_by: "Trigger"
    is_open = was_lit = was_enabled = was_shut_down = False
    about = ""  # The sink whose behaviour is being worked out.

    _looks_left = 0

    def review(self) -> None:
        """Open or close the gate."""
        self.was_shut_down |= self.was_enabled and not self.enabled
        self.was_enabled |= self.enabled
        if self.opens_by.holds(self) != self.is_open:
            self.is_open = not self.is_open
            self.tune()

    def _look(self) -> None:
        """A chip lights or shuts down some time after what made it."""
        self.was_lit = self.was_lit or self.lit
        self.review()
        self._looks_left -= 1
        if self._looks_left:
            self.clock.at(self.clock.now + _LOOK_EVERY, self._look)

    def _keep_looking(self) -> None:
        if self.opens_by.kind == "start" and not self.is_open:
            if not self._looks_left:
                self.clock.at(self.clock.now, self._look)
            self._looks_left = _LOOKS

    def drive(self, pin: str, level: int) -> None:
        self.review()
        super().drive(pin, level)
        self.review()
        self._keep_looking()

    def drift(self) -> None:
        self.review()
        super().drift()

    def on_surroundings(self) -> None:
        self.review()
        super().on_surroundings()
        self.review()
        self._keep_looking()


@dataclass(frozen=True)
class Trigger:
    """A condition, with its `kind`: "supply", "temperature", "start", "mode" or "sink"."""

    name: str
    kind: str
    words: str
    holds: Callable[[Triggered], bool]


def triggers_of(sheet: Datasheet, defect: Defect) -> dict[str, Trigger]:
    """By name, the conditions under which the defect's requirement is stated and the defect can show."""
    return {
        gate.name: gate for gate in _gates(sheet, defect) if gate.kind not in defect.ungated.split()
    }


def _gates(sheet: Datasheet, defect: Defect) -> Iterator[Trigger]:
    stated = sheet.requirement(defect.requirement).conditions
    heat = stated.temperatures or sheet.temperatures
    if stated.sweeps != "temperature" and heat.high - heat.low > 2 * _DEGREES:
        hot, cold = heat.high - _DEGREES, heat.low + _DEGREES
        yield Trigger(
            "hot", "temperature", f"from {show(hot, 'C')}", lambda chip: chip.temperature >= hot
        )
        yield Trigger(
            "cold", "temperature", f"up to {show(cold, 'C')}", lambda chip: chip.temperature <= cold
        )
    if sheet.has("supply-range") and stated.sweeps != "supply" and not stated.nominal_supply:
        volts = stated.supplies or sheet.limit("supply-range")
        low, high = volts.low * (1 + _SUPPLY_SHARE), volts.high * (1 - _SUPPLY_SHARE)
        yield Trigger(
            "low-supply", "supply", f"up to {show(low, 'V')}", lambda chip: chip.supply <= low
        )
        yield Trigger(
            "high-supply", "supply", f"from {show(high, 'V')}", lambda chip: chip.supply >= high
        )
    yield Trigger("lit", "start", "once it has been lit", lambda chip: chip.was_lit)
    yield Trigger(
        "second-time", "start", "once it has been on and off", lambda chip: chip.was_shut_down
    )
    if not stated.mode and stated.sweeps != "supply":
        yield from map(
            _in_mode,
            model_of(sheet).modes if sheet.interface.modes or not sheet.uses_registers else (),
        )
    if len(sheet.sinks) > 1 and (
        defect.of_a_sink or _ABOUT_A_SINK & set(dir(defect.behaviour)) & _overrides(sheet, defect)
    ):
        yield from map(_on_sink, sheet.sinks)


def _in_mode(mode: str) -> Trigger:
    return Trigger(mode, "mode", f"in {mode} mode", lambda chip: chip.mode == mode)


def _on_sink(sink: str) -> Trigger:
    # What the chip does as a whole, it does wrongly when that sink is the one with a fault.
    return Trigger(sink, "sink", f"on {sink}", lambda chip: chip.leds[sink] is not Led.OK)


def _overrides(sheet: Datasheet, defect: Defect) -> set[str]:
    """The good model's methods and properties that the defect replaces."""
    good = model_of(sheet)
    own = (kind for kind in defect.apply_to(good).__mro__ if kind not in good.__mro__)
    members = ((name, member) for kind in own for name, member in vars(kind).items())
    return {
        name
        for name, member in members
        if hasattr(good, name) and (inspect.isfunction(member) or isinstance(member, property))
    }


@cache
def with_trigger(sheet: Datasheet, defect: Defect, gate_name: str) -> Defect:
    """The defect, which now shows only behind this gate. Its id ends in "@" and the gate's name."""
    gate, good = triggers_of(sheet, defect)[gate_name], model_of(sheet)
    faulty = defect.apply_to(good)
    members: dict[str, Any] = {
        name: _switched(name, good, faulty) for name in _overrides(sheet, defect)
    }
    if gate.kind == "sink":
        members.setdefault("current", _switched("current", good, faulty))
    switching = type(faulty.__name__, (faulty,), members)
    return replace(
        defect,
        name=f"{defect.name}@{gate.name}",
        summary=lambda sheet: f"{defect.summary(sheet)}, only {gate.words}",
        behaviour=type(faulty.__name__, (Triggered, switching), {"opens_by": gate}),
    )


def _switched(name: str, good: type[Model], faulty: type[Model]) -> Any:
    """The faulty member while the gate is open, and the good one otherwise."""
    members = [getattr(kind, name) for kind in (good, faulty)]
    right, wrong = (getattr(member, "fget", member) for member in members)

    def method(chip: Triggered, *arguments: Any, **keywords: Any) -> Any:
        if chip.opens_by.kind != "sink":
            return (wrong if chip.is_open else right)(chip, *arguments, **keywords)
        outer = chip.about
        chip.about = _sink_in(chip, name, arguments) or outer
        try:
            is_open = chip.about == chip.opens_by.name if chip.about else chip.is_open
            return (wrong if is_open else right)(chip, *arguments, **keywords)
        finally:
            chip.about = outer

    return property(method) if isinstance(members[0], property) else method


def _sink_in(chip: Triggered, method: str, arguments: tuple[Any, ...]) -> str:
    if method == "sink_gain":
        return list(chip.leds)[int(arguments[0])]
    return (
        arguments[0]
        if arguments and isinstance(arguments[0], str) and arguments[0] in chip.leds
        else ""
    )
