"""Finding swapped, shorted and loose analyzer probes, and measuring the adapter's byte gap.

These run when a rig is opened, and in `hil bench check`. A check returns a description of the
problem, or "" if there is none.
"""

from collections.abc import Iterator, Sequence

from hil.benches.backend import StimulusSpoiled
from hil.benches.rig.bus_ports import I2cPort, SpiPort
from hil.benches.rig.equipment import Equipment
from hil.benches.rig.file_schema import MARKER, PULL_DOWN
from hil.benches.rig.ports import BASE_CLOCK, PatternPort, Port
from hil.buses.i2c import I2cDecoder
from hil.buses.spi import SpiDecoder, SpiFormat
from hil.buses.waveforms import I2cMessage
from hil.chips.pins import PinKind
from hil.errors import BenchFault
from hil.trace.trace import Trace

_RESERVED_I2C_ADDRESS = 0x05  # No chip answers it.
# The lines of each bus, from the one with the most edges in the test frame to the fewest.
_BUS_LINES = {"i2c": ("scl", "sda"), "spi": ("clk", "mosi", "cs")}

# These are our choices.
_TEST_PULSE_SECONDS = 20e-6
_FLOAT_SECONDS = 200e-6  # How long a released line is given to drift high.
_BACKLOG_SECONDS = 0.05  # How long samples of earlier activity may still be on their way.
_MARKER_SECONDS = 0.5  # How long the marker's edge is waited for.
_GAP_TEST_DIVISOR = 3
_GAP_TEST_BYTES = 40
_MAX_BYTE_GAP = 250e-9


def host_bytes(trace: Trace, bus: str, mode: int) -> list[bytes]:
    """Return the bytes that the host sent in each captured frame.

    On I2C these are the address and any written data. On SPI they are the bytes on MOSI.
    """
    decoder = I2cDecoder() if bus == "i2c" else SpiDecoder(SpiFormat(mode))
    batches = [*decoder.feed(trace), *decoder.finish()]
    frames = [frame for batch in batches for frame in batch.records()]
    if bus == "spi":
        return [bytes(frame["mosi"]) for frame in frames]
    sent = []
    for frame in frames:
        written = () if frame["read"] else frame["data"]
        sent.append(bytes([frame["address"] or 0, *written]))
    return sent


def check_probes(equipment: Equipment) -> Iterator[tuple[str, str]]:
    """Move each driven line by itself, and yield its name with its problem, or with ""."""
    if problem := _check_marker(equipment):
        yield MARKER, problem
        return  # The other checks need the marker.
    for port in equipment.ports:
        if isinstance(port, I2cPort | SpiPort):
            yield ", ".join(_BUS_LINES[port.table.bus or ""]), _check_bus(equipment, port)
        for line in port.table.pins:
            if line in equipment.idle:
                problem = _check_line(equipment, port, line)
                yield line, problem or _check_pull_down(equipment, port, line)


def check_sustained_rate(equipment: Equipment, seconds: float) -> str:
    """Stream for `seconds`, since an analyzer that starts well may overflow later."""
    analyzer = equipment.analyzer
    equipment.stimulus.wait(seconds)
    due = equipment.samples_due()
    try:
        analyzer.wait_for(
            lambda: analyzer.position >= 0.99 * due, "it fell behind, and did not catch up"
        )
    except BenchFault as fault:
        return str(fault)
    return ""


def _check_line(equipment: Equipment, port: Port, line: str) -> str:
    """Pulse one line, and check that only its own channel moves."""
    equipment.restart_recording()
    if isinstance(port, PatternPort):
        port.clocked = True  # Otherwise pin 0 floats.
    idle = port.idle[line]
    for level in (1 - idle, idle):
        port.set({line: level})
        equipment.stimulus.wait(_TEST_PULSE_SECONDS)
    return _diagnose(equipment, line, _moved_lines(equipment.capture()), idle)


def _check_pull_down(equipment: Equipment, port: Port, line: str) -> str:
    """Check that an enable or a free-running clock stays low while its pin floats.

    Every pin floats high while the adapter is closed, and pin 0 also does between patterns.
    """
    pin = equipment.sheet.pin(line)
    is_free_clock = pin.kind is PinKind.CLOCK and not pin.on_bus
    if pin.kind is not PinKind.ENABLE and not is_free_clock:
        return ""
    port.released = {line}
    try:
        port.set({})
        equipment.stimulus.wait(_FLOAT_SECONDS)
        floats_high = equipment.capture()[line].final
    finally:
        port.released = set()
        port.set({})
    if floats_high:
        return f"{line} goes high when the adapter lets go of it; fit {PULL_DOWN} from it to ground"
    return ""


