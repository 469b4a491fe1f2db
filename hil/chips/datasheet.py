"""One part's facts, for one board."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from hil.chips.facts import Register, Requirement, Setting, Sink
from hil.chips.schema import InterfaceTable, SharedFacts, StepsTable
from hil.errors import InputError, Refused, unknown
from hil.files import convert
from hil.trace.quantity import Quantity
from hil.verdict.limit import Limit
from hil.verdict.tally import Rule

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Datasheet:
    """Numbers are in SI units. `full_scale_at_default` is the current with every setting at its default."""

    part: str
    family: str
    title: str
    description: str
    path: Path
    interface: InterfaceTable
    supply: float
    supply_rating: float
    settle: float
    output: str
    full_scale_at_default: float
    resistor: str
    steps: StepsTable | None
    sinks: Mapping[str, Sink]
    registers: Mapping[str, Register]
    requirements: Mapping[str, Requirement]
    rules: Mapping[str, Rule]
    settings: Mapping[str, Setting]
    readings: Mapping[str, str]
    facts: Mapping[str, Any]
    shared_facts: SharedFacts
    chosen: Mapping[str, str | float] = field(default_factory=dict)

    def __repr__(self) -> str:
        return self.part

    def configured(self, settings: Mapping[str, Quantity]) -> "Datasheet":
        """The same part on a board with these settings."""
        chosen = dict(self.chosen)
        for name, value in settings.items():
            if name.lower() not in self.settings:
                raise unknown(f"{self.part} setting", name, self.settings)
            chosen[name.lower()] = self.settings[name.lower()].parse(value)
        return replace(self, chosen=chosen) if settings else self

    @cached_property
    def board(self) -> dict[str, str | float]:
        """Every setting's value."""
        return {name: self.chosen.get(name) or row.parse(row.default) for name, row in self.settings.items()}

    def facts_as(self, kind: type[T]) -> T:
        """The file's [facts] as a family's own dataclass. A missing or wrong one names its key."""
        return convert(self.facts, kind, self.path, "facts")

    def choice(self, name: str, otherwise: str = "") -> str:
        """A setting's value as text, or `otherwise` where the part has no such setting."""
        return str(self.chosen.get(name, self.settings[name].default)) if name in self.settings else otherwise

    def number(self, name: str) -> float:
        """A numeric setting's value in SI units: the board's, else its default."""
        return float(self.board[name])

    def has(self, key: str) -> bool:
        """Whether the part has this requirement. A rule alone does not count."""
        return key in self.requirements

    def requirement(self, key: str) -> Requirement:
        """By its key, without the family in front. An unknown one is an InputError."""
        if key not in self.requirements:
            raise unknown(f"{self.part} requirement", key, self.requirements)
        return self.requirements[key]

    def limit(self, key: str) -> Limit:
        """The limits of a requirement or a rule, as the datasheet prints them."""
        return self.rules[key].limit if key in self.rules else self.requirement(key).limit

    def rule_limit(self, key: str) -> Limit:
        """A rule's limits, or no bounds where the part has no such rule."""
        return self.rules[key].limit if key in self.rules else Limit()

    def register(self, name: str) -> Register:
        """By its name in the datasheet. An unknown one is refused."""
        if name not in self.registers:
            raise Refused(str(unknown(f"{self.part} register", name, self.registers)))
        return self.registers[name]

    @cached_property
    def register_at(self) -> dict[int, Register]:
        """The registers by their addresses."""
        return {register.address: register for register in self.registers.values()}

    @cached_property
    def full_scale(self) -> float:
        """A sink's nominal current at 100 %, in amperes, with this board's resistor."""
        if not self.resistor:
            return self.full_scale_at_default
        setting = self.settings[self.resistor]
        return self.full_scale_at_default * float(setting.parse(setting.default)) / self.number(self.resistor)

    @property
    def ovp_output(self) -> str:
        """The output that over-voltage protection guards."""
        return self.shared_facts.ovp_output or self.output

    @property
    def dark(self) -> Limit:
        """The current of a sink that is off: under 0.5 % of full scale."""
        return Limit.around(0, 0.005 * self.full_scale, "A")

    @property
    def least_duty(self) -> float:
        """The least PWM duty; 1 % where the datasheet gives none."""
        return self.rule_limit("pwm.duty").min or 0.01

    @property
    def ovp_ratio(self) -> float:
        """From the over-voltage pin up to the output."""
        return 1 + self.number("ovp_top") / self.number("ovp_bottom")

    @cached_property
    def codes(self) -> range:
        """Every step: edge counts from 1 on S²Cwire, and register values from 0 elsewhere."""
        if self.steps:
            first = int(self.interface.bus == "s2cwire")
            return range(first, first + len(self.steps.values))
        level = next((sink.level for sink in self.sinks.values() if sink.level), None)
        return range(level.largest + 1 if level else 0)

    @property
    def brightest(self) -> int:
        """The code that gives the most current, which need not be the highest."""
        return max(self.codes, key=self.fraction)

    def fraction(self, code: int) -> float:
        """The share of full scale that a step gives. With no table, the steps are even."""
        if code not in self.codes:
            raise Refused(f"{self.part} has no code {code}; its codes are {self.codes.start} to {self.codes.stop - 1}")
        if not self.steps:
            return code / self.codes[-1]
        return self.steps.values[code - self.codes.start] / self._table_full_scale

    def full_scale_limit(self) -> Limit:
        """The `full-scale` requirement in amperes for this board, whatever unit it is stated in."""
        limit = self.limit("full-scale")
        if limit.min is None or limit.max is None:
            raise InputError(f"{self.path}: at `requirements.full-scale`: give both min and max")
        if limit.unit == "%":
            return Limit(1 + limit.min, 1 + limit.max, "A").scaled(self.full_scale)
        if limit.unit == "V":
            return Limit(limit.min, limit.max, "A").scaled(1 / self.number(self.resistor))
        return limit.scaled(self.full_scale / self.full_scale_at_default)

    def step_current(self, code: int) -> Limit:
        """A step's own limits, or else the full-scale tolerance plus the table's rounding."""
        for requirement in self.requirements.values():
            if requirement.code == code:
                return requirement.limit.scaled(self.full_scale / self.full_scale_at_default)
        share = self.fraction(code)
        rounding = self.steps.rounding / self._table_full_scale if self.steps else 0.5 / self.codes[-1]
        return self.full_scale_limit().scaled(share).widened(rounding * self.full_scale if share < 1 else 0)

    def register_currents(self, registers: Mapping[int, int]) -> dict[str, float | None]:
        """Each sink's nominal current, or None where the registers that are known do not settle it."""
        currents: dict[str, float | None] = {}
        for name, sink in self.sinks.items():
            code = self.sink_code(sink, registers)
            enable = None if not sink.enable else registers.get(sink.enable.register.address)
            if sink.enable and enable is not None and not sink.enable.of(enable):
                currents[name] = 0.0
            elif code is None or (sink.enable and enable is None):
                currents[name] = None
            else:
                currents[name] = self.full_scale * self.fraction(code)
        return currents

    def sink_code(self, sink: Sink, registers: Mapping[int, int]) -> int | None:
        """The step that these registers, by address, give a sink; None if it is not known or is no step."""
        if not sink.level or sink.level.register.address not in registers:
            return None
        code = sink.level.of(registers[sink.level.register.address])
        return code if code in self.codes else None

    @property
    def _table_full_scale(self) -> float:
        return self.full_scale_at_default * 1e3 if self.steps and self.steps.unit == "mA" else 100.0
