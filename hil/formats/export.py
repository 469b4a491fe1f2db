"""Turning a finely timed trace into samples that a viewer can hold."""

import io

import numpy as np

from hil.formats.sigrok import write_session
from hil.trace.trace import Trace

_MOST_SAMPLES = 500_000_000


def viewable(trace: Trace, comfortable_samples: int = 20_000_000) -> Trace:
    """Exact where that takes few samples; else at a round rate with four samples to the shortest pulse."""
    rate, span = 1 / trace.timebase.tick, trace.end - trace.start
    pulses = [int(np.diff(line.edges).min()) for line in trace.lines.values() if len(line.edges) > 1]
    coarsest = max(min(pulses, default=span) / 4, span / _MOST_SAMPLES)
    step = min(span / max(comfortable_samples, 1), coarsest)
    factor = max((m * 10**e for e in range(12) for m in (1, 2, 5) if m * 10**e <= step), default=1)
    return trace.sampled(rate / factor)


def session_bytes(trace: Trace, synthetic: bool) -> bytes:
    file = io.BytesIO()
    write_session(file, [viewable(trace)], synthetic)
    return file.getvalue()
