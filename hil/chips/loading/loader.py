"""Builds one part's `Datasheet` from its tables in a `datasheet.toml`.

`family_file` has already laid the part's own tables over the family's. This module reads the
simple tables itself, and hands registers, pins and requirements to their own readers.
"""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from hil.chips import schema
from hil.chips.datasheet import Datasheet
from hil.chips.facts import Setting
from hil.chips.loading.diagnostics import Diagnostics
from hil.chips.loading.pin_reader import read_pins
from hil.chips.loading.quantities import read_limit, read_number, read_range
from hil.chips.loading.register_reader import RegisterReader
from hil.chips.loading.requirement_reader import RequirementReader
from hil.chips.loading.sink_reader import read_sinks
from hil.chips.loading.validation import inconsistencies
from hil.chips.rules.registry import declared_rules
from hil.toml_files import convert, convert_each
from hil.verdict.limit import Limit
from hil.verdict.tally import Rule

RowT = TypeVar("RowT", bound=schema.ForParts)

_FRESH_SETTING = schema.SettingTable(
    default="no", choices=["no", "yes"], help="Whether a capture begins at power-on"
)
_CHAIN_SETTING = schema.SettingTable(
    default="1", min="1", max="64", help="How many chips are chained on one select"
)
# The maximum of a `ranged` field whose rule gives none. It keeps the register map finite.
_UNBOUNDED_FIELD_VALUE = 2**32


