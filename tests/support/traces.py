"""Drawing synthetic traces, and judging them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from hil.analysis.judging import Analysis
from hil.buses.spi import SpiFormat
from hil.buses.waveforms import I2cMaster, I2cMessage, SpiMaster, burst, pattern
from hil.chips.catalog import datasheet
from hil.formats.sigrok import write_session
from hil.trace.builder import TraceBuilder
from hil.trace.trace import EXACT_NS, Line, Trace

EXAMPLE_1 = I2cMessage(0x36, bytes.fromhex("004B011F"))


def i2c_trace(*messages, timing=None, answers=True, draw=None):
    """Return a trace of I2C messages. `draw` gets the master first, to draw any other traffic."""
    builder = TraceBuilder({"scl": 1, "sda": 1})
    builder.advance(10_000)
    master = I2cMaster(builder, timing, answers)
    if draw:
        draw(master)
    for message in messages:
        master.transfer(message)
    builder.advance(10_000)
    return builder.trace()


def spi_trace(*frames, timing=None, format=None):
    """Return a trace of SPI frames. A frame is bytes, hex text, or (data, number of bits)."""
    format = format or SpiFormat()
    idle = {"clk": format.idle_clock, "mosi": 0, "miso": 0, "cs": 1 - format.select_level}
    builder = TraceBuilder(idle)
    for frame in frames:
        data, bits = frame if isinstance(frame, tuple) else (frame, None)
        if isinstance(data, str):
            data = bytes.fromhex(data)
        SpiMaster(builder, timing, format).transfer(data, bits)
    builder.advance(5000)
    return builder.trace()


def answered(*frames, format=None):
    """Return a trace of SPI frames with the chip's answers.

    A frame is hex text, such as "A000/0012" for MOSI and MISO. Without a slash, MISO stays low.
    """
    sent = []
    answers = []
    for frame in frames:
        mosi, _, miso = frame.partition("/")
        sent.append(mosi)
        answers.append(miso or "00" * (len(mosi) // 2))
    trace = spi_trace(*sent, format=format)
    miso_line = spi_trace(*answers, format=format)["mosi"]
    return replace(trace, lines={**trace.lines, "miso": miso_line})


def s2c_trace(*phases):
    """Return a trace of the line EN that begins with a shutdown. Each phase is (level, seconds)."""
    return pattern("en", [(0, 1e-3), *phases])


def code(edges, low=2e-6, high=2e-6, rest=1e-3):
    """Return the phases of one S2Cwire burst."""
    return burst(edges, low, high, rest)


def pwm(cycles, frequency, duty):
    """Return the phases of so many PWM cycles."""
    return [(1, duty / frequency), (0, (1 - duty) / frequency)] * cycles


def lines(end, **edges):
    """Return a trace whose lines start low and flip at the given times, all in milliseconds."""
    drawn = {
        name: Line(0, np.array([round(ms * 1e6) for ms in flips], np.int64))
        for name, flips in edges.items()
    }
    return Trace(drawn, 0, round(end * 1e6), EXACT_NS)


def repeated(waveform, times):
    """Return a trace that plays a waveform so many times."""
    lines = {}
    for name, line in waveform.lines.items():
        edges = line.edges.astype(np.int64)
        if line.final != line.initial:
            edges = np.append(edges, waveform.end)  # Return to the first level for the next copy.
        copies = [edges + copy * waveform.end for copy in range(times)]
        lines[name] = Line(line.initial, np.concatenate(copies))
    return Trace(lines, 0, times * waveform.end + 1, EXACT_NS)


def saved(path, trace, rate=24e6):
    """Sample a trace into a sigrok session, and return the path."""
    write_session(path, [trace.sampled(rate)], synthetic=True)
    return path


def analyse(part, trace, chunk=None, **settings):
    """Check a trace against a part, and return the result in a form that is easy to compare."""
    pieces = trace.split(chunk) if chunk else [trace]
    analysis = Analysis(datasheet(part, **settings), pieces, with_events=True)
    events = [event.text for event in analysis]
    result = analysis.result()
    return SimpleNamespace(
        verdict=result.verdict,
        rules={rule: tally.verdict for rule, tally in result.rules.items()},
        failed={rule for rule, tally in result.rules.items() if tally.verdict == "fail"},
        tallies={
            rule: (tally.count, tally.violations, tally.undecided, tally.worst)
            for rule, tally in result.rules.items()
        },
        devices=result.devices,
        events=events,
        notes=result.notes,
    )
