"""The fastest parser for tables, which takes only rows of a plain time and then 0s and 1s.

Logic analyzers export such rows. Each level is one character, so its position is known from the
end of the line, and no splitting is needed:

    0.0000125,1,0,1
    ^        ^     ^
    start    tail  end

`table_parser` tries this first, then `number_rows`, and then goes cell by cell.
"""

import numpy as np

from hil.trace.trace import Bytes, Floats, Ticks

# A float64 holds this many digits exactly.
_MAX_DIGITS = 15
# A time may also have a sign and a decimal point.
_MAX_TIME_LENGTH = _MAX_DIGITS + 2
_ZERO = np.uint8(ord("0"))


def logic_rows(
    block: bytes, separator: str, columns: int, timed: bool
) -> tuple[Floats, Bytes] | None:
    """Return the times and `levels[column, row]`, or None if any row has another form.

    Args:
        block: Whole lines of the table.
        separator: The character between cells.
        columns: The number of levels in a row.
        timed: Whether each row begins with a time. If not, the times are an empty array.
    """
    tail_length = 2 * columns
    first_line = block[: block.find(b"\n")]
    if len(first_line) > _MAX_TIME_LENGTH + tail_length:
        return None
    text = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(text == ord("\n"))
    if not len(ends):
        return None
    starts = np.append(0, ends[:-1] + 1)
    tails = ends - tail_length
    time_lengths = tails - starts
    if timed:
        has_right_length = (time_lengths > 0) & (time_lengths <= _MAX_TIME_LENGTH)
    else:
        has_right_length = time_lengths == -1  # The first level has no separator before it.
    if not has_right_length.all():
        return None

    first_separated_column = 0 if timed else 1
    for column in range(first_separated_column, columns):
        if not (text.take(tails + 2 * column) == ord(separator)).all():
            return None
    # A character below "0" wraps round to a large number, so one comparison checks them all.
    levels = np.stack([text.take(tails + (2 * column + 1)) for column in range(columns)]) - _ZERO
    if levels.max() > 1:
        return None
    if not timed:
        return np.empty(0), levels

    decimal_marks = b"." if separator == "," else b".,"
    times = _parse_decimals(text, starts, time_lengths, decimal_marks)
    if times is None:
        return None
    return times, levels


def _parse_decimals(text: Bytes, starts: Ticks, lengths: Ticks, marks: bytes) -> Floats | None:
    """Parse many numbers at once, or return None if any is not a plain decimal.

    Each round of the loop takes one more character of every number. "12.50" ends up with a
    mantissa of 1250 and two decimals, and is then divided by 100.
    """
    is_negative = text.take(starts) == ord("-")
    starts = starts + is_negative  # Skip the sign.
    lengths = (lengths - is_negative).astype(np.uint8)
    mantissas = np.zeros(len(starts))
    digit_counts = np.zeros(len(starts), np.uint8)
    decimal_counts = np.zeros(len(starts), np.uint8)
    mark_counts = np.zeros(len(starts), np.uint8)
    for offset in range(int(lengths.max())):
        characters = text.take(starts + offset, mode="clip")
        is_inside = offset < lengths
        digits = characters - _ZERO
        is_digit = (digits < 10) & is_inside
        is_mark = ((characters == marks[0]) | (characters == marks[-1])) & is_inside
        # Multiplying by the masks is much faster than selecting with them.
        mantissas *= is_digit * np.uint8(9) + np.uint8(1)  # By 10 at a digit, and else by 1.
        mantissas += digits * is_digit
        digit_counts += is_digit
        decimal_counts += is_digit * mark_counts
        mark_counts += is_mark

    has_other_characters = (digit_counts + mark_counts != lengths).any()
    if has_other_characters or mark_counts.max() > 1:
        return None
    if not digit_counts.all() or digit_counts.max() > _MAX_DIGITS:
        return None
    powers_of_ten = 10.0 ** np.arange(_MAX_TIME_LENGTH + 1)
    signed = np.where(is_negative, -mantissas, mantissas)
    numbers: Floats = np.divide(signed, powers_of_ten.take(decimal_counts))
    return numbers
