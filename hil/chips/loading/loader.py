"""From one part's tables in a `datasheet.toml` to a Datasheet. A mistake in the file names its key."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from hil.chips import schema
from hil.chips.datasheet import Datasheet
from hil.chips.facts import Conditions, Requirement, Setting
from hil.chips.loading.method_reader import read_method
from hil.chips.loading.pin_reader import read_pins
from hil.chips.loading.register_reader import RegisterReader
from hil.chips.loading.validation import inconsistencies
from hil.chips.portable.register_map import RegisterMap
from hil.chips.rules.registry import declared_rules, family_rules
from hil.errors import InputError, unknown
from hil.toml_files import convert, convert_each
from hil.trace import quantity
from hil.verdict.limit import Limit, Standing
from hil.verdict.tally import Rule

T = TypeVar("T", bound=schema.ForParts)
# By the first word of a requirement's key.
_SWEPT = {"uvlo": "supply", "thermal": "temperature"}
_FRESH = schema.SettingTable(
    default="no", choices=["no", "yes"], help="Whether a capture begins at power-on"
)
_CHAIN = schema.SettingTable(
    default="1", min="1", max="64", help="How many chips are chained on one select"
)
_NO_LIMIT = (
    "rules.py declares this rule in {unit}, so give its min or max here. "
    "If {part} lacks the rule, leave that part out of the row's `parts`"
)


def _misfit(name: str, value: Any) -> str:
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


class PartReader:
    """Reads one part. `problems` collects the key and the text of each mistake that only warns."""

    def __init__(self, path: Path, parts: list[str], part: str, table: schema.FamilyTable) -> None:
        self.problems: list[tuple[str, str]] = []
        self._path = path
        self._parts = parts
        self._part = part
        self._table = table
        # The rules that may have a row in the file.
        self._specs = {
            key: spec for key, spec in declared_rules(path.parent).items() if not spec.doubt_source
        }

    def datasheet(self) -> Datasheet:
        """Return the part's facts, or raise InputError for the first mistake."""
        table = self._table
        self._number("interface.start_time", table.interface.start_time or "0", "s")
        reader = RegisterReader(table, self._mistake, self._warn)
        reader.add_registers(self._each("registers", schema.RegisterTable))
        reader.add_fields(self._each("fields", schema.FieldTable))
        reader.add_commands(self._each("commands", schema.CommandTable))
        reader.add_sinks(self._each("sinks", schema.SinkTable))
        pin_rows = dict(self._each("pins", schema.PinTable))
        settings = self._settings()
        listed = dict(self._each("requirements", schema.RequirementTable))
        full_scale, judged = self._full_scale(settings), dict(self._rules(listed))
        sheet = Datasheet(
            part=self._part,
            family=table.family,
            title=table.title,
            description=table.description,
            path=self._path,
            interface=table.interface,
            supply=self._number("supply.nominal", table.supply.nominal, "V"),
            supply_rating=self._number("supply.absolute_max", table.supply.absolute_max, "V"),
            temperatures=self._span(
                "temperature", (table.temperature.min, table.temperature.max), "C"
            ),
            temperature_rating=self._number(
                "temperature.absolute_max", table.temperature.absolute_max, "C"
            )
            if table.temperature.absolute_max
            else math.inf,
            settle=self._number("settle", table.settle, "s"),
            output=table.output,
            full_scale_at_default=full_scale,
            resistor=table.current.resistor
            if table.current and table.current.resistor in settings
            else "",
            steps=table.steps,
            sinks=reader.sinks,
            registers=reader.registers,
            map=self._register_map(reader, full_scale, judged),
            requirements={
                key: self._requirement(key, row, settings) for key, row in listed.items()
            },
            rules=judged,
            rule_specs=declared_rules(self._path.parent),
            settings=settings,
            readings=self._readings(),
            facts=table.facts,
            shared_facts=self._shared_facts(),
            declared_pins=read_pins(table.interface, pin_rows, table.pins, self._mistake),
            declares_all_pins=bool(table.pins),
        )
        for key, problem in inconsistencies(sheet):
            raise self._mistake(key, problem)
        return sheet

    def _shared_facts(self) -> schema.SharedFacts:
        """The first release left [facts] to the family's own code, so a fact that hil cannot use only warns."""
        usable = {}
        for name, value in self._table.facts.items():
            if name not in schema.SharedFacts.__struct_fields__:
                continue
            if problem := _misfit(name, value):
                self._warn(
                    f"facts.{name}",
                    f"hil ignores it, because {problem}; correct it, or give it another name",
                )
            else:
                usable[name] = value
        return convert(usable, schema.SharedFacts, self._path, "facts")

    def _readings(self) -> dict[str, str]:
        """Those that this part's rows refer to, and those that no row does."""
        own: set[str] = set()
        foreign: set[str] = set()
        for row in (*self._table.requirements.values(), *self._table.rules.values()):
            (own if self.is_among(row.get("parts")) else foreign).add(row.get("reading"))
        return {
            key: text
            for key, text in self._table.readings.items()
            if key in own or key not in foreign
        }

    def _each(self, section: str, kind: type[T]) -> Iterator[tuple[str, T]]:
        for name, row in convert_each(
            getattr(self._table, section), kind, self._path, section
        ).items():
            for stranger in set(row.parts or ()) - {*self._parts, *self._table.groups}:
                raise self._mistake(
                    f"{section}.{name}.parts", f"{stranger} is not under [parts] or [groups]"
                )
            if row.parts == []:
                self._warn(
                    f"{section}.{name}.parts",
                    "it is empty, so no part has this row; name a part, or remove it",
                )
            if self.is_among(row.parts):
                yield name, row

    def is_among(self, names: list[str] | None) -> bool:
        """Return whether a row with these `parts` holds for this part."""
        return names is None or any(
            self._part in self._table.groups.get(name, [name]) for name in names
        )

    def _register_map(
        self, reader: RegisterReader, full_scale: float, judged: Mapping[str, Rule]
    ) -> RegisterMap:
        steps = self._table.steps
        whole = 1e3 * full_scale if steps and steps.unit == "mA" else 100
        advised = judged["reg.range"].limit if "reg.range" in judged else None
        shares = [value / (whole or 1) for value in steps.values] if steps else []
        return reader.register_map(
            shares, (max(advised.low, 0), min(advised.high, 2**32)) if advised else None
        )

    def _settings(self) -> dict[str, Setting]:
        """The file's own, and those that every such part has."""
        rows = dict(self._each("settings", schema.SettingTable))
        rows.setdefault("fresh", _FRESH)
        if self._table.interface.frame_bytes:
            rows.setdefault("chain", _CHAIN)
        return {name: self._setting(name, row) for name, row in rows.items()}

    def _setting(self, name: str, row: schema.SettingTable) -> Setting:
        key = f"settings.{name}"
        limit = Limit() if row.choices else self._limit(key, row.min, row.default, row.max)[0]
        rated = self._span(f"{key}.rated", row.rated, limit.unit) if row.rated else Limit()
        setting = Setting(name, row.help, row.default, tuple(row.choices), limit, rated)
        try:
            setting.parse(row.default)
        except InputError as error:
            raise self._mistake(f"{key}.default", str(error)) from error
        return setting

    def _full_scale(self, settings: Mapping[str, Setting]) -> float:
        current = self._table.current
        if not current or not (current.full_scale or current.reference):
            return 0.0
        if current.full_scale:
            return self._number("current.full_scale", current.full_scale, "A")
        if current.resistor not in self._table.settings:
            raise self._mistake(
                "current.resistor", "name the setting that holds the resistor's value"
            )
        resistor = settings.get(current.resistor)
        reference = self._number("current.reference", current.reference, "V")
        return (
            current.gain * reference / float(resistor.parse(resistor.default)) if resistor else 0.0
        )

    def _requirement(
        self, key: str, row: schema.RequirementTable, settings: Mapping[str, Setting]
    ) -> Requirement:
        place = f"requirements.{key}"
        if key not in self._specs and ("." in key or not row.title):
            known = ", ".join(
                rule for rule in self._specs if rule.startswith(key.partition(".")[0] + ".")
            )
            raise self._mistake(
                place, f"not a rule's id; choose from {known}" if known else "missing key `title`"
            )
        if not row.source and not row.row:
            raise self._mistake(place, "give its place in the datasheet, as `source` or `row`")
        if row.method and (row.untested or key in self._specs):
            raise self._mistake(
                f"{place}.method",
                "it is not for a row that is `untested`, or that is a timing rule",
            )
        limit, typical = self._limit(place, row.min, row.typ, row.max)
        title = row.title or self._specs[key].title
        untested = self._table.reasons.get(row.untested, row.untested)
        reading = self._table.readings.get(row.reading, row.reading)
        only_typical = row.advisory or (typical is not None and not limit.is_bounded)
        standing = Standing(
            row.standing or (Standing.TYPICAL if only_typical else Standing.GUARANTEED)
        )
        backstop = (
            limit.loosened(self._number(f"{place}.backstop", row.backstop, "%"))
            if row.backstop
            else None
        )
        if row.scales_with and (
            row.scales_with not in settings or settings[row.scales_with].choices
        ):
            raise self._mistake(f"{place}.scales_with", "name a setting that is a number")
        return Requirement(
            self._table.family,
            key,
            title,
            self._source(row),
            replace(limit, standing=standing, backstop=backstop),
            typical,
            reading,
            untested,
            row.code,
            self._conditions(key, row, settings),
            row.min_is_typical,
            row.scales_with,
            read_method(row.method, limit, typical, settings, partial(self._method_mistake, key))
            if row.method
            else None,
        )

    def _method_mistake(self, key: str, place: str, problem: str) -> InputError:
        return self._mistake(f"requirements.{key}.method{'.' + place if place else ''}", problem)

    def _conditions(
        self, key: str, row: schema.RequirementTable, settings: Mapping[str, Setting]
    ) -> Conditions:
        place, given = f"requirements.{key}.conditions", dict(row.conditions)
        supply, temperature, mode = (
            given.pop(name, "") for name in ("supply", "temperature", "mode")
        )
        numbers = [name for name, setting in settings.items() if not setting.choices]
        for stranger in set(given) - set(numbers):
            raise self._mistake(
                place,
                str(unknown("condition", stranger, ["supply", "temperature", "mode", *numbers])),
            )
        return Conditions(
            supply == "nominal",
            self._span(f"{place}.supply", supply, "V") if supply not in ("", "nominal") else None,
            self._span(f"{place}.temperature", temperature, "C") if temperature else None,
            str(mode),
            {
                name: self._span(f"{place}.{name}", span, settings[name].limit.unit)
                for name, span in given.items()
            },
            row.sweeps or _SWEPT.get(key.partition("-")[0], ""),
        )

    def _span(self, key: str, given: str | tuple[str, str], unit: str) -> Limit:
        low, high = (
            self._number(key, text, unit)
            for text in ((given, given) if isinstance(given, str) else given)
        )
        if low > high:
            raise self._mistake(key, "give the lower value first")
        return Limit(low, high, unit)

    def _rules(self, requirements: Mapping[str, schema.RuleTable]) -> Iterator[tuple[str, Rule]]:
        own = dict(self._each("rules", schema.RuleTable))
        for stranger in set(own) - set(self._specs):
            raise self._mistake(
                f"rules.{stranger}", f"not a rule's id; choose from {', '.join(self._specs)}"
            )
        rows = {**self._implied_rows(), **own, **requirements}
        for key, spec in self._specs.items():
            if row := rows.get(key):
                place = f"{'requirements' if key in requirements else 'rules'}.{key}"
                limit = self._limit(place, row.min, row.typ, row.max)[0]
                if limit.is_bounded and limit.unit != spec.unit:
                    raise self._mistake(
                        place, f"its limits must be in {spec.unit or 'plain numbers'}"
                    )
                is_the_familys = key in family_rules(self._path.parent)
                # A requirement's limits are checked with the other requirements, as it may be `untested`.
                if (
                    is_the_familys
                    and spec.unit
                    and not limit.is_bounded
                    and key not in requirements
                ):
                    raise self._mistake(place, _NO_LIMIT.format(unit=spec.unit, part=self._part))
                reading = self._table.readings.get(row.reading, row.reading)
                yield key, spec.rule(self._source(row), limit, reading, row.advisory)

    def _implied_rows(self) -> dict[str, schema.RuleTable]:
        """Return an empty row for each rule that holds even where the file does not spell it out."""
        # Only a row whose `parts` leave this part out takes one of the family's own rules from it.
        with_a_row = family_rules(self._path.parent).keys() & {
            *self._table.rules,
            *self._table.requirements,
        }
        bus = self._table.interface.bus
        implied = [
            key
            for key, spec in self._specs.items()
            if spec.is_implied_on(bus) and key not in with_a_row
        ]
        return dict.fromkeys(implied, schema.RuleTable())

    def _source(self, row: schema.RuleTable) -> str:
        place = f"Electrical Characteristics, {row.row}" if row.row else row.source
        return ", ".join(filter(None, (self._table.document, place)))

    def _limit(self, key: str, *texts: str) -> tuple[Limit, float | None]:
        try:
            parsed = [quantity.split(text) if text else None for text in texts]
        except InputError as error:
            raise self._mistake(key, str(error)) from error
        units = {each[1] for each in parsed if each}
        given = [each[0] for each in parsed if each]
        if len(units) > 1 or given != sorted(given):
            raise self._mistake(key, "its values must have one unit, and rise from min to max")
        low, typical, high = (each[0] if each else None for each in parsed)
        return Limit(low, high, units.pop() if units else ""), typical

    def _number(self, key: str, text: str, unit: str) -> float:
        try:
            return quantity.parse(text, unit)
        except InputError as error:
            raise self._mistake(key, str(error)) from error

    def _warn(self, key: str, problem: str) -> None:
        self.problems.append((key, problem))

    def _mistake(self, key: str, problem: str) -> InputError:
        return InputError(f"{self._path}: at `{key}`: {problem}")
