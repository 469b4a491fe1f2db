"""`hil diff`: what counts as a difference, and what does not."""

import json
import random
from dataclasses import replace

import numpy as np
import pytest

from hil import I2cMessage, I2cTiming, datasheet
from hil.analysis.diff.alignment import Cursor, hunks
from hil.analysis.diff.comparing import compare
from hil.analysis.diff.differences import MOST_LISTED
from hil.analysis.diff.steps import Step
from hil.analysis.opening import CaptureFile
from hil.buses.waveforms import pattern
from hil.report.diff_page import diff_page
from hil.trace.trace import Line
from tests.support.commands import hil
from tests.support.example_chips import CHIPS
from tests.support.paths import ROOT
from tests.support.traces import code, i2c_trace, lines, pwm, repeated, s2c_trace, saved, spi_trace

BOARD = ROOT / "examples/board"
BRIGHT, DIM, ON, OFF = "004B", "002B", "011F", "0100"
BLINK = [ON, OFF]


def writes(*frames, timing=None, address=0x36):
    messages = [I2cMessage(address, bytes.fromhex(frame)) for frame in frames]
    return i2c_trace(*messages, timing=timing)


def padded(trace, before=0.0, after=0.0):
    """Return the trace with more seconds of idle on each side."""
    shift = round(before * 1e9)
    shifted = {name: Line(line.initial, line.edges + shift) for name, line in trace.lines.items()}
    return replace(trace, lines=shifted, end=trace.end + shift + round(after * 1e9))


def diff(old, new, part="aat1236", **options):
    captures = CaptureFile(old, {}), CaptureFile(new, {})
    return compare(*captures, datasheet(part, [CHIPS]), **options).as_json()


def of_kind(result, kind):
    return [each for each in result["differences"] if each["kind"] == kind]


def only_sequence(result):
    [difference] = of_kind(result, "sequence")
    return difference


def texts(steps):
    return [step["text"] for step in steps]


def dimmed(*duties, lead=1e-3, frequency=713):
    cycles = [phase for duty in duties for phase in pwm(3, frequency, duty)]
    return pattern("pwm", [(0, lead), *cycles])


@pytest.mark.parametrize("part", ["aat1236", "aat1402", "aat2400", "aat2822", "aat3195-1"])
def test_an_example_equals_itself_in_another_format_and_differs_from_the_faulty_one(part, tmp_path):
    good, faulty = (ROOT / f"captures/{part[:7]}_{each}.sr" for each in ("good", "faulty"))
    hil("convert", good, tmp_path / "good.vcd")
    assert hil("diff", good, tmp_path / "good.vcd", "--chip", part).returncode == 0
    assert hil("diff", good, faulty, "--chip", part).returncode == 1


def test_start_time_sample_rate_and_idle_are_no_difference():
    old = writes(BRIGHT, ON).sampled(24e6)
    relaxed = writes(BRIGHT, ON, timing=I2cTiming(bus_free=2e-3))
    assert diff(old, padded(relaxed, 0.03, 0.1).sampled(50e6))["result"] == "same"


def test_a_register_has_the_documented_keys():
    assert of_kind(diff(writes(BRIGHT, ON), writes(DIM, ON)), "register") == [
        {"chip": "aat1236", "kind": "register", "name": "BR_CTRL", "old": 75, "new": 43}
    ]


def test_a_known_register_differs_from_an_unknown_one():
    [register] = of_kind(diff(writes(BRIGHT, ON), writes(BRIGHT)), "register")
    assert register["new"] is None


@pytest.mark.parametrize(
    ("old", "new", "change"),
    [
        ([BRIGHT, ON], [DIM, BRIGHT, ON], "inserted"),
        ([OFF, BRIGHT, ON], [BRIGHT, ON], "removed"),
        ([BRIGHT, ON], [ON, BRIGHT], "reordered"),
        ([DIM, BRIGHT, ON], ["0011", BRIGHT, ON], "changed"),
        ([ON, "0011", DIM, BRIGHT], ["0011", DIM, BRIGHT, ON], "moved"),
        ([BRIGHT, ON], [BRIGHT, ON, BRIGHT], "resent"),
        ([DIM + BRIGHT], ["0011" + BRIGHT], "changed"),
    ],
)
def test_a_changed_sequence_is_found_though_the_end_state_is_equal(old, new, change):
    result = diff(writes(*old), writes(*new))
    assert only_sequence(result)["change"] == change
    assert not of_kind(result, "register")


