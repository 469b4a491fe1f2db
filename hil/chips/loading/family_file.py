"""Opens one `datasheet.toml`, picks the tables of each part, and issues the file's warnings.

The tables at the top of the file are shared by the family. A table under [parts.NAME] is laid over
them for that part. `loader.PartReader` then builds the part's `Datasheet` from the result.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from hil.chips import schema
from hil.chips.datasheet import Datasheet
from hil.chips.loading.bus_keys import TOLERATED_KEYS, keys_of_other_buses
from hil.chips.loading.diagnostics import Problem, Problems, problem_message
from hil.chips.loading.ignored_keys import Key, ignored_keys
from hil.chips.loading.loader import PartReader
from hil.chips.loading.magnitudes import unlikely_numbers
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


class _LoadedPart(NamedTuple):
    sheet: Datasheet
    tables: dict[str, Any]  # As TOML gives them, with only the rows that hold for the part.
    ignored: dict[Key, str]  # The keys that do nothing for this part, each with its warning.
    warnings: list[Problem]


class FamilyFile:
    """One `datasheet.toml`. Its parts' names are read at once, and their facts only on demand.

    Attributes:
        path: The file.
        family: The family's name.
        parts: The parts' names. A file with no [parts] has one part, named like the family.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._warned: set[Problem] = set()
        self._loaded_parts: dict[str, _LoadedPart] = {}
        self._shared_tables: dict[str, Any] = self._sanitize(read_toml(path, schema.SCHEMA), ())
        parts_table = self._shared_tables.pop("parts", {})
        self._part_tables = convert_each(parts_table, dict[str, Any], path, "parts")
        self.family = str(self._shared_tables.get("family", ""))
        self.parts = list(self._part_tables) or [self.family]
        for part in self.parts:
            if not re.fullmatch("[a-z0-9][a-z0-9_-]*", part):
                key = f"parts.{part}" if self._part_tables else "family"
                raise self._error(key, "give a name of lower-case letters, digits and hyphens")

    def datasheet(self, part: str) -> Datasheet:
        """Return a part's facts, and warn once of each likely mistake in them.

        Raises:
            InputError: The file has a mistake. The message names its key.
        """
        loaded = self._load(part)
        for dotted_key, problem in loaded.warnings:
            self._warn(dotted_key, problem)
        for key, problem in loaded.ignored.items():
            if not self._serves_another_part(key, part):
                self._warn(".".join(key), problem)
        return loaded.sheet

    def _load(self, part: str) -> _LoadedPart:
        """Lay the part's own tables over the family's, and read the result. Nothing is printed."""
        if part in self._loaded_parts:
            return self._loaded_parts[part]

        tables = _overlaid(self._shared_tables, self._part_tables.get(part, {}))
        table = convert(tables, schema.FamilyTable, self.path)
        warnings = list(self._check_bus_keys(part, table.interface.bus))
        warnings += self._check_groups(table)
        reader = PartReader(self.path, self.parts, part, table)
        sheet = reader.datasheet()
        warnings += reader.diagnostics.warnings
        warnings += unlikely_numbers(sheet)

        for section in _SECTIONS_OF_ROWS:
            rows = tables.get(section, {}).items()
            tables[section] = {name: row for name, row in rows if reader.is_among(row.get("parts"))}
        loaded = _LoadedPart(sheet, tables, ignored_keys(tables, sheet), warnings)
        self._loaded_parts[part] = loaded
        return loaded

    def _serves_another_part(self, key: Key, part: str) -> bool:
        """Return whether a key that does nothing for `part` is shared with a part that uses it.

        A part's own table cannot remove a shared key, so such a key is no mistake.
        """
        if _has_key(self._part_tables.get(part, {}), key):
            return False
        for other_part, other_tables in self._part_tables.items():
            if other_part == part or _has_key(other_tables, key):
                continue
            with suppress(InputError):  # That part's mistake is reported when it is asked for.
                loaded = self._load(other_part)
                if _has_key(loaded.tables, key) and key not in loaded.ignored:
                    return True
        return False

    def _check_bus_keys(self, part: str, bus: str) -> Problems:
        """Refuse the keys of other buses, but only warn of those that a release accepted."""
        family_buses = {bus}
        for part_tables in self._part_tables.values():
            interface = _overlaid(self._shared_tables, part_tables).get("interface")
            if isinstance(interface, dict):
                family_buses.add(str(interface.get("bus")))

        in_shared_tables = keys_of_other_buses(family_buses, self._shared_tables)
        in_part_tables = keys_of_other_buses([bus], self._part_tables.get(part, {}))
        for key, problem in (*in_shared_tables, *in_part_tables):
            if key not in TOLERATED_KEYS:
                raise self._error(key, problem)
            yield key, problem

    def _check_groups(self, table: schema.FamilyTable) -> Problems:
        for group, members in table.groups.items():
            unknown = ", ".join(member for member in members if member not in self.parts)
            if unknown:
                problem = (
                    f"{unknown} is not under [parts]. "
                    "If it is misspelt, that part lacks the group's rows"
                )
                yield f"groups.{group}", problem

    def _sanitize(self, value: Any, key: Key) -> Any:
        """Return the TOML value at `key` with no control codes in its keys or texts.

        This is done once, here, so that no terminal, page, JUnit file or decoder ever gets one.
        """
        if isinstance(value, list):
            return [self._sanitize(entry, key) for entry in value]
        if isinstance(value, dict):
            return self._sanitize_table(value, key)
        if isinstance(value, str):
            text = printable(value)
            if text != value:
                self._warn_of_control_codes(key)
            return text
        return value

    def _sanitize_table(self, table: dict[str, Any], key: Key) -> dict[str, Any]:
        is_facts = key[-1:] == ("facts",)
        sanitized = {}
        for given_name, value in table.items():
            name = re.sub(r"[\t\n]", "?", printable(given_name))  # A name stays on one line.
            entry_key = (*key, name)
            if name in sanitized:
                raise self._error(".".join(entry_key), "remove its control codes")
            if is_facts and name not in schema.SharedFacts.__struct_fields__:
                # This is data for the family's own code, and hil never shows it.
                sanitized[given_name] = value
                continue
            sanitized[name] = self._sanitize(value, entry_key)
            if name != given_name:
                self._warn_of_control_codes(entry_key)
        return sanitized

    def _warn_of_control_codes(self, key: Key) -> None:
        problem = "it has control codes, which are shown as question marks; remove them"
        self._warn(".".join(key), problem)

    def _warn(self, key: str, problem: str) -> None:
        if (key, problem) not in self._warned:
            self._warned.add((key, problem))
            warn_of(self.path, problem_message(self.path, key, problem))

    def _error(self, key: str, problem: str) -> InputError:
        return InputError(problem_message(self.path, key, problem))


def _has_key(tables: Any, key: Key) -> bool:
    for name in key:
        if not isinstance(tables, dict) or name not in tables:
            return False
        tables = tables[name]
    return True


def _overlaid(base: Mapping[str, Any], overlay: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` updated by `overlay`. Tables are merged, and any other value is replaced."""
    merged = dict(base)
    for key, value in overlay.items():
        if isinstance(value, dict) and isinstance(base.get(key), dict):
            merged[key] = _overlaid(base[key], value)
        else:
            merged[key] = value
    return merged