class PartReader:
    """Reads one part of a family.

    Args:
        path: The family's file.
        parts: The names of all the family's parts.
        part: The name of the part to read.
        table: The family's tables, with the part's own tables laid over them.

    Attributes:
        diagnostics: Holds the warnings, once `datasheet` has run.
    """

    def __init__(self, path: Path, parts: list[str], part: str, table: schema.FamilyTable) -> None:
        self.diagnostics = Diagnostics(path)
        self._path = path
        self._parts = parts
        self._part = part
        self._table = table

    def datasheet(self) -> Datasheet:
        """Return the part's facts, or raise InputError for the first mistake."""
        table = self._table
        rule_specs = declared_rules(self._path.parent)
        # The interface keeps this time as text, so it is parsed here only to check it.
        self._number("interface.start_time", table.interface.start_time or "0", "s")

        registers = RegisterReader(self.diagnostics, table)
        registers.add_registers(self._rows("registers", schema.RegisterTable))
        registers.add_fields(self._rows("fields", schema.FieldTable))
        registers.add_commands(self._rows("commands", schema.CommandTable))
        sinks, outputs = read_sinks(
            self.diagnostics,
            self._rows("sinks", schema.SinkTable),
            registers.names,
            has_steps=table.steps is not None,
        )
        pin_rows = dict(self._rows("pins", schema.PinTable))
        settings = self._settings()
        requirement_rows = dict(self._rows("requirements", schema.RequirementTable))
        full_scale = self._full_scale(settings)
        reader = RequirementReader(self.diagnostics, table, self._path.parent, settings)
        rule_rows = dict(self._rows("rules", schema.RuleTable))
        rules = reader.rules(self._part, rule_rows, requirement_rows)

        sheet = Datasheet(
            part=self._part,
            family=table.family,
            title=table.title,
            description=table.description,
            path=self._path,
            interface=table.interface,
            supply=self._number("supply.nominal", table.supply.nominal, "V"),
            supply_rating=self._number("supply.absolute_max", table.supply.absolute_max, "V"),
            temperatures=self._temperature_range(),
            temperature_rating=self._temperature_rating(),
            settle=self._number("settle", table.settle, "s"),
            output=table.output,
            full_scale_at_default=full_scale,
            resistor=self._resistor_setting(settings),
            steps=table.steps,
            sinks=sinks,
            registers=registers.names.registers,
            map=registers.register_map(
                outputs, self._step_fractions(full_scale), _advised_range(rules)
            ),
            requirements={
                name: reader.requirement(name, row) for name, row in requirement_rows.items()
            },
            rules=rules,
            rule_specs=rule_specs,
            settings=settings,
            readings=self._interpretations(),
            facts=table.facts,
            shared_facts=self._shared_facts(),
            declared_pins=read_pins(self.diagnostics, table.interface, pin_rows, table.pins),
            declares_all_pins=bool(table.pins),
        )
        self.diagnostics.raise_first(inconsistencies(sheet))
        return sheet

    def is_among(self, names: list[str] | None) -> bool:
        """Return whether a row holds for this part, given the parts and groups in its `parts`."""
        if names is None:
            return True
        return any(self._part in self._table.groups.get(name, [name]) for name in names)

    def _rows(self, section: str, row_type: type[RowT]) -> Iterator[tuple[str, RowT]]:
        """Yield the name and the content of each row of a section that holds for this part."""
        rows = convert_each(getattr(self._table, section), row_type, self._path, section)
        for name, row in rows.items():
            if row.parts is not None:
                self._check_parts(f"{section}.{name}.parts", row.parts)
            if self.is_among(row.parts):
                yield name, row

    def _check_parts(self, key: str, names: list[str]) -> None:
        if not names:
            problem = "it is empty, so no part has this row; name a part, or remove it"
            self.diagnostics.warn(key, problem)
        for name in names:
            if name not in self._parts and name not in self._table.groups:
                raise self.diagnostics.error(key, f"{name} is not under [parts] or [groups]")

    def _number(self, key: str, text: str, unit: str) -> float:
        return read_number(self.diagnostics, key, text, unit)

    def _temperature_range(self) -> Limit:
        row = self._table.temperature
        return read_range(self.diagnostics, "temperature", (row.min, row.max), "C")

    def _temperature_rating(self) -> float:
        text = self._table.temperature.absolute_max
        if not text:
            return math.inf
        return self._number("temperature.absolute_max", text, "C")

    def _settings(self) -> dict[str, Setting]:
        """Return the board settings in the file, and those that need no row."""
        rows = dict(self._rows("settings", schema.SettingTable))
        rows.setdefault("fresh", _FRESH_SETTING)
        if self._table.interface.frame_bytes:
            rows.setdefault("chain", _CHAIN_SETTING)
        return {name: self._setting(name, row) for name, row in rows.items()}

    def _setting(self, name: str, row: schema.SettingTable) -> Setting:
        key = f"settings.{name}"
        limit = Limit()
        if not row.choices:
            limit, _ = read_limit(self.diagnostics, key, row.min, row.default, row.max)
        rated = Limit()
        if row.rated:
            rated = read_range(self.diagnostics, f"{key}.rated", row.rated, limit.unit)
        setting = Setting(
            name=name,
            help=row.help,
            default=row.default,
            choices=tuple(row.choices),
            limit=limit,
            rated=rated,
        )
        with self.diagnostics.at_key(f"{key}.default"):
            setting.parse(row.default)
        return setting

    def _resistor_setting(self, settings: Mapping[str, Setting]) -> str:
        """Return the name of the setting for the current-set resistor, or "" if there is none."""
        current = self._table.current
        if current and current.resistor in settings:
            return current.resistor
        return ""

    def _full_scale(self, settings: Mapping[str, Setting]) -> float:
        """Return a sink's full-scale amperes with the default resistor, or 0 if none is given."""
        current = self._table.current
        if not current:
            return 0.0
        if current.full_scale:
            return self._number("current.full_scale", current.full_scale, "A")
        if not current.reference:
            return 0.0
        if current.resistor not in self._table.settings:
            problem = "name the setting that holds the resistor's value"
            raise self.diagnostics.error("current.resistor", problem)
        reference = self._number("current.reference", current.reference, "V")
        resistor = settings.get(current.resistor)
        if resistor is None:
            return 0.0  # Only other parts of the family have the resistor.
        return current.gain * reference / float(resistor.parse(resistor.default))

    def _step_fractions(self, full_scale: float) -> list[float]:
        """Return each value of [steps] as a fraction of full scale."""
        steps = self._table.steps
        if not steps:
            return []
        if steps.unit == "%":
            return [value / 100 for value in steps.values]
        # A missing full scale is reported later, by `validation`.
        full_scale_milliamps = 1e3 * full_scale or 1
        return [value / full_scale_milliamps for value in steps.values]

    def _interpretations(self) -> dict[str, str]:
        """Return the [readings], without those that only other parts' rows refer to."""
        used_here = set()
        used_elsewhere = set()
        for row in (*self._table.requirements.values(), *self._table.rules.values()):
            if self.is_among(row.get("parts")):
                used_here.add(row.get("reading"))
            else:
                used_elsewhere.add(row.get("reading"))
        left_out = used_elsewhere - used_here
        return {key: text for key, text in self._table.readings.items() if key not in left_out}

    def _shared_facts(self) -> schema.SharedFacts:
        """Return the [facts] that shared code reads.

        The first release left [facts] to the family's own code, so an unusable fact only warns.
        """
        usable = {}
        for name, value in self._table.facts.items():
            if name not in schema.SharedFacts.__struct_fields__:
                continue
            reason = _why_unusable(name, value)
            if reason:
                problem = f"hil ignores it, because {reason}; correct it, or give it another name"
                self.diagnostics.warn(f"facts.{name}", problem)
            else:
                usable[name] = value
        return convert(usable, schema.SharedFacts, self._path, "facts")


def _advised_range(rules: Mapping[str, Rule]) -> tuple[float, float] | None:
    """Return the lowest and the highest value of a `ranged` field, if the part has that rule."""
    if "reg.range" not in rules:
        return None
    limit = rules["reg.range"].limit
    return max(limit.low, 0), min(limit.high, _UNBOUNDED_FIELD_VALUE)


def _why_unusable(name: str, value: Any) -> str:
    """Return why a value cannot be the shared fact of that name, or "" if it can."""
    try:
        msgspec.convert({name: value}, schema.SharedFacts)
    except msgspec.ValidationError:
        return f"it must be {schema.FACT_FORMS.get(name, 'a plain number')}"
    if isinstance(value, dict):
        value = list(value.values())
    entries = value if isinstance(value, list) else [value]
    if any(isinstance(entry, float) and not math.isfinite(entry) for entry in entries):
        return "nan and inf are no figures"
    return ""
