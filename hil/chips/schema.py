"""The keys of a `datasheet.toml`, format version 1. `docs/own-chip.md` describes each key.

Each class is one kind of TOML table, and msgspec checks a file against these classes. Figures are
texts with units, such as "1.3 us", which `hil.chips.loading` turns into numbers.
"""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

SCHEMA = 1
Byte = Annotated[int, Meta(ge=0, le=255)]
# The loader checks that such a value fits its register, which may have several bytes.
RegisterValue = Annotated[int, Meta(ge=0)]
ByteOrder = Literal["big", "little"]
ONE_WIRE = ("s2cwire", "as2cwire")
AS2C_MOST_DATA = 16  # A burst of more edges is an address.


class StrictTable(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A TOML table in which an unknown key is a mistake."""


class ForParts(StrictTable, frozen=True, kw_only=True):
    """A row that holds only for the parts or groups in `parts`, or by default for all."""

    parts: list[str] | None = None


class NumberedRow(ForParts, frozen=True, kw_only=True):
    """A row that may stand for several. `{n}` in its texts runs from `first` to `count`.

    With `first = 0`, it runs to `count` - 1.
    """

    count: Annotated[int, Meta(ge=1, le=256)] = 1
    first: Annotated[int, Meta(ge=0)] = 1


class SupplyRatingsTable(StrictTable, frozen=True, kw_only=True):
    """[supply]. The suites power the part at `nominal`, and never above `absolute_max`."""

    nominal: str
    absolute_max: str


class TemperatureRatingsTable(StrictTable, frozen=True, kw_only=True):
    """The range over which the characteristics hold, and the junction's absolute maximum."""

    min: str = "25 C"
    max: str = "25 C"
    absolute_max: str = ""


class WrapTable(StrictTable, frozen=True, kw_only=True):
    """A jump of the register pointer: in a burst, the register `to` follows the register `after`.

    With `flags`, the jump happens only if the register byte had exactly those flags.
    """

    after: Byte
    to: Byte
    flags: Byte | None = None


class InterfaceTable(StrictTable, frozen=True, kw_only=True):
    """[interface], which says how a host talks to the part.

    `line` is the pin that carries a PWM part's dimming. `step` is how far the register address
    moves for each value of a burst. `general_call_reset` is None if the datasheet does not say.
    """

    bus: Literal["i2c", "spi", "s2cwire", "as2cwire", "pwm"]
    line: Literal["en", "pwm"] = "en"
    enable_pin: bool = False
    addresses: list[Byte] = []
    group_addresses: list[Byte] = []
    group_when: str | list[str] = ""
    general_call_reset: bool | None = None
    byte_order: ByteOrder = "big"
    burst: Literal["pairs", "sequential"] = "sequential"
    step: Annotated[int, Meta(ge=1, le=8)] = 1
    readable: bool = True
    read_bit: Byte = 0x80
    write_bit: Byte = 0
    flag_bits: Byte = 0
    increment: bool | Byte | str = True
    wrap: list[WrapTable] = []
    register_byte: bool = True
    frame_bytes: Annotated[int, Meta(ge=0, le=16)] = 0
    shifts_unselected: bool = False
    passes_over: bool = False
    assumes: str | list[str] = ""
    status: str = ""
    start_time: str = ""
    mode: Annotated[int, Meta(ge=0, le=3)] = 0
    modes: list[str] = []  # Ways of driving it that the suites go through, the usual one first.


class PinTable(ForParts, frozen=True, kw_only=True):
    """A row of [pins], whose key is the pin's role.

    `name` is the datasheet's name, and `spellings` are further names that a channel may have.
    """

    kind: Literal["enable", "clock", "data", "select", "pwm", "sync", "fault", "rail"] | None = None
    name: str = ""
    spellings: list[str] = []


class CurrentTable(StrictTable, frozen=True, kw_only=True):
    """[current], which gives a sink's full-scale current.

    That is `full_scale`, or else `gain` * `reference` / the setting that `resistor` names.
    """

    full_scale: str = ""
    gain: float = 1.0
    reference: str = ""
    resistor: str = ""


class StepsTable(StrictTable, frozen=True, kw_only=True):
    """[steps], the table of brightness steps.

    `values` are in the order of their codes, and may be off by `rounding`. Both are in `unit`.
    """

    unit: Literal["%", "mA"]
    values: Annotated[list[float], Meta(min_length=2, max_length=256)]
    rounding: Annotated[float, Meta(ge=0)] = 0.0
    wraps: bool = False


class FactorTable(StrictTable, frozen=True, kw_only=True):
    """One factor of a sink's current: (`bits` - `minus`) / `of`.

    The factor counts only while the conditions in `when` hold.
    """

    bits: str
    minus: str = ""
    of: Annotated[int, Meta(ge=0)] = 0
    when: str | list[str] = ""


class SinkTable(NumberedRow, frozen=True, kw_only=True):
    """A row of [sinks]. `level` and `enable` name fields, registers or bits, like CTRL[7:4]."""

    level: str | FactorTable | list[str | FactorTable] = ""
    enable: str | list[str] = ""


class RegisterTable(NumberedRow, frozen=True, kw_only=True):
    """A row of [registers]. The registers of a numbered row are `stride` addresses apart.

    `busy`, `resets`, `copies` and `updates` are the side effects of a write.
    """

    address: Byte
    source: str
    bytes: Annotated[int, Meta(ge=1, le=32)] = 1
    byte_order: ByteOrder | None = None
    default: RegisterValue | None = None
    mask: RegisterValue | None = None
    writable: RegisterValue | None = None
    writable_when: str | list[str] = ""
    reserved: bool = False
    stride: Annotated[int, Meta(ge=1)] = 1
    volatile: bool | RegisterValue | None = None
    mirrors: str = ""
    unless: str = ""
    at_once: bool = False
    busy: str = ""
    resets: bool | RegisterValue = False
    copies: dict[str, str] = {}
    updates: bool = False


class CommandTable(ForParts, frozen=True, kw_only=True):
    """A row of [commands]: a first byte that selects no register, and its side effects."""

    code: Byte
    takes_data: bool = False
    busy: str = ""
    resets: bool = False
    copies: dict[str, str] = {}
    updates: bool = False


class FieldTable(NumberedRow, frozen=True, kw_only=True):
    """A row of [fields]. `bits` lists the most significant piece first.

    `codes` is a list of names for the values from 0 up, or a table from name to value.
    """

    bits: str | list[str]
    codes: list[str] | dict[str, int] = []
    signed: bool = False
    bcd: bool = False
    packed: Annotated[int, Meta(ge=1, le=8)] = 1
    faults: list[str] = []
    trip: str = ""
    clears: list[str] = []
    ranged: bool = False


class SettingTable(ForParts, frozen=True, kw_only=True):
    """A row of [settings]. Its value is one of `choices`, or else a number from `min` to `max`."""

    help: str
    default: str
    choices: list[str] = []
    rated: tuple[str, str] | None = None
    min: str = ""
    max: str = ""


class RuleTable(ForParts, frozen=True, kw_only=True):
    """A row of [rules]. `row` is short for a `source` in the electrical characteristics."""

    source: str = ""
    row: str = ""
    reading: str = ""
    min: str = ""
    typ: str = ""
    max: str = ""
    advisory: bool = False


class MethodTable(StrictTable, frozen=True, kw_only=True):
    """How the generic test measures a row. The manual's page on your own chip has each key."""

    kind: Literal["value", "threshold", "change", "load", "frequency", "duty", "board"] = "value"
    measure: str | Annotated[list[str], Meta(min_length=1)]
    state: Literal["off", "enabled", "lit", "any", "driving"] = "lit"
    at: str | list[str] = []
    force: dict[str, str] = {}
    leds: dict[str, Literal["open", "short", "unused"]] = {}
    supplies: tuple[str, str] | None = None
    per: str = ""
    within: str = "3 %"
    reference: str = ""
    above_supply: bool = False


class RequirementTable(RuleTable, frozen=True, kw_only=True):
    """A row of [requirements]. `hil.chips.facts.Requirement` explains its keys."""

    title: str = ""
    untested: str = ""
    code: int | None = None
    standing: Literal["guaranteed", "typical", "open"] | None = None
    min_is_typical: bool = False
    conditions: dict[str, str | tuple[str, str]] = {}
    sweeps: Literal["supply", "temperature"] | None = None
    backstop: str = ""
    scales_with: str = ""
    method: MethodTable | None = None


class SharedFacts(Struct, frozen=True, kw_only=True):
    """The keys of [facts] that the shared code reads. A family's own code may read others."""

    # The values of the current-set resistor that the datasheet lists.
    resistor_table: list[str | float] = []
    # One sink or rail of each converter or chip, with its thermal zone.
    witnesses: dict[str, str] = {}
    # The output that over-voltage protection guards, if that is not the main output.
    ovp_output: str = ""
    # The highest voltage that the guarded output is rated for.
    ovp_rating: float = 0.0
    # The highest voltage of each pin whose rating is not 0.3 V above the supply.
    ratings: dict[str, float] = {}
    # The voltage of the chip's own regulator, if that and not the supply bounds its other pins.
    logic_rail: float = 0.0
    # For each monitored analog input, a voltage that is certainly a fault.
    fault_levels: dict[str, float] = {}
    full_scale_on_any_supply: bool = True
    # The frequency at which `low-duty` is stated.
    low_duty_hertz: float = 0.0
    # The fraction of its settled magnitude at which a rail counts as up.
    rail_up: float = 0.9
    # A logic high, as a fraction of the bus's supply.
    high_share: float = 0.7


# How a message describes each shared fact that is not a plain number.
FACT_FORMS = {
    "resistor_table": 'a list like ["10k", "20k"]',
    "witnesses": 'a table like { CS1 = "" }',
    "ovp_output": "the name of an output",
    "ratings": "a table of volts like { FB = 6.0 }",
    "fault_levels": "a table of volts like { FB = 0.4 }",
    "full_scale_on_any_supply": "true or false",
}


class FamilyTable(StrictTable, frozen=True, kw_only=True):
    """The whole file, after a part's own table was laid over it."""

    family: Annotated[str, Meta(pattern="^[a-z][a-z0-9_]*$")]
    title: str
    document: str
    interface: InterfaceTable
    supply: SupplyRatingsTable
    temperature: TemperatureRatingsTable = TemperatureRatingsTable()
    description: str = ""
    settle: str = "1 ms"
    output: str = ""
    current: CurrentTable | None = None
    steps: StepsTable | None = None
    groups: dict[str, list[str]] = {}
    pins: dict[str, Any] = {}
    sinks: dict[str, Any] = {}
    registers: dict[str, Any] = {}
    fields: dict[str, Any] = {}
    commands: dict[str, Any] = {}
    settings: dict[str, Any] = {}
    requirements: dict[str, Any] = {}
    rules: dict[str, Any] = {}
    readings: dict[str, str] = {}
    reasons: dict[str, str] = {}
    facts: dict[str, Any] = {}
