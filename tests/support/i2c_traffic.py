"""Synthetic I2C traffic with held lines, spikes and framing habits."""

from dataclasses import replace
from itertools import pairwise
from unittest import mock

import numpy as np

from hil import I2cTiming, datasheet
from hil.analysis.judging import Analysis
from hil.buses.waveforms import I2cMaster
from hil.chips.catalog import i2c_specification
from hil.trace.builder import TraceBuilder
from hil.trace.trace import Line

BUS, AAT1236 = i2c_specification("fast"), datasheet("aat1236")

# Slow enough that a glitch of a microsecond is within every Fast-mode limit.
SLOW = I2cTiming(10e-6, 10e-6, 0.4e-6, 5e-6, 5e-6, 5e-6, 10e-6)

GOOD = "S 6C+ 00+ 4B+ P"


def draw(script, **levels):
    """Draw S, P, a byte with its ACK (4B+), NACK (4B-) or neither (4B.), b0, b1, scl=0 and 20us."""
    builder = TraceBuilder({"scl": 1, "sda": 1, **levels})
    master = I2cMaster(builder, SLOW)
    for word in f"20us {script} 20us".split():
        if word == "S":
            master.start()
        elif word == "P":
            master.stop()
        elif word.endswith("s"):
            builder.advance(round(float(word[:-2]) * {"us": 1e3, "ms": 1e6}[word[-2:]]))
        elif "=" in word:
            builder.set(word[:-2], int(word[-1]))
        else:
            bits = word[1:] if word[0] == "b" else f"{int(word[:2], 16):08b}"
            for bit in bits + {"+": "0", "-": "1"}.get(word[-1], ""):
                master.bit(int(bit))
    return builder.trace()


def summary(result):
    """A chip leaves out the early timing of a long frame whose address was garbled, so only its verdict counts."""
    counts = {
        rule: (tally.verdict, tally.count, tally.violations, tally.undecided, tally.worst)
        for rule, tally in result.rules.items()
        if result.datasheet is BUS or not tally.rule.limit.unit
    }
    return result.verdict, counts, result.devices, sorted(result.notes)


def check(trace, sheet=BUS):
    """Judge the trace, and assert that small pieces and long frames give the same result."""
    whole = Analysis(sheet, [trace]).result()
    edges = np.unique(np.concatenate([line.edges for line in trace.lines.values()])).tolist()
    for step, long_frame in ((7, 200_000), (5, 30)):
        cuts = [trace.start, *edges[::step], trace.end]
        pieces = [trace.between(start, end) for start, end in pairwise(cuts)]
        with mock.patch("hil.buses.backlog.LONG_FRAME_EDGES", long_frame):
            assert summary(Analysis(sheet, pieces).result()) == summary(whole)
    return whole


def flipped(trace, name, *ticks):
    line = Line(trace[name].initial, np.setxor1d(trace[name].edges, ticks))
    return replace(trace, lines={**trace.lines, name: line})


HELD = {
    "SCL after an acknowledge": (f"{GOOD} S 6C+ 1us sda=1 150ms", "SCL is"),
    "SDA in place of a STOP": (f"{GOOD} S 6C+ 9us scl=1 150ms", "SDA is"),
    "both in a frame": (f"{GOOD} S 6C+ 150ms", "SCL and SDA are"),
    "both in a byte": (f"{GOOD} S 6C+ b010 150ms", "SCL and SDA are"),
    "both after a START": (f"{GOOD} S 150ms", "SCL and SDA are"),
    "SCL between frames": (f"{GOOD} 1ms scl=0 150ms", "SCL is"),
    "SDA between frames": (f"{GOOD} 1ms sda=0 150ms", "SDA is"),
    "in another device's frame": (f"{GOOD} S A0+ 1us sda=1 150ms", "SCL is"),
    "long before a power-down": (f"{GOOD} 1ms scl=0 150ms sda=0 50ms", "SCL is"),
}

NOT_HELD = {
    "a stretch that ends": "S 6C+ 150ms 00+ 4B+ P",
    "a short hold": f"{GOOD} S 6C+ 90ms",
    "a long idle": f"{GOOD} 150ms",
    "both fall at once": f"{GOOD} 1ms scl=0 sda=0 150ms",
    "SCL falls first": f"{GOOD} 1ms scl=0 2ms sda=0 150ms",
    "SDA falls first": f"{GOOD} 1ms sda=0 2ms scl=0 150ms",
}

WARNINGS = {
    "S A1+ 12+ 34+ P": "i2c.read_nack",
    "S A1+ 12- FF- P": "i2c.read_nack",
    "S A1- FF- P": "i2c.read_nack",
    "S A1+ 12+ 34. P": "i2c.early_stop",
    "S A1+ 12+ 34+ 56+ 78+ 9A. S A0+ P": "i2c.early_stop",
    "S 6C+ 00+ 4B+ 01+ 1F+ b0 P": "i2c.stray_clock",
    "S 6C+ 00+ 4B+ b1 P": "i2c.stray_clock",
    "S A1+ 12- b1 P": "i2c.stray_clock",
    "S A0- b0 S A0+ P": "i2c.stray_clock",
    "S P": "i2c.empty_frame",
    "sda=0 5us sda=1": "i2c.empty_frame",
    "S FF- S P": "i2c.empty_frame",
    "S P 9us scl=0 b111111111 P": "i2c.empty_frame",
}

BROKEN = [
    "S 6C+ b01 P",
    "S 6C+ b0101010 P",
    "S b0 P",
    "S 6D. P",
    "S 6C+ 00+ 4B. P",  # A chip that took this byte would have held SDA low.
    "S 6D+ 12+ b1 P",  # The next byte has begun.
    "S 6C+ 00+ 25- b0 P",  # The ACK is one clock late.
    "S 6C+ 00- 4A+ b0 P",
    "S 6D+ 12- 34. P",
]
