"""`Datasheet`, through which all other code reads a part's facts. `hil.chips.loading` builds it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, TypeVar

from hil.chips import suite_policy
from hil.chips.currents import SinkCurrents
from hil.chips.facts import Register, Requirement, Setting, Sink
from hil.chips.limits import BoardLimits
from hil.chips.pins import Pin, PinKind, undeclared_pin
from hil.chips.portable.register_map import RegisterMap
from hil.chips.rules import RuleSpec
from hil.chips.schema import InterfaceTable, SharedFacts, StepsTable
from hil.errors import InputError, Refused, unknown
from hil.toml_files import convert
from hil.trace.quantity import Quantity
from hil.verdict.limit import Limit
from hil.verdict.tally import Rule

T = TypeVar("T")
DIODE_MARGIN = 0.3  # How many volts a pin may lie beyond its rails.


@dataclass(frozen=True, eq=False)
class Datasheet:
    """One part's facts, for one board. Numbers are in SI units.

    The fields hold what the family's `datasheet.toml` says, and the methods offer what follows from
    that on this board. Get one from `hil.datasheet`:

        sheet = hil.datasheet("aat1402", rset="15k")
        sheet.limit("off-time").max
        sheet.step_current(code=4)

    Attributes:
        path: The family's `datasheet.toml`.
        supply: The nominal supply voltage.
        supply_rating: The supply's absolute maximum.
        temperatures: The range over which the characteristics hold.
        temperature_rating: The junction's absolute maximum.
        settle: The time that the outputs take to settle after a change.
        output: The name of the converter's output, or "" if there is none.
        full_scale_at_default: A sink's current with every setting at its default.
        resistor: The name of the setting for the current-set resistor, or "" if there is none.
        map: What the registers' bits mean, and how a host reaches them.
        requirements: The rows as the file gives them. `requirement` fits one to this board.
        rules: The rules that `hil check` holds this part's captures to.
        rule_specs: Every declared rule, including those that this part lacks.
        readings: Our interpretations of unclear places in the datasheet.
        chosen: The settings that were given for this board. `board` adds the defaults.
        specimen: The seed that draws the emulated chip at the random corner.
        declared_pins: The interface's pins, and those under [pins].
        declares_all_pins: False with no [pins], because the family's code may then add pins.
    """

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
    rule_specs: Mapping[str, RuleSpec]
    settings: Mapping[str, Setting]
    readings: Mapping[str, str]
    facts: Mapping[str, Any]
    shared_facts: SharedFacts
    chosen: Mapping[str, str | float] = field(default_factory=dict)
    specimen: int = 0
    declared_pins: Mapping[str, Pin] = field(default_factory=dict)
    declares_all_pins: bool = False

    def __repr__(self) -> str:
        return self.part

    # The board's settings.

    def configured(self, settings: Mapping[str, Quantity]) -> "Datasheet":
        """Return the same part on a board with other `settings`, such as {"rset": "15k"}.

        Raises:
            InputError: A setting is unknown, or its value is not allowed.
        """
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
        """Return the same object for the same board, because much is worked out once for each."""
        return replace(self, chosen=dict(chosen))

    @cached_property
    def board(self) -> dict[str, str | float]:
        """Every setting's value."""
        return {
            name: self.chosen.get(name) or row.parse(row.default)
            for name, row in self.settings.items()
        }

    def choice(self, name: str, otherwise: str = "") -> str:
        """Return the setting `name` as text, or `otherwise` if the part has no such setting."""
        if name not in self.settings:
            return otherwise
        return str(self.chosen.get(name, self.settings[name].default))

    def number(self, name: str) -> float:
        """Return the numeric setting `name`: the board's value, or else the default."""
        return float(self.board[name])

    @property
    def ovp_ratio(self) -> float:
        """The output's voltage over that of the over-voltage pin, by the board's divider."""
        return 1 + self.number("ovp_top") / self.number("ovp_bottom")

    # Pins and further facts.

    @cached_property
    def pins(self) -> Mapping[str, Pin]:
        """The part's pins by role. With no [pins] table, those of the family's code are added."""
        if self.declares_all_pins:
            return self.declared_pins
        from hil.chips.catalog import roles_in_code

        # The family's code gets a copy that does not lead back here, in case it reads `pins` too.
        roles = roles_in_code(replace(self, declares_all_pins=True))
        return {role: self.pin(role) for role in (*self.declared_pins, *roles)}

    def pin(self, role: str) -> Pin:
        """Return the pin that has `role`. For an undeclared role, return what is assumed of it."""
        return self.declared_pins.get(role) or undeclared_pin(role)

    def roles_of(self, *kinds: PinKind) -> tuple[str, ...]:
        """Return the roles of the part's pins that are of any of `kinds`, such as its enables."""
        return tuple(role for role, pin in self.pins.items() if pin.kind in kinds)

    def pin_rating(self, pin: str, supply: float) -> float:
        """Return the highest voltage that `pin` tolerates while the supply is at `supply` volts."""
        facts = self.shared_facts
        if pin in facts.ratings:
            return facts.ratings[pin]
        if facts.logic_rail:
            return min(supply, facts.logic_rail) + DIODE_MARGIN
        return supply + DIODE_MARGIN

    @cached_property
    def method_nodes(self) -> dict[str, list[Requirement]]:
        """Each pin that a row's method measures or forces, with the rows that measure it."""
        nodes: dict[str, list[Requirement]] = {}
        for row in self.requirements.values():
            if not row.method or row.method.kind == "board":
                continue
            for pin in (*row.method.pins, *row.method.force):
                measuring_rows = nodes.setdefault(pin, [])
                if pin in row.method.pins:
                    measuring_rows.append(row)
        return nodes

    @property
    def ovp_output(self) -> str:
        """The output that over-voltage protection guards."""
        return self.shared_facts.ovp_output or self.output

    def facts_as(self, kind: type[T]) -> T:
        """Return the file's [facts] as an instance of `kind`, which is a family's own dataclass.

        Raises:
            InputError: A fact is missing or has the wrong type. The message names its key.
        """
        return convert(self.facts, kind, self.path, "facts")

    # Requirements, rules and their limits.

    @cached_property
    def _limits(self) -> BoardLimits:
        return BoardLimits(self)

    def has(self, key: str) -> bool:
        """Return whether the part has the requirement `key`. A rule alone does not count."""
        return key in self.requirements

    def requirement(self, key: str) -> Requirement:
        """Return the requirement `key`, such as "off-time", as it holds on this board.

        Raises:
            InputError: The part has no such requirement.
        """
        return self._limits.requirement(key)

    def limit(self, key: str) -> Limit:
        """Return the limits of the requirement or rule `key`. An unknown key raises InputError."""
        return self.rules[key].limit if key in self.rules else self.requirement(key).limit

    def rule_limit(self, key: str) -> Limit:
        """Return the limits of the rule `key`, or no bounds if the part has no such rule."""
        return self.rules[key].limit if key in self.rules else Limit()

    def sure_limit(self, rule: str) -> Limit:
        """Return the limits of a timing `rule` within which every good chip works.

        They keep a wide margin from a minimum that is only typical.
        """
        return self._limits.sure_limit(rule)

    def judged_limit(self, key: str) -> Limit:
        """Return the limits of the requirement `key`, or a wide band if it is only typical."""
        return self._limits.judged_limit(key)

    def without(self, rules: Collection[str]) -> "Datasheet":
        """Return the same part, but with its traffic not held to `rules`, which are rule ids."""
        key = frozenset(rules)
        if key not in self._copies_without_rules:
            kept = {name: rule for name, rule in self.rules.items() if name not in key}
            self._copies_without_rules[key] = replace(self, rules=kept)
        return self._copies_without_rules[key]

    @cached_property
    def _copies_without_rules(self) -> dict[frozenset[str], "Datasheet"]:
        return {}

    # Registers and S²Cwire.

    def register(self, name: str) -> Register:
        """Return the register that the datasheet calls `name`. An unknown name raises Refused."""
        if name not in self.registers:
            raise Refused(str(unknown(f"{self.part} register", name, self.registers)))
        return self.registers[name]

    @cached_property
    def register_at(self) -> dict[int, Register]:
        """The registers by their addresses."""
        return {register.address: register for register in self.registers.values()}

    @property
    def uses_registers(self) -> bool:
        """Whether the part is driven through registers. S²Cwire and PWM never reach any."""
        return bool(self.registers) and self.interface.bus not in ("s2cwire", "pwm")

    @property
    def latch_time(self) -> float:
        """The high time after which an S²Cwire burst is certainly over."""
        if self.has("latch-time"):
            return self.limit("latch-time").high
        # This part acts on each edge at once.
        return self.limit("s2c.t_low").high

    @property
    def counts_onward(self) -> bool:
        """Whether an S²Cwire burst adds to the count before it."""
        default = "afresh" if self.has("latch-time") else "onward"
        return self.choice("counting", default) == "onward"

    # The sinks' currents.

    @cached_property
    def _currents(self) -> SinkCurrents:
        return SinkCurrents(self)

    @cached_property
    def full_scale(self) -> float:
        """A sink's nominal current at 100 %, with this board's resistor."""
        return self.full_scale_at_default / self._limits.scale(self.resistor)

    @cached_property
    def codes(self) -> range:
        """Every step: edge counts from 1 on S²Cwire, and register values from 0 elsewhere."""
        return self._currents.codes()

    @cached_property
    def brightest(self) -> int:
        """The code that gives the most current, which need not be the highest code."""
        return max(self.codes, key=self.fraction)

    @property
    def dark(self) -> Limit:
        """The current of a sink that is off: under 0.5 % of full scale."""
        return self._currents.dark()

    def fraction(self, code: int) -> float:
        """Return the fraction of full scale at the step `code`. An unknown code raises Refused."""
        return self._currents.fraction(code)

    def full_scale_limit(self) -> Limit:
        """Return a sink's limits at full scale on this board."""
        return self._currents.full_scale_limit

    def step_current(self, code: int) -> Limit:
        """Return a sink's limits at the step `code`, in amperes.

        They are the step's own, or else the full-scale tolerance plus the table's rounding.
        """
        return self._currents.step_limit(code)

    def register_currents(self, registers: Mapping[int, int]) -> dict[str, float | None]:
        """Return each sink's nominal current, given the values of `registers` by address.

        A current is None if it depends on a register that is not given.
        """
        return self._currents.from_registers(registers)

    def sink_code(self, sink: Sink, registers: Mapping[int, int]) -> int | None:
        """Return the step of `sink`, given the values of `registers` by address.

        The result is None if the sink's register is not given, or if its value is no step.
        """
        return self._currents.code_in(sink, registers)

    # What the suites and benches choose.

    @cached_property
    def settling_time(self) -> float:
        """The wait before a measurement: `settle`, or longer if the board slows the soft start."""
        scales = [self._limits.scale(row.scales_with) for row in self.requirements.values()]
        return self.settle * max([1.0, *scales])

    def wait_setting(self, setting: str, otherwise: float) -> float:
        """Return the wait in the board's `setting`, or `otherwise` if the part has no such setting.

        Such settings hold the waits that no datasheet gives.
        """
        return self.number(setting) if setting in self.settings else otherwise

    patience = wait_setting  # The name in earlier releases.

    @property
    def least_duty(self) -> float:
        """The least PWM duty. It is 1 % if the datasheet gives none."""
        return suite_policy.least_duty(self)

    @property
    def switching_volts(self) -> float:
        """About the highest voltage that a switching node reaches."""
        return suite_policy.switching_volts(self)

    @cached_property
    def scratch_register(self) -> Register:
        """The register by which a test can best tell that a write was taken."""
        return suite_policy.scratch_register(self)

    def steady_bits(self, name: str) -> int:
        """Return the bits of the register `name` that read back as written, with no side effect."""
        return self._steady_bits[self.register(name).name]

    @cached_property
    def _steady_bits(self) -> dict[str, int]:
        return {
            name: suite_policy.steady_bits(self, register)
            for name, register in self.registers.items()
        }
