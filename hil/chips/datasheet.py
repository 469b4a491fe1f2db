"""One part's facts, for one board."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, TypeVar

from hil.chips.facts import Register, Requirement, Setting, Sink
from hil.chips.pins import Pin, PinKind, undeclared_pin
from hil.chips.portable.register_map import Condition, RegisterMap, width_of
from hil.chips.schema import ONE_WIRE, InterfaceTable, SharedFacts, StepsTable
from hil.errors import InputError, Refused, unknown
from hil.toml_files import convert
from hil.trace.quantity import Quantity
from hil.verdict.limit import Limit, Standing
from hil.verdict.tally import Rule

T = TypeVar("T")
# How many times its typical value a figure of a good chip is taken to reach at most.
FAR_FROM_TYPICAL = 3
DIODE_MARGIN = 0.3  # How many volts a pin may lie beyond its rails.
# Where a current's accuracy is not guaranteed, this share past its limits still breaks the stated law.
_CURRENT_BACKSTOP = 0.12
# A row's condition is met by a resistor or a supply this near, as a share, and by a temperature this near.
_NEAR, _NEAR_DEGREES = 0.015, 3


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
    temperatures: Limit
    temperature_rating: float
    settle: float
    output: str
    full_scale_at_default: float
    resistor: str
    steps: StepsTable | None
    sinks: Mapping[str, Sink]
    registers: Mapping[str, Register]
    map: RegisterMap
    requirements: Mapping[str, Requirement]
    rules: Mapping[str, Rule]
    settings: Mapping[str, Setting]
    readings: Mapping[str, str]
    facts: Mapping[str, Any]
    shared_facts: SharedFacts
    chosen: Mapping[str, str | float] = field(default_factory=dict)
    specimen: int = 0  # Which chip of all that the datasheet allows is emulated at the random corner.
    declared_pins: Mapping[str, Pin] = field(default_factory=dict)  # The interface's pins, and those under [pins].
    declares_all_pins: bool = False  # False with no [pins], as the family's code may then add some.

    def __repr__(self) -> str:
        return self.part

    def configured(self, settings: Mapping[str, Quantity]) -> "Datasheet":
        """The same part on a board with these settings."""
        chosen = dict(self.chosen)
        for name, value in settings.items():
            if name.lower() not in self.settings:
                raise unknown(f"{self.part} setting", name, self.settings)
            try:
                chosen[name.lower()] = self.settings[name.lower()].parse(value)
            except InputError as error:
                raise InputError(f"{error} (for the {self.part.upper()})") from None
        return self._on_board(tuple(chosen.items())) if settings else self

    @lru_cache(256)  # noqa: B019 (a part's facts last as long as the process)
    def _on_board(self, chosen: tuple[tuple[str, str | float], ...]) -> "Datasheet":
        """The same object for the same board, as much is worked out once for each."""
        return replace(self, chosen=dict(chosen))

    def without(self, rules: Collection[str]) -> "Datasheet":
        """The same part, whose traffic is not held to these rules."""
        key = frozenset(rules)
        if key not in self._lenient:
            self._lenient[key] = replace(
                self, rules={name: rule for name, rule in self.rules.items() if name not in key}
            )
        return self._lenient[key]

    @cached_property
    def _lenient(self) -> dict[frozenset[str], "Datasheet"]:
        return {}

    @cached_property
    def board(self) -> dict[str, str | float]:
        """Every setting's value."""
        return {name: self.chosen.get(name) or row.parse(row.default) for name, row in self.settings.items()}

    @cached_property
    def pins(self) -> Mapping[str, Pin]:
        """The part's pins by role. In a family with no [pins] table, the pins that its code adds are included."""
        if self.declares_all_pins:
            return self.declared_pins
        from hil.chips.catalog import roles_in_code

        # The family's code gets a copy that does not lead back here, in case it reads `pins` too.
        roles = roles_in_code(replace(self, declares_all_pins=True))
        return {role: self.pin(role) for role in (*self.declared_pins, *roles)}

    def pin(self, role: str) -> Pin:
        """Return the pin that has a role. For a role that the file does not declare, return what is assumed of it."""
        return self.declared_pins.get(role) or undeclared_pin(role)

    def roles_of(self, *kinds: PinKind) -> tuple[str, ...]:
        """Return the roles of the part's pins of these kinds, such as its enables."""
        return tuple(role for role, pin in self.pins.items() if pin.kind in kinds)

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
        if key not in self._on_this_board:
            if key not in self.requirements:
                raise unknown(f"{self.part} requirement", key, self.requirements)
            self._on_this_board[key] = self._situated(self.requirements[key])
        return self._on_this_board[key]

    @cached_property
    def _on_this_board(self) -> dict[str, Requirement]:
        return {}

    def _situated(self, row: Requirement) -> Requirement:
        """A row that is stated for another board is only typical of this one."""
        stated, scale = row.conditions, self._scale(row.scales_with)
        supplies = Limit(self.supply, self.supply, "V") if stated.nominal_supply else stated.supplies
        has_range = stated.sweeps != "temperature" and self.temperatures.low < self.temperatures.high
        temperatures = stated.temperatures or (self.temperatures if has_range else None)
        limit = replace(
            row.limit.scaled(scale),
            supplies=supplies and supplies.loosened(_NEAR),
            temperatures=temperatures and temperatures.widened(_NEAR_DEGREES),
        )
        board = ((span.loosened(_NEAR), self.number(name)) for name, span in stated.board.items())
        if limit.standing is Standing.GUARANTEED and not all(span.contains(value, value) for span, value in board):
            limit = limit.as_typical()
        return replace(row, limit=limit, typical=row.typical and row.typical * scale)

    def _scale(self, setting: str) -> float:
        """A setting's value over its default."""
        if not setting:
            return 1.0
        return self.number(setting) / float(self.settings[setting].parse(self.settings[setting].default))

    def sure_limit(self, rule: str) -> Limit:
        """The timing that every good chip follows: a minimum that is only typical is kept well away from."""
        limit = self.limit(rule)
        typical = self.has(rule) and self.requirement(rule).min_is_typical
        return replace(limit, min=FAR_FROM_TYPICAL * limit.low) if typical else limit

    @cached_property
    def settling_time(self) -> float:
        """The wait before a measurement: `settle`, and longer on a board whose parts slow the soft start."""
        return self.settle * max([1.0, *(self._scale(row.scales_with) for row in self.requirements.values())])

    def pin_rating(self, pin: str, supply: float) -> float:
        """The most volts that a pin takes, on this supply."""
        facts = self.shared_facts
        return facts.ratings.get(pin, min(supply, facts.logic_rail or supply) + DIODE_MARGIN)

    @cached_property
    def method_nodes(self) -> dict[str, list[Requirement]]:
        """Each pin that a row's method measures or forces, with the rows that measure it."""
        nodes: dict[str, list[Requirement]] = {}
        for row in self.requirements.values():
            if row.method and row.method.kind != "board":
                for pin in (*row.method.pins, *row.method.force):
                    nodes.setdefault(pin, []).extend([row] if pin in row.method.pins else [])
        return nodes

    def judged_limit(self, key: str) -> Limit:
        """A row's limit, or for one with only a typical figure, the band past which that is far from it."""
        row = self.requirement(key)
        if row.limit.is_bounded or row.typical is None:
            return row.limit
        low, high = sorted((row.typical / FAR_FROM_TYPICAL, row.typical * FAR_FROM_TYPICAL))
        return replace(row.limit, min=low, max=high)

    def patience(self, setting: str, otherwise: float) -> float:
        """A wait that no datasheet gives: the setting of that name, where the part has one."""
        return self.number(setting) if setting in self.settings else otherwise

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

    @property
    def uses_registers(self) -> bool:
        """Whether the part is driven through registers. S²Cwire and PWM reach none, even if the file lists some."""
        return bool(self.registers) and self.interface.bus not in ("s2cwire", "pwm")

    @cached_property
    def scratch_register(self) -> Register:
        """The one with the most bits that hold what was written, by which a test can tell that a write was taken."""
        return max(self.registers.values(), key=lambda each: self.steady_bits(each.name).bit_count())

    def steady_bits(self, name: str) -> int:
        """Those of a register that hold what is written, and whose writing sets off nothing else."""
        return self._steady_bits[self.register(name).name]

    @cached_property
    def _steady_bits(self) -> dict[str, int]:
        return {name: self._steady_bits_of(register) for name, register in self.registers.items()}

    def _steady_bits_of(self, register: Register) -> int:
        increment = self.map.access.increment
        cell = self.map.cells[register.address]
        steering = [*self.map.access.assumes, *[increment] * isinstance(increment, Condition)]
        steers = any(bits[0] == register.address for condition in steering for bits in condition.bits)
        acts = cell.reserved or cell.effect or cell.mirrors is not None or steers
        return 0 if acts else int(cell.writable & ~cell.volatile)

    @property
    def latch_time(self) -> float:
        """The high after which a burst is surely over. A part with no such time acts on each edge at once."""
        return self.limit("latch-time" if self.has("latch-time") else "s2c.t_low").high

    @property
    def counts_onward(self) -> bool:
        """Whether an S²Cwire burst adds to the count before it."""
        return self.choice("counting", "afresh" if self.has("latch-time") else "onward") == "onward"

    @cached_property
    def register_at(self) -> dict[int, Register]:
        """The registers by their addresses."""
        return {register.address: register for register in self.registers.values()}

    @cached_property
    def full_scale(self) -> float:
        """A sink's nominal current at 100 %, in amperes, with this board's resistor."""
        return self.full_scale_at_default / self._scale(self.resistor)

    @property
    def ovp_output(self) -> str:
        """The output that over-voltage protection guards."""
        return self.shared_facts.ovp_output or self.output

    @property
    def switching_volts(self) -> float:
        """About the most that a switching node reaches."""
        return self.shared_facts.ovp_rating * 1.1 or 2 * self.supply_rating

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
            first = int(self.interface.bus in ONE_WIRE)
            return range(first, first + len(self.steps.values))
        level = next((output.levels[0] for output in self.map.outputs.values() if output.levels), None)
        return range(min(1 << width_of(level.bits), level.of + 1) if level else 0)

    @cached_property
    def brightest(self) -> int:
        """The code that gives the most current, which need not be the highest."""
        return max(self.codes, key=self.fraction)

    def fraction(self, code: int) -> float:
        """The share of full scale that a step gives. With no table, the steps are even."""
        if code not in self.codes:
            raise Refused(f"{self.part} has no code {code}; its codes are {self.codes.start} to {self.codes.stop - 1}")
        if not self.steps:
            return code / int(next(output.levels[0].of for output in self.map.outputs.values() if output.levels))
        return float(self.map.shares[code - self.codes.start])

    def full_scale_limit(self) -> Limit:
        """A sink's limits at full scale on this board, in amperes."""
        return self._full_scale_limit

    @cached_property
    def _full_scale_limit(self) -> Limit:
        row = self.limit("full-scale")
        if row.min is None or row.max is None:
            raise InputError(f"{self.path}: at `requirements.full-scale`: give both min and max")
        if row.unit == "%":
            limit = replace(row, min=1 + row.min, max=1 + row.max).scaled(self.full_scale)
        elif row.unit == "V":
            limit = row.scaled(1 / self.number(self.resistor))
        else:
            limit = row.scaled(self.full_scale / self.full_scale_at_default)
        limit = replace(limit, unit="A")
        return replace(limit, backstop=limit.loosened(_CURRENT_BACKSTOP))

    def step_current(self, code: int) -> Limit:
        """A step's own limits, or else the full-scale tolerance plus the table's rounding."""
        if code not in self._step_currents:
            self._step_currents[code] = self._step_current(code)
        return self._step_currents[code]

    @cached_property
    def _step_currents(self) -> dict[int, Limit]:
        return {}

    def _step_current(self, code: int) -> Limit:
        share, limit = self.fraction(code), self.full_scale_limit()
        rounding = self.steps.rounding / self._table_full_scale if self.steps else 0.5 / self.codes[-1]
        if share < 1:
            limit = limit.scaled(share).widened(rounding * self.full_scale)
            limit = replace(limit, backstop=limit.loosened(_CURRENT_BACKSTOP).widened(self.dark.high))
            if self.has("step-table") and self.requirement("step-table").standing is Standing.TYPICAL:
                limit = limit.as_typical()
        for key in (key for key, row in self.requirements.items() if row.code == code):
            own = self.limit(key).scaled(self.full_scale / self.full_scale_at_default)
            return replace(own, backstop=Limit(min(own.low, limit.low), max(own.high, limit.high), "A"))
        return limit

    def register_currents(self, registers: Mapping[int, int]) -> dict[str, float | None]:
        """Each sink's nominal current, or None where the registers that are known do not settle it."""
        shares = ((sink, self.map.share(sink, registers)) for sink in self.sinks)
        return {sink: None if share is None else share * self.full_scale for sink, share in shares}

    def sink_code(self, sink: Sink, registers: Mapping[int, int]) -> int | None:
        """The step that these registers, by address, give a sink; None if it is not known or is no step."""
        if not sink.level or sink.level.register.address not in registers:
            return None
        code = sink.level.of(registers[sink.level.register.address])
        return code if code in self.codes else None

    @property
    def _table_full_scale(self) -> float:
        return self.full_scale_at_default * 1e3 if self.steps and self.steps.unit == "mA" else 100.0
