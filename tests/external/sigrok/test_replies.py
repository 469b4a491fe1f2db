"""The chip's side of a capture, in both engines."""

import pytest

from hil import I2cMessage, I2cTiming, SpiTiming, datasheet, pattern
from hil.sigrok.agreement import engine_reports
from tests.support.commands import tool
from tests.support.replies import LIT, with_lines
from tests.support.traces import EXAMPLE_1, analyse, answered, i2c_trace, lines, spi_trace


def verdicts(part, trace, rate=4e6, **settings):
    """The rules with a finding, once the decoders have been seen to agree."""
    tool("sigrok-cli")
    native, sigrok = engine_reports(datasheet(part, **settings), trace.sampled(rate))
    assert native == sigrok
    found = analyse(part, trace, **settings)
    assert analyse(part, trace, trace.end // 7, **settings).rules == found.rules
    return {
        rule: str(verdict) for rule, verdict in found.rules.items() if verdict in ("fail", "warn")
    }


@pytest.mark.parametrize(
    ("frames", "found"),
    [
        (["A00012", "A10000/000012"], {}),
        (["A00012", "A10000/000013"], {"reg.readback": "fail"}),
        (["A10000/000012", "A10000/000013"], {"reg.readback": "fail"}),
        (["A00012", "A30000/000013"], {}),
        (["A04201", "A14200/0000F1"], {}),
        (["A1E000/000000", "A1E000/000001"], {"dev.fault": "warn"}),
        (["A1E000/0000C0"], {"reg.undefined": "fail"}),
        (["A1E800/000002"], {"reg.undefined": "fail"}),
        (["A0E804", "A1E800/000000"], {"reg.readback": "fail"}),
        (["A00012", "A1E800/000003", "A10000/000077"], {"dev.fault": "warn"}),
        (
            ["A1E800/000003", "A00012", "A10000/000077"],
            {"dev.fault": "warn", "reg.readback": "fail"},
        ),
        (["A0C0FF", "A1C000/000000"], {"dev.fault": "warn"}),
        (["A0C0FF", "A1C000/00000F"], {"reg.readback": "fail"}),
    ],
)
def test_what_an_aat2400_answers(frames, found):
    assert verdicts("aat2400", answered(*frames)) == found


@pytest.mark.parametrize(
    ("answer", "fresh", "found"),
    [("7F", "yes", {}), ("00", "yes", {"reg.default": "fail"}), ("00", "no", {})],
)
def test_defaults_count_only_from_power_on(answer, fresh, found):
    assert verdicts("aat2400", answered(f"A10000/0000{answer}"), fresh=fresh) == found


@pytest.mark.parametrize(
    ("enable", "found"),
    [
        ((1,), {}),
        ((0,), {"dev.disabled": "fail"}),
        ((0, 30_000), {"dev.disabled": "fail"}),
        ((0, 2000), {}),
    ],
)
def test_a_frame_needs_the_enable_throughout(enable, found):
    assert verdicts("aat1236", with_lines(i2c_trace(EXAMPLE_1), en=enable), 100e6) == found
    assert (
        verdicts(
            "aat2400",
            with_lines(answered("A000123456"), en=(enable[0], *(t // 5 for t in enable[1:]))),
            100e6,
        )
        == found
    )


@pytest.mark.parametrize(
    ("bits", "pause", "found"), [(3, 5e-3, True), (3, 1e-3, False), (0, 5e-3, False)]
)
def test_a_frame_that_stands_still_in_a_byte(bits, pause, found):
    def draw(master):
        master.start()
        master.write(0x6C)
        for _ in range(bits):
            master.bit(0)
        master._wait(pause)

    assert verdicts("aat1236", i2c_trace(draw=draw), 50e6) == (
        {"i2c.stalled": "warn"} if found else {}
    )


def test_the_whole_intervals_of_cut_frames_are_judged():
    fast, other = (
        i2c_trace(EXAMPLE_1, timing=I2cTiming(low=1e-6, high=2e-6)),
        I2cMessage(0x50, b"\0"),
    )
    assert verdicts("aat1236", fast.between(0, fast.end // 2), 100e6) == {"i2c.t_low": "fail"}
    assert analyse("aat1236", fast.between(fast.end // 2, fast.end).sampled(100e6)).failed == {
        "i2c.t_low"
    }
    foreign = i2c_trace(other, other, timing=I2cTiming(low=1e-6, high=2e-6))
    assert (
        analyse("aat1236", foreign.between(foreign.end // 5, foreign.end).sampled(100e6)).failed
        == set()
    )
    hasty = spi_trace("A0001234", timing=SpiTiming(20e-9, 500e-9, 200e-9))
    assert "spi.t_low" in analyse("aat2400", hasty.between(0, hasty.end - 8000)).failed


def vsync(*milliseconds):
    return (0, *(round(ms * 1e6) + offset for ms in milliseconds for offset in (0, 100_000)))


@pytest.mark.parametrize(
    ("frames", "pulses", "missing"),
    [
        (LIT, range(1, 60, 5), False),
        (LIT, (1, 6, 11), True),
        (LIT, (), True),
        ((*LIT, "A0C000"), (1, 6), False),
        (("A0C001", "A0400000"), (1, 6), False),
    ],
)
def test_vsync_must_run_while_a_sink_is_on(frames, pulses, missing):
    trace = with_lines(answered(*frames), 60_000_000, vsync=vsync(*pulses))
    assert verdicts("aat2400", trace) == ({"vsync.missing": "fail"} if missing else {})
    current = analyse("aat2400", trace).devices[0]["current_ma"]["CS1"]
    if missing:
        assert current is None
    else:
        assert current is not None


def test_a_blip_is_no_gsclk():
    pulses = [1 + 2 * n for n in range(8)]
    blips = (0, *(round(ms * 1e6) + offset for ms in pulses for offset in (0, 20)))
    trace = with_lines(pattern("vsync", [(0, 17e-3)]), vsync=vsync(*pulses), gsclk=blips)
    assert verdicts("aat2400", trace, 100e6) == {"vsync.frequency": "fail"}


@pytest.mark.parametrize(
    ("edges", "found"),
    [
        ({"en": [1, 9], "avdd": [2, 10], "vgh": [3, 10], "vgl": [4, 11]}, ""),
        ({"en": [1], "avdd": [2], "vgh": [3, 700], "vgl": [4]}, "seq.dropout"),
        ({"en": [1, 9], "avdd": [2, 10], "vgh": [3, 10, 20], "vgl": [4, 11]}, "seq.disabled"),
        ({"en": [1], "avdd": [2], "vgh": [3], "vgl": []}, "seq.incomplete"),
        ({"en": [900], "avdd": [901], "vgh": [902], "vgl": []}, ""),
        ({"en": [1, 9, 10], "avdd": [2], "vgh": [3], "vgl": [4, 11, 14]}, ""),
    ],
)
def test_each_rail_follows_the_enable(edges, found):
    assert verdicts("aat2825", lines(1200, **edges), 10e3) == ({found: "fail"} if found else {})


def test_a_frame_that_stands_still_in_its_address():
    def draw(master):
        master.start()
        for bit in (0, 1, 1):
            master.bit(bit)
        master._wait(5e-3)

    assert verdicts("aat1236", i2c_trace(draw=draw), 50e6) == {"i2c.stalled": "warn"}
