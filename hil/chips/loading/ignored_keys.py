"""Keys and values that a chip's file may hold, but that have no effect where they stand."""

from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import Any

from hil.chips.datasheet import Datasheet
from hil.chips.loading.validation import is_for_another_bus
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

Key = tuple[str, ...]
Table = Mapping[str, Any]
Ignored = Iterator[tuple[Key, str]]


def ignored_keys(tables: Table, sheet: Datasheet) -> dict[Key, str]:
    """Return each key that does nothing for this part, with the reason and the fix.

    Args:
        tables: The part's tables as TOML gives them, with only the rows that hold for the part.
        sheet: What those tables were read as. They are therefore known to be valid.
    """
    found = dict(_in_top_tables(tables, sheet))
    checks = {
        "registers": _in_register,
        "fields": _in_field,
        "sinks": _in_row,
        "settings": _in_setting,
        "requirements": _in_requirement,
        "rules": _in_rule,
    }
    for section, check in checks.items():
        for name, row in tables.get(section, {}).items():
            for key, problem in check(name, row, tables, sheet):
                found[(section, name, *key)] = problem
    return found


def _misspelling_of(name: str, known: Collection[str]) -> str:
    """Return the known name that `name` is probably meant to be, or "" if there is none."""
    if not name or name in known:
        return ""
    return next(iter(get_close_matches(name, list(known), n=1, cutoff=_LIKENESS)), "")


def _in_top_tables(tables: Table, sheet: Datasheet) -> Ignored:
    current = tables.get("current", {})
    if current.get("full_scale"):
        for key in ("gain", "reference"):
            if current.get(key):
                yield (
                    ("current", key),
                    "it is ignored, because `full_scale` is given; remove one of them",
                )
    if current.get("resistor") and not sheet.resistor:
        yield (
            ("current", "resistor"),
            "it names no setting, so no resistor changes the current; add it to [settings]",
        )
    if (
        sheet.interface.bus == "spi"
        and "read_bit" in tables["interface"]
        and not sheet.interface.readable
    ):
        yield (
            ("interface", "read_bit"),
            "it is ignored, because `readable` is false; remove one of them",
        )
    for name in sheet.facts:
        if meant := _misspelling_of(name, SharedFacts.__struct_fields__):
            yield ("facts", name), f"hil does not read it; did you mean `{meant}`?"


def _in_row(name: str, row: Table, tables: Table, sheet: Datasheet) -> Ignored:
    first, count = row.get("first", 1), row.get("count", 1)
    if first > count:
        yield (
            ("first",),
            f"the row ends at number {count}, so it is empty; give the last number as `count`",
        )
    for key in ("stride", "packed"):
        if row.get(key, 1) > 1 and count == 1:
            yield (key,), "it is ignored in a row of one; give `count`, or remove it"


def _in_register(name: str, row: Table, tables: Table, sheet: Datasheet) -> Ignored:
    yield from _in_row(name, row, tables, sheet)
    if row.get("writable", 0) & ~row.get("mask", 0xFF):
        yield ("writable",), "its bits outside `mask` are ignored; correct one of them"
    if row.get("at_once"):
        effects = [
            each.effect for each in (*sheet.map.cells.values(), *sheet.map.commands.values())
        ]
        if not any(effect and effect.updates for effect in effects):
            yield (
                ("at_once",),
                "it is ignored, because no register or command has `updates`; remove it",
            )
    target = sheet.registers.get(row.get("mirrors", ""))
    if target and sheet.map.cells[target.address].mirrors is not None:
        yield (
            ("mirrors",),
            f"{target.name} is a mirror too, and that is not followed; name the register at the end",
        )


def _in_field(name: str, row: Table, tables: Table, sheet: Datasheet) -> Ignored:
    yield from _in_row(name, row, tables, sheet)
    codes = row.get("codes", [])
    if isinstance(codes, dict) and len(set(codes.values())) < len(codes):
        yield (
            ("codes",),
            "two names have the same value, and only the last is kept; remove the other",
        )


def _in_setting(name: str, row: Table, tables: Table, sheet: Datasheet) -> Ignored:
    if name != name.lower():
        yield (), "`--set` cannot reach a name with capitals; write it in lower case"
    choices = row.get("choices", [])
    if any(choice != choice.lower() for choice in choices):
        yield ("choices",), "a choice with capitals cannot be chosen; write it in lower case"
    for key in ("min", "max"):
        if choices and row.get(key):
            yield (key,), "it is ignored, because `choices` is given; remove one of them"


def _in_limit_row(name: str, row: Table, tables: Table) -> Ignored:
    """Check the keys that requirements and rules share."""
    if row.get("row") and row.get("source"):
        yield ("source",), "it is ignored, because `row` is given; remove one of them"
    for key, section in (("reading", "readings"), ("untested", "reasons")):
        if meant := _misspelling_of(row.get(key, ""), tables.get(section, {})):
            yield (
                (key,),
                f"it is not under [{section}], so it is shown as it stands; did you mean `{meant}`?",
            )


def _in_rule(name: str, row: Table, tables: Table, sheet: Datasheet) -> Ignored:
    if is_for_another_bus(name, sheet.interface.bus):
        yield (
            (),
            f"this rule is for another bus than {sheet.interface.bus}, so it is never checked; remove it",
        )
        return
    if sheet.has(name):
        yield (), "it is ignored, because [requirements] has the same rule; remove one of them"
        return
    yield from _in_limit_row(name, row, tables)
    if row.get("typ"):
        yield ("typ",), "a rule is judged only by `min` and `max`, so it is ignored; remove it"


def _in_requirement(name: str, row: Table, tables: Table, sheet: Datasheet) -> Ignored:
    yield from _in_limit_row(name, row, tables)
    if "code" in row and row["code"] not in sheet.codes:
        yield (
            ("code",),
            f"the part has no step {row['code']}, so the row's limits are never applied; correct it",
        )
    if row.get("advisory") and row.get("standing") and name not in sheet.rule_specs:
        yield ("advisory",), "it is ignored, because `standing` is given; remove one of them"
    if row.get("backstop") and not (row.get("min") or row.get("max")):
        yield (
            ("backstop",),
            "it is ignored, because the row has no `min` or `max`; give one, or remove it",
        )
    method = row.get("method", {})
    for key, kind in _METHOD_KINDS.items():
        if method.get(key) and method.get("kind") != kind:
            yield (
                ("method", key),
                f'it is ignored unless the method has `kind = "{kind}"`; remove it',
            )
