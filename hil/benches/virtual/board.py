"""The simulated board around the chip: its rail, its relays, and what can harm it."""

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

_CLAMP_DROP = 0.6
# An FTDI pin that is an input is pulled up by as little as this, and an enable is surely low only up to these volts.
_ADAPTER_PULL_UP, _SURELY_LOW = 40e3, 0.4
_CONNECTIONS = {"source": None, "load": None, "low": 0, "high": 1}


class VirtualBoard:
    """`relays` are those whose contacts are closed, and `harms` all that would have damaged a real chip.

    `driven_high` are the lines that an adapter holds at its own 3.3 V, past any level shifters.
    """

    def __init__(self, circuit: Circuit, config: RigConfig, simulation: Simulation) -> None:
        self.circuit = circuit
        self.relays: set[str] = set()
        self.harms: list[str] = []
        self.driven_high: set[str] = set()
        self.supply: Output | None = None
        self.shunt: Callable[[], float] = lambda: 0.0  # Of the meter on the supply.
        self.rail = 0.0
        self._config = config
        self._simulation = simulation
        self._sheet = circuit.chip.sheet
        self._coils = dict.fromkeys(config.relays, 0)  # How often each has been switched.
        self._outputs: dict[str, Output] = {}  # By the relay that would connect each.
        self._held: dict[str, str] = {}
        self._has_been_powered = False
        self._times = [
            nanoseconds(parse(time, "s"))
            for time in (simulation.relay_release, simulation.relay_operate)
        ]
        meters = [each.relays for each in config.meters.values()] + [
            each.relays for each in config.inputs.values()
        ]
        sources = [[f"source.{node}" for node in each.nodes] for each in config.sources.values()]
        self._buses = [{*each.values()} for each in meters] + [{*each} for each in sources]

    def connect_supply(self, output: Output) -> None:
        """It feeds the rail through any meter, and its own meter sees whatever holds the rail up."""
        self.supply, output.changed = output, self.review
        output.sense = lambda unit: (
            max(output.level, self.rail) if unit == "V" else self.circuit.chip.current("IIN")
        )

    def connect_source(self, output: Output, kind: str, nodes: list[str]) -> None:
        """A "source" or a "load", through the relays of these nodes."""
        own = [
            f"{each}.{node}"
            for node in nodes
            for each in ((kind,) if kind == "load" else ("source", "low", "high"))
        ]
        self._outputs |= dict.fromkeys(own, output)
        output.changed = partial(self._apply, own)
        output.sense = partial(self._sense, output, own)

    def read(self, unit: str, relays: Mapping[str, str], ripple: bool = False) -> float:
        """What an instrument sees, whose nodes have these relays."""
        for node, relay in relays.items():
            if relay in self.relays or relay not in self._coils:
                is_absent = unit == "A" and node not in (
                    "IIN",
                    *self._sheet.sinks,
                    *self._sheet.method_nodes,
                )
                return 0.0 if is_absent else reader(self.circuit.chip, node, unit, ripple)()
        return 0.0

    def review(self) -> None:
        """Work out the rail again. A pin that is driven high feeds it through its clamp diode."""
        chip, supply = self.circuit.chip, self.supply
        given = supply.level if supply else self._sheet.supply
        self._has_been_powered |= given > 0
        if self._simulation.rail_stays_up and self._has_been_powered:
            given = max(given, self._sheet.supply)
        in_series = "select.IIN" in self.relays or "select.IIN" not in self._coils
        rail = max(given - chip.current("IIN") * self.shunt() * in_series, 0)
        clamped = [
            line
            for line in self.driven_high
            if self._sheet.pin_rating(line, given) < ADAPTER_VOLTS - 1e-9
        ]
        if clamped and supply:
            rail = max(rail, ADAPTER_VOLTS - _CLAMP_DROP)
            if self._has_been_powered:
                self.harm(f"{clamped[0]} was at 3.3 V on a supply of {show(given, 'V', 2)}")
        if given > self._sheet.supply_rating:
            self.harm(f"its supply was {show(given, 'V')}")
        if abs(rail - chip.supply) > 2e-4:
            chip.set_supply(rail)
        self.rail = rail

    def drive(self, lines: Mapping[str, int | None]) -> None:
        """An adapter's pins moved. None is one that it let go of."""
        high = {line for line, level in lines.items() if level}
        if not self._config.has_level_shifters and high != self.driven_high & lines.keys():
            self.driven_high = self.driven_high - lines.keys() | high
            self.review()
        pull_down = parse(self._simulation.pull_down, "ohm")
        floating = ADAPTER_VOLTS * pull_down / (pull_down + _ADAPTER_PULL_UP)
        if floating <= _SURELY_LOW or not self.rail or not self._has_been_powered:
            return
        for line, level in lines.items():
            if level is None and self._sheet.pin(line).kind is PinKind.ENABLE:
                self.harm(f"{line} floated at {show(floating, 'V', 2)}, which may enable it")

    def set_coil(self, name: str, energised: bool) -> None:
        """Of a relay such as "open.CS1". Its contacts follow, and they open more slowly than they close."""
        if self._coils[name] % 2 != energised:
            self._coils[name] += 1
            clock = self.circuit.clock
            clock.at(
                clock.now + self._times[energised], partial(self._move, name, self._coils[name])
            )

    def harm(self, what: str) -> None:
        """Note something that a real chip would not have borne."""
        self.harms.append(what)

    def _move(self, name: str, move: int) -> None:
        if move != self._coils[name] or (name in self.relays) == move % 2:
            return
        self.relays ^= {name}
        kind, _, node = name.partition(".")
        chip = self.circuit.chip
        for closed in (sorted(bus & self.relays) for bus in self._buses if name in bus):
            if len(closed) > 1 and self.rail:
                self.harm(
                    f"{closed[0]} and {closed[1]} were closed at once, which joins two live nodes"
                )
        if kind in _CONNECTIONS:
            self._apply([name])
        elif kind in list(Led) and node in chip.leds:
            chip.set_led(node, next((led for led in Led if f"{led}.{node}" in self.relays), Led.OK))
        elif kind == "board":
            self._refit()
        elif node == "IIN":
            self.review()

    def _refit(self) -> None:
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
        kind, _, node = relay.partition(".")
        has_relays = any(
            f"{each}.{node}" in self._coils
            for each in (("load",) if kind == "load" else ("source", "low", "high"))
        )
        return relay in self.relays or (not has_relays and kind in ("source", "load"))

    def _apply(self, relays: list[str]) -> None:
        circuit = self.circuit
        for relay in filter(self._outputs.__contains__, relays):
            (kind, _, node), output = relay.partition("."), self._outputs[relay]
            if not (output.on and self._is_connected(relay)):
                if self._held.get(node) == relay:
                    del self._held[node]
                    circuit.force(node, None)
                continue
            self._held[node] = relay
            if output.amperes is not None:
                circuit.force_current(node, output.amperes, output.limit)
            elif (level := _CONNECTIONS[kind]) is not None:
                circuit.set_logic_level(node, level, output.level)
            else:
                circuit.force(node, output.level)
            if output.amperes is None and not -0.3 <= output.level <= self._sheet.pin_rating(
                node, self.rail
            ):
                self.harm(f"{node} was held at {show(output.level, 'V')}")

    def _sense(self, output: Output, relays: list[str], unit: str) -> float:
        held = [
            node
            for node, relay in self._held.items()
            if relay in relays and relay[:4] in ("sour", "load")
        ]
        if output.amperes is None and unit == "V":
            return output.level
        if output.amperes is not None and unit == "A":
            return output.amperes
        is_known = held and held[0] in self._sheet.method_nodes
        return reader(self.circuit.chip, held[0], unit)() if is_known else 0.0
