"""Board files and synthetic captures of several chips."""

import runpy
from dataclasses import replace

import numpy as np

import hil
from hil.trace.trace import EXACT_NS, Line, Trace
from tests.support.paths import ROOT

EXAMPLE = ROOT / "examples" / "board"
MILLISECOND = 1_000_000


def example_boot(wait_ms=5, code=13):
    """Return the example's start-up, with this wait before the backlight's code."""
    return runpy.run_path(str(EXAMPLE / "draw.py"))["boot"](round(wait_ms * MILLISECOND), code)


def board_file(folder, text):
    path = folder / "board.toml"
    path.write_text(f"schema = 1\n{text}")
    return path


def checked(folder, text, capture, **options):
    return hil.check(capture, board=board_file(folder, text), **options)


def edges(*milliseconds, initial=0):
    return Line(initial, np.array([round(time * MILLISECOND) for time in milliseconds], np.int64))


def placed(*parts):
    """Join lines in time. Each part is the millisecond at which a line begins, and that line."""
    ticks = [line.edges + round(start * MILLISECOND) for start, line in parts]
    return Line(parts[0][1].initial, np.concatenate(ticks))


def board_trace(milliseconds, **lines):
    return Trace(lines, 0, round(milliseconds * MILLISECOND), EXACT_NS, synthetic=True)


def renamed(trace, **new_names):
    lines = {new_names.get(name, name): line for name, line in trace.lines.items()}
    return replace(trace, lines=lines)