def _moved_lines(trace: Trace) -> list[str]:
    return [name for name, line in trace.lines.items() if len(line.edges) and name != MARKER]


def _diagnose(equipment: Equipment, line: str, moved: Sequence[str], idle: int) -> str:
    """Return the wiring fault that explains why pulsing `line` moved the lines in `moved`."""
    channels = equipment.config.file.analyzer.channels
    others = [name for name in moved if name != line]
    if line in moved:
        # The chip's outputs may respond to an enable, so only its other inputs show a short.
        others = [name for name in others if name in equipment.idle]
    if others:
        verb = "is shorted to" if line in moved else "is swapped with"
        return (
            f"{line} {verb} {others[0]}: it moves on D{channels[others[0]]}, "
            f"and belongs on D{channels[line]}"
        )
    if line not in moved:
        return f"D{channels[line]} does not follow {line}: its probe or its wire is loose"
    if equipment.capture()[line].final != idle:
        return f"D{channels[line]} sees {line} inverted"
    return ""


def _check_marker(equipment: Equipment) -> str:
    """Toggle the marker, and check its channel. `capture` needs it, so this waits by the clock."""
    analyzer = equipment.analyzer
    caught_up = equipment.samples_due(_BACKLOG_SECONDS)
    analyzer.wait_for(lambda: analyzer.position > caught_up, "too few samples came")
    before = dict(analyzer.edges)
    equipment.stimulus.toggle_marker()
    give_up = equipment.samples_due(_MARKER_SECONDS)
    analyzer.wait_for(
        lambda: analyzer.edges[MARKER] > before[MARKER] or analyzer.position > give_up,
        "too few samples came",
    )
    equipment.resync_marker()
    moved = [name for name, count in analyzer.edges.items() if count > before[name]]
    if MARKER in moved:
        return ""
    return _diagnose(equipment, MARKER, moved, idle=0)


def _check_bus(equipment: Equipment, port: I2cPort | SpiPort) -> str:
    """Send a test frame, and check that the capture shows it."""
    interface = equipment.sheet.interface
    lines = _BUS_LINES[port.table.bus or ""]
    equipment.restart_recording()
    if isinstance(port, I2cPort):
        sent = bytes([_RESERVED_I2C_ADDRESS])
        port.transfer([I2cMessage(_RESERVED_I2C_ADDRESS)])
    else:
        sent = bytes([interface.read_bit | 0x12, 0x34])
        port.exchange(sent)
    trace = equipment.capture()
    if host_bytes(trace, interface.bus, interface.mode) == [sent]:
        return ""
    moved = _moved_lines(trace)
    for line in lines:
        if line not in moved:
            off_the_bus = [name for name in moved if name not in lines]
            return _diagnose(equipment, line, off_the_bus, idle=1)
    by_activity = sorted(lines, key=lambda line: -len(trace[line].edges))
    swapped = [line for line, expected in zip(by_activity, lines, strict=True) if line != expected]
    if swapped:
        return f"the probes of {' and '.join(swapped)} are swapped"
    return "the capture does not show what was sent; check the pull-ups and the ground"


def measure_byte_gap(equipment: Equipment) -> None:
    """Measure how long the adapter pauses after each byte of a pattern, for the stimulus."""
    for port in equipment.ports:
        if not isinstance(port, PatternPort):
            continue
        line = port.data_line
        if line and line in equipment.idle:
            # A USB stall can only lengthen a pulse, so the shortest is the true one.
            pulse = min(_time_long_pulse(equipment, port, line) for _ in range(3))
            ideal_byte = 8 * _GAP_TEST_DIVISOR / BASE_CLOCK
            gap = pulse / _GAP_TEST_BYTES - ideal_byte
            equipment.stimulus.byte_gap = min(max(gap, 0), _MAX_BYTE_GAP)
            return


def _time_long_pulse(equipment: Equipment, port: PatternPort, line: str) -> float:
    idle_byte = 0xFF if port.idle[line] else 0x00
    active_byte = 0xFF - idle_byte
    equipment.restart_recording()
    port.prepare(_GAP_TEST_DIVISOR)
    port.shift(bytes([idle_byte, *[active_byte] * _GAP_TEST_BYTES, idle_byte]))
    port.drain()
    trace = equipment.capture()
    edges = trace[line].edges
    if len(edges) != 2:
        raise StimulusSpoiled(f"the analyzer missed a pulse on {line}; run `hil bench check`")
    return trace.timebase.seconds(edges[1] - edges[0])
