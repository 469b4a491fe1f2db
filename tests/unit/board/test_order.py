"""Order and delay between the chips of a board. All captures are synthetic, in milliseconds."""

from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.formats.in_memory import InMemory
from tests.support.boards import MILLISECOND, board_trace, checked, edges, placed
from tests.support.paths import ROOT
from tests.support.traces import EXAMPLE_1, i2c_trace, spi_trace

PANEL = """
[chips.panel]
part = "aat2824"
map = { en = "P_EN", avdd = "AVDD", vgh = "VGH", vgl = "VGL" }
"""
LIGHT = '[chips.light]\npart = "aat1402"\nmap.en = "BL"\n'
PWM_LIGHT = '[chips.light]\npart = "aat3195-3"\nmap.en = "BL"\n'
KEYS = '[chips.keys]\npart = "aat1236"\n'


def order(first, then, **limits):
    bounds = "".join(f'{side} = "{time} ms"\n' for side, time in limits.items())
    return f'[[order]]\nfirst = "{first}"\nthen = "{then}"\n{bounds}'


def panel_and_light(panel, light, end=100, is_up_at_first=False):
    rails = dict.fromkeys(("P_EN", "AVDD", "VGH", "VGL"), edges(*panel, initial=is_up_at_first))
    return board_trace(end, BL=edges(*light), **rails)


@contextmanager
def in_pieces(milliseconds):
    """Have a trace read in pieces of this length, as a long file is."""
    whole = InMemory.logic

    def split(capture, wanted):
        for piece in whole(capture, wanted):
            yield from piece.split(round(milliseconds * MILLISECOND))

    with (
        mock.patch.object(InMemory, "logic", split),
        mock.patch("hil.formats.source.PIECE_EDGES", 1),
    ):
        yield


def verdict_of(folder, text, trace):
    [rule] = checked(folder, text, trace).order
    return rule.verdict


@pytest.mark.parametrize("light_chip", [LIGHT, PWM_LIGHT], ids=["s2cwire", "pwm"])
@pytest.mark.parametrize(
    ("panel", "light", "limits", "verdict"),
    [
        ([10], [16], {"min": 5}, "pass"),
        ([10], [12], {"min": 5}, "fail"),
        ([10], [8], {}, "fail"),
        ([], [8], {}, "fail"),
        ([10], [], {"min": 5}, "inconclusive"),
        ([10, 40, 50], [16, 30, 56], {"min": 5}, "pass"),
        ([10, 40, 50], [16, 30, 52], {"min": 5}, "fail"),
        ([10, 40, 50], [16, 30, 45], {"min": 5}, "fail"),
        ([10], [16], {"max": 10}, "pass"),
        ([10], [26], {"max": 10}, "fail"),
        ([10], [], {"max": 10}, "fail"),
        ([10, 40, 50], [16, 30], {"max": 10}, "fail"),
        ([10, 40, 50, 55], [16, 30], {"max": 10}, "pass"),
        ([10, 40, 95], [16, 30], {"max": 10}, "inconclusive"),
        ([10], [16, 40, 70], {"min": 5, "max": 10}, "pass"),
    ],
)
def test_every_occurrence_is_judged(tmp_path, light_chip, panel, light, limits, verdict):
    text = PANEL + light_chip + order("panel up", "light lit", **limits)
    assert verdict_of(tmp_path, text, panel_and_light(panel, light)) == verdict


def test_a_limit_between_a_bursts_edge_and_its_latch_is_inconclusive(tmp_path):
    text = PANEL + LIGHT + order("panel up", "light lit", min=5)
    assert verdict_of(tmp_path, text, panel_and_light([10], [14.8])) == "inconclusive"


@pytest.mark.parametrize(
    ("lit_at", "limits", "verdict"),
    [(8, {"min": 5}, "pass"), (3, {"min": 5}, "inconclusive"), (8, {"max": 50}, "inconclusive")],
)
def test_a_state_from_before_the_capture_gives_only_a_least_delay(
    tmp_path, lit_at, limits, verdict
):
    text = PANEL + LIGHT + order("panel up", "light lit", **limits)
    trace = panel_and_light([], [lit_at], is_up_at_first=True)
    assert verdict_of(tmp_path, text, trace) == verdict


