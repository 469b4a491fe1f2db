"""Compares the state of each device at the end of the captures."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from hil.analysis.diff.differences import Changes, Difference, Kind, Wording
from hil.analysis.diff.reading import ChipRecord
from hil.analysis.diff.recording import device_id
from hil.chips.datasheet import Datasheet
from hil.text import in_runs
from hil.trace.quantity import show

State = Mapping[str, Any]

# These keys of a state name the device, or follow from its registers.
_NOT_COMPARED = ("address", "place_in_chain", "straps", "fields", "peak_ma")
_COMPARED_APART = ("registers", "current_ma", "duty", "code", "rails_up")
# A state's duty and its milliamps are rounded to these steps.
_DUTY_ROUNDING = 1e-6
_MILLIAMP_ROUNDING = 1e-4
# The last cycle may be a little shorter than the last one that gave an event.
_SPREAD_ALLOWANCE = 1.05
_UNKNOWN = "unknown"


def on_device(difference: Difference, sheet: Datasheet, device: int | None) -> Difference:
    """Return a difference that names its `device`, if the part can have several."""
    if len(sheet.interface.addresses) < 2 and sheet.board.get("chain", 1) == 1:
        return difference
    if device is None:
        return difference
    prefix = f"0x{device:02X}" if sheet.interface.addresses else f"chip {device}"
    wording = replace(difference.wording, label=f"{prefix}: {difference.wording.label}")
    return replace(difference, device=device, wording=wording)


def compare_states(old: ChipRecord, new: ChipRecord, changes: Changes) -> None:
    """Add the differences between the end states of one chip to `changes`."""
    sheet = new.result.datasheet
    old_states = {device_id(state): state for state in old.result.devices}
    new_states = {device_id(state): state for state in new.result.devices}
    for device in dict.fromkeys([*old_states, *new_states]):
        if device not in old_states or device not in new_states:
            changes.add(on_device(_presence(device in old_states), sheet, device))
            continue
        old_state, new_state = old_states[device], new_states[device]
        spreads = _duty_spread(old, old_state), _duty_spread(new, new_state)
        differences = [
            *_currents(old_state, new_state, spreads),
            *_settings(old_state, new_state, sum(spreads)),
            *_registers(sheet, old_state, new_state, changes.ignored),
        ]
        for difference in differences:
            is_cut = _is_cut_off(old, difference.old) or _is_cut_off(new, difference.new)
            changes.add(on_device(replace(difference, is_sure=not is_cut), sheet, device))


def _is_cut_off(record: ChipRecord, value: object) -> bool:
    """Return whether a value may be unknown only because the capture cuts off a burst."""
    return value is None and record.steps.cut_bursts > 0


def _presence(is_in_old: bool) -> Difference:
    words = {True: "addressed", False: "never addressed"}
    wording = Wording("device", words[is_in_old], words[not is_in_old])
    return Difference(Kind.DEVICE, "addressed", is_in_old, not is_in_old, wording)


def _duty_spread(record: ChipRecord, state: State) -> float:
    """Return the uncertainty of a state's duty. A steady level has none."""
    if state.get("duty") in (None, 0, 1):
        return 0.0
    return _SPREAD_ALLOWANCE * record.steps.duty_spread + _DUTY_ROUNDING


def _pairs(old: State, new: State, key: str) -> Iterator[tuple[str, Any, Any]]:
    """Yield the name and both values of each entry under `key` that is not equal in both."""
    old_values, new_values = old.get(key, {}), new.get(key, {})
    for name in dict.fromkeys([*old_values, *new_values]):
        if old_values.get(name) != new_values.get(name):
            yield name, old_values.get(name), new_values.get(name)


def _currents(old: State, new: State, spreads: tuple[float, float]) -> Iterator[Difference]:
    for sink, old_ma, new_ma in _pairs(old, new, "current_ma"):
        remark = ""
        if old_ma is not None and new_ma is not None:
            # A current is proportional to the duty, and so is its uncertainty.
            tolerance = _MILLIAMP_ROUNDING / 2
            for state, milliamps, spread in zip((old, new), (old_ma, new_ma), spreads, strict=True):
                if spread:
                    tolerance += milliamps * spread / state["duty"] + _MILLIAMP_ROUNDING
            if abs(new_ma - old_ma) <= tolerance:
                continue
            remark = _relative_change(old_ma, new_ma)
        # A report adds the label, because it joins the sinks that change alike.
        wording = Wording("", _current_text(old_ma), _current_text(new_ma), remark)
        yield Difference(Kind.CURRENT, sink, _amps(old_ma), _amps(new_ma), wording, {"unit": "A"})


