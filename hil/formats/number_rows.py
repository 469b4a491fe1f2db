"""The fast way through a table whose cells are all plain numbers."""

import io
import warnings
from functools import cache

import numpy as np

from hil.trace.trace import Floats

# On less than this, importing Arrow takes longer than its speed saves.
_WORTH_ARROW = 1 << 19


def number_columns(
    block: bytes, separator: str, columns: list[int], width: int
) -> list[Floats] | None:
    """Return these columns, or None if a cell of them is no number or a row has over `width` cells.

    A decimal comma is a point unless it separates cells.
    """
    block = block if separator == "," else block.replace(b",", b".")
    by_arrow = len(block) > _WORTH_ARROW and separator != " " and _has_arrow()
    # Arrow refuses rows that differ in width, so it is enough to count the cells of the first.
    first_row_fits = block.count(
        separator.encode(), 0, block.find(b"\n")
    ) < width and not block.startswith(b"\n")
    if by_arrow and first_row_fits and (found := _by_arrow(block, separator, columns)):
        return found
    return _by_numpy(block, separator, columns) if _most_cells(block, separator) <= width else None


@cache
def _has_arrow() -> bool:
    """Whether pyarrow, of the `fast-csv` extra, can be used. Without it numpy gives the same numbers more slowly."""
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
    # Arrow's own way to numpy would import pandas, where that is installed.
    parts = ([np.from_dlpack(chunk) for chunk in column.chunks] for column in table.columns)
    return [np.concatenate(each) for each in parts] if len(table) else None


def _by_numpy(block: bytes, separator: str, columns: list[int]) -> list[Floats] | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            delimiter = separator.strip(" ") or None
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
