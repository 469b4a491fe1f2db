"""Connecting a rig's meters, sources, loads and oscilloscope to the chip's nodes, by relays.

A node is a pin or a net of the board, such as "VOUT" or the sink "CS1". "IIN" is the supply
current. A relay is named for its kind and its node, such as "source.OVP".
"""

from collections.abc import Iterable
from dataclasses import dataclass

from hil.benches.backend import ScopeRecord, StimulusSpoiled
from hil.benches.capability import Capability
from hil.benches.rig.equipment import Equipment
from hil.benches.rig.file_schema import MARKER, InputTable
from hil.benches.rig.meters import Meter
from hil.benches.rig.power_source import PowerSource
from hil.chips.datasheet import Datasheet
from hil.errors import MissingCapability
from hil.trace.quantity import parse, show
from hil.trace.trace import Trace
from hil.verdict.limit import Measurement

# These are our choices.
_SINK_HEADROOM = 1.5  # A sink's meter rests on a range that holds this multiple of full scale.
_SINK_RESOLUTION = 1e-3  # A range error below this fraction of full scale is good enough.
_MAX_VOLTS = 60.0  # A voltmeter rests on a range that holds this.
_LOAD_AMPERES = 0.05  # To draw this much is a job for a load, not for a source-measure unit.
# A record is longer than asked by this factor, because the stimulus may lag the trigger.
_RECORD_MARGIN = 1.3


@dataclass(frozen=True)
class _Forcing:
    """The source or load that forces a node, and the relay that connects it."""

    source: PowerSource
    relay: str


@dataclass(frozen=True)
class _ArmedScope:
    """The input that will be recorded, the tick at which it was armed, and the seconds wanted."""

    scope_input: InputTable
    since: int
    length: float


def _shunt_ohms(scope_input: InputTable) -> float:
    """Return the input's volts per ampere, or 1 for an input that measures volts."""
    return parse(scope_input.shunt or 1, "ohm")


