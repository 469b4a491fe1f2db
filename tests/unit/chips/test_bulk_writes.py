"""Register writes that are taken in bulk give the same results as single ones."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import I2cMessage, datasheet
from hil.analysis.judging import Analysis
from tests.support.traces import EXAMPLE_1, analyse, i2c_trace, repeated, spi_trace


@pytest.mark.parametrize(
    ("part", "trace"),
    [
        (
            "aat2400",
            spi_trace("A04034120001", "B6C0FF0F", "A0007F", "A04055", "A0E011", "A26003000400"),
        ),
        (
            "aat1236",
            i2c_trace(
                EXAMPLE_1,
                I2cMessage(0x36, b"\x01\x03"),
                I2cMessage(0x36, b"\x00\x11\x00\x22\x05\x00"),
            ),
        ),
    ],
)
def test_writes_listed_in_bulk_read_as_those_followed_one_by_one(part, trace):
    def listing(detailed):
        events = Analysis(
            datasheet(part), [repeated(trace, 2)], with_events=True, detailed=detailed
        )
        return [(event.start, event.end, event.kind, event.text, event.fields) for event in events]

    assert listing(False) == listing(True) != []


FRAMES = st.builds(
    lambda head, register, data: bytes([head, register]) + data,
    st.sampled_from([0xA0, 0xA0, 0xA2, 0xA1]),
    st.sampled_from([0x00, 0x1C, 0x40, 0x42, 0x7C, 0xC0, 0xE6, 0xF6]),
    st.lists(st.sampled_from([0, 1, 2, 0x9C, 0xFF]), max_size=5).map(bytes),
)


@given(st.lists(FRAMES, min_size=1, max_size=12))
def test_following_writes_in_bulk_changes_no_result(frames):
    trace = spi_trace(*frames)
    trace = replace(trace, lines={**trace.lines, "miso": trace["mosi"]})
    skimmed, followed = Analysis(datasheet("aat2400"), [trace]).result(), analyse("aat2400", trace)
    assert skimmed.devices == followed.devices
    assert {
        rule: (t.count, t.violations, t.undecided, t.worst) for rule, t in skimmed.rules.items()
    } == followed.tallies
