"""Finds the keys and values in a `datasheet.toml` that are valid, but have no effect.

They only draw a warning, because earlier releases accepted them. Each `_check_*` function looks at
one row as TOML gives it, and yields the key within that row and the problem.
"""

from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import Any

from hil.chips.datasheet import Datasheet
from hil.chips.loading.bus_keys import is_for_another_bus
from hil.chips.schema import SharedFacts

# The keys of a method that only one kind of method reads.
_METHOD_KINDS = {
    "within": "load",
    "supplies": "change",
    "per": "change",
    "reference": "board",
    "above_supply": "board",
}
# How alike two names must be for one to be taken as a misspelling. This is our assumption.
_LIKENESS = 0.85

Key = tuple[str, ...]  # Such as ("requirements", "i2c.t_low", "typ").
RawTable = Mapping[str, Any]
Ignored = Iterator[tuple[Key, str]]


def ignored_keys(tables: RawTable, sheet: Datasheet) -> dict[Key, str]:
    """Return each key that does nothing for this part, with the reason and the fix.

    Args:
        tables: The part's tables as TOML gives them, with only the rows that hold for the part.
        sheet: What those tables were read as. They are therefore known to be valid.
    """
    problems = dict(_check_top_tables(tables, sheet))
    checks = {
        "registers": _check_register,
        "fields": _check_field,
        "commands": _check_command,
        "sinks": _check_numbering,
        "settings": _check_setting,
        "requirements": _check_requirement,
        "rules": _check_rule,
    }
    for section, check in checks.items():
        for name, row in tables.get(section, {}).items():
            for key, problem in check(name, row, tables, sheet):
                problems[(section, name, *key)] = problem
    return problems


def _misspelling_of(name: str, known: Collection[str]) -> str:
    """Return the known name that `name` is probably meant to be, or "" if there is none."""
    if not name or name in known:
        return ""
    matches = get_close_matches(name, list(known), n=1, cutoff=_LIKENESS)
    return matches[0] if matches else ""


def _check_top_tables(tables: RawTable, sheet: Datasheet) -> Ignored:
    current = tables.get("current", {})
    if current.get("full_scale"):
        for key in ("gain", "reference"):
            if current.get(key):
                problem = "it is ignored, because `full_scale` is given; remove one of them"
                yield ("current", key), problem
    if current.get("resistor") and not sheet.resistor:
        problem = "it names no setting, so no resistor changes the current; add it to [settings]"
        yield ("current", "resistor"), problem
    is_write_only_spi = sheet.interface.bus == "spi" and not sheet.interface.readable
    if is_write_only_spi and "read_bit" in tables["interface"]:
        problem = "it is ignored, because `readable` is false; remove one of them"
        yield ("interface", "read_bit"), problem
    if sheet.interface.group_when and not sheet.interface.group_addresses:
        problem = "it is ignored without `group_addresses`; give them, or remove it"
        yield ("interface", "group_when"), problem
    for name in sheet.facts:
        intended = _misspelling_of(name, SharedFacts.__struct_fields__)
        if intended:
            yield ("facts", name), f"hil does not read it; did you mean `{intended}`?"


def _check_numbering(name: str, row: RawTable, tables: RawTable, sheet: Datasheet) -> Ignored:
    first = row.get("first", 1)
    count = row.get("count", 1)
    if first > count:
        problem = f"the row ends at number {count}, so it is empty; give the last number as `count`"
        yield ("first",), problem
    for key in ("stride", "packed"):
        if row.get(key, 1) > 1 and count == 1:
            yield (key,), "it is ignored in a row of one; give `count`, or remove it"


