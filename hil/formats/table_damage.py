"""Finds signs that a table has lost some of its content, and harmless lines that resemble them.

The table readers call these checks, so that a damaged file is never judged as if it were whole.
"""

import re
from dataclasses import dataclass

from hil.formats.table_cells import MAX_NUMBER_LENGTH, data_columns, split

SEPARATORS = ",;\t| "

# The words before a count of rows. "Record Length" is Tektronix's and Siglent's, "SegmentSize"
# LeCroy's, "Samples" Digilent's and "Sample count" DSView's. The rest are our assumption.
_COUNT_KEYS = (
    r"record ?length|memory ?length|segment ?size|block ?size|sample ?count|(?<=#)size"
    r"|(?:(?:number|no\.?) of |total )?(?:data ?)?(?:points|samples)"
)
# A setting in a header is a key at the start of a cell, some punctuation, and a value.
_KEY_START = r"(?im)(?:^|(?<=[,;\t#]))[ \"]{0,4}"
_KEY_END = r"[ \"]{0,9}[:=,;\t][ \":=,;\t]{0,20}"
_DECIMAL = r"(\d{1,12}(?:\.\d{1,12})?(?:e[-+]?\d{1,2})?)"
_COUNT = re.compile(
    rf"{_KEY_START}(?:{_COUNT_KEYS}){_KEY_END}(?:Analog:)?{_DECIMAL} ?(?-i:([kKMG]?))(?!\d)"
)
_SEGMENTS = re.compile(rf"{_KEY_START}segments{_KEY_END}(\d{{1,9}})")
_INTERVAL = re.compile(
    rf"{_KEY_START}sampl(?:e|ing) ?(?:interval|period){_KEY_END}(?:\w{{1,4}}:)?{_DECIMAL}"
)
_GATING = re.compile(rf"{_KEY_START}gating{_KEY_END}{_DECIMAL}% to {_DECIMAL}%")
_MULTIPLIERS = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}

_HUGE_NUMBER = re.compile(rf"(?<![0-9])[0-9]{{{MAX_NUMBER_LENGTH + 1}}}")

# Our assumptions about a remark that a person or an instrument adds below the rows.
_MOST_FOOTER_CHARACTERS = 300
_FOOTER_START = re.compile(r"[-=*_\[(<\"'/ ]{0,80}(?:[^\W\d_]{2}|$)")
_REPEATED_LETTER = re.compile(r"([^\W\d_])\1{4}")

# So many rows must be written alike before a shorter last row counts as cut.
_LEAST_ROWS_ALIKE = 5


@dataclass(frozen=True)
class StatedLength:
    """The number of samples that a header states, and the seconds between them if it says."""

    samples: int
    interval: float | None


def stated_length(header: str) -> StatedLength | None:
    """Return the length that the first lines of a table state, or None if they state none."""
    count = _COUNT.search(header)
    if not count:
        return None
    samples = float(count[1]) * _MULTIPLIERS[count[2]]
    if segments := _SEGMENTS.search(header):
        samples *= int(segments[1])
    if gating := _GATING.search(header):
        # Tektronix saves only this share of the record. The percentages have one decimal.
        share = (float(gating[2]) - float(gating[1])) / 100
        if share < 1:
            samples *= share - 0.002
    interval = _INTERVAL.search(header)
    return StatedLength(round(samples), float(interval[1]) if interval else None)


def huge_number_problem(text: str, first_line: int) -> str | None:
    """Describe the first run of digits in `text` that is too long for a number, or return None."""
    found = _HUGE_NUMBER.search(text)
    if not found:
        return None
    line = first_line + text.count("\n", 0, found.start())
    return (
        f"line {line} has a number of over {MAX_NUMBER_LENGTH} digits, "
        "so the file is damaged. Export it again"
    )


def is_row_with_another_separator(line: str, separator: str, numeric: list[int]) -> bool:
    """Return whether another separator would give `line` numbers in the `numeric` columns."""
    if len(numeric) < 2:
        return False
    others = SEPARATORS.replace(separator, "")
    return any(data_columns(split(line, other)) >= set(numeric) for other in others)


def is_footer(line: str) -> bool:
    """Return whether `line` is words, such as "End of data", rather than a damaged row."""
    is_printable = "\ufffd" not in line and line.replace("\t", " ").isprintable()
    if not is_printable or len(line) > _MOST_FOOTER_CHARACTERS:
        return False
    if line.strip() in ("-", '"', '"-'):
        return False  # This could be the start of a row that was cut.
    return bool(_FOOTER_START.match(line)) and not _REPEATED_LETTER.search(line)


def is_cut(last: list[str], earlier: list[list[str]], fixed_width: bool = False) -> bool:
    """Return whether a last row that has no line end stops short of the rows before it.

    It does if it has fewer cells than each of them, or if all of them write their last number to
    more places: "3.2" after "3.295", or "3.2e-0" after "3.2e-01".

    Args:
        last: The cells of the last row.
        earlier: The cells of some rows before it.
        fixed_width: The last column is padded with zeros, so its whole length counts.
    """
    if len(earlier) < _LEAST_ROWS_ALIKE:
        return False
    if all(len(row) > len(last) for row in earlier):
        return True
    measure = len if fixed_width else _length_after_whole_part
    lengths = {measure(row[-1]) for row in earlier}
    is_number = fixed_width or bool(re.match(r"[-+]?\d", last[-1]))
    return is_number and len(lengths) == 1 and measure(last[-1]) < lengths.pop()


def _length_after_whole_part(cell: str) -> int:
    return len(cell.lstrip("+-0123456789"))
