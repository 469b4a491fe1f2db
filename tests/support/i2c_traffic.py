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

BUS = i2c_specification("fast")
AAT1236 = datasheet("aat1236")

# Slow enough that a glitch of a microsecond is within every Fast-mode limit.
SLOW = I2cTiming(10e-6, 10e-6, 0.4e-6, 5e-6, 5e-6, 5e-6, 10e-6)

GOOD = "S 6C+ 00+ 4B+ P"

_NANOSECONDS = {"us": 1e3, "ms": 1e6}
_NINTH_BIT = {"+": "0", "-": "1"}


def draw(script, **levels):
    """Return the trace of a script, such as "S 6C+ 00+ P". `levels` are the lines' first levels.

    The script's words are:

        S, P            a START or a STOP
        4B+, 4B-, 4B.   a byte with an ACK, with a NACK, or with no ninth clock
        b010            single bits
        scl=0           a line's new level
        20us, 1ms       a wait
    """
    builder = TraceBuilder({"scl": 1, "sda": 1, **levels})
    master = I2cMaster(builder, SLOW)
    for word in f"20us {script} 20us".split():
        if word == "S":
            master.start()
        elif word == "P":
            master.stop()
        elif word.endswith("s"):
            builder.advance(round(float(word[:-2]) * _NANOSECONDS[word[-2:]]))
        elif "=" in word:
            line, level = word.split("=")
            builder.set(line, int(level))
        else:
            for bit in _bits(word):
                master.bit(int(bit))
    return builder.trace()


def _bits(word):
    if word.startswith("b"):
        data = word[1:]
    else:
        data = f"{int(word[:2], 16):08b}"
    return data + _NINTH_BIT.get(word[-1], "")


def summary(result):
    """Return the parts of a result that must not depend on how the trace was cut into pieces.

    A chip's check leaves out the early timing of a long frame whose address was garbled. So for a
    chip, the timing rules count only through the overall verdict.
    """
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
    """Return the trace with an edge of one line added, or removed, at each tick."""
    line = Line(trace[name].initial, np.setxor1d(trace[name].edges, ticks))
    return replace(trace, lines={**trace.lines, name: line})


# Each has a script, and the words that name the lines which are held low.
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

# Each script, and the rule that warns about it.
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
