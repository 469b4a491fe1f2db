"""One `datasheet.toml`: its parts, the tables that hold for each, and the warnings about it."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from hil.chips import schema
from hil.chips.datasheet import Datasheet
from hil.chips.loading.ignored_keys import Key, ignored_keys
from hil.chips.loading.loader import PartReader
from hil.chips.loading.magnitudes import unlikely_numbers
from hil.chips.loading.validation import TOLERATED_KEYS, keys_of_other_buses
from hil.errors import InputError
from hil.text import printable
from hil.toml_files import convert, convert_each, read_toml, warn_of

_SECTIONS_OF_ROWS = (
    "pins",
    "registers",
    "fields",
    "commands",
    "sinks",
    "settings",
    "requirements",
    "rules",
)


class _Part(NamedTuple):
    """A part as it was read. `tables` has only the rows that hold for it."""

    sheet: Datasheet
    tables: dict[str, Any]
    ignored: dict[Key, str]
    problems: list[tuple[str, str]]


class FamilyFile:
    """One `datasheet.toml`. Its parts' names are read at once, and their facts only on demand."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._warned: set[tuple[str, str]] = set()
        self._read_parts: dict[str, _Part] = {}
        self._tables: dict[str, Any] = self._printable(read_toml(path, schema.SCHEMA), ())
        self._parts = convert_each(self._tables.pop("parts", {}), dict[str, Any], path, "parts")
        self.family = str(self._tables.get("family", ""))
        self.parts = list(self._parts) or [self.family]
        for part in self.parts:
            if not re.fullmatch("[a-z0-9][a-z0-9_-]*", part):
                key = f"parts.{part}" if self._parts else "family"
                raise InputError(
                    f"{path}: at `{key}`: give a name of lower-case letters, digits and hyphens"
                )

    def datasheet(self, part: str) -> Datasheet:
        """Return a part's facts, and warn once of each likely mistake in them.

        Raises:
            InputError: The file has a mistake. The message names its key.
        """
        read = self._read(part)
        for key, problem in read.problems:
            self._warn(key, problem)
        for place, problem in read.ignored.items():
            if not self._serves_another_part(place, part):
                self._warn(".".join(place), problem)
        return read.sheet

    def _read(self, part: str) -> _Part:
        """Lay the part's own tables over the family's, and validate the result."""
        if part not in self._read_parts:
            tables = _overlaid(self._tables, self._parts.get(part, {}))
            table = convert(tables, schema.FamilyTable, self.path)
            problems = [
                *self._keys_of_other_buses(part, table.interface.bus),
                *self._unknown_members(table),
            ]
            reader = PartReader(self.path, self.parts, part, table)
            sheet = reader.datasheet()
            for section in _SECTIONS_OF_ROWS:
                rows = tables.get(section, {}).items()
                tables[section] = {
                    name: row for name, row in rows if reader.is_among(row.get("parts"))
                }
            problems += [*reader.problems, *unlikely_numbers(sheet)]
            self._read_parts[part] = _Part(sheet, tables, ignored_keys(tables, sheet), problems)
        return self._read_parts[part]

    def _serves_another_part(self, key: Key, part: str) -> bool:
        """Return whether another part uses this shared key. A part's own table cannot remove a key."""
        if _has_key(self._parts.get(part, {}), key):
            return False
        for other, own_tables in self._parts.items():
            if other == part or _has_key(own_tables, key):
                continue
            with suppress(InputError):  # That part's mistake is reported when it is asked for.
                read = self._read(other)
                if _has_key(read.tables, key) and key not in read.ignored:
                    return True
        return False

    def _keys_of_other_buses(self, part: str, bus: str) -> Iterator[tuple[str, str]]:
        """Yield those that a release accepted, and refuse the others."""
        interfaces = (_overlaid(self._tables, own).get("interface") for own in self._parts.values())
        buses = {bus, *(str(each.get("bus")) for each in interfaces if isinstance(each, dict))}
        in_shared_tables = keys_of_other_buses(buses, self._tables)
        in_own_tables = keys_of_other_buses([bus], self._parts.get(part, {}))
        for key, problem in (*in_shared_tables, *in_own_tables):
            if key not in TOLERATED_KEYS:
                raise InputError(f"{self.path}: at `{key}`: {problem}")
            yield key, problem

    def _unknown_members(self, table: schema.FamilyTable) -> Iterator[tuple[str, str]]:
        for group, members in table.groups.items():
            if unknown := ", ".join(member for member in members if member not in self.parts):
                problem = f"{unknown} is not under [parts]. If it is misspelt, that part lacks the group's rows"
                yield f"groups.{group}", problem

    def _printable(self, value: Any, key: Key) -> Any:
        """Return a TOML value with no control codes in its keys or texts.

        This is done once, here, so that no terminal, page, JUnit file or decoder ever gets one.
        """
        if isinstance(value, list):
            return [self._printable(entry, key) for entry in value]
        if isinstance(value, str):
            return self._replaced(value, printable(value), key)
        if not isinstance(value, dict):
            return value
        table = {}
        for given, entry in value.items():
            name = re.sub(r"[\t\n]", "?", printable(given))  # A name stays on one line.
            if name in table:
                raise InputError(
                    f"{self.path}: at `{'.'.join((*key, name))}`: remove its control codes"
                )
            if key[-1:] == ("facts",) and name not in schema.SharedFacts.__struct_fields__:
                table[given] = (
                    entry  # It is data for the family's own code, and hil never shows it.
                )
            else:
                table[self._replaced(given, name, (*key, name))] = self._printable(
                    entry, (*key, name)
                )
        return table

    def _replaced(self, given: str, filtered: str, key: Key) -> str:
        if filtered != given:
            self._warn(
                ".".join(key),
                "it has control codes, which are shown as question marks; remove them",
            )
        return filtered

    def _warn(self, key: str, problem: str) -> None:
        if (key, problem) not in self._warned:
            self._warned.add((key, problem))
            warn_of(self.path, f"{self.path}: at `{key}`: {problem}")


def _has_key(tables: Any, key: Key) -> bool:
    for name in key:
        if not isinstance(tables, dict) or name not in tables:
            return False
        tables = tables[name]
    return True


def _overlaid(base: Mapping[str, Any], overlay: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in overlay.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _overlaid(base[key], value) if both_tables else value
    return merged
