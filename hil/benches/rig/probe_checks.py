"""Finding swapped and loose probes, and measuring the adapter's pause between bytes."""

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

_NOBODY = 0x05  # A reserved I2C address, which nothing answers.
_BUS_LINES = {"i2c": ("scl", "sda"), "spi": ("clk", "mosi", "cs")}


def bus_heads(trace: Trace, bus: str, mode: int) -> list[bytes]:
    """What the capture shows of each frame that the host alone decides: I2C's address and what is written, or MOSI."""
    decoder = I2cDecoder() if bus == "i2c" else SpiDecoder(SpiFormat(mode))
    frames = [
        frame for batch in (*decoder.feed(trace), *decoder.finish()) for frame in batch.records()
    ]
    if bus == "spi":
        return [bytes(frame["mosi"]) for frame in frames]
    return [
        bytes([frame["address"] or 0, *(() if frame["read"] else frame["data"])])
        for frame in frames
    ]


def check_probes(equipment: Equipment) -> Iterator[tuple[str, str]]:
    """Move each driven line by itself. Gives each line's problem, or an empty one."""
    if problem := _check_marker(equipment):
        yield MARKER, problem
        return
    for port in equipment.ports:
        if isinstance(port, I2cPort | SpiPort):
            yield ", ".join(_BUS_LINES[port.table.bus or ""]), _check_bus(equipment, port)
        for line in port.table.pins:
            if line in equipment.idle:
                equipment.restart_recording()
                if isinstance(port, PatternPort):
                    port.clocked = True
                for level in (1 - port.idle[line], port.idle[line]):
                    port.set({line: level})
                    equipment.stimulus.wait(20e-6)
                problem = _diagnose(
                    equipment, line, _moved(equipment, equipment.capture()), port.idle[line]
                )
                yield line, problem or _check_pull_down(equipment, port, line)


def check_sustained_rate(equipment: Equipment, seconds: float) -> str:
    """Stream for a while, as an analyzer that starts well may yet overflow. Gives the problem, or an empty one."""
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


def _check_pull_down(equipment: Equipment, port: Port, line: str) -> str:
    """A pin floats high when the adapter is closed, and pin 0 does between patterns."""
    pin = equipment.sheet.pin(line)
    if pin.kind is not PinKind.ENABLE and (pin.kind is not PinKind.CLOCK or pin.on_bus):
        return ""
    port.released = {line}
    try:
        port.set({})
        equipment.stimulus.wait(200e-6)
        floats_high = equipment.capture()[line].final
    finally:
        port.released = set()
        port.set({})
    return (
        f"{line} goes high when the adapter lets go of it; fit {PULL_DOWN} from it to ground"
        if floats_high
        else ""
    )


def _moved(equipment: Equipment, trace: Trace) -> list[str]:
    return [name for name, line in trace.lines.items() if len(line.edges) and name != MARKER]


def _diagnose(equipment: Equipment, line: str, moved: Sequence[str], idle: int) -> str:
    channels = equipment.config.file.analyzer.channels
    # The chip's own outputs may answer an enable.
    strangers = [
        name for name in moved if name != line and (name in equipment.idle or line not in moved)
    ]
    if line in moved and not strangers:
        return (
            ""
            if equipment.capture()[line].final == idle
            else f"D{channels[line]} sees {line} inverted"
        )
    if not strangers:
        return f"D{channels[line]} does not follow {line}: its probe or its wire is loose"
    verb = "is shorted to" if line in moved else "is swapped with"
    return f"{line} {verb} {strangers[0]}: it moves on D{channels[strangers[0]]}, and belongs on D{channels[line]}"


def _check_marker(equipment: Equipment) -> str:
    """Without it there is no telling when samples have arrived, so this waits by the clock."""
    analyzer = equipment.analyzer
    now = equipment.samples_due(0.05)
    analyzer.wait_for(lambda: analyzer.position > now, "too few samples came")
    before = dict(analyzer.edges)
    equipment.stimulus.toggle_marker()
    enough = equipment.samples_due(0.5)
    analyzer.wait_for(
        lambda: analyzer.edges[MARKER] > before[MARKER] or analyzer.position > enough,
        "too few samples came",
    )
    equipment.count_marks_anew()
    moved = [name for name, count in analyzer.edges.items() if count > before[name]]
    return "" if MARKER in moved else _diagnose(equipment, MARKER, moved, 0)


def _check_bus(equipment: Equipment, port: I2cPort | SpiPort) -> str:
    interface, lines = equipment.sheet.interface, _BUS_LINES[port.table.bus or ""]
    equipment.restart_recording()
    if isinstance(port, I2cPort):
        sent = bytes([_NOBODY])
        port.transfer([I2cMessage(sent[0])])
    else:
        sent = bytes([interface.read_bit | 0x12, 0x34])
        port.exchange(sent)
    trace = equipment.capture()
    if bus_heads(trace, interface.bus, interface.mode) == [sent]:
        return ""
    moved = _moved(equipment, trace)
    for line in lines:
        if line not in moved:
            return _diagnose(equipment, line, [name for name in moved if name not in lines], 1)
    busiest = sorted(lines, key=lambda line: -len(trace[line].edges))
    odd = [line for line, due in zip(busiest, lines, strict=True) if line != due]
    return (
        f"the probes of {' and '.join(odd)} are swapped"
        if odd
        else "the capture does not show what was sent; check the pull-ups and the ground"
    )


def measure_stretch(equipment: Equipment) -> None:
    """One long pulse on a pattern line shows how long the adapter pauses after each byte."""
    divisor, count = 3, 40
    for port in equipment.ports:
        if isinstance(port, PatternPort) and (line := port.data_line) in equipment.idle and line:
            rest = 0xFF * port.idle[line]
            lengths = []
            for _ in range(3):
                equipment.restart_recording()
                port.prepare(divisor)
                port.shift(bytes([rest, *[0xFF - rest] * count, rest]))
                port.drain()
                trace = equipment.capture()
                if len(trace[line].edges) != 2:
                    raise StimulusSpoiled(
                        f"the analyzer missed a pulse on {line}; run `hil bench check`"
                    )
                lengths.append(trace.timebase.seconds(trace[line].edges[1] - trace[line].edges[0]))
            # A stall can only lengthen it.
            equipment.stimulus.stretch = min(
                max(min(lengths) / count - 8 * divisor / BASE_CLOCK, 0), 250e-9
            )
            return
