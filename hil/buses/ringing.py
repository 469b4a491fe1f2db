"""Telling a clock that rings from one that is sampled too slowly. Both show pulses of one sample."""

import numpy as np

from hil.trace.quantity import show
from hil.trace.trace import Ticks, Timebase


def rings(edges: Ticks, timebase: Timebase) -> bool:
    """Whether the clock also has plenty of well-sampled phases, high and low alike."""
    samples = np.diff(edges) / timebase.uncertainty
    fewer, more = sorted(int((samples[level::2] > 2.5).sum()) for level in (0, 1))
    return 4 * fewer >= (samples < 1.5).sum() and 2 * fewer >= more


def ringing_advice(timebase: Timebase) -> str:
    """What to do about it."""
    width = show(1.5 * timebase.resolution, "s", 2).replace(" ", "")
    return f"the clock rings or has glitches: shorten the probe's ground lead, or if only it sees them, --deglitch {width}"
