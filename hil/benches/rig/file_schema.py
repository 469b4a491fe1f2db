"""The keys of a rig's bench file."""

from typing import Annotated, Any, Literal

from msgspec import Meta

from hil.chips.schema import Byte, StrictTable

Pin = Annotated[int, Meta(ge=0, le=15)]
Channel = Annotated[int, Meta(ge=0, le=31)]
Nodes = Annotated[list[str], Meta(min_length=1)]
MARKER = "marker"
BUS_PINS = {"i2c": {"scl": 0, "sda": 1}, "spi": {"clk": 0, "mosi": 1, "cs": 3}}
RELAY_KINDS = (
    "select",
    "probe",
    "open",
    "short",
    "unused",
    "source",
    "load",
    "high",
    "low",
    "board",
)
ADAPTER_VOLTS = 3.3
PULL_DOWN = "3.3 kohm"


class PortTable(StrictTable, frozen=True, kw_only=True):
    """Each relay table goes from a node, or for `board` from "setting=value", to the pin that energises it when low."""

    url: str
    bus: Literal["i2c", "spi"] | None = None
    frequency: str = ""
    pins: dict[str, Pin] = {}
    select: dict[str, Pin] = {}
    probe: dict[str, Pin] = {}
    open: dict[str, Pin] = {}
    short: dict[str, Pin] = {}
    unused: dict[str, Pin] = {}
    source: dict[str, Pin] = {}
    load: dict[str, Pin] = {}
    high: dict[str, Pin] = {}
    low: dict[str, Pin] = {}
    board: dict[str, Pin] = {}

    @property
    def relays(self) -> dict[str, int]:
        """The pin of each relay, by a name such as "open.CS1"."""
        return {
            f"{kind}.{node}": pin
            for kind in RELAY_KINDS
            for node, pin in getattr(self, kind).items()
        }

    @property
    def lines(self) -> dict[str, int]:
        """The pin of each logic line, the bus's own included."""
        return {**BUS_PINS.get(self.bus or "", {}), **self.pins}


class AnalyzerTable(StrictTable, frozen=True, kw_only=True):
    """`channels` gives each line's channel, and `command` stands in for sigrok-cli.

    `channel_name`, as "CH{}", and `options` are for a driver that is not among the known ones.
    """

    channels: dict[str, Channel]
    driver: str = "fx2lafw"
    samplerate: str = "24 MHz"
    sample_bytes: Annotated[int, Meta(ge=1, le=8)] | None = None
    channel_name: Annotated[str, Meta(pattern=r"^[^{},=]*\{\}[^{},=]*$")] | None = None
    options: dict[str, str] = {}
    command: Annotated[list[str], Meta(min_length=1)] | None = None
    timeout: str = "10 s"


class InstrumentTable(StrictTable, frozen=True, kw_only=True):
    """`dialect` names its command set, where its answer to *IDN? is not to choose one."""

    resource: str
    dialect: str = ""
    timeout: str = "3 s"


class RatedTable(InstrumentTable, frozen=True, kw_only=True):
    """A value is good to `accuracy` of itself plus `offset`. `settle` is the wait after a change."""

    accuracy: str
    offset: str
    settle: str = "10 ms"


def relays_of(measures: str, nodes: list[str]) -> dict[str, str]:
    """The relay that connects each node to a meter or to an input of the oscilloscope."""
    return {node: f"{'select' if measures == 'current' else 'probe'}.{node}" for node in nodes}


class MeterTable(RatedTable, frozen=True, kw_only=True):
    """A meter on several `nodes` needs a relay for each. `aperture` is the least time that a reading integrates."""

    measures: Literal["current", "voltage"]
    nodes: Nodes
    aperture: str = "20 ms"
    range_accuracy: str = ""

    @property
    def relays(self) -> dict[str, str]:
        """The relay that connects each node."""
        return relays_of(self.measures, self.nodes)


class SourceTable(RatedTable, frozen=True, kw_only=True):
    """A supply, a source-measure unit or a load. It must be at a new value within `deadline`."""

    current_limit: str
    channel: int | None = None
    voltage: str = ""
    deadline: str = "3 s"
    current_offset: str = ""
    nodes: list[str] = []


class SupplyTable(SourceTable, frozen=True, kw_only=True):
    """The chip's supply. Its `voltage` replaces the nominal one."""

    level_shifters: bool = False


class InputTable(StrictTable, frozen=True, kw_only=True):
    """An input of the oscilloscope. One on currents has a `shunt`: its volts for an ampere, with any amplifier."""

    channel: Annotated[int, Meta(ge=1, le=8)]
    nodes: Nodes
    shunt: str = ""
    probe: Annotated[float, Meta(gt=0)] = 1

    @property
    def relays(self) -> dict[str, str]:
        """The relay that connects each node."""
        return relays_of("current" if self.shunt else "voltage", self.nodes)


class ScopeTable(InstrumentTable, frozen=True, kw_only=True):
    """`marker` is the channel that triggers it. `accuracy` is that of its gain, shunts and probes together."""

    marker: Annotated[int, Meta(ge=1, le=8)]
    marker_probe: Annotated[float, Meta(gt=0)] = 1
    accuracy: str = "3 %"
    inputs: dict[str, Any] = {}


class TemperatureTable(StrictTable, frozen=True, kw_only=True):
    """`factory`, as module:name, makes the forcer. A test that asks for what is not from `min` to `max` is skipped."""

    factory: str
    max: str
    tolerance: str
    min: str = "25 C"
    zones: list[str] = []
    move_time: str = "120 s"


class RigFile(StrictTable, frozen=True, kw_only=True):
    """The whole file. Its named tables are validated one by one, in `RigConfig`."""

    kind: Literal["rig"]
    part: str
    analyzer: AnalyzerTable
    address: Byte | None = None
    settle: str = ""
    relay_time: str = "20 ms"
    mains: str = ""
    lock: str = ""
    lock_wait: str = "5 s"
    visa: str = "@py"
    board: dict[str, str | float] = {}
    ports: dict[str, Any] = {}
    meters: dict[str, Any] = {}
    sources: dict[str, Any] = {}
    loads: dict[str, Any] = {}
    dialects: dict[str, Any] = {}
    supply: SupplyTable | None = None
    scope: ScopeTable | None = None
    temperature: TemperatureTable | None = None
