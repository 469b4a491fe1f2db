"""Fits a datasheet's limits to one board, whose settings may scale a row or void its guarantee."""

from dataclasses import replace
from typing import TYPE_CHECKING

from hil.chips.facts import Requirement
from hil.errors import unknown
from hil.verdict.limit import Limit, Standing

if TYPE_CHECKING:
    from hil.chips.datasheet import Datasheet

# Our assumption: a good chip stays within this factor of a figure that is only typical.
FAR_FROM_TYPICAL = 3
# Our assumptions: a resistor or a supply meets a row's condition within this fraction, and a
# temperature within this many degrees.
_CONDITION_TOLERANCE = 0.015
_TEMPERATURE_TOLERANCE = 3


class BoardLimits:
    """Fits the datasheet's rows to the board's settings. `Datasheet` offers the results."""

    def __init__(self, sheet: "Datasheet") -> None:
        self._sheet = sheet
        self._fitted: dict[str, Requirement] = {}

    def requirement(self, key: str) -> Requirement:
        """Return a row as it holds on this board. An unknown key raises InputError."""
        if key not in self._fitted:
            rows = self._sheet.requirements
            if key not in rows:
                raise unknown(f"{self._sheet.part} requirement", key, rows)
            self._fitted[key] = self._fit(rows[key])
        return self._fitted[key]

    def scale(self, setting: str) -> float:
        """Return a setting's value over its default, or 1 if `setting` is empty."""
        if not setting:
            return 1.0
        row = self._sheet.settings[setting]
        return self._sheet.number(setting) / float(row.parse(row.default))

    def sure_limit(self, rule: str) -> Limit:
        """Return a timing rule's limits, with a safe margin on a minimum that is only typical."""
        limit = self._sheet.limit(rule)
        if self._sheet.has(rule) and self.requirement(rule).min_is_typical:
            return replace(limit, min=FAR_FROM_TYPICAL * limit.low)
        return limit

    def judged_limit(self, key: str) -> Limit:
        """Return a row's limits, or a wide band around its typical figure if it has only that."""
        row = self.requirement(key)
        if row.limit.is_bounded or row.typical is None:
            return row.limit
        low, high = sorted((row.typical / FAR_FROM_TYPICAL, row.typical * FAR_FROM_TYPICAL))
        return replace(row.limit, min=low, max=high)

    def _fit(self, row: Requirement) -> Requirement:
        scale = self.scale(row.scales_with)
        limit = replace(
            row.limit.scaled(scale),
            supplies=self._supplies(row),
            temperatures=self._temperatures(row),
        )
        # A row that is stated for another board is only typical of this one.
        if limit.standing is Standing.GUARANTEED and not self._is_stated_for_this_board(row):
            limit = limit.as_typical()
        if row.typical is None:
            return replace(row, limit=limit)
        return replace(row, limit=limit, typical=row.typical * scale)

    def _supplies(self, row: Requirement) -> Limit | None:
        """Return the supplies at which a row holds, or None if it holds at any."""
        supplies = row.conditions.supplies
        if row.conditions.nominal_supply:
            supplies = Limit(self._sheet.supply, self._sheet.supply, "V")
        if supplies is None:
            return None
        return supplies.loosened(_CONDITION_TOLERANCE)

    def _temperatures(self, row: Requirement) -> Limit | None:
        """Return the temperatures at which a row holds, or None if it holds at any."""
        temperatures = row.conditions.temperatures
        rated = self._sheet.temperatures
        if temperatures is None:
            has_rated_range = rated.low < rated.high
            if not has_rated_range or row.conditions.sweeps == "temperature":
                return None
            temperatures = rated
        return temperatures.widened(_TEMPERATURE_TOLERANCE)

    def _is_stated_for_this_board(self, row: Requirement) -> bool:
        for setting, span in row.conditions.board.items():
            value = self._sheet.number(setting)
            if not span.loosened(_CONDITION_TOLERANCE).contains(value, value):
                return False
        return True
