"""The keys of a `datasheet.toml`, format version 1."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

SCHEMA = 1
Byte = Annotated[int, Meta(ge=0, le=255)]
ONE_WIRE = ("s2cwire", "as2cwire")
AS2C_MOST_DATA = 16  # A burst of more edges is an address.


class StrictTable(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A TOML table in which an unknown key is a mistake."""


class ForParts(StrictTable, frozen=True, kw_only=True):
    """A row that holds only for the parts or groups in `parts`, or with none given, for all."""

    parts: list[str] | None = None


class NumberedRow(ForParts, frozen=True, kw_only=True):
    """With `count`, so many of them, numbered from `first` wherever `{n}` stands."""

    count: Annotated[int, Meta(ge=1, le=256)] = 1
    first: Annotated[int, Meta(ge=0)] = 1


class SupplyRatingsTable(StrictTable, frozen=True, kw_only=True):
    """The suites power the part at `nominal`, and never above `absolute_max`."""

    nominal: str
    absolute_max: str


class TemperatureRatingsTable(StrictTable, frozen=True, kw_only=True):
    """The range over which the characteristics hold, and the junction's absolute maximum."""

    min: str = "25 C"
    max: str = "25 C"
    absolute_max: str = ""


class WrapTable(StrictTable, frozen=True, kw_only=True):
    """In a burst, register `to` comes `after` this one; with `flags`, only if the register byte had just those."""

    after: Byte
    to: Byte
    flags: Byte | None = None


class InterfaceTable(StrictTable, frozen=True, kw_only=True):
    """`line` carries a PWM part's dimming. `step` is how far the register address moves in a burst."""

    bus: Literal["i2c", "spi", "s2cwire", "as2cwire", "pwm"]
    line: Literal["en", "pwm"] = "en"
    enable_pin: bool = False
    addresses: list[Byte] = []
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
    passes_over: bool = False
    assumes: str | list[str] = ""
    status: str = ""
    start_time: str = ""
    mode: Annotated[int, Meta(ge=0, le=3)] = 0
    modes: list[str] = []  # Ways of driving it that the suites go through, the usual one first.


class PinTable(ForParts, frozen=True, kw_only=True):
    """A row of [pins], whose key is the pin's role. `name` is the datasheet's, and `spellings` are further names."""

    kind: Literal["enable", "clock", "data", "select", "pwm", "sync", "fault", "rail"] | None = None
    name: str = ""
    spellings: list[str] = []


class CurrentTable(StrictTable, frozen=True, kw_only=True):
    """Full scale is `full_scale`, or `gain` times `reference` over the setting that `resistor` names."""

    full_scale: str = ""
    gain: float = 1.0
    reference: str = ""
    resistor: str = ""


class StepsTable(StrictTable, frozen=True, kw_only=True):
    """`values` are in the order of their codes, and may be off by `rounding`, which is in `unit` too."""

    unit: Literal["%", "mA"]
    values: Annotated[list[float], Meta(min_length=2, max_length=256)]
    rounding: Annotated[float, Meta(ge=0)] = 0.0
    wraps: bool = False


class FactorTable(StrictTable, frozen=True, kw_only=True):
    """A share of full scale: `bits`, less those of `minus`, over `of`. It counts only `when` those conditions hold."""

    bits: str
    minus: str = ""
    of: Annotated[int, Meta(ge=0)] = 0
    when: str | list[str] = ""


class SinkTable(NumberedRow, frozen=True, kw_only=True):
    """`level` and `enable` name fields, registers or their bits, like CTRL[7:4]."""

    level: str | FactorTable | list[str | FactorTable] = ""
    enable: str | list[str] = ""


class RegisterTable(NumberedRow, frozen=True, kw_only=True):
    """A row's registers are `stride` apart. The last four keys are what a write sets off."""

    address: Byte
    source: str
    default: Byte | None = None
    mask: Byte = 0xFF
    writable: Byte | None = None
    reserved: bool = False
    stride: Annotated[int, Meta(ge=1)] = 1
    volatile: bool | Byte | None = None
    mirrors: str = ""
    unless: str = ""
    at_once: bool = False
    busy: str = ""
    resets: bool | Byte = False
    copies: dict[str, str] = {}
    updates: bool = False


class CommandTable(ForParts, frozen=True, kw_only=True):
    """A first byte that takes no value, and what it sets off."""

    code: Byte
    busy: str = ""
    resets: bool = False
    copies: dict[str, str] = {}
    updates: bool = False


class FieldTable(NumberedRow, frozen=True, kw_only=True):
    """`bits` has the most significant first. `codes` names the values from 0 up, or each with its value."""

    bits: str | list[str]
    codes: list[str] | dict[str, int] = []
    signed: bool = False
    packed: Annotated[int, Meta(ge=1, le=8)] = 1
    faults: list[str] = []
    trip: str = ""
    clears: list[str] = []
    ranged: bool = False


class SettingTable(ForParts, frozen=True, kw_only=True):
    """One of `choices`, or else a quantity from `min` to `max`."""

    help: str
    default: str
    choices: list[str] = []
    rated: tuple[str, str] | None = None
    min: str = ""
    max: str = ""


class RuleTable(ForParts, frozen=True, kw_only=True):
    """`row` is short for a source in the electrical characteristics."""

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
    """`untested` says why no bench here can measure it. `code` is the step that its limits are for."""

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

    resistor_table: list[str | float] = []  # Values of the set resistor that the datasheet lists.
    witnesses: dict[
        str, str
    ] = {}  # A sink or rail of each converter or chip, with its thermal zone.
    ovp_output: str = ""  # The output that over-voltage protection guards, if not the main one.
    ovp_rating: float = 0.0  # The most volts that the guarded output is rated for.
    ratings: dict[
        str, float
    ] = {}  # The most volts that a pin takes, where that is not 0.3 V above the supply.
    logic_rail: float = (
        0.0  # The volts of its own regulator, where that and not the supply bounds its other pins.
    )
    fault_levels: dict[
        str, float
    ] = {}  # Volts that are surely a fault, for each analog input that is watched.
    full_scale_on_any_supply: bool = True
    low_duty_hertz: float = 0.0  # The frequency at which `low-duty` is stated.
    rail_up: float = 0.9  # The share of its settled magnitude at which a rail is up.
    high_share: float = 0.7  # A logic high, as a share of the bus's supply.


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
