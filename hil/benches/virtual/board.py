"""The virtual rig's board around the chip: its supply rail and its relays.

It also notices whatever would damage a real chip, so that tests can show that the rig is safe.
A relay's name is "kind.node", such as "open.CS1", "source.OVP" or "select.IIN".
"""

from collections.abc import Callable, Mapping
from functools import partial

from hil.benches.emulator.circuit import Circuit
from hil.benches.rig.config import ADDRESS, RigConfig
from hil.benches.rig.file_schema import ADAPTER_VOLTS
from hil.benches.virtual.simulation import Simulation
from hil.benches.virtual.supplies import Output
from hil.chips.models.base import Led
from hil.chips.models.parametric import reader
from hil.chips.pins import PinKind
from hil.trace.quantity import parse, show
from hil.trace.trace import nanoseconds

# Assumptions of the simulation.
_CLAMP_DROP = 0.6  # Volts across a pin's clamp diode.
_ADAPTER_PULL_UP = 40e3  # The strongest pull-up on an FTDI pin that is an input, in ohms.
_ENABLE_LOW_VOLTS = 0.4  # An enable is certainly low only up to this voltage.
_LOWEST_PIN_VOLTS = -0.3
_RAIL_RESOLUTION = 2e-4  # A smaller change of the rail, in volts, is not passed to the chip.

# The kinds of relay that connect an instrument to a pin, with the logic level that each one sets.
_CONNECTIONS = {"source": None, "load": None, "low": 0, "high": 1}


def _connecting_relays(kind: str, node: str) -> list[str]:
    """Return the names of the relays that may connect a load, or else a source, to a node."""
    if kind == "load":
        return [f"load.{node}"]
    return [f"source.{node}", f"low.{node}", f"high.{node}"]


