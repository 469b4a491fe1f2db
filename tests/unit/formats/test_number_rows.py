"""Tables of plain numbers read the same with pyarrow and without it."""

import sys
from unittest import mock

import numpy as np
import pytest

from hil.formats import number_rows
from hil.formats.number_rows import number_columns

ROW = b"-1,5e-3;text; 2,25;inf\n"
FEW, MANY = 10, 50_000  # Only a large block is given to pyarrow.


@pytest.fixture(params=["with pyarrow", "without pyarrow"])
def has_arrow(request, monkeypatch):
    installed = request.param == "with pyarrow"
    if not installed:
        # Importing a module whose entry is None raises ImportError.
        monkeypatch.setitem(sys.modules, "pyarrow", None)
        monkeypatch.setitem(sys.modules, "pyarrow.csv", None)
    number_rows._has_arrow.cache_clear()
    yield installed
    number_rows._has_arrow.cache_clear()


@pytest.mark.parametrize("count", [FEW, MANY])
def test_the_chosen_columns_are_read(has_arrow, count):
    columns = number_columns(ROW * count, ";", [3, 0, 2], 4)
    assert [column.tolist() for column in columns] == [
        [np.inf] * count,
        [-1.5e-3] * count,
        [2.25] * count,
    ]


@pytest.mark.parametrize("count", [FEW, MANY])
@pytest.mark.parametrize(
    "last_row", [b"1;text;;3\n", b"1;text;2;3;4\n"], ids=["empty cell", "extra cell"]
)
def test_a_bad_row_is_refused(has_arrow, count, last_row):
    assert number_columns(ROW * count + last_row, ";", [0, 2], 4) is None


def test_numpy_reads_a_large_block_only_without_pyarrow(has_arrow):
    with mock.patch("numpy.loadtxt", wraps=np.loadtxt) as loadtxt:
        number_columns(ROW * MANY, ";", [0], 4)
    assert loadtxt.called != has_arrow
