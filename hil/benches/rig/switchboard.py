"""Connecting a rig's meters, sources, loads and oscilloscope to the chip's nodes."""

from collections.abc import Iterable

from hil.benches.backend import ScopeRecord, StimulusSpoiled
from hil.benches.capability import Capability
from hil.benches.rig.equipment import Equipment
from hil.benches.rig.file_schema import MARKER, InputTable
from hil.benches.rig.meters import Meter
from hil.benches.rig.power_source import PowerSource
from hil.chips.datasheet import Datasheet
from hil.errors import MissingCapability
from hil.trace.quantity import parse, show
from hil.verdict.limit import Measurement

# A sink's meter holds this many times full scale, and need not know a current better than this share of it.
_SINK_PEAK, _SINK_DETAIL = 1.5, 1e-3
_MOST_VOLTS = 60.0
# The record is this much longer than was asked for, as the stimulus may follow the trigger a little late.
_SPARE = 1.3


class Switchboard:
    """`_held` is the source or load on each node, with the relay that connects it."""

    def __init__(self, equipment: Equipment) -> None:
        self._equipment = equipment
        self._relays = equipment.relays
        self._held: dict[str, tuple[PowerSource, str]] = {}
        self._armed: tuple[InputTable, int, float] | None = None

    def begin(self, sheet: Datasheet) -> None:
        """For a chip on this board, with nothing connected. Each meter goes to the range that holds its peak."""
        self._sheet, self._held = sheet, {}
        supply = self._equipment.supply
        for meter in self._equipment.meters:
            if meter.unit == "V":
                meter.peak = _MOST_VOLTS
            elif set(meter.nodes) & set(sheet.sinks) and "IIN" not in meter.nodes:
                meter.peak = _SINK_PEAK * sheet.full_scale
            elif supply:
                meter.peak = supply.current_limit
            meter.rest()

    def measure(self, node: str, unit: str, period: float) -> Measurement:
        """By the source that holds the node, or else by a meter."""
        meter = self._meter(node, unit)
        source = self._held[node][0] if node in self._held else None
        if source and not (meter and unit == "V"):
            return source.read(node, unit)
        if not meter:
            if unit == "V":
                raise Capability.VOLTAGE.missing(node)
            raise (
                Capability.CURRENT if node in self._sheet.sinks else Capability.SUPPLY_CURRENT
            ).missing(node)
        if self._connect(meter.nodes, node):
            self._equipment.stimulus.wait(parse(meter.table.settle, "s"))
        is_sink = unit == "A" and node in self._sheet.sinks
        measured = meter.read(node, period, _SINK_DETAIL * self._sheet.full_scale * is_sink)
        if unit == "A" and not is_sink:
            self._relays.only(meter.nodes.values(), None)  # Its shunt would lower the supply.
        return measured

    def force(self, node: str, volts: float, relay_kind: str = "source") -> None:
        """A source is connected only once it has its voltage, and is looked at again once it is."""
        source, relay = self._source_on(self._equipment.sources, node), f"{relay_kind}.{node}"
        if not source or (
            relay not in self._relays and (relay_kind != "source" or len(source.table.nodes) > 1)
        ):
            raise (Capability.SOURCE if relay_kind == "source" else Capability.LEVELS).missing(node)
        must_sink = (
            relay_kind == "low"
            or node in self._sheet.shared_facts.fault_levels
            or node in self._sheet.sinks
        )
        if (volts < 0 or must_sink) and not source.dialect.four_quadrant:
            raise Capability.SMU.missing(case=f"{show(volts, 'V')} on {node}")
        self._take(source, node, relay)
        source.set_voltage(volts)
        if self._relays.switch({relay: True}):
            source.confirm()

    def force_current(self, node: str, amperes: float, most_volts: float) -> None:
        """Into the node; a load takes what is negative, and more than a source can."""
        source, load = (
            self._source_on(each, node) for each in (self._equipment.sources, self._equipment.loads)
        )
        if source and source.dialect.current and abs(amperes) <= source.current_limit:
            chosen, relay = source, f"source.{node}"
        elif load and 0 <= -amperes <= load.current_limit:
            chosen, relay, amperes = load, f"load.{node}", -amperes
        else:
            raise (Capability.LOAD if amperes <= -0.05 else Capability.SMU).missing(
                case=f"{show(amperes, 'A')} on {node}"
            )
        self._take(chosen, node, relay)
        # Into an open relay, a current would drive the source to its limit, which the pin would then meet.
        if not chosen.is_on and relay in self._relays:
            self._relays.switch({relay: True})
        chosen.set_current(amperes, most_volts)
        self._equipment.stimulus.wait(parse(chosen.table.settle, "s"))

    def release(self, node: str) -> None:
        """A source is turned off only once it is not connected."""
        if node in self._held:
            source, relay = self._held.pop(node)
            self._relays.switch({relay: False})
            source.off()

    def accuracy(self, node: str, value: float, unit: str) -> float:
        """Of what is forced on a node."""
        equipment = self._equipment
        source = (
            self._held[node][0] if node in self._held else self._source_on(equipment.sources, node)
        )
        return source.accuracy(value, unit) if source else 0.0

    def arm(self, node: str, unit: str, length: float, span: tuple[float, float]) -> None:
        """The record begins with whatever is done next."""
        equipment, stimulus = self._equipment, self._equipment.stimulus
        inputs = equipment.config.inputs.values()
        source = next(
            (each for each in inputs if node in each.nodes and bool(each.shunt) == (unit == "A")),
            None,
        )
        if not (source and equipment.scope):
            raise Capability.SCOPE.missing(
                f"the {'current' if unit == 'A' else 'voltage'} of {node}"
            )
        self._connect(source.relays, node)
        ohms = parse(source.shunt or 1, "ohm")
        if stimulus.owners[MARKER].levels[MARKER] == 0:
            equipment.capture()
        since = equipment.capture().end  # Which leaves the marker low.
        equipment.scope.arm(source, _SPARE * length, span[0] * ohms, span[1] * ohms)
        stimulus.armed_at, stimulus.triggered_on, self._armed = since, "", (source, since, length)

    def read(self, shot: ScopeRecord) -> None:
        """Fill in the shot, in the time of the recording."""
        equipment = self._equipment
        assert equipment.scope
        assert self._armed
        source, since, length = self._armed
        trace = equipment.capture(since)
        record, ohms = equipment.scope.read(_SPARE * length), parse(source.shunt or 1, "ohm")
        trigger, tick = int(trace[MARKER].edges[0]), trace.timebase.tick
        if equipment.stimulus.triggered_on in trace.lines:
            edges = trace[equipment.stimulus.triggered_on].edges
            if len(edges) and (late := (edges[0] - trigger) * tick) > (_SPARE - 1) * length:
                raise StimulusSpoiled(
                    f"the stimulus came {show(late, 's')} after the oscilloscope's trigger; put the marker on its port"
                )
        kept = record.times <= _SPARE * length
        shot.times = (record.times[kept] + (trigger - equipment.recording_since) * tick).tolist()
        shot.values = (record.volts[kept] / ohms).tolist()
        shot.step = float(record.times[1] - record.times[0])
        shot.lag, shot.noise = trace.timebase.resolution + shot.step, record.noise / ohms
        shot.accuracy, shot.clipped = parse(equipment.scope.table.accuracy, "%"), record.clipped
        if source.shunt and not set(source.nodes) & set(self._sheet.sinks):
            self._relays.only(source.relays.values(), None)

    def _meter(self, node: str, unit: str) -> Meter | None:
        return next(
            (each for each in self._equipment.meters if each.unit == unit and node in each.nodes),
            None,
        )

    def _connect(self, relays: dict[str, str], node: str) -> bool:
        """Instruments that have a relay in common are on one bus, which takes one node at a time."""
        equipment = self._equipment
        buses = [each.nodes for each in equipment.meters] + [
            each.relays for each in equipment.config.inputs.values()
        ]
        shared = {
            relay
            for bus in buses
            if set(bus.values()) & set(relays.values())
            for relay in bus.values()
        }
        return self._relays.only(sorted(shared), relays[node])

    def _source_on(self, sources: Iterable[PowerSource], node: str) -> PowerSource | None:
        return next((each for each in sources if node in each.table.nodes), None)

    def _take(self, source: PowerSource, node: str, relay: str) -> None:
        if node in self._equipment.config.driven_lines and relay not in self._relays:
            raise MissingCapability(
                f"{source.name} would fight the adapter on {node}; wire the relay `{relay}`"
            )
        if node in self._held and self._held[node] != (source, relay):
            self.release(node)
        if busy := [
            other for other, (each, _) in self._held.items() if each is source and other != node
        ]:
            raise MissingCapability(
                f"{source.name} cannot hold {node} and {busy[0]} at once; give each a source"
            )
        self._held[node] = (source, relay)
