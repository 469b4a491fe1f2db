"""Array idioms that the decoders share."""

import numpy as np

from hil.trace.trace import Ticks


def offsets(counts: Ticks) -> Ticks:
    """Where each group begins in a flat array, and where the last one ends."""
    result = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=result[1:])
    return result


def members(counts: Ticks) -> tuple[Ticks, Ticks]:
    """For each item of groups of these sizes: its group, and its place within the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - offsets(counts)[group]
