"""Reads the [requirements] and [rules] of a `datasheet.toml`.

A requirement is a row of the datasheet that a bench test proves. A rule is what `hil check` holds
a capture to. A timing limit such as "i2c.t_low" is both, and then has one row, in [requirements].
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from hil.chips import schema
from hil.chips.facts import Conditions, Method, Requirement, Setting
from hil.chips.loading.diagnostics import Diagnostics
from hil.chips.loading.method_reader import method_problems, read_method
from hil.chips.loading.quantities import read_limit, read_number, read_range
from hil.chips.rules.registry import declared_rules, family_rules
from hil.errors import require_known
from hil.verdict.limit import Limit, Standing
from hil.verdict.tally import Rule

# What the test of a threshold sweeps, by the first word of the requirement's key.
_SWEPT_BY_PREFIX = {"uvlo": "supply", "thermal": "temperature"}
_COMMON_CONDITIONS = ("supply", "temperature", "mode")


class RequirementReader:
    """Builds one part's requirements and rules from their rows.

    Args:
        diagnostics: Makes the errors.
        table: The part's tables.
        folder: The family's folder, which may hold a `rules.py`.
        settings: The part's board settings, to which a row may refer.
    """

    def __init__(
        self,
        diagnostics: Diagnostics,
        table: schema.FamilyTable,
        folder: Path,
        settings: Mapping[str, Setting],
    ) -> None:
        self._diagnostics = diagnostics
        self._table = table
        self._settings = settings
        self._numeric_settings = [name for name, row in settings.items() if not row.choices]
        self._family_rules = family_rules(folder)
        # A rule about the quality of a capture cannot have a row.
        self._specs = {
            rule_id: spec
            for rule_id, spec in declared_rules(folder).items()
            if not spec.doubt_source
        }

    def requirement(self, name: str, row: schema.RequirementTable) -> Requirement:
        """Return the requirement in the row `name` of [requirements]."""
        key = f"requirements.{name}"
        self._check_row(key, name, row)
        limit, typical = read_limit(self._diagnostics, key, row.min, row.typ, row.max)
        backstop = None
        if row.backstop:
            margin = read_number(self._diagnostics, f"{key}.backstop", row.backstop, "%")
            backstop = limit.loosened(margin)
        if row.scales_with and row.scales_with not in self._numeric_settings:
            raise self._diagnostics.error(f"{key}.scales_with", "name a setting that is a number")

        return Requirement(
            family=self._table.family,
            key=name,
            title=row.title or self._specs[name].title,
            source=self._source(row),
            limit=replace(limit, standing=_standing(row, limit, typical), backstop=backstop),
            typical=typical,
            reading=self._interpretation(row),
            untested=self._table.reasons.get(row.untested, row.untested),
            code=row.code,
            conditions=self._conditions(name, row),
            min_is_typical=row.min_is_typical,
            scales_with=row.scales_with,
            method=self._method(f"{key}.method", row, limit, typical),
        )

    def rules(
        self,
        part: str,
        rule_rows: Mapping[str, schema.RuleTable],
        requirement_rows: Mapping[str, schema.RuleTable],
    ) -> dict[str, Rule]:
        """Return the rules that `part` has, by id, in the order that reports list them."""
        for rule_id in rule_rows:
            if rule_id not in self._specs:
                problem = f"not a rule's id; choose from {', '.join(self._specs)}"
                raise self._diagnostics.error(f"rules.{rule_id}", problem)

        rows = {**self._implied_rows(), **rule_rows, **requirement_rows}
        rules = {}
        for rule_id, spec in self._specs.items():
            if rule_id not in rows:
                continue
            row = rows[rule_id]
            section = "requirements" if rule_id in requirement_rows else "rules"
            key = f"{section}.{rule_id}"
            limit, _ = read_limit(self._diagnostics, key, row.min, row.typ, row.max)
            if limit.is_bounded and limit.unit != spec.unit:
                problem = f"its limits must be in {spec.unit or 'plain numbers'}"
                raise self._diagnostics.error(key, problem)

            # A requirement may be `untested`, so `validation` checks whether it needs limits.
            lacks_limits = section == "rules" and spec.unit and not limit.is_bounded
            if lacks_limits and rule_id in self._family_rules:
                problem = (
                    f"rules.py declares this rule in {spec.unit}, so give its min or max here. "
                    f"If {part} lacks the rule, leave that part out of the row's `parts`"
                )
                raise self._diagnostics.error(key, problem)
            rules[rule_id] = spec.rule(
                source=self._source(row),
                limit=limit,
                reading=self._interpretation(row),
                advisory=row.advisory,
            )
        return rules

    def _implied_rows(self) -> dict[str, schema.RuleTable]:
        """Return an empty row for each rule that holds even if the file does not list it."""
        listed = {*self._table.rules, *self._table.requirements}
        rows = {}
        for rule_id, spec in self._specs.items():
            if rule_id in self._family_rules and rule_id in listed:
                continue  # The `parts` of its row decide which parts have this rule.
            if spec.is_implied_on(self._table.interface.bus):
                rows[rule_id] = schema.RuleTable()
        return rows

    def _check_row(self, key: str, name: str, row: schema.RequirementTable) -> None:
        is_rule = name in self._specs
        # Only a rule's id has a dot, and only a rule brings a title of its own.
        if not is_rule and ("." in name or not row.title):
            prefix = name.partition(".")[0] + "."
            similar = ", ".join(rule_id for rule_id in self._specs if rule_id.startswith(prefix))
            if similar:
                raise self._diagnostics.error(key, f"not a rule's id; choose from {similar}")
            raise self._diagnostics.error(key, "missing key `title`")
        if not row.source and not row.row:
            problem = "give its place in the datasheet, as `source` or `row`"
            raise self._diagnostics.error(key, problem)
        if row.method and (row.untested or is_rule):
            problem = "it is not for a row that is `untested`, or that is a timing rule"
            raise self._diagnostics.error(f"{key}.method", problem)

    def _method(
        self, key: str, row: schema.RequirementTable, limit: Limit, typical: float | None
    ) -> Method | None:
        if not row.method:
            return None
        method = read_method(self._diagnostics, key, row.method)
        self._diagnostics.raise_first(method_problems(key, method, limit, typical, self._settings))
        return method

    def _conditions(self, name: str, row: schema.RequirementTable) -> Conditions:
        key = f"requirements.{name}.conditions"
        given = row.conditions
        with self._diagnostics.at_key(key):
            require_known("condition", given, [*_COMMON_CONDITIONS, *self._numeric_settings])

        def range_of(condition: str, unit: str) -> Limit:
            return read_range(self._diagnostics, f"{key}.{condition}", given[condition], unit)

        at_nominal_supply = given.get("supply") == "nominal"
        supplies = None
        if given.get("supply") and not at_nominal_supply:
            supplies = range_of("supply", "V")
        temperatures = None
        if given.get("temperature"):
            temperatures = range_of("temperature", "C")
        board = {
            setting: range_of(setting, self._settings[setting].limit.unit)
            for setting in given
            if setting not in _COMMON_CONDITIONS
        }
        return Conditions(
            nominal_supply=at_nominal_supply,
            supplies=supplies,
            temperatures=temperatures,
            mode=str(given.get("mode", "")),
            board=board,
            sweeps=row.sweeps or _SWEPT_BY_PREFIX.get(name.partition("-")[0], ""),
        )

    def _interpretation(self, row: schema.RuleTable) -> str:
        """Return a row's `reading`, which is either a key of [readings] or the text itself."""
        return self._table.readings.get(row.reading, row.reading)

    def _source(self, row: schema.RuleTable) -> str:
        """Return the document's name, followed by the row's place in that document."""
        place = row.source
        if row.row:
            place = f"Electrical Characteristics, {row.row}"
        return ", ".join(text for text in (self._table.document, place) if text)


def _standing(row: schema.RequirementTable, limit: Limit, typical: float | None) -> Standing:
    """Return whether the datasheet guarantees a row, calls it typical, or leaves it unspecified."""
    if row.standing:
        return Standing(row.standing)
    has_only_typical = typical is not None and not limit.is_bounded
    if row.advisory or has_only_typical:
        return Standing.TYPICAL
    return Standing.GUARANTEED