def test_how_often_and_when_a_value_is_refreshed_is_no_difference():
    old = writes(BRIGHT, *[ON] * 3, DIM, *[ON] * 40)
    result = diff(old, writes(BRIGHT, *[ON] * 20, DIM, *[ON] * 5))
    assert result["result"] == "same"
    assert "CH_CTRL sent again unchanged: 42 times in old, 24 in new" in result["ignored"][0]


def test_a_refresh_loop_may_be_caught_at_any_place():
    assert diff(writes(*[BRIGHT, ON] * 9), writes(*[ON, BRIGHT] * 30))["result"] == "same"


@pytest.mark.parametrize(
    "odd_round", [[BRIGHT], [ON], [ON, BRIGHT], [BRIGHT, ON, ON]], ids=" ".join
)
def test_one_odd_round_deep_in_a_refresh_loop_is_found(odd_round):
    rounds = [BRIGHT, ON] * 20
    result = diff(writes(*rounds, *rounds), writes(*rounds, *odd_round, *rounds))
    assert {each["change"] for each in result["differences"]} == {"refresh"}


def test_a_missing_refresh_is_found_in_a_loop_that_also_changes_a_value():
    rounds = [BRIGHT, ON, BRIGHT, OFF] * 10
    result = diff(writes(*rounds * 3), writes(*rounds, *rounds[:2], *rounds[3:], *rounds))
    assert only_sequence(result)["change"] == "refresh"


def test_a_swap_is_found_in_a_round_that_writes_one_register_twice():
    rounds = [DIM, ON, BRIGHT] * 10
    result = diff(writes(*rounds * 3), writes(*rounds, DIM, BRIGHT, ON, *rounds))
    assert {each["change"] for each in result["differences"]} == {"refresh"}


def test_how_often_each_round_refreshes_a_value_is_no_difference():
    old, new = (writes(*[BRIGHT, *[ON] * n, DIM, *[ON] * n] * 8) for n in (2, 9))
    assert diff(old, new)["result"] == "same"


def test_two_independent_refreshes_are_no_difference():
    def refreshed(phase):
        ticks = [(10 * n, BRIGHT) for n in range(1, 60)] + [(17 * n + phase, ON) for n in range(35)]
        return writes(BRIGHT, ON, *[frame for _, frame in sorted(ticks)])

    assert diff(refreshed(1), refreshed(12))["result"] == "same"


@pytest.mark.parametrize("new", [[BRIGHT, ON, OFF, BRIGHT], [BRIGHT, ON, BRIGHT, BRIGHT, OFF]])
def test_a_write_that_is_sent_again_only_once_or_twice_is_a_step(new):
    assert diff(writes(BRIGHT, ON, BRIGHT, OFF), writes(*new))["result"] == "different"


def test_equal_bytes_for_a_fifo_are_data():
    old, new = (spi_trace("7F03" + "AA" * count + "01", "35") for count in (5, 7))
    assert only_sequence(diff(old, new, "cc1101"))["new_count"] == 2


def with_fault_read(value):
    """Return a trace in which an AAT2400 answers a read of FAULT1 with `value`."""
    trace = spi_trace("B7E000")
    return replace(trace, lines={**trace.lines, "miso": spi_trace(f"0000{value}")["mosi"]})


def test_a_further_fault_is_a_difference_though_the_verdict_stays():
    [rule] = of_kind(diff(with_fault_read("01"), with_fault_read("21"), "aat2400"), "rule")
    assert rule["only_new"] == ["CS3_FAULT reads short"]


def test_the_page_shows_a_further_fault_as_text():
    captures = (CaptureFile(with_fault_read(value), {}) for value in ("01", "21"))
    page = diff_page(compare(*captures, datasheet("aat2400")))
    assert '<td class="steps new">CS3_FAULT reads short' in page


