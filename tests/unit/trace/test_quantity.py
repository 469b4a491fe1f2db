"""Reading and showing numbers with units."""

import pytest

from hil.errors import InputError
from hil.trace.quantity import parse, show


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("22.6k", "ohm", 22600),
        ("24MHz", "Hz", 24e6),
        ("1.3 µs", "s", 1.3e-6),
        ("10 %", "%", 0.1),
        ("1.2 MΩ", "ohm", 1.2e6),
    ],
)
def test_quantities_are_read(text, unit, value):
    assert parse(text, unit) == value


@pytest.mark.parametrize("text", ["", "fast", "1,5k", "5 V", "nan", "1e999"])
def test_a_bad_resistance_is_refused(text):
    with pytest.raises(InputError):
        parse(text, "ohm")


def test_quantities_are_shown():
    assert [show(1.3e-6, "s"), show(999_999.9, "Hz"), show(-0.0021, "A"), show(0, "V")] == [
        "1.3 us",
        "1 MHz",
        "-2.1 mA",
        "0 V",
    ]
