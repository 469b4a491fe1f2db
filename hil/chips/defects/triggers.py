"""Limits a defect to one condition, such as heat or a single sink, as most real faults are.

`triggers_of` lists the conditions that suit a defect. `with_trigger` builds a model that switches
between the good and the defective version of each method, as the condition comes and goes.
"""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from hil.chips.catalog import model_of
from hil.chips.datasheet import Datasheet
from hil.chips.defects._compat import EARLIER_SINK_METHODS
from hil.chips.defects.defect import Defect
from hil.chips.models.base import Led, Model
from hil.trace.quantity import show

# Our own choices. A chip is hot or cold within this many degrees of the end of its range, and its
# supply is low or high within this share of the end of its range.
_DEGREES = 20
_SUPPLY_SHARE = 0.03
# After each stimulus, a chip is polled for half a second to see whether it lights or shuts down.
_POLL_NANOSECONDS = 1_000_000
_POLLS = 500
# The methods of the shared models that are about one sink. A family adds `Model.sink_methods`.
_SINK_METHODS = ("current", "sink_share", "sink_gain", "step_share", "sink_enabled")


class Triggered(Model):
    """A model that records the history that triggers ask about, and tracks whether one is active.

    Attributes:
        defect_trigger: The condition under which the defect shows.
        trigger_is_active: Whether the condition held when it was last checked.
        sink_in_question: The sink whose behaviour is being worked out, if any.
    """

    defect_trigger: "Trigger"
    trigger_is_active = False
    sink_in_question = ""
    was_lit = False
    was_enabled = False
    was_shut_down = False

    _polls_left = 0

    def update_trigger(self) -> None:
        """Check the condition, and read the chip's figures again if it has changed."""
        self.was_shut_down |= self.was_enabled and not self.enabled
        self.was_enabled |= self.enabled
        if self.defect_trigger.holds(self) != self.trigger_is_active:
            self.trigger_is_active = not self.trigger_is_active
            self.tune()

    def _poll_trigger(self) -> None:
        self.was_lit = self.was_lit or self.lit
        self.update_trigger()
        self._polls_left -= 1
        if self._polls_left:
            self.clock.at(self.clock.now + _POLL_NANOSECONDS, self._poll_trigger)

    def _restart_polling(self) -> None:
        """Keep checking a start trigger, as a chip lights or shuts down some time after an edge."""
        if self.defect_trigger.kind == "start" and not self.trigger_is_active:
            if not self._polls_left:
                self.clock.at(self.clock.now, self._poll_trigger)
            self._polls_left = _POLLS

    def drive(self, pin: str, level: int) -> None:
        self.update_trigger()
        super().drive(pin, level)
        self.update_trigger()
        self._restart_polling()

    def drift(self) -> None:
        self.update_trigger()
        super().drift()

    def on_surroundings(self) -> None:
        self.update_trigger()
        super().on_surroundings()
        self.update_trigger()
        self._restart_polling()


@dataclass(frozen=True)
class Trigger:
    """A condition under which a defect shows.

    Attributes:
        name: What follows "@" in the defect's id, such as "hot".
        kind: "supply", "temperature", "start", "mode" or "sink".
        words: The condition as it appears in the defect's summary.
        holds: Given the chip, returns whether the condition holds now.
    """

    name: str
    kind: str
    words: str
    holds: Callable[[Triggered], bool]


def triggers_of(sheet: Datasheet, defect: Defect) -> dict[str, Trigger]:
    """Return, by name, the conditions under which the defect can show and violates a limit."""
    triggers = [
        *_temperature_triggers(sheet, defect),
        *_supply_triggers(sheet, defect),
        Trigger("lit", "start", "once it has been lit", lambda chip: chip.was_lit),
        Trigger(
            "second-time", "start", "once it has been on and off", lambda chip: chip.was_shut_down
        ),
        *_mode_triggers(sheet, defect),
        *_sink_triggers(sheet, defect),
    ]
    excluded_kinds = defect.ungated.split()
    return {trigger.name: trigger for trigger in triggers if trigger.kind not in excluded_kinds}


def _temperature_triggers(sheet: Datasheet, defect: Defect) -> Iterator[Trigger]:
    conditions = sheet.requirement(defect.requirement).conditions
    temperatures = conditions.temperatures or sheet.temperatures
    is_wide_enough = temperatures.high - temperatures.low > 2 * _DEGREES
    if conditions.sweeps == "temperature" or not is_wide_enough:
        return
    hot = temperatures.high - _DEGREES
    cold = temperatures.low + _DEGREES
    kind = "temperature"
    yield Trigger("hot", kind, f"from {show(hot, 'C')}", lambda chip: chip.temperature >= hot)
    yield Trigger("cold", kind, f"up to {show(cold, 'C')}", lambda chip: chip.temperature <= cold)


