"""Reads a board file, and checks all that can be checked without a capture."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec
from msgspec import field

from hil.analysis.board.board import (
    Board,
    BoardChip,
    Change,
    Happening,
    OrderRule,
    mistake,
    mistakes_at,
)
from hil.analysis.subject import lines_of
from hil.chips.catalog import Catalog
from hil.chips.chip_path import ChipPath, chip_folders
from hil.chips.datasheet import Datasheet
from hil.chips.pins import PinKind
from hil.chips.portable.register_map import width_of
from hil.chips.schema import StrictTable
from hil.errors import InputError, require_known, unknown
from hil.text import printable
from hil.toml_files import convert, convert_each, read_toml
from hil.trace.quantity import parse, split
from hil.verdict.limit import Limit

SCHEMA = 1
# Our limits. They keep a mistaken file from making a check take hours.
MOST_CHIPS = 64
MOST_ORDER_RULES = 256
_GIVE_A_RANGE = 'give a min or a max, like { min = "17 mA", max = "21 mA" }'


class _RangeTable(StrictTable, frozen=True, kw_only=True):
    min: str | float | None = None
    max: str | float | None = None


class _ExpectTable(StrictTable, frozen=True, kw_only=True):
    registers: dict[str, Any] = field(default_factory=dict)
    current: dict[str, Any] = field(default_factory=dict)


class _ChipTable(StrictTable, frozen=True, kw_only=True):
    part: str
    address: int | None = None
    map: dict[str, str | int | bool] = field(default_factory=dict)
    set: dict[str, str | float | bool] = field(default_factory=dict)
    require: list[str] = field(default_factory=list)
    waive: dict[str, Any] = field(default_factory=dict)
    expect: _ExpectTable = field(default_factory=_ExpectTable)


class _OrderTable(_RangeTable, frozen=True, kw_only=True):
    first: str
    then: str


class _BoardTable(StrictTable, frozen=True, kw_only=True):
    name: str = ""
    chip_path: str | list[str] = field(default_factory=list)
    chips: dict[str, Any] = field(default_factory=dict)
    order: list[Any] = field(default_factory=list)


# For each key of a table, the types that its value may have, and an example for messages.
_Shapes = Mapping[str, tuple[type | tuple[type, ...], str]]
_BOARD_SHAPES: _Shapes = {
    "name": (str, 'name = "Front panel"'),
    "chip_path": ((str, list), 'chip_path = "parts"'),
    "chips": (dict, "[chips.keys]"),
    "order": (list, "[[order]], with two pairs of brackets"),
}
_CHIP_SHAPES: _Shapes = {
    "part": (str, 'part = "aat1236"'),
    "address": (int, "address = 0x36, without quotes"),
    "map": (dict, 'map = { en = "KEY_EN" }'),
    "set": (dict, 'set = { rset = "22.6k" }'),
    "require": (list, 'require = ["i2c.t_low"]'),
    "waive": (dict, 'waive = { "i2c.t_buf" = "Accepted in ECO 114" }'),
    "expect": (dict, "expect.registers = { BR_CTRL = 0x4B }"),
}
_EXPECT_SHAPES: _Shapes = {
    "registers": (dict, "expect.registers = { BR_CTRL = 0x4B }"),
    "current": (dict, 'expect.current = { CS = { min = "17 mA" } }'),
}
_ORDER_SHAPES: _Shapes = {
    "first": (str, 'first = "panel up"'),
    "then": (str, 'then = "backlight lit"'),
    "min": (str, 'min = "5 ms"'),
    "max": (str, 'max = "5 ms"'),
}


def read_board(path: str | PathLike[str], chip_path: ChipPath = ()) -> Board:
    """Return the board in a file.

    Args:
        path: The board file.
        chip_path: Folders with the user's own parts, besides those that the file names.

    Raises:
        InputError: The file has a mistake. The message names its key.
    """
    if not isinstance(path, str | PathLike):
        raise InputError('board takes the name of a board file, like board="board.toml"')
    return _BoardReader(Path(path), chip_path).board()


class _BoardReader:
    def __init__(self, path: Path, chip_path: ChipPath) -> None:
        self._path = path
        tables = read_toml(path, SCHEMA)
        self._require_shapes("", tables, _BOARD_SHAPES)
        self._table = convert(tables, _BoardTable, path)
        own_folders = self._table.chip_path
        if isinstance(own_folders, str):
            own_folders = [own_folders]
        with mistakes_at(self._path, "chip_path"):
            # A relative folder lies beside the file, wherever the command is run.
            beside_file = [path.parent / folder for folder in own_folders]
            self._catalog = Catalog([*beside_file, *chip_folders(chip_path)])

    def _require_shapes(self, key: str, table: object, shapes: _Shapes) -> None:
        """Refuse an unknown key or a value of the wrong type, and show what is right."""
        if not isinstance(table, dict):
            _, example = next(iter(shapes.values()))
            raise mistake(self._path, key, f"it must be a table, with keys like {example}")
        for name, value in table.items():
            full_key = f"{key}.{name}" if key else name
            with mistakes_at(self._path, full_key):
                require_known("key", [name], known=shapes)
                types, example = shapes[name]
                if not isinstance(value, types):
                    raise InputError(f"write it like {example}")

    def board(self) -> Board:
        table = self._table
        if not 0 < len(table.chips) <= MOST_CHIPS:
            problem = f'give 1 to {MOST_CHIPS} chips, each like [chips.keys] with part = "aat1236"'
            raise mistake(self._path, "chips", problem)
        if len(table.order) > MOST_ORDER_RULES:
            raise mistake(self._path, "order", f"give at most {MOST_ORDER_RULES} rules")

        for name, row in table.chips.items():
            self._require_shapes(f"chips.{name}", row, _CHIP_SHAPES)
            self._require_shapes(f"chips.{name}.expect", row.get("expect", {}), _EXPECT_SHAPES)
        chip_tables = convert_each(table.chips, _ChipTable, self._path, "chips")
        chips = {name: self._chip(name, row) for name, row in chip_tables.items()}
        order = [self._order(number, row, chips) for number, row in enumerate(table.order, 1)]
        return Board(table.name or self._path.stem, self._path, chips, tuple(order))

    def _chip(self, name: str, row: _ChipTable) -> BoardChip:
        key = f"chips.{name}"
        if not name or name != printable(name).strip():
            raise mistake(self._path, key, "give the chip a plain name, such as backlight")
        with mistakes_at(self._path, f"{key}.part"):
            sheet = self._catalog.datasheet(row.part)
        for setting, value in row.set.items():
            with mistakes_at(self._path, f"{key}.set.{setting}"):
                sheet = sheet.configured({setting: _as_text(value)})
        if row.address is not None:
            with mistakes_at(self._path, f"{key}.address"):
                sheet = at_address(sheet, row.address)

        with mistakes_at(self._path, f"{key}.map"):
            channels, not_captured = _channels(sheet, row.map)
        with mistakes_at(self._path, f"{key}.require"):
            require_known("rule", row.require, known=sheet.rules)
        with mistakes_at(self._path, f"{key}.waive"):
            waivers = _waivers(sheet, row.waive)
        for register, value in row.expect.registers.items():
            with mistakes_at(self._path, f"{key}.expect.registers.{register}"):
                _require_possible(sheet, register, value)
        return BoardChip(
            name=name,
            sheet=sheet,
            channels=channels,
            not_captured=not_captured,
            required=tuple(dict.fromkeys(row.require)),
            waivers=waivers,
            registers=row.expect.registers,
            currents=self._currents(f"{key}.expect.current", sheet, row.expect.current),
        )

    def _currents(self, key: str, sheet: Datasheet, rows: Mapping[str, Any]) -> dict[str, Limit]:
        for sink, table in rows.items():
            if not isinstance(table, dict):
                raise mistake(self._path, f"{key}.{sink}", _GIVE_A_RANGE)
        currents = {}
        for sink, row in convert_each(rows, _RangeTable, self._path, key).items():
            with mistakes_at(self._path, f"{key}.{sink}"):
                require_known(f"{sheet.part} sink", [sink], known=sheet.sinks)
                if row.min is None and row.max is None:
                    raise InputError(_GIVE_A_RANGE)
            currents[sink] = self._range(f"{key}.{sink}", row, "A", example="17 mA")
        return currents

    def _range(self, key: str, row: _RangeTable, unit: str, example: str) -> Limit:
        bounds = {}
        for side, text in (("min", row.min), ("max", row.max)):
            if text is not None:
                with mistakes_at(self._path, f"{key}.{side}"):
                    bounds[side] = _quantity(text, unit, example)
        limit = Limit(bounds.get("min"), bounds.get("max"), unit)
        if limit.low > limit.high:
            raise mistake(self._path, key, "its min is above its max; swap them")
        return limit

    def _order(self, number: int, table: object, chips: Mapping[str, BoardChip]) -> OrderRule:
        key = f"order[{number}]"
        self._require_shapes(key, table, _ORDER_SHAPES)
        row = convert(table, _OrderTable, self._path, key)
        with mistakes_at(self._path, f"{key}.first"):
            first = _happening(row.first, chips)
        with mistakes_at(self._path, f"{key}.then"):
            then = _happening(row.then, chips)
            if then == first:
                raise InputError("it is the same as `first`; name what must follow that")
        return OrderRule(number, first, then, self._range(key, row, "s", example="5 ms"))


def _as_text(value: str | float | bool) -> str:
    """Return a setting as `--set` would give it. TOML's 4 arrives here as 4.0."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def _quantity(text: str | float, unit: str, example: str) -> float:
    # A bare 21 would be 21 amperes, which nothing exceeds, so the unit is required.
    if not isinstance(text, str) or not split(text)[1]:
        raise InputError(f'{text!r} has no unit; write it like "{example}"')
    value = parse(text, unit)
    if value < 0:
        raise InputError(f"{text!r} is negative; give zero or more")
    return value


