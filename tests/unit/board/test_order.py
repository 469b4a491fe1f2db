"""Order and delay between the chips of a board. All captures are synthetic, in milliseconds."""

from contextlib import contextmanager
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.formats.in_memory import InMemory
from tests.support.boards import MILLISECOND, board_trace, checked, edges, placed
from tests.support.traces import EXAMPLE_1, i2c_trace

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
            yield from piece.split(milliseconds * MILLISECOND)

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
