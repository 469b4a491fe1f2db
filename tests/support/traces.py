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
    """`draw` gets the master, for traffic that is not whole messages."""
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
    """A frame is bytes, hex text, or (bytes, bits)."""
    format = format or SpiFormat()
    builder = TraceBuilder(
        {"clk": format.idle_clock, "mosi": 0, "miso": 0, "cs": 1 - format.select_level}
    )
    for frame in frames:
        data, bits = frame if isinstance(frame, tuple) else (frame, None)
        SpiMaster(builder, timing, format).transfer(
            bytes.fromhex(data) if isinstance(data, str) else data, bits
        )
    builder.advance(5000)
    return builder.trace()


def answered(*frames, format=None):
    """A frame is hex text, with after a slash what the chip answered."""
    sent, answers = zip(
        *(
            (text, answer or "00" * (len(text) // 2))
            for text, _, answer in (each.partition("/") for each in frames)
        ),
        strict=True,
    )
    trace = spi_trace(*sent, format=format)
    return replace(trace, lines={**trace.lines, "miso": spi_trace(*answers, format=format)["mosi"]})


def s2c_trace(*phases):
    """From a shutdown."""
    return pattern("en", [(0, 1e-3), *phases])


def code(edges, low=2e-6, high=2e-6, rest=1e-3):
    return burst(edges, low, high, rest)


def pwm(cycles, frequency, duty):
    return [(1, duty / frequency), (0, (1 - duty) / frequency)] * cycles


def lines(end, **edges):
    """Lines that start low and flip at these times, all in milliseconds."""
    drawn = {
        name: Line(0, np.array([round(ms * 1e6) for ms in flips], np.int64))
        for name, flips in edges.items()
    }
    return Trace(drawn, 0, round(end * 1e6), EXACT_NS)


def repeated(waveform, times):
    def flips(line):
        back = [waveform.end] * (line.final != line.initial)
        return np.concatenate(
            [np.append(line.edges, back).astype(np.int64) + n * waveform.end for n in range(times)]
        )

    drawn = {name: Line(line.initial, flips(line)) for name, line in waveform.lines.items()}
    return Trace(drawn, 0, times * waveform.end + 1, EXACT_NS)


def saved(path, trace, rate=24e6):
    write_session(path, [trace.sampled(rate)], synthetic=True)
    return path


def analyse(part, trace, chunk=None, **settings):
    """Verdicts by rule, the devices, and the events' texts."""
    analysis = Analysis(
        datasheet(part, **settings), trace.split(chunk) if chunk else [trace], with_events=True
    )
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