def test_a_write_after_the_enable_was_low_is_no_refresh():
    def with_enable_pulse(*frames):
        trace = writes(*frames, timing=I2cTiming(bus_free=1e-3))
        # EN is low for a while between the second frame and the third.
        stop = int(writes(*frames[:2], timing=I2cTiming(bus_free=1e-3))["sda"].edges[-1])
        enable = Line(1, np.array([stop + 100_000, stop + 200_000]))
        return replace(trace, lines={**trace.lines, "en": enable})

    result = diff(with_enable_pulse(ON, ON, ON, BRIGHT), with_enable_pulse(ON, ON, BRIGHT))
    assert texts(only_sequence(result)["old"]) == ["CH_CTRL = 0x1F"]


def test_a_loop_that_outlasts_the_capture_may_have_any_length():
    result = diff(writes(BRIGHT, *BLINK * 5), writes(BRIGHT, *BLINK * 60))
    assert result["result"] == "same"
    assert "110 more steps" in result["ignored"][0]


def test_a_loop_that_began_before_the_capture_may_have_any_length():
    assert diff(writes(OFF, *BLINK * 5, DIM), writes(*BLINK * 40, DIM))["result"] == "same"


@pytest.mark.parametrize("ending", [[], [DIM]])
def test_more_blinks_between_a_start_and_an_end_are_one_difference(ending):
    old, new = (padded(writes(BRIGHT, *BLINK * n, *ending), after=0.01) for n in (3, 50))
    difference = only_sequence(diff(old, new))
    assert difference["change"] == "repeated"
    assert difference["new_count"] == 94


def test_a_loop_that_stops_in_only_one_capture_is_a_difference():
    hung = padded(writes(*BLINK * 5), after=0.01)
    assert diff(writes(*BLINK * 60), hung)["result"] == "different"


def test_a_change_in_every_round_of_a_loop_is_listed_once():
    old, new = (writes(*[ON, BRIGHT, OFF, last] * 100) for last in (DIM, "0011"))
    assert only_sequence(diff(old, new))["times"] == 100


def test_one_odd_write_deep_in_a_long_loop_is_found():
    old = repeated(writes(*BLINK * 10), 300)
    new = writes(*BLINK * 2600, "0105", *BLINK * 700)
    assert texts(only_sequence(diff(old, new))["new"]) == ["CH_CTRL = 0x05"]


def test_differences_beyond_the_bound_are_counted():
    old = [frame for n in range(80) for frame in (ON, OFF, f"00{n:02X}")]
    new = [frame for n in range(80) for frame in (ON, OFF, f"00{n + 128:02X}")]
    result = diff(writes(*old), writes(*new))
    assert len(of_kind(result, "sequence")) == MOST_LISTED
    assert result["unlisted"] == 80 - MOST_LISTED


def test_no_edit_of_a_sequence_is_missed():
    generator = random.Random(1)

    def cursor(values):
        # The long idle at the end shows that no loop outlasts the capture.
        return Cursor([(Step("R", value, ""), time) for time, value in enumerate(values)], 1e6)

    for _ in range(1000):
        loop = generator.choices(range(3), k=generator.randint(1, 4))
        old = generator.choices(range(3), k=3) + loop * generator.randint(0, 6)
        new = list(old)
        for _ in range(generator.randint(0, 3)):
            place = generator.randint(0, len(new))
            new[place : place + generator.randint(0, 2)] = generator.choice([[], loop, [9]])
        found = list(hunks(cursor(old), cursor(new)))
        assert bool(found) == (old != new)
        assert sum(hunk.new.count - hunk.old.count for hunk in found) == len(new) - len(old)


def test_a_clock_that_runs_is_no_difference_and_is_mentioned():
    def polled(*seconds):
        def draw(master):
            for value in seconds:
                master.transfer(I2cMessage(0x51, b"\x02"))
                master.start()
                master.write(0xA3)
                for bit in f"{value:08b}1":  # The value, and the host's NACK.
                    master.bit(int(bit))
                master.stop()

        return i2c_trace(draw=draw)

    result = diff(polled(1, 2), polled(*range(9)), "rtc8564")
    assert result["result"] == "same"
    assert "SECONDS" in result["ignored"][0]


def test_a_command_is_a_step():
    result = diff(spi_trace("0029", "34"), spi_trace("0029", "35"), "cc1101")
    assert texts(only_sequence(result)["new"]) == ["STX"]


def test_a_write_after_a_general_call_reset_is_no_refresh():
    write, reset = I2cMessage(0x40, b"\x06\x11"), I2cMessage(0x00, b"\x06")
    result = diff(i2c_trace(write), i2c_trace(write, reset, write), "pca9685")
    assert texts(only_sequence(result)["new"]) == ["general-call reset", "LED0_ON_L = 0x11"]


