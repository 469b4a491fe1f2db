"""Writing a value change dump."""

import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np

from hil.files import replacing
from hil.formats.capture import Capture
from hil.formats.vcd_body import DOUBT_COMMENT
from hil.text import printable
from hil.trace.trace import Timebase, Trace

VERSION_LINE = "$version aat-hil $end"
_UNITS = ("s", "ms", "us", "ns", "ps", "fs")


def _timescale(timebase: Timebase) -> int:
    """The power of ten of the coarsest unit that holds every time: exactly, or to a twentieth of a sample."""
    for exponent in range(16):
        ticks = timebase.tick * 10**exponent
        if ticks >= 20 or (ticks > 0.5 and abs(ticks - round(ticks)) < 1e-9):
            return exponent
    return 15


def _code(index: int) -> str:
    return (_code(index // 90 - 1) if index >= 90 else "") + chr(37 + index % 90)


def write_vcd(
    path: Path, pieces: Iterable[Trace], exact: bool, origin: Capture | None = None
) -> None:
    """Write consecutive traces whose ticks are samples. Those of a simulation are `exact`.

    The doubts about `origin`, the capture that they came from, are kept in comments that only hil reads.
    """
    stream = iter(pieces)
    first = next(stream)
    timebase, names = first.timebase, list(first.lines)
    exponent = _timescale(timebase)
    scale = timebase.tick * 10**exponent
    acquisition = (
        f"Acquisition with {len(names)}/{len(names)} channels at {round(1 / timebase.tick)} Hz"
    )
    header = [
        VERSION_LINE,
        f"$comment {'From a simulation' if exact else acquisition} $end",
        f"$timescale {10 ** (-exponent % 3)} {_UNITS[(exponent + 2) // 3]} $end",
        "$scope module capture $end",
        *(
            f"$var wire 1 {_code(index)} {re.sub(r'[^!-#%-~]', '_', name) or '_'} $end"
            for index, name in enumerate(names)
        ),
        "$upscope $end",
        "$enddefinitions $end",
        "#0 "
        + " ".join(f"{first[name].initial}{_code(index)}" for index, name in enumerate(names)),
    ]
    words = [f" {level}{_code(index)}" for index in range(len(names)) for level in (0, 1)]
    with replacing(path) as file:
        file.write("\n".join(header).encode())
        for piece in chain([first], stream):
            lines = [piece[name] for name in names]
            ticks = np.concatenate([line.edges for line in lines])
            kinds = np.concatenate(
                [
                    2 * index + ((np.arange(len(line.edges)) + line.initial + 1) & 1)
                    for index, line in enumerate(lines)
                ]
            )
            order = np.argsort(ticks, kind="stable")
            times = (
                ticks[order] * round(scale)
                if abs(scale - round(scale)) < 1e-9
                else np.round(ticks[order] * scale).astype(np.int64)
            )
            rows = zip(
                times.tolist(),
                (np.diff(times, prepend=-1) > 0).tolist(),
                kinds[order].tolist(),
                strict=True,
            )
            file.write(
                "".join(
                    f"\n#{time}{words[kind]}" if new else words[kind] for time, new, kind in rows
                ).encode()
            )
        file.write(f"\n#{round(piece.end * scale)}\n".encode())
        # Last, as doubts come to light while the pieces are read.
        for doubt in origin.uncertainties if origin else ():
            comment = " ".join(printable(doubt).replace("$", "_").split())
            file.write(f"$comment {DOUBT_COMMENT} {comment} $end\n".encode())
