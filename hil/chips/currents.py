"""Works out the currents of a part's LED sinks: its brightness steps, and the limits of each.

A step is known by its code, which is a count of edges on S²Cwire and a register value elsewhere.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from hil.chips.facts import Sink
from hil.chips.portable.register_map import Factor, width_of
from hil.chips.schema import ONE_WIRE
from hil.errors import InputError, Refused
from hil.verdict.limit import Limit, Standing

if TYPE_CHECKING:
    from hil.chips.datasheet import Datasheet

# Our assumption: a current this far outside its limits fails even where they are only typical.
_BACKSTOP = 0.12
# Our assumption: a sink that is off carries less than this fraction of full scale.
_DARK_SHARE = 0.005


class SinkCurrents:
    """Works out the sinks' currents on one board, in amperes. `Datasheet` offers the results."""

    def __init__(self, sheet: "Datasheet") -> None:
        self._sheet = sheet
        self._step_limits: dict[int, Limit] = {}

    def codes(self) -> range:
        """Return every step's code."""
        sheet = self._sheet
        if sheet.steps:
            first = 1 if sheet.interface.bus in ONE_WIRE else 0
            return range(first, first + len(sheet.steps.values))
        if not self._first_level:
            return range(0)
        possible_values = 1 << width_of(self._first_level.bits)
        full_scale_code = self._first_level.of
        return range(min(possible_values, full_scale_code + 1))

    def fraction(self, code: int) -> float:
        """Return the fraction of full scale that a step gives. An unknown code raises Refused."""
        sheet = self._sheet
        codes = sheet.codes
        if code not in codes:
            raise Refused(
                f"{sheet.part} has no code {code}; its codes are {codes.start} to {codes.stop - 1}"
            )
        if not sheet.steps and self._first_level:
            return code / int(self._first_level.of)
        return float(sheet.map.shares[code - codes.start])

    def dark(self) -> Limit:
        """Return the limits of a sink that is off."""
        return Limit.around(0, _DARK_SHARE * self._sheet.full_scale, "A")

    @cached_property
    def full_scale_limit(self) -> Limit:
        """The limits at full scale, in amperes.

        The row may give them as a tolerance in %, as volts across the resistor, or in amperes.
        """
        sheet = self._sheet
        row = sheet.limit("full-scale")
        if row.min is None or row.max is None:
            raise InputError(f"{sheet.path}: at `requirements.full-scale`: give both min and max")
        if row.unit == "%":
            limit = replace(row, min=1 + row.min, max=1 + row.max).scaled(sheet.full_scale)
        elif row.unit == "V":
            limit = row.scaled(1 / sheet.number(sheet.resistor))
        else:
            limit = self._with_this_resistor(row)
        limit = replace(limit, unit="A")
        return replace(limit, backstop=limit.loosened(_BACKSTOP))

    def step_limit(self, code: int) -> Limit:
        """Return a step's limits. A row that names the step goes before the table."""
        if code not in self._step_limits:
            from_table = self._limit_from_table(code)
            self._step_limits[code] = self._limit_from_own_row(code, from_table) or from_table
        return self._step_limits[code]

    def from_registers(self, registers: Mapping[int, int]) -> dict[str, float | None]:
        """Return each sink's nominal current, or None where the registers do not determine it."""
        sheet = self._sheet
        shares = {sink: sheet.map.share(sink, registers) for sink in sheet.sinks}
        return {
            sink: None if share is None else share * sheet.full_scale
            for sink, share in shares.items()
        }

    def code_in(self, sink: Sink, registers: Mapping[int, int]) -> int | None:
        """Return the step that the registers give a sink, or None if it is unknown or no step."""
        if not sink.level or sink.level.register.address not in registers:
            return None
        code = sink.level.of(registers[sink.level.register.address])
        return code if code in self._sheet.codes else None

    @cached_property
    def _first_level(self) -> Factor | None:
        """The bits whose values are the steps, on a part with no table of steps."""
        for output in self._sheet.map.outputs.values():
            if output.levels:
                level: Factor = output.levels[0]
                return level
        return None

    def _limit_from_table(self, code: int) -> Limit:
        """Return the full-scale limits, scaled to the step and widened by the table's rounding."""
        sheet = self._sheet
        share = self.fraction(code)
        limit = self.full_scale_limit
        if share >= 1:
            return limit
        limit = limit.scaled(share).widened(self._rounding() * sheet.full_scale)
        limit = replace(limit, backstop=limit.loosened(_BACKSTOP).widened(self.dark().high))
        if sheet.has("step-table") and sheet.requirement("step-table").standing is Standing.TYPICAL:
            return limit.as_typical()
        return limit

    def _limit_from_own_row(self, code: int, from_table: Limit) -> Limit | None:
        """Return the limits of the requirement that names this step, if there is one."""
        for key, row in self._sheet.requirements.items():
            if row.code == code:
                limit = self._with_this_resistor(self._sheet.limit(key))
                low = min(limit.low, from_table.low)
                high = max(limit.high, from_table.high)
                return replace(limit, backstop=Limit(low, high, "A"))
        return None

    def _rounding(self) -> float:
        """Return how far a step's printed value may be off, as a share of full scale."""
        sheet = self._sheet
        if not sheet.steps:
            return 0.5 / sheet.codes[-1]  # Half a step.
        if sheet.steps.unit == "mA":
            return sheet.steps.rounding / (sheet.full_scale_at_default * 1e3)
        return sheet.steps.rounding / 100

    def _with_this_resistor(self, limit: Limit) -> Limit:
        return limit.scaled(self._sheet.full_scale / self._sheet.full_scale_at_default)
