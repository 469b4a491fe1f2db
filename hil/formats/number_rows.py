"""The fast parser for tables whose cells are all plain numbers, as oscilloscopes export them.

It uses Arrow if that is installed, and otherwise numpy. If a block does not suit it, `table_parser`
goes through the block cell by cell.
"""

import io
import warnings
from functools import cache

import numpy as np

from hil.trace.trace import Floats

# For a block of fewer bytes than this, importing Arrow takes longer than its speed saves.
_WORTH_ARROW = 1 << 19


def number_columns(
    block: bytes, separator: str, columns: list[int], width: int
) -> list[Floats] | None:
    """Return these columns, or None if a cell of them is no number or a row has over `width` cells.

    A decimal comma is a point unless it separates cells.
    """
    if separator != ",":
        block = block.replace(b",", b".")
    if len(block) > _WORTH_ARROW and separator != " " and _has_arrow():
        # Arrow refuses rows that differ in width, so it is enough to check the first.
        first_row = block[: block.find(b"\n")]
        first_row_fits = bool(first_row) and first_row.count(separator.encode()) < width
        if first_row_fits and (numbers := _by_arrow(block, separator, columns)):
            return numbers
    if _most_cells(block, separator) > width:
        return None
    return _by_numpy(block, separator, columns)


@cache
def _has_arrow() -> bool:
    """Return whether pyarrow, which the `fast-csv` extra installs, can be imported."""
    try:
        import pyarrow.csv  # noqa: F401
    except ImportError:
        return False
    return True


def _most_cells(block: bytes, separator: str) -> int:
    """Return the number of cells in the widest row."""
    text = np.frombuffer(block, np.uint8)
    if separator == " ":
        is_blank = text <= ord(" ")
        cell_ends = np.flatnonzero(is_blank[1:] & ~is_blank[:-1]) + 1
    else:
        cell_ends = np.flatnonzero((text == ord(separator)) | (text == ord("\n")))
    # Count the cells up to each line end. The differences are the cells in each row.
    cells_so_far = np.searchsorted(cell_ends, np.flatnonzero(text == ord("\n")), side="right")
    return int(np.diff(cells_so_far, prepend=0).max(initial=0))


def _by_arrow(block: bytes, separator: str, columns: list[int]) -> list[Floats] | None:
    import pyarrow
    from pyarrow import csv

    types = {f"f{column}": pyarrow.float64() for column in columns}
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(block),
            csv.ReadOptions(
                use_threads=False, block_size=len(block) + 1, autogenerate_column_names=True
            ),
            csv.ParseOptions(delimiter=separator, quote_char=False),
            csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=[]),
            pyarrow.system_memory_pool(),
        )
    except pyarrow.ArrowException:
        return None
    if not len(table):
        return None
    # Arrow's own conversion to numpy would import pandas, where that is installed.
    return [
        np.concatenate([np.from_dlpack(chunk) for chunk in column.chunks])
        for column in table.columns
    ]


def _by_numpy(block: bytes, separator: str, columns: list[int]) -> list[Floats] | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            delimiter = None if separator == " " else separator
            table = np.loadtxt(
                io.BytesIO(block),
                delimiter=delimiter,
                usecols=columns,
                ndmin=2,
                comments=None,
                encoding="latin-1",
            )
    except ValueError:
        return None
    return list(table.T) if len(table) else None
