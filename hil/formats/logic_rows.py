"""The fast way through a table whose rows are a plain time, if any, and then nothing but 0 and 1."""

import numpy as np

from hil.trace.trace import Bytes, Floats, Ticks

# A float64 holds so many digits exactly.
_MOST_DIGITS = 15


def logic_rows(
    block: bytes, separator: str, columns: int, timed: bool
) -> tuple[Floats, Bytes] | None:
    """The times and each column's levels, or None unless every row is of that form."""
    if len(block[: block.find(b"\n")]) > 2 * columns + _MOST_DIGITS + 2:
        return None
    text = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(text == ord("\n"))
    starts = np.append(0, ends[:-1] + 1)
    tails = ends - 2 * columns
    lengths = tails - starts
    if (
        not len(ends)
        or not (((lengths > 0) & (lengths <= _MOST_DIGITS + 2)) if timed else lengths == -1).all()
    ):
        return None
    levels = np.stack(
        [text.take(tails + (2 * column + 1)) for column in range(columns)]
    ) - np.uint8(ord("0"))
    separated = all(
        (text.take(tails + 2 * column) == ord(separator)).all()
        for column in range(not timed, columns)
    )
    if not separated or levels.max() > 1:
        return None
    times = (
        _decimals(text, starts, lengths, b"." if separator == "," else b".,")
        if timed
        else np.empty(0)
    )
    return None if times is None else (times, levels)


def _decimals(text: Bytes, starts: Ticks, lengths: Ticks, points: bytes) -> Floats | None:
    """All the numbers at once, a character at a time."""
    negative = text.take(starts) == ord("-")
    starts, lengths = starts + negative, (lengths - negative).astype(np.uint8)
    whole = np.zeros(len(starts))
    digits, decimals, passed_points = (np.zeros(len(starts), np.uint8) for _ in range(3))
    for place in range(int(lengths.max())):
        characters, inside = text.take(starts + place, mode="clip"), place < lengths
        digit = characters - np.uint8(ord("0"))
        is_digit = (digit < 10) & inside
        whole *= is_digit * np.uint8(9) + np.uint8(1)
        whole += digit * is_digit
        digits += is_digit
        decimals += is_digit * passed_points
        passed_points += ((characters == points[0]) | (characters == points[-1])) & inside
    if (digits + passed_points != lengths).any() or passed_points.max() > 1 or not digits.all():
        return None
    scale = (10.0 ** np.arange(_MOST_DIGITS + 3)).take(decimals)
    return np.where(negative, -whole, whole) / scale if digits.max() <= _MOST_DIGITS else None
