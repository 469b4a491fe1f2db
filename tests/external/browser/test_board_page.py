"""The page of a board, as a reader uses it in Chromium."""

import json
import re

import pytest

from tests.support.boards import EXAMPLE, board_file, board_trace, edges
from tests.support.browser import browser
from tests.support.commands import hil
from tests.support.traces import saved

WHOLE = "0.0 ms to 20.0 ms"
AXIS = ".axis .track"
DELAY = "a.case[href$='order.1']"
HOSTILE = "</script><img src=x onerror=alert(1)>\"'&"


@pytest.fixture(scope="module")
def chromium():
    with browser() as opened:
        yield opened


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    path = tmp_path_factory.mktemp("board") / "page.html"
    hil("check", EXAMPLE / "regressed.sr", "--board", EXAMPLE / "board.toml", "--html", path)
    return path


@pytest.fixture
def tab(chromium, page):
    chromium.open(page)
    yield chromium
    assert chromium.problems == []


def view(tab):
    return tab.texts("output")[0]


def test_the_page_opens_with_the_verdict_and_every_finding(tab):
    assert tab.texts(".banner")[0].startswith("Fail. 1 chip failed: backlight.")
    assert tab.texts(".caption") == [
        "waived 1 us (limit: at least 1.3 us)",
        "fail 25.08 mA (limit: 17 mA to 21 mA)",
        "fail 2.992 ms ± 310 us (limit: at least 5 ms)",
    ]


def test_a_waived_finding_has_its_reason_and_its_waveform(tab):
    [text] = tab.texts("[id='c1-chip1-i2c.t_buf']")
    assert "Accepted in ECO 114" in text
    assert "Worst case" in text


def test_every_link_has_a_target(tab):
    links = "[...document.links].map(link => link.hash.slice(1))"
    assert tab.value(f"{links}.filter(id => !document.getElementById(id))") == []


def test_the_wheel_zooms_about_the_pointer(tab):
    tab.wheel(tab.point(AXIS, 0.25), -400)
    start, end = map(float, re.findall(r"[\d.]+", view(tab)))
    assert start == pytest.approx(3.75, abs=0.03)
    assert end == pytest.approx(8.75, abs=0.03)


def test_buttons_and_keys_zoom_move_and_reset(tab):
    tab.click("[data-action=in]")
    assert view(tab) == "5.0 ms to 15.0 ms"
    tab.press("ArrowRight")
    assert view(tab) == "7.5 ms to 17.5 ms"
    tab.press("+")
    assert view(tab) == "10.00 ms to 15.00 ms"
    tab.click("[data-action=reset]")
    assert view(tab) == WHOLE


def test_a_drag_moves_the_view_even_from_a_finding(tab):
    tab.click("[data-action=in]")
    tab.drag(tab.point(f"{DELAY} .caption"), tab.box(AXIS)["width"] / 5)
    assert view(tab) == "3.0 ms to 13.0 ms"


def test_a_click_on_a_finding_zooms_to_its_edges(tab):
    tab.click(".is-waived .caption")
    sda = tab.value("document.querySelectorAll('.outline')[1].getAttribute('d')")
    assert view(tab) == "7.48475 ms to 7.48875 ms"
    # SDA is high for the bus free time, which is the middle quarter of the view.
    assert "H375.0V0H625.0V100" in sda
    assert tab.texts(".origin") == ["7.4 ms"]
    assert tab.texts(".axis span")[:2] == ["+85.0 us", "+85.5 us"]


def test_the_labels_of_the_axis_differ_at_every_zoom(tab):
    tab.click("[data-action=in]")
    for _ in range(18):
        labels = tab.texts(".axis span")
        assert len(labels) >= 3
        assert len(set(labels)) == len(labels)
        tab.press("+")


@pytest.mark.parametrize("scripts", [True, False])
def test_a_delay_begins_at_its_first_event(chromium, page, scripts):
    chromium.open(page, scripts=scripts)
    axis, delay = chromium.box(AXIS), chromium.box(f"{DELAY} .extent")
    assert (delay["left"] - axis["left"]) / axis["width"] == pytest.approx(5.9 / 20, abs=0.002)


def test_without_scripts_the_lanes_are_drawn_and_the_buttons_are_hidden(chromium, page):
    chromium.open(page, scripts=False)
    panel_enable = chromium.value("document.querySelectorAll('.outline')[7].getAttribute('d')")
    assert panel_enable == "M0 100H100V0H1000"
    assert chromium.box(".buttons")["width"] == 0


def test_print_shows_the_whole_capture_and_then_restores_the_zoom(tab):
    tab.click("[data-action=in]")
    tab.value("onbeforeprint = () => (printed = document.querySelector('output').textContent)")
    assert tab.pdf().startswith(b"%PDF")
    assert tab.value("printed") == WHOLE
    assert view(tab) == "5.0 ms to 15.0 ms"


def test_a_narrow_window_does_not_scroll_sideways(chromium, page):
    chromium.open(page, width=380)
    assert chromium.value("document.documentElement.scrollWidth") == 380


def test_several_captures_share_a_page_and_names_stay_text(chromium, tmp_path):
    quoted = json.dumps(HOSTILE)
    board = board_file(
        tmp_path,
        f"""name = {quoted}
        [chips.lamp]
        part = "aat1402"
        map.en = {quoted}
        waive."s2c.t_low" = {quoted}
        """,
    )
    capture = saved(tmp_path / "a.sr", board_trace(10, **{HOSTILE: edges(2)}))
    page = tmp_path / "page.html"
    done = hil("check", capture, capture, tmp_path / "absent.sr", "--board", board, "--html", page)
    assert page.exists(), done.stderr
    chromium.open(page)
    chromium.click("#c1 [data-action=in]")
    assert chromium.problems == []
    assert chromium.value("document.images.length") == 0
    assert chromium.texts("#c1 h1") == [HOSTILE]
    assert chromium.texts("#c1 .name span")[0] == HOSTILE
    assert f"was not needed ({HOSTILE})" in chromium.texts("#c1 .chip")[0]
    assert chromium.texts("output") == ["2.50 ms to 7.50 ms", "0.0 ms to 10.0 ms"]
    assert chromium.texts("#c3 .banner")[0].startswith("Not read.")
