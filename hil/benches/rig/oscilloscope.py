"""An oscilloscope that takes one record at a time, triggered as the marker rises."""

import math
import re
from dataclasses import dataclass

import numpy as np

from hil.benches.rig.clock import Pacer
from hil.benches.rig.dialects import ScopeDialect
from hil.benches.rig.file_schema import ADAPTER_VOLTS, InputTable, ScopeTable
from hil.benches.rig.scpi import Link
from hil.errors import BenchFault, InputError
from hil.trace.quantity import parse, show, split
from hil.trace.trace import Floats

_HEIGHT, _CODES_A_DIVISION, _POINTS = 8, 25, 1400
_LEAST_SCALE, _POLL = 2e-3, 0.01
_SMOOTHED_OVER = 5


@dataclass(frozen=True)
class Record:
    """Seconds from the trigger, and volts that each may be off by `noise`. `clipped` ones left the screen."""

    times: Floats
    volts: Floats
    noise: float
    clipped: bool


class Oscilloscope:
    """It is `arm`ed, then the marker rises, and then it is `read`."""

    dialect: ScopeDialect

    def __init__(self, table: ScopeTable, link: Link, pacer: Pacer) -> None:
        self.name = link.name
        self.table = table
        self.link = link
        self._pacer = pacer
        self._told: dict[object, object] = {}
        self._channel, self._width = 0, 0.0

    def adopt(self, dialect: ScopeDialect) -> None:
        """Take up the dialect of its instrument, and set the trigger."""
        self.dialect = dialect
        self.link.write(dialect.setup)
        self._frame(self.table.marker, self.table.marker_probe, -1, 5)
        self.link.write(dialect.trigger, channel=self.table.marker, level=ADAPTER_VOLTS / 2)

    def arm(self, source: InputTable, seconds: float, lowest: float, highest: float) -> None:
        """For at least so long after the trigger, and for these volts at the probe's tip."""
        divisions = self.dialect.divisions
        rough = seconds / (divisions - 0.5)
        decade = 10.0 ** math.floor(math.log10(rough))
        scale = next(decade * step for step in (1, 2, 5, 10) if decade * step >= rough)
        self._channel, self._width = source.channel, scale * divisions
        self._frame(source.channel, source.probe, lowest, highest)
        centre = scale * (divisions - 1) / 2
        self._change(
            "horizontal", self.dialect.horizontal, scale=scale, centre=centre, minus_centre=-centre
        )
        self.link.write(self.dialect.arm)
        self._await(self.dialect.armed, "did not get ready")

    def read(self, seconds: float) -> Record:
        """The record from the trigger on, which must reach so far."""
        dialect = self.dialect
        self._await(dialect.done, "was not triggered; check its probe on the marker")
        if dialect.scaling == "divisions":
            times, volts, step, codes = self._read_by_divisions()
        else:
            times, volts, step, codes = self._read_by_preamble()
        if len(times) < 100 or times[0] > 0 or times[-1] < 0.98 * seconds:
            covered = (
                f"{show(times[0], 's')} to {show(times[-1], 's')}" if len(times) else "nothing"
            )
            raise BenchFault(
                f"{self.name} recorded {covered}, and was to record 0 to {show(seconds, 's')}"
            )
        # A running median keeps edges and ramps as they are, and takes out most of the noise.
        padded = np.pad(volts, _SMOOTHED_OVER // 2, "reflect")
        smooth = np.median(np.lib.stride_tricks.sliding_window_view(padded, _SMOOTHED_OVER), axis=1)
        noise = step / 2 + float(np.percentile(np.abs(volts - smooth), 95))
        after = times >= 0
        return Record(times[after], smooth[after], noise, _at_an_end(codes[after], dialect))

    def _read_by_preamble(self) -> tuple[Floats, Floats, float, Floats]:
        codes = self._codes(1)
        [preamble] = self._ask_scales()
        try:
            gap, first, index, step, origin, middle = map(float, preamble.split(",")[4:10])
        except ValueError:
            raise BenchFault(f"{self.name} gave {preamble[:80]!r}, which is no preamble") from None
        volts = (codes - middle) * step + (
            origin if self.dialect.scaling == "origin-in-volts" else -origin * step
        )
        return first + (np.arange(len(codes)) - index) * gap, volts, step, codes

    def _read_by_divisions(self) -> tuple[Floats, Floats, float, Floats]:
        answers = self._ask_scales()
        try:
            # Some firmware keeps the header, or the unit with its prefix.
            scale, offset, division, delay, rate = (
                split(re.sub(r"(?i)(sa/s|[sv])$", "", answer.split()[-1]))[0] for answer in answers
            )
        except (InputError, IndexError, ValueError):
            raise BenchFault(f"{self.name} gave {answers} for its scales") from None
        width = self.dialect.divisions * division
        sparsing = max(math.ceil(round(width * rate / _POINTS, 6)), 1)
        codes, step = self._codes(sparsing), scale / _CODES_A_DIVISION
        return (
            -delay - width / 2 + np.arange(len(codes)) * sparsing / rate,
            codes * step - offset,
            step,
            codes,
        )

    def _codes(self, sparsing: int) -> Floats:
        dialect = self.dialect
        self._change(
            "fetch", dialect.fetch, channel=self._channel, sparsing=sparsing, points=_POINTS
        )
        data = self.link.query_block(
            dialect.data.format(channel=self._channel), dialect.trailing_bytes
        )
        return np.frombuffer(data, np.int8 if dialect.signed else np.uint8).astype(np.float64)

    def _ask_scales(self) -> list[str]:
        return [
            self.link.query(query.format(channel=self._channel)) for query in self.dialect.scales
        ]

    def _frame(self, channel: int, probe: float, lowest: float, highest: float) -> None:
        """Zero stays on the screen, as an instrument allows only so much offset."""
        lowest, highest = min(lowest, 0), max(highest, 0)
        scale = float(f"{max(1.06 * (highest - lowest) / _HEIGHT, _LEAST_SCALE * probe):.2g}")
        centre = float(f"{(lowest + highest) / 2:.3g}")
        values = {
            "channel": channel,
            "probe": probe,
            "scale": scale,
            "centre": centre,
            "minus_centre": -centre,
        }
        self._change(channel, self.dialect.vertical, **values)

    def _change(self, what: object, commands: list[str], **values: float) -> None:
        if self._told.pop(what, None) != values:
            self.link.write(commands, **values)
        self._told[what] = values

    def _await(self, state: tuple[str, str], failure: str) -> None:
        query, wanted = state
        deadline = self._pacer.now() + 2 * self._width + parse(self.table.timeout, "s")
        while not _matches(wanted, self.link.query(query)):
            if self._pacer.now() > deadline:
                raise BenchFault(f"{self.name} {failure}")
            self._pacer.wait(max(_POLL, self._width / 10))


def _matches(wanted: str, answer: str) -> bool:
    """`wanted` is a pattern, or for a register "&MASK=VALUE"."""
    if bits := re.fullmatch(r"&(\d+)=(\d+)", wanted):
        return bool(re.fullmatch(r"\+?\d+", answer)) and int(answer) & int(bits[1]) == int(bits[2])
    return bool(re.search(wanted, answer, re.IGNORECASE))


def _at_an_end(codes: Floats, dialect: ScopeDialect) -> bool:
    middle = 0 if dialect.signed else 128
    return bool(np.abs(codes - middle).max() >= 126)
