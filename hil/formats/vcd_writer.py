"""Writes traces as a value change dump (VCD), for `hil convert`."""

import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np

from hil.files import replacing
from hil.formats.capture import Capture
from hil.formats.vcd_body import UNCERTAINTY_COMMENT
from hil.text import printable
from hil.trace.trace import Line, Timebase, Trace

VERSION_LINE = "$version aat-hil $end"
_UNITS = ("s", "ms", "us", "ns", "ps", "fs")
_FEMTOSECOND_DECIMALS = 15
# Our choice. If no unit divides the sample period, a sample lasts at least this many units.
_MIN_UNITS_PER_SAMPLE = 20
# Identifier codes use the characters from "%" to "~", which avoids "#" and "$".
_FIRST_CODE = ord("%")
_CODE_CHARACTERS = 90


def write_vcd(
    path: Path, pieces: Iterable[Trace], exact: bool, origin: Capture | None = None
) -> None:
    """Write a dump.

    Args:
        path: The file to write.
        pieces: Consecutive traces, in which a tick is one sample.
        exact: Whether the traces are from a simulation, so that their times have no uncertainty.
        origin: The capture that the traces came from. Its uncertainties are stored in comments
            that only hil reads.
    """
    stream = iter(pieces)
    first = next(stream)
    decimals = _decimals_of_unit(first.timebase)
    units_per_tick = first.timebase.tick * 10**decimals
    with replacing(path) as file:
        file.write(_header(first, decimals, exact).encode())
        for piece in chain([first], stream):
            lines = [piece[name] for name in first.lines]
            file.write(_changes(lines, units_per_tick).encode())
        file.write(f"\n#{round(piece.end * units_per_tick)}\n".encode())
        # These go last, because uncertainties are found while the pieces are read.
        if origin:
            for reason in origin.uncertainties:
                comment = " ".join(printable(reason).replace("$", "_").split())
                file.write(f"$comment {UNCERTAINTY_COMMENT} {comment} $end\n".encode())


def _decimals_of_unit(timebase: Timebase) -> int:
    """Return N for the coarsest unit of 10**-N seconds in which the times are exact enough."""
    for decimals in range(_FEMTOSECOND_DECIMALS):
        units_per_tick = timebase.tick * 10**decimals
        is_exact = units_per_tick > 0.5 and _is_whole(units_per_tick)
        if is_exact or units_per_tick >= _MIN_UNITS_PER_SAMPLE:
            return decimals
    return _FEMTOSECOND_DECIMALS


def _header(first: Trace, decimals: int, exact: bool) -> str:
    """Return the declarations and the initial levels."""
    count = len(first.lines)
    if exact:
        comment = "From a simulation"
    else:
        # sigrok's wording, from which the reader recovers the sample rate.
        rate = round(1 / first.timebase.tick)
        comment = f"Acquisition with {count}/{count} channels at {rate} Hz"
    # A timescale is 1, 10 or 100 of a unit. With 7 decimals, it is 100 ns.
    unit = _UNITS[(decimals + 2) // 3]
    factor = 10 ** (-decimals % 3)

    declarations = []
    initial_levels = []
    for index, (name, line) in enumerate(first.lines.items()):
        safe_name = re.sub(r"[^!-#%-~]", "_", name) or "_"  # Printable ASCII, without "$".
        declarations.append(f"$var wire 1 {_code(index)} {safe_name} $end")
        initial_levels.append(f"{line.initial}{_code(index)}")
    header = [
        VERSION_LINE,
        f"$comment {comment} $end",
        f"$timescale {factor} {unit} $end",
        "$scope module capture $end",
        *declarations,
        "$upscope $end",
        "$enddefinitions $end",
        "#0 " + " ".join(initial_levels),
    ]
    return "\n".join(header)


def _changes(lines: list[Line], units_per_tick: float) -> str:
    """Return the edges of the lines in order of time, as text such as "#40 1% 0&"."""
    # The word for line N going to level L is `words[2 * N + L]`.
    words = [f" {level}{_code(index)}" for index in range(len(lines)) for level in (0, 1)]
    words_by_line = []
    for index, line in enumerate(lines):
        new_levels = (np.arange(len(line.edges)) + line.initial + 1) & 1
        words_by_line.append(2 * index + new_levels)

    ticks = np.concatenate([line.edges for line in lines])
    order = np.argsort(ticks, kind="stable")
    word_indices = np.concatenate(words_by_line)[order]
    if _is_whole(units_per_tick):
        times = ticks[order] * round(units_per_tick)  # Integers stay exact at any size.
    else:
        times = np.round(ticks[order] * units_per_tick).astype(np.int64)
    is_new_time = np.diff(times, prepend=-1) > 0

    edges = zip(times.tolist(), is_new_time.tolist(), word_indices.tolist(), strict=True)
    return "".join(
        f"\n#{time}{words[word]}" if is_new else words[word] for time, is_new, word in edges
    )


def _code(index: int) -> str:
    """Return the identifier code of a line: "%" to "~", and then "%%", "%&" and so on."""
    prefix_number, last = divmod(index, _CODE_CHARACTERS)
    prefix = _code(prefix_number - 1) if prefix_number else ""
    return prefix + chr(_FIRST_CODE + last)


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < 1e-9