def _supply_triggers(sheet: Datasheet, defect: Defect) -> Iterator[Trigger]:
    conditions = sheet.requirement(defect.requirement).conditions
    if not sheet.has("supply-range") or conditions.sweeps == "supply" or conditions.nominal_supply:
        return
    supplies = conditions.supplies or sheet.limit("supply-range")
    low = supplies.low * (1 + _SUPPLY_SHARE)
    high = supplies.high * (1 - _SUPPLY_SHARE)
    kind = "supply"
    yield Trigger("low-supply", kind, f"up to {show(low, 'V')}", lambda chip: chip.supply <= low)
    yield Trigger("high-supply", kind, f"from {show(high, 'V')}", lambda chip: chip.supply >= high)


def _mode_triggers(sheet: Datasheet, defect: Defect) -> list[Trigger]:
    conditions = sheet.requirement(defect.requirement).conditions
    if conditions.mode or conditions.sweeps == "supply":
        return []
    # Tests drive a register device only in the modes that its datasheet lists.
    if sheet.uses_registers and not sheet.interface.modes:
        return []
    return [_in_mode(mode) for mode in model_of(sheet).modes]


def _in_mode(mode: str) -> Trigger:
    return Trigger(mode, "mode", f"in {mode} mode", lambda chip: chip.mode == mode)


def _sink_triggers(sheet: Datasheet, defect: Defect) -> list[Trigger]:
    if len(sheet.sinks) > 1 and (defect.of_a_sink or _overrides_a_sink_method(sheet, defect)):
        return [_on_sink(sink) for sink in sheet.sinks]
    return []


def _on_sink(sink: str) -> Trigger:
    # A behaviour of the whole chip is defective while this sink is the one with an LED fault.
    return Trigger(sink, "sink", f"on {sink}", lambda chip: chip.leds[sink] is not Led.OK)


def _overrides_a_sink_method(sheet: Datasheet, defect: Defect) -> bool:
    family_methods = model_of(sheet).sink_methods or EARLIER_SINK_METHODS
    sink_methods = {*_SINK_METHODS, *family_methods}
    return bool(sink_methods & set(dir(defect.behaviour)) & _overrides(sheet, defect))


def _overrides(sheet: Datasheet, defect: Defect) -> set[str]:
    """Return the names of the good model's methods and properties that the defect replaces."""
    good = model_of(sheet)
    added_classes = [cls for cls in defect.apply_to(good).__mro__ if cls not in good.__mro__]
    names = set()
    for cls in added_classes:
        for name, member in vars(cls).items():
            is_code = inspect.isfunction(member) or isinstance(member, property)
            if is_code and hasattr(good, name):
                names.add(name)
    return names


@cache
def with_trigger(sheet: Datasheet, defect: Defect, trigger_name: str) -> Defect:
    """Return a defect that shows only under a trigger. Its id ends in "@" and that name."""
    trigger = triggers_of(sheet, defect)[trigger_name]
    good = model_of(sheet)
    faulty = defect.apply_to(good)

    names = _overrides(sheet, defect)
    if trigger.kind == "sink":
        # `current` records which sink the methods that it calls are working on.
        names.add("current")
    members = {name: _switched(name, good, faulty) for name in names}
    switching = type(faulty.__name__, (faulty,), members)
    return replace(
        defect,
        name=f"{defect.name}@{trigger.name}",
        summary=lambda sheet: f"{defect.summary(sheet)}, only {trigger.words}",
        behaviour=type(faulty.__name__, (Triggered, switching), {"defect_trigger": trigger}),
    )


def _switched(name: str, good: type[Model], faulty: type[Model]) -> Any:
    """Return a method or property that is faulty while the trigger is active, and else good."""
    good_member = getattr(good, name)
    faulty_member = getattr(faulty, name)
    good_function = getattr(good_member, "fget", good_member)
    faulty_function = getattr(faulty_member, "fget", faulty_member)

    def method(chip: Triggered, *arguments: Any, **keywords: Any) -> Any:
        if chip.defect_trigger.kind != "sink":
            function = faulty_function if chip.trigger_is_active else good_function
            return function(chip, *arguments, **keywords)

        # A method without a sink argument works on the same sink as its caller.
        callers_sink = chip.sink_in_question
        chip.sink_in_question = _sink_argument(chip, name, arguments) or callers_sink
        if chip.sink_in_question:
            is_faulty = chip.sink_in_question == chip.defect_trigger.name
        else:
            is_faulty = chip.trigger_is_active
        function = faulty_function if is_faulty else good_function
        try:
            return function(chip, *arguments, **keywords)
        finally:
            chip.sink_in_question = callers_sink

    return property(method) if isinstance(good_member, property) else method


def _sink_argument(chip: Triggered, method: str, arguments: tuple[Any, ...]) -> str:
    """Return the sink that a call's first argument names, or "" if it names none."""
    if method == "sink_gain":
        return list(chip.leds)[int(arguments[0])]
    if arguments and isinstance(arguments[0], str) and arguments[0] in chip.leds:
        return arguments[0]
    return ""