def at_address(sheet: Datasheet, address: int) -> Datasheet:
    """Return the same part, answering to one of its addresses only."""
    possible = sheet.interface.addresses
    if not possible:
        raise InputError(f"the {sheet.part.upper()} has no address; leave this key out")
    if address not in possible:
        choices = ", ".join(f"0x{each:02X}" for each in possible)
        raise InputError(f"the {sheet.part.upper()} cannot be at {address:#04x}; it has {choices}")
    return replace(sheet, interface=msgspec.structs.replace(sheet.interface, addresses=[address]))


def _channels(
    sheet: Datasheet, table: Mapping[str, str | int | bool]
) -> tuple[dict[str, str], frozenset[str]]:
    """Return the channel of each mapped role, and the roles that are mapped to `false`."""
    mapped = {role.lower(): channel for role, channel in table.items()}
    if len(mapped) < len(table):
        raise InputError("it gives one role twice, in different case; remove one")
    wanted = lines_of(sheet)
    require_known("role", mapped, known=wanted.roles)
    if any(channel is True for channel in mapped.values()):
        raise InputError("give each role a channel's name, or false if the capture lacks it")

    not_captured = frozenset(role for role, channel in mapped.items() if channel is False)
    needed = wanted.missing([role for role in wanted.roles if role not in not_captured])
    if needed:
        raise InputError(f"the chip cannot be judged without {' or '.join(needed)}; map a channel")
    channels = {role: str(mapped[role]) for role in mapped if role not in not_captured}
    return channels, not_captured