class VirtualBoard:
    """Connects the simulated instruments to the chip, as the rig's bench file describes.

    Attributes:
        relays: The relays whose contacts are closed.
        harms: Everything that would have damaged a real chip.
        driven_high: The lines on which an adapter puts its own 3.3 V, with no level shifter.
        supply: The output that feeds the rail, or None if the supply is fixed.
        shunt: Returns the resistance of the meter in series with the supply.
        rail: The voltage at the chip's supply pin.
    """

    def __init__(self, circuit: Circuit, config: RigConfig, simulation: Simulation) -> None:
        self.circuit = circuit
        self.relays: set[str] = set()
        self.harms: list[str] = []
        self.driven_high: set[str] = set()
        self.supply: Output | None = None
        self.shunt: Callable[[], float] = lambda: 0.0
        self.rail = 0.0
        self._config = config
        self._simulation = simulation
        self._sheet = circuit.chip.sheet
        self._coils = dict.fromkeys(config.relays, 0)  # Switch counts; odd means energised.
        self._outputs: dict[str, Output] = {}  # By the relay that would connect each.
        self._forcing_relay: dict[str, str] = {}  # By the node that is being forced.
        self._has_been_powered = False
        self._contact_delays = [
            nanoseconds(parse(time, "s"))
            for time in (simulation.relay_release, simulation.relay_operate)
        ]
        # The relays of one instrument form a bus. Closing two of them joins their nodes.
        self._buses = [set(meter.relays.values()) for meter in config.meters.values()]
        self._buses += [set(channel.relays.values()) for channel in config.inputs.values()]
        for source in config.sources.values():
            self._buses.append({f"source.{node}" for node in source.nodes})

    def connect_supply(self, output: Output) -> None:
        """Feed the rail from this output."""

        def sense(unit: str) -> float:
            if unit == "V":
                # The supply's own meter also sees a rail that something else holds up.
                return max(output.level, self.rail)
            return self.circuit.chip.current("IIN")

        self.supply = output
        output.changed = self.review
        output.sense = sense

    def connect_source(self, output: Output, kind: str, nodes: list[str]) -> None:
        """Connect an output of `kind` "source" or "load" through the relays of these nodes."""
        relays = [relay for node in nodes for relay in _connecting_relays(kind, node)]
        self._outputs |= dict.fromkeys(relays, output)
        output.changed = partial(self._apply, relays)
        output.sense = partial(self._sense, output, relays)

    def read(self, unit: str, relays: Mapping[str, str], ripple: bool = False) -> float:
        """Return what an instrument sees. `relays` gives the relay of each of its nodes."""
        sheet = self._sheet
        for node, relay in relays.items():
            is_open = relay in self._coils and relay not in self.relays
            if is_open:
                continue
            if unit == "A" and node not in ("IIN", *sheet.sinks, *sheet.method_nodes):
                return 0.0  # The rig serves a whole family, and this part lacks the node.
            return reader(self.circuit.chip, node, unit, ripple)()
        return 0.0

    def review(self) -> None:
        """Work out the rail's voltage again, and pass it to the chip."""
        chip, supply = self.circuit.chip, self.supply
        applied = supply.level if supply else self._sheet.supply
        self._has_been_powered |= applied > 0
        if self._simulation.rail_stays_up and self._has_been_powered:
            applied = max(applied, self._sheet.supply)
        is_meter_in_series = "select.IIN" in self.relays or "select.IIN" not in self._coils
        shunt = self.shunt() if is_meter_in_series else 0.0
        rail = max(applied - chip.current("IIN") * shunt, 0)

        # A pin that is driven above the rail feeds the rail through its clamp diode.
        clamped = [
            line
            for line in self.driven_high
            if self._sheet.pin_rating(line, applied) < ADAPTER_VOLTS - 1e-9
        ]
        if clamped and supply:
            rail = max(rail, ADAPTER_VOLTS - _CLAMP_DROP)
            if self._has_been_powered:
                self.harm(f"{clamped[0]} was at 3.3 V on a supply of {show(applied, 'V', 2)}")
        if applied > self._sheet.supply_rating:
            self.harm(f"its supply was {show(applied, 'V')}")
        if abs(rail - chip.supply) > _RAIL_RESOLUTION:
            chip.set_supply(rail)
        self.rail = rail

    def drive(self, lines: Mapping[str, int | None]) -> None:
        """Check new levels of an adapter's pins for harm. None is a pin that floats."""
        high = {line for line, level in lines.items() if level}
        if not self._config.has_level_shifters and high != self.driven_high & lines.keys():
            self.driven_high = self.driven_high - lines.keys() | high
            self.review()
        pull_down = parse(self._simulation.pull_down, "ohm")
        floating = ADAPTER_VOLTS * pull_down / (pull_down + _ADAPTER_PULL_UP)
        if floating <= _ENABLE_LOW_VOLTS or not self.rail or not self._has_been_powered:
            return
        for line, level in lines.items():
            if level is None and self._sheet.pin(line).kind is PinKind.ENABLE:
                self.harm(f"{line} floated at {show(floating, 'V', 2)}, which may enable it")

    def set_coil(self, name: str, energised: bool) -> None:
        """Switch a relay's coil. The contacts follow after the relay's delay."""
        was_energised = self._coils[name] % 2 == 1
        if energised == was_energised:
            return
        self._coils[name] += 1
        clock = self.circuit.clock
        move_contacts = partial(self._move, name, self._coils[name])
        clock.at(clock.now + self._contact_delays[energised], move_contacts)

    def harm(self, what: str) -> None:
        """Note something that would have damaged a real chip."""
        self.harms.append(what)

    def _move(self, name: str, move: int) -> None:
        """Move a relay's contacts, unless its coil was switched again since number `move`."""
        should_close = move % 2 == 1
        is_closed = name in self.relays
        if move != self._coils[name] or is_closed == should_close:
            return
        self.relays ^= {name}

        for bus in self._buses:
            closed = sorted(bus & self.relays)
            if name in bus and len(closed) > 1 and self.rail:
                self.harm(
                    f"{closed[0]} and {closed[1]} were closed at once, which joins two live nodes"
                )

        kind, _, node = name.partition(".")
        chip = self.circuit.chip
        if kind in _CONNECTIONS:
            self._apply([name])
        elif kind in list(Led) and node in chip.leds:
            faults = [state for state in Led if f"{state}.{node}" in self.relays]
            chip.set_led(node, faults[0] if faults else Led.OK)
        elif kind == "board":
            self._refit()
        elif node == "IIN":
            self.review()

    def _refit(self) -> None:
        """Give the chip the board settings and the address that the closed relays select."""
        if self.circuit.chip.powered:
            self.harm("a resistor or a strap was switched under power")
        chosen = {
            name: value
            for relay, name, value in self._config.variants(self._sheet)
            if relay in self.relays
        }
        address = chosen.pop(ADDRESS, self._config.file.address)
        self.circuit.refit(
            self._sheet.configured(chosen), None if address is None else int(address)
        )
        self.review()

    def _is_connected(self, relay: str) -> bool:
        if relay in self.relays:
            return True
        # An instrument that has no relays to a node is wired straight to it.
        kind, _, node = relay.partition(".")
        has_relays = any(name in self._coils for name in _connecting_relays(kind, node))
        return not has_relays and kind in ("source", "load")

    def _apply(self, relays: list[str]) -> None:
        """Force or release the node of each relay, as its contacts and its output now require."""
        for relay in relays:
            if relay not in self._outputs:
                continue
            kind, _, node = relay.partition(".")
            output = self._outputs[relay]
            if output.on and self._is_connected(relay):
                self._forcing_relay[node] = relay
                self._force(node, kind, output)
            elif self._forcing_relay.get(node) == relay:
                del self._forcing_relay[node]
                self.circuit.force(node, None)

    def _force(self, node: str, kind: str, output: Output) -> None:
        if output.amperes is not None:
            self.circuit.force_current(node, output.amperes, output.limit)
            return
        logic_level = _CONNECTIONS[kind]
        if logic_level is None:
            self.circuit.force(node, output.level)
        else:
            self.circuit.set_logic_level(node, logic_level, output.level)
        if not _LOWEST_PIN_VOLTS <= output.level <= self._sheet.pin_rating(node, self.rail):
            self.harm(f"{node} was held at {show(output.level, 'V')}")

    def _sense(self, output: Output, relays: list[str], unit: str) -> float:
        """Return what the built-in meter of a source or a load reads."""
        if output.amperes is None and unit == "V":
            return output.level
        if output.amperes is not None and unit == "A":
            return output.amperes
        nodes = [
            node
            for node, relay in self._forcing_relay.items()
            if relay in relays and relay.startswith(("source", "load"))
        ]
        if nodes and nodes[0] in self._sheet.method_nodes:
            return reader(self.circuit.chip, nodes[0], unit)()
        return 0.0