def test_a_write_on_as2cwire_is_a_step():
    sheet = datasheet("aat1290", [CHIPS])
    address = min(sheet.register_at)
    old, new = (
        s2c_trace(*code(address), *code(first), *code(address), *code(5)) for first in (2, 3)
    )
    assert only_sequence(diff(old, new, "aat1290"))["new"][0]["value"] == 3


def test_a_write_to_a_group_is_listed_once():
    old, new = (writes(first, "0633", address=0x70) for first in ("0611", "0622"))
    assert only_sequence(diff(old, new, "pca9685"))["change"] == "changed"


def test_a_write_to_another_device_names_both():
    result = diff(spi_trace("B60C47"), spi_trace("B40C47"), "aat2400")
    assert {each["device"] for each in of_kind(result, "device")} == {0xB6, 0xB4}


def test_a_code_on_the_way_is_a_difference():
    old, new = (s2c_trace(*code(first), *code(15)) for first in (3, 4))
    assert texts(only_sequence(diff(old, new, "aat1402"))["new"]) == ["code 4"]


def test_a_code_that_a_capture_cuts_off_is_no_sure_difference():
    whole = s2c_trace(*code(3), *code(15))
    cut = s2c_trace(*code(3), *code(15, rest=1e-4))
    assert diff(whole, cut, "aat1402")["result"] == "inconclusive"


def test_a_missing_code_is_a_difference_though_another_is_cut_off():
    whole = s2c_trace(*code(3), *code(4), *code(5), *code(6), *code(15))
    cut = s2c_trace(*code(3), *code(5), *code(6), *code(15, rest=1e-4))
    assert diff(whole, cut, "aat1402")["result"] == "different"


@pytest.mark.parametrize(("longest_low", "result"), [(70e-6, "different"), (20e-6, "same")])
def test_the_margin_to_the_other_bound_counts_once_it_halves(longest_low, result):
    old, new = (s2c_trace(*code(3), *code(4, low=low)) for low in (10e-6, longest_low))
    assert diff(old, new, "aat1402")["result"] == result


def test_a_flash_before_the_light_goes_off_is_a_difference():
    dimming = [(0, 2e-3), *pwm(30, 10e3, 0.3)]
    old, new = (pattern("en", [*dimming, *flash, (0, 2e-3)]) for flash in ([], [(1, 5e-3)]))
    assert texts(only_sequence(diff(old, new, "aat3195-3"))["new"]) == ["held high"]


def panel(vgh_falls, vgl_falls):
    return lines(20, en=[1, 10], avdd=[2.3, 15], vgh=[3.6, vgh_falls], vgl=[4.9, vgl_falls])


def test_rails_that_fall_in_another_order_are_a_difference():
    difference = only_sequence(diff(panel(11, 13), panel(13, 11), "aat2822"))
    assert texts(difference["new"]) == ["VGL down", "VGH down"]


def test_rails_that_fall_almost_together_may_do_so_in_any_order():
    assert diff(panel(11, 11.01), panel(11.01, 11), "aat2822")["result"] == "same"


@pytest.mark.parametrize("rate", [50e3, 200e3, 1e6])
def test_a_fade_is_the_same_at_any_sample_rate_and_after_any_idle(rate):
    fade = [*np.linspace(0.2, 0.8, 170), *np.linspace(0.8, 0.333, 90)]
    result = diff(dimmed(*fade).sampled(24e6), dimmed(*fade, lead=0.05).sampled(rate), "aat2822")
    assert result["differences"] == []


def test_a_duty_on_the_way_is_a_difference():
    result = diff(dimmed(0.2, 0.5, 0.8), dimmed(0.2, 0.52, 0.8), "aat2822")
    assert texts(only_sequence(result)["new"]) == ["52 % at 713 Hz"]


def test_a_small_change_of_the_last_duty_needs_a_rate_that_shows_it():
    old, new = dimmed(0.2, 0.5), dimmed(0.2, 0.502)
    assert of_kind(diff(old.sampled(24e6), new.sampled(24e6), "aat2822"), "duty")
    assert diff(old.sampled(2e5), new.sampled(2e5), "aat2822")["result"] == "same"


