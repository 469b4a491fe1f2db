"""How an emulated chip's pins answer a source, a load and an oscilloscope, by the rows that have a method."""

from collections.abc import Callable, Sequence
from functools import partial

from hil.chips.facts import Method, Requirement
from hil.chips.models.base import Model

# A logic pin with no row of its own switches here.
_USUAL_THRESHOLD = 1.0
_USUAL_DUTY = 0.5


def reader(chip: Model, node: str, unit: str, ripple: bool = False) -> Callable[[], float]:
    """What gives a node's current ("A") or voltage ("V") at any moment: with `ripple`, as an oscilloscope sees it."""
    rows = chip.sheet.method_nodes.get(node)
    if rows is not None:
        return (
            partial(_current, chip, node, rows)
            if unit == "A"
            else partial(_voltage, chip, node, rows, ripple)
        )
    if unit == "A":
        return partial(chip.current, node)
    return (
        (lambda: chip.voltage(node) + chip.ripple(node)) if ripple else partial(chip.voltage, node)
    )


def logic_level(chip: Model, line: str, volts: float, meant: int) -> int:
    """What the chip makes of a voltage that is `meant` for this level."""
    for row, method in _methods(chip.sheet.method_nodes.get(line, ()), "threshold"):
        if (row.limit.min is not None) == meant and line in method.pins:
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


def _holds(chip: Model, method: Method) -> bool:
    """Whether the chip is as the method has it."""
    has_faults = all(chip.leds[sink] == state for sink, state in method.leds.items())
    is_in_state = method.state == "any" or chip.enabled == (method.state != "off")
    return is_in_state and has_faults and method.force.keys() <= chip.forced.keys()


def _current(chip: Model, node: str, rows: Sequence[Requirement]) -> float:
    for row, method in _methods(rows, "value", "A"):
        if method.at and node in chip.forced:
            stated = max(
                abs(chip.supply if each.value is None else each.value) for each in method.at
            )
            return chip.parameter(row.key) * abs(chip.forced[node]) / (stated or 1)
        if not method.at and chip.powered and _holds(chip, method):
            return chip.parameter(row.key)
    return chip.current(node) if node == "IIN" or node in chip.leds else 0.0


def _voltage(chip: Model, node: str, rows: Sequence[Requirement], ripple: bool) -> float:
    if node in chip.forced:
        return chip.forced[node]
    if clocked := _methods(rows, "frequency"):
        return _switching(chip, clocked[0][0], rows, ripple)
    amperes, most_volts = chip.injected.get(node, (0.0, 0.0))
    levels = _methods(rows, "value", "V")
    for row, method in levels:
        if not method.at:
            return chip.parameter(row.key) if _holds(chip, method) else 0.0
        stated = method.at[0].value or 1
        if amperes * stated > 0 and chip.outputs.get(node, int(amperes < 0)) == (amperes < 0):
            return chip.parameter(row.key) * (amperes / stated if amperes > 0 else 1)
    if levels:
        return most_volts if amperes > 0 else 0.0
    volts = chip.voltage(node) + (chip.ripple(node) if ripple else 0)
    return (
        volts * (1 - _droop(chip, rows, abs(amperes), abs(volts))) if amperes and volts else volts
    )


def _droop(chip: Model, rows: Sequence[Requirement], amperes: float, volts: float) -> float:
    """The share that an output loses to a load: by its regulation, and far more once it can give no more."""
    share = 0.0
    for row, method in _methods(rows, "change"):
        stated = method.per or max((abs(each.value or 0) for each in method.at), default=0)
        if not method.supplies:
            share += chip.parameter(row.key) * amperes / stated / (1 if method.per else volts)
    for row, method in _methods(rows, "load"):
        asked = amperes / abs(method.at[0].value or 1) * (row.limit.min or row.typical or 0)
        share += max(1 - chip.parameter(row.key) / asked, 0)
    return min(share, 1.0)


def _switching(chip: Model, clock: Requirement, rows: Sequence[Requirement], ripple: bool) -> float:
    """A switch to ground, which is on for its most while the converter is starved."""
    if not chip.enabled or chip.overheated.tripped:
        return chip.supply
    duty = next(
        (chip.parameter(row.key) for row, method in _methods(rows, "duty") if _holds(chip, method)),
        _USUAL_DUTY,
    )
    high = max(chip.voltage(chip.sheet.output) if chip.sheet.output else 0, chip.supply)
    if not ripple:
        return high * (1 - duty)
    return 0.0 if chip.clock.now * 1e-9 * chip.parameter(clock.key) % 1 < duty else high
