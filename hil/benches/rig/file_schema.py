"""The schema of a rig's bench file: one class for each kind of TOML table.

Quantities stay as text here, such as "20 ms". `validation.py` checks them.
"""

from typing import Annotated, Any, Literal

from msgspec import Meta

from hil.chips.schema import Byte, StrictTable

Pin = Annotated[int, Meta(ge=0, le=15)]
Channel = Annotated[int, Meta(ge=0, le=31)]
Nodes = Annotated[list[str], Meta(min_length=1)]
# A spare adapter pin that goes to the analyzer and the oscilloscope, but not to the chip. When its
# edge shows in the capture, everything sent before it has arrived. It also triggers records.
MARKER = "marker"
# FTDI's serial engine (MPSSE) fixes the pins of a bus.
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
ADAPTER_VOLTS = 3.3  # The high level of an FTDI adapter's pins.
PULL_DOWN = "3.3 kohm"  # What we advise for a pin that must not float high.


class PortTable(StrictTable, frozen=True, kw_only=True):
    """A table under [ports]: one port of an FTDI adapter.

    `pins` maps each logic line to its pin. The keys from `select` on are the kinds of relay. Each
    maps a node (for `board`, a "setting=value") to the pin that energises the relay when low.
    """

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
    """The [analyzer] table.

    `channels` maps each line to its channel, and `command` replaces sigrok-cli. `channel_name`,
    such as "CH{}", and `options` are for a driver that `analyzer_models.py` does not know.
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
    """The keys of every SCPI instrument. Without a `dialect`, its answer to *IDN? chooses one."""

    resource: str
    dialect: str = ""
    timeout: str = "3 s"


class RatedTable(InstrumentTable, frozen=True, kw_only=True):
    """The keys of an instrument with a stated accuracy.

    The error of a value is at most `accuracy` times the value, plus `offset`. `settle` is the time
    to wait after a change.
    """

    accuracy: str
    offset: str
    settle: str = "10 ms"


def relays_of(measures: str, nodes: list[str]) -> dict[str, str]:
    """Return the name of the relay that connects each node to a meter or an oscilloscope input."""
    kind = "select" if measures == "current" else "probe"
    return {node: f"{kind}.{node}" for node in nodes}


class MeterTable(RatedTable, frozen=True, kw_only=True):
    """A table under [meters].

    A meter on several `nodes` needs a relay for each. `aperture` is the shortest integration time.
    """

    measures: Literal["current", "voltage"]
    nodes: Nodes
    aperture: str = "20 ms"
    range_accuracy: str = ""

    @property
    def relays(self) -> dict[str, str]:
        """The relay that connects each node."""
        return relays_of(self.measures, self.nodes)


class SourceTable(RatedTable, frozen=True, kw_only=True):
    """A table under [sources] or [loads]. The output must reach a new value within `deadline`."""

    current_limit: str
    channel: int | None = None
    voltage: str = ""
    deadline: str = "3 s"
    current_offset: str = ""
    nodes: list[str] = []


class SupplyTable(SourceTable, frozen=True, kw_only=True):
    """The [supply] table, for the chip's supply. Its `voltage` replaces the nominal one."""

    level_shifters: bool = False


class InputTable(StrictTable, frozen=True, kw_only=True):
    """A table under [scope.inputs].

    An input that measures currents has a `shunt`: its volts per ampere, including any amplifier.
    `probe` is the probe's attenuation.
    """

    channel: Annotated[int, Meta(ge=1, le=8)]
    nodes: Nodes
    shunt: str = ""
    probe: Annotated[float, Meta(gt=0)] = 1

    @property
    def relays(self) -> dict[str, str]:
        """The relay that connects each node."""
        return relays_of("current" if self.shunt else "voltage", self.nodes)


class ScopeTable(InstrumentTable, frozen=True, kw_only=True):
    """The [scope] table.

    `marker` is the trigger channel. `accuracy` covers the gain, the shunts and the probes together.
    """

    marker: Annotated[int, Meta(ge=1, le=8)]
    marker_probe: Annotated[float, Meta(gt=0)] = 1
    accuracy: str = "3 %"
    inputs: dict[str, Any] = {}


class TemperatureTable(StrictTable, frozen=True, kw_only=True):
    """The [temperature] table.

    `factory` names the user's forcer class, as "module:name". A test that needs a temperature
    outside `min` to `max` is skipped.
    """

    factory: str
    max: str
    tolerance: str
    min: str = "25 C"
    zones: list[str] = []
    move_time: str = "120 s"


class RigFile(StrictTable, frozen=True, kw_only=True):
    """The whole bench file. `RigConfig.parse` validates the tables that the user names."""

    kind: Literal["rig"]
    part: str = ""  # Only `hil record --board` does without one.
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
