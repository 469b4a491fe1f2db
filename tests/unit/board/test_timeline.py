"""What is gathered for a board's page, and that gathering it changes no result."""

import numpy as np
import pytest

import hil
from hil.analysis.board.channels import BoardSource
from hil.analysis.board.checking import BoardChecker
from hil.analysis.board.file import read_board
from hil.analysis.listeners import listening
from hil.analysis.result import evidence_of
from hil.trace import streams
from hil.trace.trace import Line
from tests.support.boards import EXAMPLE, MILLISECOND, board_file, board_trace, checked, edges
from tests.support.paths import ROOT

BOARD = EXAMPLE / "board.toml"
DIMMER = '[chips.lamp]\npart = "aat2822"\nmap = { pwm = "DIM", wen = "WEN" }\n'
CAPTURES = sorted((ROOT / "captures").glob("aat*.sr"))


def timeline_of(capture, board=BOARD):
    return BoardChecker(read_board(board, ()), illustrated=True).check(hil.read(capture)).timeline


def lane(lanes, name):
    [found] = [each for each in lanes if each.name == name]
    return found


def restless_dimming(cycles):
    """A 1 kHz PWM whose duty changes in every cycle, with one dimmer cycle in the middle."""
    rises = (np.arange(cycles) + 1) * MILLISECOND
    highs = np.where(np.arange(cycles) % 2, 700_000, 800_000)
    highs[cycles // 2] = 550_000
    dimming = Line(0, np.column_stack([rises, rises + highs]).ravel())
    return board_trace(cycles + 1, DIM=dimming, WEN=edges(0.1))


@pytest.mark.parametrize("capture", CAPTURES, ids=lambda path: path.stem)
def test_a_page_changes_no_result(tmp_path, capture):
    part = capture.stem.partition("_")[0].replace("aat3195", "aat3195-1")
    text = f"""
        chips.only.part = "{part}"
        order = [{{ first = "only lit", then = "only dark", min = "1 ms", max = "20 ms" }}]
    """
    with_page = checked(tmp_path, text, capture, html=tmp_path / "page.html")
    assert with_page.as_json() == checked(tmp_path, text, capture).as_json()


def test_each_chip_has_its_lines_events_currents_and_findings():
    timeline = timeline_of(EXAMPLE / "regressed.sr")
    names = {chip: [each.name for each in lanes] for chip, lanes in timeline.chips.items()}
    assert names["keys"] == ["SCL", "SDA", "KEY_EN", "events", "A1-A3", "B1 B2", "i2c.t_buf"]
    assert names["panel"] == ["PANEL_EN", "AVDD", "VGH", "VGL"]
    assert names["backlight"] == ["BL_EN", "events", "CS", "expect.current.CS"]


def test_a_chip_whose_enable_begins_low_is_drawn_dark_and_not_unknown():
    current = lane(timeline_of(EXAMPLE / "good.sr").chips["keys"], "A1-A3").envelope
    assert current.high[np.searchsorted(current.begin, 0, "right") - 1] == 0


def test_a_shared_line_and_a_channel_of_an_order_rule_belong_to_the_board(tmp_path):
    text = """
        chips.left = { part = "aat1402", map = { en = "EN" } }
        chips.right = { part = "aat1402", map = { en = "EN" } }
        order = [{ first = "RESET rises", then = "left lit" }]
    """
    trace = board_trace(10, EN=edges(5), RESET=edges(2))
    timeline = timeline_of(trace, board_file(tmp_path, text))
    assert [each.name for each in timeline.lines] == ["EN", "RESET"]


def test_one_dim_cycle_survives_in_a_long_capture(tmp_path):
    lanes = timeline_of(restless_dimming(20_000), board_file(tmp_path, DIMMER)).chips["lamp"]
    [current] = [each for each in lanes if each.kind == "current"]
    while_lit = current.envelope.low[current.envelope.begin > 2 * MILLISECOND]
    assert current.is_reduced
    assert while_lit.min() == pytest.approx(while_lit.max() * 0.55 / 0.8, rel=0.01)


def test_the_page_of_a_long_capture_is_small_and_says_what_it_leaves_out(tmp_path):
    page = tmp_path / "page.html"
    checked(tmp_path, DIMMER, restless_dimming(30_000), html=page)
    assert page.stat().st_size < 600_000
    assert "lamp, DIM: runs of edges less than" in page.read_text()


def test_a_short_capture_reports_no_loss_of_detail(tmp_path):
    hil.check(EXAMPLE / "good.sr", board=BOARD, html=tmp_path / "page.html")
    assert "Detail was reduced" not in (tmp_path / "page.html").read_text()


def test_a_page_reads_a_long_capture_twice(monkeypatch):
    readings = []
    read = BoardSource.pieces
    monkeypatch.setattr(streams, "_MOST_KEPT_BYTES", 0)
    monkeypatch.setattr(BoardSource, "pieces", lambda self: readings.append(1) or read(self))
    timeline_of(EXAMPLE / "regressed.sr")
    assert len(readings) == 2


def test_a_listener_gets_the_waveforms_of_a_chip_that_failed(tmp_path):
    results = []
    with listening(results.append):
        checked(tmp_path, '[chips.keys]\npart = "aat1236"\nmap.en = "KEY_EN"', EXAMPLE / "good.sr")
    assert [tally.rule.id for tally, _ in evidence_of(results[0])] == ["i2c.t_buf"]