@pytest.mark.parametrize(("dark_at", "verdict"), [(30, "pass"), (39, "fail"), (45, "fail")])
def test_the_way_down(tmp_path, dark_at, verdict):
    text = PANEL + LIGHT + order("light dark", "panel down", min=5)
    assert verdict_of(tmp_path, text, panel_and_light([10, 40], [16, dark_at])) == verdict


@pytest.mark.parametrize(("up_at", "verdict"), [(16, "pass"), (12, "fail")])
def test_a_one_wire_part_is_up_from_its_first_edge(tmp_path, up_at, verdict):
    text = PANEL + LIGHT + order("panel up", "light up", min=5)
    assert verdict_of(tmp_path, text, panel_and_light([10], [up_at])) == verdict


@pytest.mark.parametrize(("dark_at", "verdict"), [(30, "pass"), (60, "fail"), (18, "fail")])
def test_a_state_and_its_opposite_limit_a_duration(tmp_path, dark_at, verdict):
    text = LIGHT + order("light lit", "light dark", min=5, max=20)
    assert verdict_of(tmp_path, text, panel_and_light([], [16, dark_at])) == verdict


def test_a_chip_is_up_only_with_its_last_rail(tmp_path):
    rails = {"P_EN": edges(1), "AVDD": edges(2), "VGH": edges(3), "VGL": edges(13)}
    text = PANEL + LIGHT + order("panel up", "light lit", min=5)
    assert verdict_of(tmp_path, text, board_trace(50, BL=edges(16), **rails)) == "fail"


def test_a_rail_that_was_not_captured_leaves_the_order_inconclusive(tmp_path):
    text = PANEL.replace(', vgl = "VGL"', "") + LIGHT + order("panel up", "light lit")
    trace = panel_and_light([10], [16]).only(["P_EN", "AVDD", "VGH", "BL"])
    [rule] = checked(tmp_path, text, trace).order
    assert rule.verdict == "inconclusive"
    assert "capture and map the chip's vgl" in rule.advice


@pytest.mark.parametrize(
    ("written_at", "has_enable", "verdict"),
    [(20, True, "pass"), (12, True, "fail"), (20, False, "inconclusive"), (5, False, "fail")],
)
def test_a_register_part_lights_when_it_is_written(tmp_path, written_at, has_enable, verdict):
    bus = i2c_trace(EXAMPLE_1)
    lines = {role: placed((written_at, line)) for role, line in bus.lines.items()}
    if has_enable:
        lines["en"] = edges(1)
    text = KEYS + order("POWER rises", "keys lit", min=5)
    assert verdict_of(tmp_path, text, board_trace(50, POWER=edges(10), **lines)) == verdict


@pytest.mark.parametrize(
    ("first", "then", "verdict"),
    [
        ([10, 11], [20], "pass"),
        ([10, 11], [20, 25, 30], "fail"),
        ([10, 40, 60], [20, 30, 50], "fail"),
        ([10], [20, 25, 30], "pass"),
    ],
    ids=["a pulse", "a pulse that is used twice", "a second start", "a steady level"],
)
def test_an_edge_holds_while_its_level_does_and_a_pulse_serves_once(tmp_path, first, then, verdict):
    trace = board_trace(100, A=edges(*first), B=edges(*then), BL=edges(1))
    assert verdict_of(tmp_path, LIGHT + order("A rises", "B rises", min=5), trace) == verdict


def test_a_limit_within_a_sample_is_inconclusive(tmp_path):
    trace = board_trace(100, A=edges(10), B=edges(15), BL=edges(1)).sampled(1e6)
    assert verdict_of(tmp_path, LIGHT + order("A rises", "B rises", min=5), trace) == "inconclusive"


def test_a_channel_that_the_capture_lacks_is_named(tmp_path):
    with pytest.raises(hil.InputError, match=r"at `order\[1\]\.first`.*no channel 'RESET'"):
        checked(tmp_path, LIGHT + order("RESET rises", "light lit"), panel_and_light([], [16]))


def test_changes_of_brightness_in_later_pieces_hide_no_shutdown(tmp_path):
    # Each short low is a burst of one edge. The long one at 60 ms is a shutdown.
    light = [16, *(time + offset for time in range(20, 50, 2) for offset in (0, 0.002)), 60, 70]
    trace = panel_and_light([10, 65], light)
    with in_pieces(3):
        assert verdict_of(tmp_path, PANEL + LIGHT + order("panel up", "light lit"), trace) == "fail"


def pulses(start, stop):
    """Return the edges of a PWM at 5 kHz."""
    return [start + step / 10 for step in range(round((stop - start) * 10))]