def _check_register(name: str, row: RawTable, tables: RawTable, sheet: Datasheet) -> Ignored:
    yield from _check_numbering(name, row, tables, sheet)
    if "byte_order" in row and row.get("bytes", 1) == 1:
        yield ("byte_order",), "it is ignored in a register of one byte; give `bytes`, or remove it"
    if "mask" in row and row.get("writable", 0) & ~row["mask"]:
        yield ("writable",), "its bits outside `mask` are ignored; correct one of them"
    if row.get("at_once"):
        effects = [cell.effect for cell in sheet.map.cells.values()]
        effects += [command.effect for command in sheet.map.commands.values()]
        if not any(effect and effect.updates for effect in effects):
            problem = "it is ignored, because no register or command has `updates`; remove it"
            yield ("at_once",), problem
    target = sheet.registers.get(row.get("mirrors", ""))
    if target and sheet.map.cells[target.address].mirrors is not None:
        problem = (
            f"{target.name} is a mirror too, and that is not followed; name the register at the end"
        )
        yield ("mirrors",), problem


def _check_field(name: str, row: RawTable, tables: RawTable, sheet: Datasheet) -> Ignored:
    yield from _check_numbering(name, row, tables, sheet)
    codes = row.get("codes", [])
    if isinstance(codes, dict) and len(set(codes.values())) < len(codes):
        problem = "two names have the same value, and only the last is kept; remove the other"
        yield ("codes",), problem


def _check_command(name: str, row: RawTable, tables: RawTable, sheet: Datasheet) -> Ignored:
    access = sheet.map.access
    direction_bits = 0 if access.addresses else access.read_bit | access.write_bit
    hidden = sheet.register_at.get(row["code"] & ~direction_bits)
    if hidden and (hidden.writable or access.read_bit):
        problem = f"this byte also selects {hidden.name}, but is taken as the command; correct one"
        yield ("code",), problem


def _check_setting(name: str, row: RawTable, tables: RawTable, sheet: Datasheet) -> Ignored:
    if name != name.lower():
        yield (), "`--set` cannot reach a name with capitals; write it in lower case"
    choices = row.get("choices", [])
    if any(choice != choice.lower() for choice in choices):
        yield ("choices",), "a choice with capitals cannot be chosen; write it in lower case"
    for key in ("min", "max"):
        if choices and row.get(key):
            yield (key,), "it is ignored, because `choices` is given; remove one of them"


def _check_limit_row(name: str, row: RawTable, tables: RawTable) -> Ignored:
    """Check the keys that requirements and rules share."""
    if row.get("row") and row.get("source"):
        yield ("source",), "it is ignored, because `row` is given; remove one of them"
    for key, section in (("reading", "readings"), ("untested", "reasons")):
        intended = _misspelling_of(row.get(key, ""), tables.get(section, {}))
        if intended:
            problem = (
                f"it is not under [{section}], so it is shown as it stands; "
                f"did you mean `{intended}`?"
            )
            yield (key,), problem


def _check_rule(name: str, row: RawTable, tables: RawTable, sheet: Datasheet) -> Ignored:
    if is_for_another_bus(name, sheet.interface.bus):
        problem = (
            f"this rule is for another bus than {sheet.interface.bus}, so it is never checked; "
            "remove it"
        )
        yield (), problem
        return
    if sheet.has(name):
        yield (), "it is ignored, because [requirements] has the same rule; remove one of them"
        return
    yield from _check_limit_row(name, row, tables)
    if row.get("typ"):
        yield ("typ",), "a rule is judged only by `min` and `max`, so it is ignored; remove it"


def _check_requirement(name: str, row: RawTable, tables: RawTable, sheet: Datasheet) -> Ignored:
    yield from _check_limit_row(name, row, tables)
    if "code" in row and row["code"] not in sheet.codes:
        problem = (
            f"the part has no step {row['code']}, so the row's limits are never applied; correct it"
        )
        yield ("code",), problem
    if row.get("advisory") and row.get("standing") and name not in sheet.rule_specs:
        yield ("advisory",), "it is ignored, because `standing` is given; remove one of them"
    if row.get("backstop") and not (row.get("min") or row.get("max")):
        problem = "it is ignored, because the row has no `min` or `max`; give one, or remove it"
        yield ("backstop",), problem
    method = row.get("method", {})
    for key, kind in _METHOD_KINDS.items():
        if method.get(key) and method.get("kind") != kind:
            problem = f'it is ignored unless the method has `kind = "{kind}"`; remove it'
            yield ("method", key), problem