@pytest.mark.parametrize(("rate", "is_seen"), [(100e6, True), (12e6, False)])
def test_a_margin_must_move_by_more_than_both_uncertainties(rate, is_seen):
    new = writes(BRIGHT, timing=I2cTiming(start_hold=1.14e-6))
    result = diff(writes(BRIGHT).sampled(rate), new.sampled(rate))
    assert [each["name"] for each in result["differences"]] == ["i2c.t_hd_sta"] * is_seen


def test_a_signal_that_falls_silent_is_a_difference():
    def with_vsync(edges):
        trace = padded(spi_trace("B60C47"), after=0.05)
        return replace(trace, lines={**trace.lines, "vsync": Line(0, edges)})

    edges = np.arange(1, 10) * 5_000_000
    result = diff(with_vsync(edges), with_vsync(edges[:0]), "aat2400")
    assert "vsync.frequency" in [each["name"] for each in of_kind(result, "rule")]


def test_a_rule_near_its_limit_is_inconclusive_unless_it_is_waived():
    near = writes(BRIGHT, timing=I2cTiming(start_hold=0.6e-6))
    old, new = near, near.sampled(20e6)
    assert diff(old, new)["result"] == "inconclusive"
    assert diff(old, new, waived=["i2c.t_hd_sta"])["result"] == "same"


@pytest.mark.parametrize("old_rate", [24e6, 7e5])
def test_an_undersampled_capture_exits_3(old_rate, tmp_path):
    old = saved(tmp_path / "old.sr", writes(BRIGHT, ON), old_rate)
    new = saved(tmp_path / "new.sr", writes(BRIGHT, ON), 7e5)
    done = hil("diff", old, new, "--chip", "aat1236")
    assert done.returncode == 3
    assert "capture.rate is inconclusive in new" in done.stdout


def test_captures_without_the_chip_are_inconclusive():
    other = writes(BRIGHT, address=0x50)
    assert diff(other, other)["result"] == "inconclusive"


def test_a_chip_that_falls_silent_is_a_difference():
    assert diff(writes(BRIGHT), writes(BRIGHT, address=0x50))["result"] == "different"


def test_a_line_that_only_one_capture_has_is_inconclusive():
    old = s2c_trace(*code(15))
    new = replace(old, lines={**old.lines, "pwm": Line(1, np.zeros(0, np.int64))})
    assert diff(old, new, "aat1402")["result"] == "inconclusive"


def board_diff(new, *options):
    return hil("diff", BOARD / "good.sr", BOARD / new, "--board", BOARD / "board.toml", *options)


def test_a_board_equals_itself():
    assert board_diff("good.sr").returncode == 0


def test_a_board_shows_its_higher_current_as_a_percentage():
    done = board_diff("regressed.sr")
    assert done.returncode == 1
    assert "current of CS: 18.89 mA -> 25.08 mA (33 % higher)" in done.stdout


def test_a_board_has_its_own_verdicts_and_delays():
    result = json.loads(board_diff("regressed.sr", "--format", "json").stdout)
    kinds = [each["kind"] for each in result["differences"] if each["chip"] is None]
    assert kinds == ["verdict", "order", "margin"]


def test_the_page_keeps_a_name_as_text(tmp_path):
    old = saved(tmp_path / "<b>old.sr", writes(BRIGHT))
    hil("diff", old, old, "--chip", "aat1236", "--html", tmp_path / "diff.html")
    assert "&lt;b&gt;old.sr" in (tmp_path / "diff.html").read_text()


def test_the_page_may_not_replace_a_capture(tmp_path):
    old, new = (saved(tmp_path / name, writes(BRIGHT)) for name in ("old.sr", "new.sr"))
    before = new.read_bytes()
    assert hil("diff", old, new, "--chip", "aat1236", "--html", new).returncode == 2
    assert new.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["a.sr", "b.sr"], "give either"),
        (["-", "-", "--chip", "aat1236"], "only one capture"),
        (["a.sr", "b.sr", "--chip", "aat1236"], "a.sr"),
        (["a.sr", "b.sr", "--chip", "aat1236", "--waive", "i2c.t_bof"], "i2c.t_buf"),
    ],
)
def test_a_mistake_gets_one_message(arguments, said):
    done = hil("diff", *arguments)
    assert done.returncode == 2
    assert said in done.stderr