@pytest.mark.parametrize("state", ["lit", "up"])
@pytest.mark.parametrize(
    ("panel", "light"),
    [([10], [3, 8, *pulses(30, 40)]), ([10, 50], [*pulses(20, 30), 95])],
    ids=["an early flash", "lit again just before the end"],
)
def test_one_short_high_on_a_pwm_line_counts(tmp_path, state, panel, light):
    text = PANEL + PWM_LIGHT + order("panel up", f"light {state}")
    assert verdict_of(tmp_path, text, panel_and_light(panel, light)) == "fail"


@pytest.mark.parametrize("piece_ms", [0.25, 200])
@pytest.mark.parametrize(("stop", "verdict"), [(20, "pass"), (29, "fail"), (40, "fail")])
def test_a_pwm_is_lit_until_its_pulses_stop(tmp_path, piece_ms, stop, verdict):
    text = PANEL + PWM_LIGHT + order("light dark", "panel down", min=5)
    trace = panel_and_light([2, 30], pulses(10, stop), end=40)
    with in_pieces(piece_ms):
        assert verdict_of(tmp_path, text, trace) == verdict


@pytest.mark.parametrize(
    ("enable", "dimming", "verdict"),
    [(edges(3, 6, 50), edges(1), "fail"), (edges(3), edges(1, 50, initial=1), "pass")],
    ids=["a flash of the enable", "dimmed to nothing before the enable"],
)
def test_a_backlight_needs_its_enable_and_its_dimming_at_once(tmp_path, enable, dimming, verdict):
    text = '[chips.light]\npart = "aat2822"\n' + order("POWER rises", "light lit")
    trace = board_trace(100, POWER=edges(10), WEN=enable, WDIM=dimming)
    assert verdict_of(tmp_path, text, trace) == verdict


def lit_at_first(panel, light, is_up_at_first=True):
    trace = panel_and_light(panel, [], is_up_at_first=is_up_at_first)
    return replace(trace, lines={**trace.lines, "BL": edges(*light, initial=1)})


@pytest.mark.parametrize(
    ("rule", "dark_at", "verdict"),
    [
        (order("panel down", "light dark", max=5), 22, "pass"),
        (order("light dark", "panel down"), 22, "fail"),
    ],
)
def test_a_capture_may_begin_with_the_chip_lit(tmp_path, rule, dark_at, verdict):
    assert verdict_of(tmp_path, PANEL + LIGHT + rule, lit_at_first([20], [dark_at])) == verdict


def test_a_later_good_start_does_not_excuse_a_chip_that_was_on_too_soon(tmp_path):
    text = PANEL + LIGHT + order("panel up", "light lit")
    trace = lit_at_first([10], [20, 30], is_up_at_first=False)
    assert verdict_of(tmp_path, text, trace) == "inconclusive"


@pytest.mark.parametrize(("dark_at", "verdict"), [(5, "pass"), (30, "fail")])
def test_a_chip_that_is_lit_from_the_start_can_stay_lit_too_long(tmp_path, dark_at, verdict):
    text = LIGHT + order("light lit", "light dark", max=10)
    assert verdict_of(tmp_path, text, lit_at_first([], [dark_at, 50, 55])) == verdict


@pytest.mark.parametrize(
    ("light", "verdict"), [([0.2, 5, 30], "fail"), ([20, 30, 99.8], "pass")], ids=["start", "end"]
)
def test_a_burst_at_an_end_of_the_capture(tmp_path, light, verdict):
    text = PANEL + LIGHT + order("panel up", "light lit")
    assert verdict_of(tmp_path, text, panel_and_light([10], light)) == verdict


@pytest.mark.parametrize("reset", [[], [30, 31]], ids=["never", "too late"])
def test_an_idle_level_is_no_edge(tmp_path, reset):
    trace = board_trace(100, RESET=edges(*reset), BL=edges(20))
    [rule] = checked(tmp_path, LIGHT + order("RESET falls", "light lit"), trace).order
    assert rule.verdict == "inconclusive"
    assert rule.advice == "begin the capture before the sequence does"


def test_one_captured_rail_that_is_down_is_enough_to_fail(tmp_path):
    text = PANEL.replace(', vgl = "VGL"', "") + LIGHT + order("panel up", "light lit")
    trace = panel_and_light([30], [16]).only(["P_EN", "AVDD", "VGH", "BL"])
    assert verdict_of(tmp_path, text, trace) == "fail"