class Switchboard:
    """Chooses an instrument for each request, and switches its relays in a safe order."""

    def __init__(self, equipment: Equipment) -> None:
        self._equipment = equipment
        self._relays = equipment.relays
        self._forced: dict[str, _Forcing] = {}
        self._armed: _ArmedScope | None = None

    def begin(self, sheet: Datasheet) -> None:
        """Start on a new board with nothing connected, and put each meter on a safe range."""
        self._sheet = sheet
        self._forced = {}
        supply = self._equipment.supply
        for meter in self._equipment.meters:
            if meter.unit == "V":
                meter.peak = _MAX_VOLTS
            elif set(meter.nodes) & set(sheet.sinks) and "IIN" not in meter.nodes:
                meter.peak = _SINK_HEADROOM * sheet.full_scale
            elif supply:
                meter.peak = supply.current_limit
            meter.rest()

    def measure(self, node: str, unit: str, period: float) -> Measurement:
        """Measure the voltage ("V") or current ("A") of a node, over whole `period`s.

        The source that forces a node measures it too, unless a voltmeter can.
        """
        meter = self._meter(node, unit)
        has_voltmeter = meter is not None and unit == "V"
        if node in self._forced and not has_voltmeter:
            return self._forced[node].source.read(node, unit)
        if not meter:
            if unit == "V":
                raise Capability.VOLTAGE.missing(node)
            if node in self._sheet.sinks:
                raise Capability.CURRENT.missing(node)
            raise Capability.SUPPLY_CURRENT.missing(node)
        if self._connect(meter.nodes, node):
            self._equipment.stimulus.wait(parse(meter.table.settle, "s"))
        is_sink = unit == "A" and node in self._sheet.sinks
        enough = _SINK_RESOLUTION * self._sheet.full_scale if is_sink else 0.0
        measured = meter.read(node, period, enough)
        if unit == "A" and not is_sink:
            self._relays.only(meter.nodes.values(), None)  # Its shunt would lower the supply.
        return measured

    def force(self, node: str, volts: float, relay_kind: str = "source") -> None:
        """Force a voltage. The source is connected once it has the voltage, and is checked again.

        With a `relay_kind` of "high" or "low", the source sets that level of a line's driver.
        """
        source = self._source_on(self._equipment.sources, node)
        relay = f"{relay_kind}.{node}"
        capability = Capability.SOURCE if relay_kind == "source" else Capability.LEVELS
        if not source:
            raise capability.missing(node)
        # A source that serves only one node may be wired straight to it.
        needs_relay = relay_kind != "source" or len(source.table.nodes) > 1
        if needs_relay and relay not in self._relays:
            raise capability.missing(node)
        must_sink = (
            relay_kind == "low"
            or node in self._sheet.shared_facts.fault_levels
            or node in self._sheet.sinks
        )
        if (volts < 0 or must_sink) and not source.dialect.four_quadrant:
            raise Capability.SMU.missing(case=f"{show(volts, 'V')} on {node}")
        self._claim(source, node, relay)
        source.set_voltage(volts)
        if self._relays.switch({relay: True}):
            source.confirm()

    def force_current(self, node: str, amperes: float, max_volts: float) -> None:
        """Force a current into a node. A load draws a negative current that no source can."""
        source = self._source_on(self._equipment.sources, node)
        load = self._source_on(self._equipment.loads, node)
        if source and source.dialect.current and abs(amperes) <= source.current_limit:
            self._drive_current(source, node, f"source.{node}", amperes, max_volts)
        elif load and 0 <= -amperes <= load.current_limit:
            self._drive_current(load, node, f"load.{node}", -amperes, max_volts)
        else:
            capability = Capability.LOAD if amperes <= -_LOAD_AMPERES else Capability.SMU
            raise capability.missing(case=f"{show(amperes, 'A')} on {node}")

    def _drive_current(
        self, source: PowerSource, node: str, relay: str, amperes: float, max_volts: float
    ) -> None:
        self._claim(source, node, relay)
        # The relay closes first. Into an open relay, the source would rise to its voltage limit,
        # and the pin would then meet that voltage.
        if not source.is_on and relay in self._relays:
            self._relays.switch({relay: True})
        source.set_current(amperes, max_volts)
        self._equipment.stimulus.wait(parse(source.table.settle, "s"))

    def release(self, node: str) -> None:
        """Stop forcing a node. The source is disconnected before it is switched off."""
        if node in self._forced:
            forcing = self._forced.pop(node)
            self._relays.switch({forcing.relay: False})
            forcing.source.off()

    def accuracy(self, node: str, value: float, unit: str) -> float:
        """Return the largest error of a value forced on a node, or 0 if nothing can force it."""
        if node in self._forced:
            return self._forced[node].source.accuracy(value, unit)
        source = self._source_on(self._equipment.sources, node)
        return source.accuracy(value, unit) if source else 0.0

    def arm(self, node: str, unit: str, length: float, span: tuple[float, float]) -> None:
        """Arm the oscilloscope to record a node for `length` seconds from the next stimulus.

        `span` is the lowest and the highest value expected.
        """
        equipment = self._equipment
        stimulus = equipment.stimulus
        scope_input = self._scope_input(node, unit)
        if not (scope_input and equipment.scope):
            quantity = "current" if unit == "A" else "voltage"
            raise Capability.SCOPE.missing(f"the {quantity} of {node}")
        self._connect(scope_input.relays, node)
        ohms = _shunt_ohms(scope_input)
        # Each capture toggles the marker. It must end up low, because its rise is the trigger.
        if stimulus.port_of[MARKER].levels[MARKER] == 0:
            equipment.capture()
        since = equipment.capture().end
        lowest, highest = span
        equipment.scope.arm(scope_input, _RECORD_MARGIN * length, lowest * ohms, highest * ohms)
        stimulus.armed_at = since
        stimulus.triggered_on = ""
        self._armed = _ArmedScope(scope_input, since, length)

    def read(self, result: ScopeRecord) -> None:
        """Fill `result` with the oscilloscope's record, in the time of the logic recording."""
        equipment = self._equipment
        assert equipment.scope
        assert self._armed
        scope_input = self._armed.scope_input
        seconds = _RECORD_MARGIN * self._armed.length
        trace = equipment.capture(self._armed.since)
        record = equipment.scope.read(seconds)
        trigger_tick = int(trace[MARKER].edges[0])
        self._require_prompt_stimulus(trace, trigger_tick, self._armed.length)

        ohms = _shunt_ohms(scope_input)
        trigger_time = (trigger_tick - equipment.recording_since) * trace.timebase.tick
        in_window = record.times <= seconds
        result.times = (record.times[in_window] + trigger_time).tolist()
        result.values = (record.volts[in_window] / ohms).tolist()
        result.step = float(record.times[1] - record.times[0])
        result.lag = trace.timebase.resolution + result.step
        result.noise = record.noise / ohms
        result.accuracy = parse(equipment.scope.table.accuracy, "%")
        result.clipped = record.clipped
        if scope_input.shunt and not set(scope_input.nodes) & set(self._sheet.sinks):
            self._relays.only(
                scope_input.relays.values(), None
            )  # Its shunt would lower the supply.

    def _require_prompt_stimulus(self, trace: Trace, trigger_tick: int, length: float) -> None:
        """Raise StimulusSpoiled if the stimulus lagged the trigger by more than the margin."""
        line = self._equipment.stimulus.triggered_on
        if line not in trace.lines or not len(trace[line].edges):
            return
        lag = (trace[line].edges[0] - trigger_tick) * trace.timebase.tick
        if lag > (_RECORD_MARGIN - 1) * length:
            raise StimulusSpoiled(
                f"the stimulus came {show(lag, 's')} after the oscilloscope's trigger; "
                "put the marker on its port"
            )

    def _meter(self, node: str, unit: str) -> Meter | None:
        for meter in self._equipment.meters:
            if meter.unit == unit and node in meter.nodes:
                return meter
        return None

    def _scope_input(self, node: str, unit: str) -> InputTable | None:
        wants_current = unit == "A"
        for scope_input in self._equipment.config.inputs.values():
            if node in scope_input.nodes and bool(scope_input.shunt) == wants_current:
                return scope_input
        return None

    def _connect(self, relays: dict[str, str], node: str) -> bool:
        """Connect a node to the instrument that has these `relays`. Return whether any moved.

        Instruments that share a relay share a measuring bus, which takes one node at a time.
        """
        groups = [meter.nodes for meter in self._equipment.meters]
        groups += [scope_input.relays for scope_input in self._equipment.config.inputs.values()]
        same_bus: set[str] = set()
        for group in groups:
            if set(group.values()) & set(relays.values()):
                same_bus.update(group.values())
        return self._relays.only(sorted(same_bus), relays[node])

    def _source_on(self, sources: Iterable[PowerSource], node: str) -> PowerSource | None:
        return next((source for source in sources if node in source.table.nodes), None)

    def _claim(self, source: PowerSource, node: str, relay: str) -> None:
        """Note that `source` forces `node`, and release whatever forced the node before."""
        if node in self._equipment.config.driven_lines and relay not in self._relays:
            raise MissingCapability(
                f"{source.name} would fight the adapter on {node}; wire the relay `{relay}`"
            )
        forcing = _Forcing(source, relay)
        if node in self._forced and self._forced[node] != forcing:
            self.release(node)
        for other_node, other in self._forced.items():
            if other.source is source and other_node != node:
                raise MissingCapability(
                    f"{source.name} cannot hold {node} and {other_node} at once; give each a source"
                )
        self._forced[node] = forcing
