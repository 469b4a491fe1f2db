"""The datasheets' tables and worked examples as literal numbers, to catch slips in TOML files."""

import pytest

from hil import datasheet


def milliamps(sheet, code):
    return sheet.full_scale * sheet.fraction(code) * 1e3


def test_aat1236_examples():
    sheet = datasheet("aat1236")
    first = sheet.register_currents({0: 0x4B, 1: 0x1F})
    second = sheet.register_currents({0: 0x05, 1: 0x1D})
    assert {sink: round(current / sheet.full_scale, 3) for sink, current in first.items()} == {
        "A1": 0.15,
        "A2": 0.15,
        "A3": 0.15,
        "B1": 0.51,
        "B2": 0.51,
    }
    assert {sink: round(current / sheet.full_scale, 3) for sink, current in second.items()} == {
        "A1": 0.43,
        "A2": 0,
        "A3": 0.43,
        "B1": 1,
        "B2": 1,
    }


@pytest.mark.parametrize(
    ("bits", "lit"),
    [(0b00001, "A3"), (0b00010, "A2"), (0b00100, "A1"), (0b01000, "B2"), (0b10000, "B1")],
)
def test_aat1236_channel_bits(bits, lit):
    assert [
        sink
        for sink, current in datasheet("aat1236").register_currents({0: 0, 1: bits}).items()
        if current
    ] == [lit]


@pytest.mark.parametrize(
    ("part", "rset", "current"),
    [
        *(
            ("aat1236", rset, ma)
            for rset, ma in {
                "14.7k": 30,
                "17.4k": 25,
                "22.6k": 20,
                "29.4k": 15,
                "44.2k": 10,
                "93.1k": 5,
            }.items()
        ),
        *(
            ("aat1402", rset, ma)
            for rset, ma in {"10k": 31, "15k": 20, "20k": 15, "25k": 12, "30k": 10}.items()
        ),
    ],
)
def test_resistor_tables(part, rset, current):
    assert datasheet(part, rset=rset).full_scale * 1e3 == pytest.approx(current, rel=0.05)


@pytest.mark.parametrize(
    ("part", "top", "last"),
    [("aat1402", 30.96, 0.62), ("aat3195-1", 30, 0.5), ("aat3195-2", 20.5, 0.3)],
)
def test_s2cwire_tables_are_a_straight_line_but_for_their_last_step(part, top, last):
    sheet = datasheet(part)
    assert [milliamps(sheet, code) for code in range(1, 32)] == pytest.approx(
        [top * steps / 31 for steps in range(31, 0, -1)], abs=0.16 if part == "aat1402" else 0.08
    )
    assert milliamps(sheet, 32) == pytest.approx(last, abs=0.005)


def test_aat1236_table():
    sheet = datasheet("aat1236")
    assert (
        " ".join(f"{sheet.fraction(code) * 100:.3g}" for code in range(16))
        == "100 84 71 60 51 43 35 31 26 21 18 15 13.5 12 10.5 9"
    )


def test_step_limits():
    assert str(datasheet("aat3195-2").step_current(1)) == "18 mA to 22 mA"
    assert str(datasheet("aat3195-1").step_current(30)) == "1.672 mA to 2.128 mA"
    assert str(datasheet("aat3195-1").step_current(32)) == "400 uA to 600 uA"
    assert str(datasheet("aat1402", rset="20k").step_current(1)) == "13.95 mA to 17.05 mA"


def test_over_voltage_dividers():
    assert 1.2 * datasheet("aat1236").ovp_ratio == pytest.approx(20, rel=0.02)
    assert 1.2 * datasheet("aat1402").ovp_ratio == pytest.approx(32, rel=0.02)
