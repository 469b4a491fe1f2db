"""The fast way through a table whose cells are all plain numbers."""

import io
import warnings

import numpy as np

from hil.trace.trace import Floats

# On less than this, importing Arrow takes longer than its speed saves.
_WORTH_ARROW = 1 << 19


def number_columns(block: bytes, separator: str, columns: list[int]) -> list[Floats] | None:
    """These columns, or None if a cell of them is no number. A decimal comma is a point unless it separates cells."""
    block = block if separator == "," else block.replace(b",", b".")
    by_arrow = len(block) > _WORTH_ARROW and separator != " "
    return (by_arrow and _by_arrow(block, separator, columns)) or _by_numpy(block, separator, columns)


def _by_arrow(block: bytes, separator: str, columns: list[int]) -> list[Floats] | None:
    import pyarrow
    from pyarrow import csv

    types = {f"f{column}": pyarrow.float64() for column in columns}
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(block),
            csv.ReadOptions(use_threads=False, block_size=len(block) + 1, autogenerate_column_names=True),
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
                io.BytesIO(block), delimiter=delimiter, usecols=columns, ndmin=2, comments=None, encoding="latin-1"
            )
    except ValueError:
        return None
    return list(table.T) if len(table) else None