def _amps(milliamps: float | None) -> float | None:
    return None if milliamps is None else round(milliamps * 1e-3, 9)


def _current_text(milliamps: float | None) -> str:
    if milliamps is None:
        return _UNKNOWN
    return show(milliamps * 1e-3, "A") if milliamps else "off"


def _relative_change(old: float, new: float) -> str:
    """Return words such as "30 % higher". A current that is off in either capture has none."""
    if not old or not new:
        return ""
    percent = abs(new / old - 1) * 100
    number = f"{percent:,.0f}" if percent >= 10 else f"{percent:.2g}"
    return f"{number} % {'higher' if new > old else 'lower'}"


def _settings(old: State, new: State, duty_tolerance: float) -> Iterator[Difference]:
    """Yield the differences in the code, the duty, the rails, and whatever a family adds."""
    old_code, new_code = old.get("code"), new.get("code")
    if old_code != new_code:
        words = {None: _UNKNOWN, 0: "shut down"}
        texts = [words.get(code, str(code)) for code in (old_code, new_code)]
        yield Difference(Kind.CODE, "code", old_code, new_code, Wording("code", texts[0], texts[1]))

    old_duty, new_duty = old.get("duty"), new.get("duty")
    is_close = old_duty == new_duty
    if old_duty is not None and new_duty is not None:
        is_close = abs(new_duty - old_duty) <= duty_tolerance
    if not is_close:
        texts = [_UNKNOWN if duty is None else show(duty, "%") for duty in (old_duty, new_duty)]
        wording = Wording("duty", texts[0], texts[1])
        yield Difference(Kind.DUTY, "duty", old_duty, new_duty, wording, {"unit": "ratio"})

    levels = {None: _UNKNOWN, True: "up", False: "down"}
    for rail, was_up, is_up in _pairs(old, new, "rails_up"):
        wording = Wording(rail, levels[was_up], levels[is_up])
        yield Difference(Kind.RAIL, rail, was_up, is_up, wording)

    for key in dict.fromkeys([*old, *new]):
        if key not in (*_NOT_COMPARED, *_COMPARED_APART) and old.get(key) != new.get(key):
            wording = Wording(key, _plain_text(old.get(key)), _plain_text(new.get(key)))
            yield Difference(Kind.STATE, key, old.get(key), new.get(key), wording)


def _plain_text(value: object) -> str:
    if isinstance(value, bool):
        return "active" if value else "not active"
    return _UNKNOWN if value is None else str(value)


def _registers(sheet: Datasheet, old: State, new: State, ignored: list[str]) -> list[Difference]:
    """Return the registers that differ. Those that the chip changes by itself go to `ignored`."""
    differences = []
    volatile = []
    for name, old_value, new_value in _pairs(old, new, "registers"):
        address = sheet.registers[name].address
        cell = sheet.map.cells[address]
        is_known = old_value is not None and new_value is not None
        changed_bits = old_value ^ new_value if is_known else cell.mask
        if not changed_bits & ~cell.volatile:
            volatile.append(name)
            continue
        texts = [
            _UNKNOWN if value is None else sheet.map.hex(address, value)
            for value in (old_value, new_value)
        ]
        remark = _changed_fields(sheet, name, old, new) if is_known else ""
        wording = Wording(name, texts[0], texts[1], remark)
        differences.append(Difference(Kind.REGISTER, name, old_value, new_value, wording))
    if volatile:
        ignored.append(f"bits that the chip changes by itself differ in {in_runs(volatile)}")
    return differences


def _changed_fields(sheet: Datasheet, register: str, old: State, new: State) -> str:
    """Return words such as "MODE 1 to 3" for the named fields that have bits in a register."""
    address = sheet.registers[register].address
    phrases = []
    for name, old_number, new_number in _pairs(old, new, "fields"):
        field = sheet.map.fields[name]
        is_here = any(place == address for place, _, _ in field.bits)
        if is_here and old_number is not None and new_number is not None:
            old_text = field.codes.get(old_number, old_number)
            new_text = field.codes.get(new_number, new_number)
            phrases.append(f"{name} {old_text} to {new_text}")
    return ", ".join(phrases)
