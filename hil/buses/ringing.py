"""Distinguishes a clock that rings from one that is sampled too slowly.

Both show pulses of one sample, but they need different advice. The thresholds are our assumptions.
"""

import numpy as np

from hil.trace.quantity import show
from hil.trace.trace import Ticks, Timebase

# A phase of one sample is a spike, and a phase of three or more is well sampled.
_SPIKE_SAMPLES = 1.5
_WELL_SAMPLED = 2.5
_MAX_SPIKES_PER_GOOD_CLOCK = 4


def rings(edges: Ticks, timebase: Timebase) -> bool:
    """Return whether the clock has many well-sampled phases at both levels beside its spikes.

    Phases of [8, 1, 1, 8, 8, 8] samples are ringing. Phases of [1, 2, 1, 1, 2] are undersampled.
    """
    samples = np.diff(edges) / timebase.uncertainty
    spikes = int((samples < _SPIKE_SAMPLES).sum())
    # Even and odd phases are the two levels. A clock with a short duty is well sampled at only one.
    good_even = int((samples[0::2] > _WELL_SAMPLED).sum())
    good_odd = int((samples[1::2] > _WELL_SAMPLED).sum())
    good_clocks = min(good_even, good_odd)
    is_balanced = 2 * good_clocks >= max(good_even, good_odd)
    return is_balanced and spikes <= _MAX_SPIKES_PER_GOOD_CLOCK * good_clocks


def ringing_advice(timebase: Timebase) -> str:
    """Return the advice for a user whose capture shows a ringing clock."""
    width = show(_SPIKE_SAMPLES * timebase.resolution, "s", 2).replace(" ", "")
    return (
        "the clock rings or has glitches: shorten the probe's ground lead, "
        f"or if only it sees them, --deglitch {width}"
    )
