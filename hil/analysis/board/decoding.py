"""Lists the events of all chips on a board, in the order in which they start.

A protocol emits an event when it ends, which may be long after it began: a PWM level can last for
the whole capture. So no event can be listed before the whole capture is read. Until then the events
wait in a temporary database, which keeps a long capture's events on disk.
"""

import pickle
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

from hil.analysis.board.board import Board
from hil.analysis.board.channels import BoardSource, opened_board
from hil.analysis.board.running import BoardRun
from hil.analysis.decoding import Decoded, Listing, Record, event_record
from hil.analysis.opening import CaptureFile, Watch
from hil.analysis.setup import Setup, board_setup, chip_setup, part_setup
from hil.errors import InputError


@contextmanager
def listed_board(
    capture: CaptureFile, board: Board, watch: Watch = lambda capture: None
) -> Iterator[Listing]:
    """Read a whole capture, and yield its listing. `watch` receives it, to follow the progress."""
    board = replace(board, order=())  # Only a check needs the order rules and their channels.
    with _temporary_database() as database:
        with opened_board(capture, board, watch) as source:
            run = BoardRun(source, with_events=True)
            database.execute("CREATE TABLE events (start INTEGER, record BLOB)")
            database.executemany(
                "INSERT INTO events VALUES (?, ?)",
                ((int(record["start"]), pickle.dumps(record)) for record in _records(run)),
            )
            setup = combined_setup(source)

        rows = database.execute("SELECT record FROM events ORDER BY start, rowid")
        decoded = Decoded((pickle.loads(record) for (record,) in rows), run.timebase.tick)
        for name, analysis in run.analyses.items():
            decoded.add_result(analysis.result(board.chips[name].waivers), prefix=f"{name}: ")
        yield Listing("chip", decoded, source.capture, setup, chips=list(board.chips))


def _records(run: BoardRun) -> Iterator[Record]:
    for step in run.steps():
        for name, events in step.events.items():
            for event in events:
                yield event_record(event) | {"chip": name}


@contextmanager
def _temporary_database() -> Iterator[sqlite3.Connection]:
    try:
        # With no name, SQLite makes a private file, and deletes it when the connection closes.
        with closing(sqlite3.connect("", check_same_thread=False)) as database:
            yield database
    except sqlite3.OperationalError as error:
        raise InputError(
            f"cannot sort the events in a temporary file: {error}. Free some space, "
            "or set TMPDIR to another folder"
        ) from error


def combined_setup(source: BoardSource) -> Setup:
    """Return the setups of all chips as one, with keys such as "keys.scl" and "keys.rset"."""
    channels: dict[str, str] = {}
    settings: dict[str, str | float] = {}
    lines = []
    for name, chip in source.board.chips.items():
        setup = chip_setup(part_setup(source.chips[name], chip.sheet))
        channels |= {f"{name}.{role}": channel for role, channel in setup.channels.items()}
        settings |= {f"{name}.{setting}": value for setting, value in setup.settings.items()}
        lines += [(f"{label} of {name}", text) for label, text in setup.lines]
    common = board_setup(source.shared)
    return replace(common, channels=channels, settings=settings, lines=(*lines, *common.lines))
