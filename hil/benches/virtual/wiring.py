"""Connects the pins of a simulated FTDI port to the chip's lines, the relays and the marker."""

from collections.abc import Callable
from functools import partial

from hil.benches.emulator.circuit import Circuit
from hil.benches.rig.file_schema import MARKER, PortTable
from hil.benches.virtual.board import VirtualBoard
from hil.benches.virtual.mpsse import DATA_IN
from hil.benches.virtual.simulation import Simulation
from hil.trace.quantity import parse
from hil.trace.trace import EXACT_NS, Line, Trace, nanoseconds

# The runs of placed edges with which the rig calibrates a bus port. They are never stalled.
_CALIBRATING_PULSES = 42


class PortWiring:
    """The wiring of one port, as its table in the bench file describes it. It is a `PortPins`.

    A resistor holds a floating pin at the level that keeps the chip off and the relays at rest.
    Without a `board` there are no relays, and harm is not detected. `mark` is called with each
    level
    of the marker, the line with which the rig finds its stimuli in the capture.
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
        self._pulls = dict(circuit.chip.idle_inputs())
        if simulation.unpulled in self._pulls:
            self._pulls[simulation.unpulled] = 1
        self._lines = {
            pin: line for line, pin in table.lines.items() if line in self._pulls or line == MARKER
        }
        self._relays = {pin: name for name, pin in table.relays.items()}
        self._input = {"i2c": "sda", "spi": "miso"}.get(table.bus or "")
        self._is_bus = bool(table.bus)
        self._rise = 0
        if board and table.bus == "i2c":
            self._rise = nanoseconds(parse(simulation.rise_time, "s"))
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
        # Data must not change while the clock is high. The clock is pin 0, so it goes first if it
        # falls and last if it rises.
        clock_falls = levels.get(0) == 0
        for pin in sorted(levels, reverse=not clock_falls):
            line = self._lines.get(pin, "")
            level = levels[pin]
            is_floating = level is None
            if level is None:
                level = self._pulls.get(line, 0 if line == MARKER else 1)
            self._levels[pin] = level

            if line == MARKER:
                self._mark(level)
            elif is_floating and self._rise and line in ("scl", "sda"):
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
        if self._rise:
            # The waveform cancels any slow rise that is under way.
            self._levels |= dict.fromkeys(lines, 0)
        elif self._board:
            # To detect harm, a line that is ever high counts as high for the whole waveform.
            highest = {name: 1 if len(line.edges) else line.initial for name, line in wired.items()}
            self._board.drive(highest)
            final = {name: line.final for name, line in wired.items()}
            self.clock.at(self.clock.now + length - 1, partial(self._board.drive, final))
        self._circuit.schedule(Trace(wired, 0, length, EXACT_NS))

    def sense(self, pin: int) -> int:
        """Return the level on a pin's line. A pin without a line reads what was last driven."""
        if pin == DATA_IN and self._input:
            return self._circuit.get(self._input)
        line = self._lines.get(pin)
        if line is None or line == MARKER:
            return self._levels.get(pin, 1)
        return self._circuit.get(line)

    def stall(self, placed: bool) -> int:
        """Count a pattern or a run of `placed` edges, and return its USB stall in nanoseconds."""
        if placed != self._is_bus:
            return 0
        self._patterns += 1
        return self._simulation.stall_of(self._patterns - (_CALIBRATING_PULSES if placed else 0))
