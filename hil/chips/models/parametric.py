"""Emulates the analog behaviour of pins, for the requirements that have a measuring method.

A requirement's `method` in `datasheet.toml` says how it is measured: on which pin, in which state,
and with which source or load. This module makes the pin give the chip's value under that setup, so
a family needs no code for such a requirement.
"""

from collections.abc import Callable, Sequence
from functools import partial

from hil.chips.facts import Method, Requirement
from hil.chips.models.base import Model

# Assumptions of the emulator, for a pin whose threshold or duty the datasheet does not give.
_USUAL_THRESHOLD = 1.0  # In volts.
_USUAL_DUTY = 0.5


def reader(chip: Model, node: str, unit: str, ripple: bool = False) -> Callable[[], float]:
    """Return a function that gives a node's present current (unit "A") or voltage ("V").

    With `ripple`, it gives the instantaneous voltage that an oscilloscope sees, not the mean.
    """
    rows = chip.sheet.method_nodes.get(node)
    if rows is not None:
        if unit == "A":
            return partial(_current, chip, node, rows)
        return partial(_voltage, chip, node, rows, ripple)
    if unit == "A":
        return partial(chip.current, node)
    if ripple:
        return lambda: chip.voltage(node) + chip.ripple(node)
    return partial(chip.voltage, node)


def logic_level(chip: Model, line: str, volts: float, meant: int) -> int:
    """Return the level that the chip reads on `line`, when `volts` are `meant` as a 0 or a 1."""
    for row, method in _methods(chip.sheet.method_nodes.get(line, ()), "threshold"):
        # The threshold for a high is stated as a minimum, and that for a low as a maximum.
        is_high_threshold = row.limit.min is not None
        if is_high_threshold == meant and line in method.pins:
            return int(volts > chip.parameter(row.key))
    return int(volts > _USUAL_THRESHOLD)


def _methods(
    rows: Sequence[Requirement], kind: str, unit: str = ""
) -> list[tuple[Requirement, Method]]:
    return [
        (row, row.method)
        for row in rows
        if row.method and row.method.kind == kind and unit in ("", row.limit.unit)
    ]


def _setup_matches(chip: Model, method: Method) -> bool:
    """Return whether the chip's state, LED faults and forced pins are as `method` requires."""
    has_faults = all(chip.leds[sink] == state for sink, state in method.leds.items())
    is_in_state = method.state == "any" or chip.enabled == (method.state != "off")
    return is_in_state and has_faults and method.force.keys() <= chip.forced.keys()


def _current(chip: Model, node: str, rows: Sequence[Requirement]) -> float:
    for row, method in _methods(rows, "value", "A"):
        if method.at and node in chip.forced:
            # The pin acts as a resistor that draws the stated current at the stated voltage.
            voltages = [chip.supply if point.value is None else point.value for point in method.at]
            stated_volts = max(map(abs, voltages))
            return chip.parameter(row.key) * abs(chip.forced[node]) / (stated_volts or 1)
        if not method.at and chip.powered and _setup_matches(chip, method):
            return chip.parameter(row.key)
    if node == "IIN" or node in chip.leds:
        return chip.current(node)
    return 0.0


def _voltage(chip: Model, node: str, rows: Sequence[Requirement], ripple: bool) -> float:
    if node in chip.forced:
        return chip.forced[node]
    frequencies = _methods(rows, "frequency")
    if frequencies:
        frequency_row, _ = frequencies[0]
        return _switching(chip, frequency_row, rows, ripple)
    levels = _methods(rows, "value", "V")
    if levels:
        return _stated_level(chip, node, levels)

    volts = chip.voltage(node)
    if ripple:
        volts += chip.ripple(node)
    amperes, _ = chip.injected.get(node, (0.0, 0.0))
    if amperes and volts:
        volts *= 1 - _droop(chip, rows, abs(amperes), abs(volts))
    return volts


def _stated_level(chip: Model, node: str, levels: Sequence[tuple[Requirement, Method]]) -> float:
    """Return the voltage of a pin whose level the datasheet states, such as a logic output."""
    amperes, compliance_volts = chip.injected.get(node, (0.0, 0.0))
    for row, method in levels:
        if not method.at:
            return chip.parameter(row.key) if _setup_matches(chip, method) else 0.0
        # A low output sinks current, which is positive. A high output sources it.
        stated_amperes = method.at[0].value or 1
        needed_level = int(amperes < 0)
        has_needed_level = chip.outputs.get(node, needed_level) == needed_level
        if amperes * stated_amperes > 0 and has_needed_level:
            if amperes > 0:
                return chip.parameter(row.key) * (amperes / stated_amperes)
            return chip.parameter(row.key)
    # Nothing drives the pin, so a current source takes it to the source's voltage limit.
    return compliance_volts if amperes > 0 else 0.0


def _droop(chip: Model, rows: Sequence[Requirement], amperes: float, volts: float) -> float:
    """Return the share of its voltage that an output loses, by load regulation and by overload."""
    share = 0.0
    for row, method in _methods(rows, "change"):
        if method.supplies:
            continue  # This is line regulation.
        if method.per:
            share += chip.parameter(row.key) * amperes / method.per
        else:
            stated_amperes = max((abs(point.value or 0) for point in method.at), default=0)
            share += chip.parameter(row.key) * amperes / stated_amperes / volts
    for row, method in _methods(rows, "load"):
        rating = row.limit.min or row.typical or 0
        demand = amperes / abs(method.at[0].value or 1) * rating
        share += max(1 - chip.parameter(row.key) / demand, 0)
    return min(share, 1.0)


def _switching(chip: Model, clock: Requirement, rows: Sequence[Requirement], ripple: bool) -> float:
    """Return the voltage at the converter's switch node, which is grounded during the on-time."""
    if not chip.enabled or chip.overheated.tripped:
        return chip.supply
    duty = _USUAL_DUTY
    for row, method in _methods(rows, "duty"):
        if _setup_matches(chip, method):
            duty = chip.parameter(row.key)
            break

    high = chip.supply
    if chip.sheet.output:
        high = max(chip.voltage(chip.sheet.output), chip.supply)
    if not ripple:
        return high * (1 - duty)
    phase = (chip.clock.now * 1e-9 * chip.parameter(clock.key)) % 1
    return 0.0 if phase < duty else high
