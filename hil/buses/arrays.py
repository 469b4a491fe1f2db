"""Helpers for groups of different sizes, such as frames of bytes, stored in one flat array."""

import numpy as np

from hil.trace.trace import Ticks


def offsets(counts: Ticks) -> Ticks:
    """Return the index at which each group begins in the flat array, and then the total length.

    offsets([2, 0, 3]) -> [0, 2, 2, 5]
    """
    result = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=result[1:])
    return result


def members(counts: Ticks) -> tuple[Ticks, Ticks]:
    """Return two arrays that give each item's group and its position within that group.

    This replaces a nested loop over groups and their items:

        members([2, 0, 3]) -> [0, 0, 2, 2, 2], [0, 1, 0, 1, 2]
    """
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - offsets(counts)[group]
