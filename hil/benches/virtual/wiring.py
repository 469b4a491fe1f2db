"""What a simulated adapter's pins are wired to."""

from collections.abc import Callable
from functools import partial

from hil.benches.emulator.circuit import Circuit
from hil.benches.rig.file_schema import MARKER, PortTable
from hil.benches.virtual.board import VirtualBoard
from hil.benches.virtual.mpsse import DATA_IN
from hil.benches.virtual.simulation import Simulation
from hil.trace.quantity import parse
from hil.trace.trace import EXACT_NS, Line, Trace, nanoseconds


class PortWiring:
    """A floating pin is held by the board's resistor, at the level that keeps the chip off and the relays at rest.

    With no `board` there are no relays, and no harm is watched for. `mark` takes the marker's level.
    """

    def __init__(
        self,
        circuit: Circuit,
        table: PortTable,
        simulation: Simulation,
        board: VirtualBoard | None = None,
        mark: Callable[[int], object] = lambda level: None,
    ) -> None:
        self._circuit = circuit
        self._simulation = simulation
        self._board = board
        self._mark = mark
        self._pulls = {
            line: level | (line == simulation.unpulled)
            for line, level in circuit.chip.idle_inputs().items()
        }
        self._lines = {
            pin: line for line, pin in table.lines.items() if line in self._pulls or line == MARKER
        }
        self._relays = {pin: name for name, pin in table.relays.items()}
        self._input = {"i2c": "sda", "spi": "miso"}.get(table.bus or "")
        self._is_bus = bool(table.bus)
        self._rise = (
            nanoseconds(parse(simulation.rise_time, "s")) if board and table.bus == "i2c" else 0
        )
        self._levels: dict[int, int] = {}
        self._patterns = 0
        self.clock = circuit.clock
        self.byte_stretch_ticks = simulation.byte_stretch_ticks
        self.set_pins_ticks = simulation.set_pins_ticks

    def drive(self, levels: dict[int, int | None]) -> None:
        """Move the lines and relays on these pins. None lets a pin float."""
        if self._board:
            self._board.drive(
                {
                    line: levels[pin]
                    for pin, line in self._lines.items()
                    if pin in levels and line != MARKER
                }
            )
        # A clock that falls goes first, and one that rises last, as data does not move while it is high.
        for pin in sorted(levels, reverse=levels.get(0) != 0):
            given, line = levels[pin], self._lines.get(pin, "")
            self._levels[pin] = level = (
                self._pulls.get(line, int(line != MARKER)) if given is None else given
            )
            if line == MARKER:
                self._mark(level)
            elif given is None and self._rise and line in ("scl", "sda"):
                self.clock.at(self.clock.now + self._rise, partial(self._end_rise, pin, line))
            elif line:
                self._circuit.set(line, level)
            elif pin in self._relays and self._board:
                self._board.set_coil(self._relays[pin], not level)

    def _end_rise(self, pin: int, line: str) -> None:
        if self._levels[pin]:
            self._circuit.set(line, 1)

    def play(self, lines: dict[int, Line], length: int) -> None:
        """Begin a waveform of `length` nanoseconds on those of its pins that are wired."""
        wired = {self._lines[pin]: line for pin, line in lines.items() if pin in self._lines}
        self._levels |= {
            pin: 0 for pin in lines if self._rise
        }  # A rise that is under way is overtaken.
        if self._board and not self._rise:
            self._board.drive(
                {name: int(bool(line.initial or len(line.edges))) for name, line in wired.items()}
            )
            final = {name: line.final for name, line in wired.items()}
            self.clock.at(self.clock.now + length - 1, partial(self._board.drive, final))
        self._circuit.schedule(Trace(wired, 0, length, EXACT_NS))

    def sense(self, pin: int) -> int:
        """The level on a pin's line, or for a pin with none, what was last driven."""
        line = self._input if pin == DATA_IN and self._input else self._lines.get(pin, MARKER)
        return self._levels.get(pin, 1) if line == MARKER else self._circuit.get(line)

    def stall(self, placed: bool) -> int:
        """Count a pattern, or a run of `placed` edges, and give the nanoseconds for which USB holds it up."""
        if placed != self._is_bus:
            return 0
        self._patterns += 1
        return self._simulation.stall_of(self._patterns - (_CALIBRATING_PULSES if placed else 0))


_CALIBRATING_PULSES = 42
