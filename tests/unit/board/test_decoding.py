"""`hil decode --board`. All captures are synthetic."""

import sqlite3
from unittest import mock

import pytest

import hil
from hil.formats.sigrok import SigrokSession
from tests.support import commands
from tests.support.boards import EXAMPLE, board_file, board_trace, edges
from tests.support.traces import code, s2c_trace, spi_trace

GOOD, BOARD = EXAMPLE / "good.sr", EXAMPLE / "board.toml"


def test_each_chip_has_the_events_that_it_has_alone():
    events = [event.as_json() for event in hil.decode(GOOD, board=BOARD)]
    for name, part, enable in (
        ("keys", "aat1236", "KEY_EN"),
        ("panel", "aat2822", "PANEL_EN"),
        ("backlight", "aat1402", "BL_EN"),
    ):
        alone = hil.decode(GOOD, chip=part, map={"en": enable})
        expected = [event.as_json() | {"chip": name} for event in alone]
        assert [event for event in events if event["chip"] == name] == expected


def test_an_event_that_is_emitted_late_is_listed_at_its_start(tmp_path):
    # The dimming pin's high level is an event, which is emitted only after it has lasted.
    bursts = s2c_trace(*code(3) * 40)["en"]
    trace = board_trace(50, A=bursts, B=edges(0.5))
    board = board_file(
        tmp_path,
        'chips.busy = { part = "aat1402", map.en = "A" }\n'
        'chips.slow = { part = "aat3195-3", map.en = "B" }',
    )
    with mock.patch("hil.formats.source.regroup", lambda pieces, _: trace_in_pieces(pieces)):
        events = list(hil.decode(trace, board=board))
    starts = [event.start for event in events]
    assert starts == sorted(starts)
    assert any(event.chip == "slow" and event.end - event.start > 10e-3 for event in events)


def trace_in_pieces(pieces):
    for piece in pieces:
        yield from piece.split(1_000_000)


def test_chips_on_one_bus_get_their_own_frames(tmp_path):
    board = board_file(
        tmp_path,
        'chips.left = { part = "aat2400", address = 0xB0 }\n'
        'chips.right = { part = "aat2400", address = 0xB6 }',
    )
    events = hil.decode(spi_trace("B6 00 01", "B0 00 02"), board=board)
    writes = [(event.chip, event.address) for event in events if event.kind == "write"]
    assert writes == [("right", 0xB6), ("left", 0xB0)]


def test_the_capture_is_read_once():
    with mock.patch.object(
        SigrokSession, "logic", autospec=True, side_effect=SigrokSession.logic
    ) as logic:
        list(hil.decode(GOOD, board=BOARD))
    assert logic.call_count == 1


def test_channels_and_notes_say_which_chip():
    events = hil.decode(GOOD, board=BOARD)
    assert events.channels["keys.en"] == "KEY_EN"
    assert any(note.startswith("backlight: PWM was not captured") for note in events.notes)


def test_csv_and_jsonl_name_the_chip():
    rows = commands.hil("decode", GOOD, "--board", BOARD, "--format", "csv").stdout.splitlines()
    assert rows[0] == "start,end,chip,kind,text"
    assert rows[2].split(",")[2] == "panel"
    jsonl = commands.hil("decode", GOOD, "--board", BOARD, "--format", "jsonl").stdout
    assert commands.json_lines(jsonl)[1]["chip"] == "panel"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"engine": "sigrok"}, "one chip at a time"),
        ({"engine": "natvie"}, "native"),
        ({"chip": "aat1236"}, "give either"),
        ({"map": {"en": "BL_EN"}}, "which chip it is for"),
    ],
)
def test_an_option_that_does_not_suit_a_board_is_refused(options, message):
    with pytest.raises(hil.InputError, match=message):
        hil.decode(GOOD, board=BOARD, **options)


def test_a_full_disk_gets_a_message():
    database = sqlite3.connect("")
    database.execute("PRAGMA max_page_count = 1")
    with (
        mock.patch("sqlite3.connect", return_value=database),
        pytest.raises(hil.InputError, match="Free some space"),
    ):
        hil.decode(GOOD, board=BOARD)