def timed(make_trace, frames):
    """Return the lines of a bus with each frame at its millisecond."""
    traces = {time: make_trace(frame) for time, frame in frames.items()}
    roles = next(iter(traces.values())).lines
    return {role: placed(*((time, each[role]) for time, each in traces.items())) for role in roles}


BRIGHTNESS = hil.I2cMessage(0x36, b"\x00\x4b")
SINKS_ON = hil.I2cMessage(0x36, b"\x01\x1f")
SINKS_OFF = hil.I2cMessage(0x36, b"\x01\x00")
BROKEN = hil.I2cMessage(0x36, b"\x01\x1f\x00", cut=3)


@pytest.mark.parametrize(
    ("frames", "verdict"),
    [
        ({2: BRIGHTNESS, 20: SINKS_ON}, "pass"),
        ({2: SINKS_ON, 20: BRIGHTNESS}, "fail"),
        ({2: BROKEN, 20: EXAMPLE_1}, "inconclusive"),
    ],
)
def test_a_register_part_lights_with_its_switches(tmp_path, frames, verdict):
    trace = board_trace(50, POWER=edges(10), en=edges(1), **timed(i2c_trace, frames))
    assert verdict_of(tmp_path, KEYS + order("POWER rises", "keys lit"), trace) == verdict


def test_an_unknown_time_between_two_dark_ones_is_not_dark(tmp_path):
    frames = {2: SINKS_OFF, 5: BROKEN, 20: SINKS_OFF}
    trace = board_trace(50, POWER=edges(10, initial=1), **timed(i2c_trace, frames))
    assert verdict_of(tmp_path, KEYS + order("keys dark", "POWER falls"), trace) == "inconclusive"


def test_a_chip_that_may_have_gone_dark_in_time_cannot_fail_a_max(tmp_path):
    frames = {2: EXAMPLE_1, 5: BROKEN, 20: SINKS_OFF}
    trace = board_trace(50, DONE=edges(), en=edges(1), **timed(i2c_trace, frames))
    text = KEYS + order("keys lit", "DONE rises", max=10)
    assert verdict_of(tmp_path, text, trace) == "inconclusive"


def test_a_daisy_chain_is_lit_while_any_of_its_chips_is(tmp_path):
    frames = {2: "0A040A04", 3: "0C000C01"}
    bus = timed(lambda frame: spi_trace(bytes.fromhex(frame)), frames)
    text = '[chips.digits]\npart = "max7219"\nset = { chain = 2, fresh = "yes" }\n'
    text += order("digits dark", "POWER falls")
    trace = board_trace(50, POWER=edges(10, initial=1), **bus)
    [rule] = checked(tmp_path, text, trace, chip_path=ROOT / "examples/chips").order
    assert rule.verdict == "fail"


def test_an_as2cwire_part_comes_up(tmp_path):
    text = LIGHT.replace("aat1402", "aat1290") + order("POWER rises", "light up")
    trace = board_trace(50, POWER=edges(10), BL=edges(20))
    [rule] = checked(tmp_path, text, trace, chip_path=ROOT / "examples/chips").order
    assert rule.verdict == "pass"


def plain_verdict(panel, light, least):
    """The rule "panel up, then light up", in plain steps. Each list holds the times of edges."""
    for lit_at in light[::2]:
        earlier = [time for time in panel if time < lit_at]
        if len(earlier) % 2 == 0 or lit_at - earlier[-1] < least:
            return "fail"
    return "pass" if light else "inconclusive"


TIMES = st.lists(st.integers(1, 19), unique=True, max_size=6).map(sorted)


@given(TIMES, TIMES, st.integers(0, 12), st.sampled_from([1, 7, 200]))
def test_it_agrees_with_a_plain_reading_in_pieces_of_any_size(
    tmp_path_factory, panel_slots, light_slots, least, piece_ms
):
    # The offsets keep every delay clear of the limit, and the two lines' edges apart.
    panel = [5 * slot for slot in panel_slots]
    light = [5 * slot + 2.5 for slot in light_slots]
    trace = panel_and_light(panel, light, end=120)
    text = PANEL + LIGHT + order("panel up", "light up", min=least)

    with in_pieces(piece_ms):
        verdict = verdict_of(tmp_path_factory.mktemp("board"), text, trace)
    assert verdict == plain_verdict(panel, light, least)
