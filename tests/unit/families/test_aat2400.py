"""What traffic means to the AAT2400, and what its driver refuses."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import Bench, Led, Refused, SpiTiming, datasheet, pattern, strategies
from hil.analysis.judging import check_trace
from hil.benches.emulator.backend import Emulator
from hil.chips.models.base import Corner
from hil.families.aat2400.driver import clocked_frame
from hil.families.aat2400.layout import straps
from tests.support.traces import analyse, pwm, repeated, spi_trace

SHEET = datasheet("aat2400")


def test_the_register_map_and_tables():
    addresses = {
        "DOT16": 0x1E,
        "GS7_LSB": 0x58,
        "GS16_MSB": 0x7E,
        "DLY9_LSB": 0xA0,
        "DLY16_MSB": 0xBE,
        "CTL2": 0xC2,
    }
    addresses |= {"FAULT4": 0xE6, "OTMP2": 0xEA, "FAULT_REPORTING4": 0xF6, "TEST_MODES": 0xFE}
    assert {name: SHEET.register(name).address for name in addresses} == addresses
    assert [
        SHEET.register(name).default for name in ("DOT1", "GS1_MSB", "FAULT_REPORTING1", "CTL1")
    ] == [
        0x7F,
        4,
        0xAA,
        0,
    ]
    assert [straps(SHEET, address) for address in (0xA2, 0xAC, 0xB6, 0xB8)] == [
        ("VCC", "open"),
        ("open", "SDI"),
        ("SDI", "GND"),
        ("GND", "VCC"),
    ]
    currents = [
        datasheet("aat2400", rset=rset).full_scale * 1e3
        for rset in SHEET.shared_facts.resistor_table
    ]
    assert currents == pytest.approx([40, 50, 60, 70, 80, 90, 100], rel=0.005)
    assert 1.2 * SHEET.ovp_ratio == pytest.approx(45, rel=0.002)


def test_every_spi_time_is_measured():
    trace = spi_trace("B60C47", "B60C47", timing=SpiTiming(70e-9, 50e-9, 45e-9, 90e-9))
    worst = {rule: t.worst.value for rule, t in check_trace(SHEET, trace).rules.items() if t.worst}
    expected = {"t_low": 70, "t_high": 50, "t_su_sdi": 45, "t_h_sdi": 75, "t_su_cs": 90}
    assert {name: round(worst[f"spi.{name}"] * 1e9, 3) for name in expected} == expected
    assert worst["spi.f_sclk"] == pytest.approx(1 / 120e-9)


def test_byte_pairs_are_joined_and_the_mean_current_follows():
    found = analyse("aat2400", spi_trace("B6588604", "B60CFF", "B6C040", "B6F01B"))
    assert found.events == [
        "B6h: GS7 = 1158: 28.3 % on",
        "B6h: DOT7 = 255: 60.24 mA",
        "B6h: CTL1: CS7 on",
        "B6h: FAULT_REPORTING1: CS1 none, CS2 open only, CS3 short only, CS4 both",
    ]
    [device] = found.devices
    assert device["current_ma"]["CS7"] == 17.0294
    assert device["current_ma"]["CS1"] == 0
    assert device["current_ma"]["CS9"] is None


def test_faults_are_named_in_words(aat2400, bench):
    aat2400.turn_on()
    bench.set_led("CS14", Led.OPEN)
    bench.set_temperature(125, "slave")
    bench.wait("10ms")
    opened = [sink for sink, fault in aat2400.faults().items() if fault == "open"]
    assert opened == ["CS14"]
    assert aat2400.temperatures()["slave"] == "warning"
    events = analyse(bench.datasheet.part, bench.trace()).events
    assert any(event.startswith("A0h: read FAULT4: ") and "CS14 open" in event for event in events)
    assert "A0h: read OTMP2: slave temperature warning, reports warning and shutdown" in events[-2:]


@pytest.mark.parametrize(
    ("frames", "verdict"),
    [
        (["A0400200"], "warn"),
        (["A040FC0F"], "warn"),
        (["A0400000"], "pass"),
        (["A0400204"], "pass"),
        (["A04002"], "not-observed"),
        (["A0400001", "A04002", "A04200"], "warn"),
        (["A0400400", "A24002"], "pass"),
        (["A0400400", (b"\xa0\x00\x00", 20), "A04002"], "pass"),
    ],
)
def test_the_practical_range_is_judged_on_whole_words(frames, verdict):
    assert analyse("aat2400", spi_trace(*frames)).rules["reg.range"] == verdict


@pytest.mark.parametrize(
    ("part", "frame", "failed"),
    [
        ("aat2400", "A0F6AA00000000", {"reg.test_mode", "reg.unknown"}),
        ("aat2400", "A0C2" + "00" * 16, {"reg.read_only", "reg.unknown"}),
        ("aat2400", "A0E804", set()),
        ("aat2400", "A020FF", {"reg.unknown"}),
        ("aat2400", "A0C0", {"reg.incomplete"}),
        ("aat2401", "A000FF", {"reg.unknown"}),
        ("aat2401", "A010FF", set()),
    ],
)
def test_misuse(part, frame, failed):
    assert analyse(part, spi_trace(frame)).failed == failed


def test_other_traffic_on_the_select_is_left_alone():
    assert analyse("aat2400", spi_trace("9F000000")).verdict == "not-observed"


def test_a_fast_vsync_is_legal_only_with_a_gsclk():
    frames = repeated(clocked_frame(1000, 500e-9, 500e-9), 4)
    assert analyse("aat2400", frames).verdict == "pass"
    assert analyse("aat2400", frames.only(["vsync"])).failed == {"vsync.frequency"}
    assert analyse("aat2400", frames.only(["vsync"]), timebase="gsclk").verdict == "pass"
    assert analyse("aat2400", repeated(clocked_frame(400, 500e-9, 500e-9), 4)).failed == {
        "vsync.frequency"
    }


def test_a_dropped_frame_fails():
    trace = pattern("vsync", [(0, 1e-3), *pwm(3, 60, 0.1), (0, 1 / 60), *pwm(3, 60, 0.1)])
    assert analyse("aat2400", trace).failed == {"vsync.frequency"}


FRAMES = st.builds(
    lambda head, register, data, spare: (
        bytes([head, register]) + data,
        16 + 8 * len(data) - spare,
    ),
    st.sampled_from([0xA0, 0xA1, 0xB6, 0x12]),
    st.sampled_from([0x40, 0x42, 0x44, 0xC0, 0xE0, 0x41]),
    st.lists(st.sampled_from([0, 2, 0xFF]), max_size=3).map(bytes),
    st.sampled_from([0, 0, 0, 0, 1]),
)


@given(
    st.lists(FRAMES, min_size=1, max_size=8),
    strategies.spi_timings(SHEET, borderline=True),
    st.integers(2, 60),
    st.integers(0, 300),
)
def test_spi_verdicts_do_not_depend_on_the_chunk_size(frames, timing, pieces, cut):
    whole = spi_trace(*frames, timing=timing).sampled(200e6)
    trace = replace(whole.between(cut, whole.end), start=cut).sampled(200e6)
    assert analyse("aat2400", trace, max(trace.end // pieces, 1)) == analyse("aat2400", trace)


@given(st.integers(12, 40), st.integers(10, 990), st.integers(2, 200))
def test_frame_verdicts_do_not_depend_on_the_chunk_size(clocks, lead, pieces):
    trace = repeated(clocked_frame(clocks, 500e-9, 500e-9, lead * 1e-9), 3)
    assert analyse("aat2400", trace, trace.end // pieces) == analyse("aat2400", trace)


def test_the_driver_refuses_what_the_datasheet_forbids(aat2400):
    for call in (
        lambda: aat2400.write({"TEST_MODES": 0}),
        lambda: aat2400.write({"FAULT4": 0}),
        lambda: aat2400.set_gray_scale({"CS9": 4096}),
        lambda: aat2400.set_dot({"CS17": 1}),
        lambda: aat2400.start_vsync(50),
        lambda: aat2400.start_vsync(2500, gsclk=1e6),
        lambda: aat2400.at(0xC0),
        aat2400.detect_shorts,
    ):
        with pytest.raises(Refused):
            call()


def test_short_detection_puts_the_registers_back(aat2400):
    aat2400.enable()
    aat2400.start_vsync()
    assert aat2400.detect_shorts() == set()
    assert [aat2400.read(name) for name in ("CTL2", "GS9_MSB", "FAULT_REPORTING4")] == [0, 4, 0xAA]


@given(
    st.lists(
        st.tuples(st.sampled_from([0xB6, 0xB7, 0xA0, 0x12]), st.binary(max_size=9)), max_size=5
    ),
    st.sampled_from([[0xB6], [0xB6, 0xA0]]),
)
def test_a_frame_taken_whole_is_the_same_as_one_that_is_sent_edge_by_edge(frames, addresses):
    def outcome(edge_by_edge=False):
        bench = Bench(Emulator("emulator", Corner.TYP, None), datasheet("aat2400"), 0xB6)
        with bench.fresh(addresses) as chip:
            bench.abandon_traffic()
            chip.turn_on()
            chip.set_delay({"CS1": 5, "CS2": 11, "CS3": 40})
            chip.start_vsync(250)
            bench.wait(0.9 / 250 - 20e-6)  # So that sinks switch in the frames.
            sent = [bytes([head]) + data for head, data in frames]
            answers = [
                bench.spi(data, bits=8 * len(data) if edge_by_edge else None) for data in sent
            ]
            return answers, {
                name: line.edges.tolist() for name, line in bench.trace().lines.items()
            }

    assert outcome() == outcome(edge_by_edge=True)