def _waivers(sheet: Datasheet, table: Mapping[str, Any]) -> dict[str, str]:
    waivers: dict[str, Any] = {}
    for name, entry in table.items():
        if isinstance(entry, dict):
            # Without quotes, TOML reads the key i2c.t_buf as a table in a table.
            waivers |= {f"{name}.{rest}": reason for rest, reason in entry.items()}
        else:
            waivers[name] = entry
    require_known("rule", waivers, known=sheet.rules)
    for rule, reason in waivers.items():
        if not isinstance(reason, str) or not reason.strip():
            raise InputError(f'give a reason for {rule}, like "Accepted in ECO 114"')
    return waivers


def _require_possible(sheet: Datasheet, name: str, value: object) -> None:
    """Raise InputError unless the part has this register or field, and it can hold `value`."""
    if type(value) is not int:
        raise InputError("give a whole number without quotes, like 0x4B")
    if name in sheet.registers:
        mask = sheet.registers[name].mask
        if value & ~mask:
            raise InputError(f"{name} cannot hold {value:#x}; it has only the bits {mask:#x}")
        return
    if name not in sheet.map.fields:
        raise unknown(f"{sheet.part} register", name, [*sheet.registers, *sheet.map.fields])

    spec = sheet.map.fields[name]
    count = 1 << width_of(spec.bits)
    least = -count // 2 if spec.signed else 0
    if value not in range(least, least + count):
        raise InputError(f"{name} cannot hold {value}; give {least} to {least + count - 1}")


def _happening(text: str, chips: Mapping[str, BoardChip]) -> Happening:
    subject, _, word = text.strip().rpartition(" ")
    subject = subject.strip()
    if not subject or word.lower() not in list(Change):
        raise InputError(
            f"{text!r} is no event. Give a chip and one of up, down, lit, dark, "
            'like "panel up"; or a channel and rises or falls'
        )
    change = Change(word.lower())
    if change.is_edge:
        return Happening(subject, change)

    if subject not in chips:
        raise InputError(f"{unknown('chip', subject, chips)}. For a channel, say rises or falls")
    sheet = chips[subject].sheet
    if change.is_light and not sheet.sinks:
        raise InputError(f"the {sheet.part.upper()} has no sinks, so it is never {change}")
    if not change.is_light and not sheet.roles_of(PinKind.RAIL, PinKind.ENABLE):
        raise InputError(
            f"the {sheet.part.upper()} has neither rails nor an enable, so it is never {change}; "
            "use a channel and rises or falls"
        )
    return Happening(subject, change)
