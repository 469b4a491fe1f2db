"""Taking single records with a SCPI oscilloscope, triggered by the rise of the marker line.

The marker is a spare adapter pin that the logic analyzer also sees, so a record can be placed in
the time of the logic capture.
"""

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

# We assume these of every oscilloscope.
_VERTICAL_DIVISIONS = 8
_CODES_PER_DIVISION = 25  # Only for dialects whose `scaling` is "divisions".

# These are our choices.
_WANTED_POINTS = 1400
_MIN_POINTS = 100
_MIN_COVERAGE = 0.98  # The fraction of the wanted time that a record must cover.
_MIN_VOLTS_PER_DIVISION = 2e-3
_VERTICAL_MARGIN = 1.06
_CLIPPED_CODE = 126  # A sample this far from the middle of the 8-bit range has left the screen.
_POLL_SECONDS = 0.01
_MEDIAN_WINDOW = 5  # In samples.


@dataclass(frozen=True)
class Record:
    """A waveform from the trigger on.

    Attributes:
        times: The seconds from the trigger to each sample.
        volts: The smoothed samples.
        noise: How many volts a sample may be off.
        clipped: Whether any sample was off the screen.
    """

    times: Floats
    volts: Floats
    noise: float
    clipped: bool


@dataclass(frozen=True)
class _Samples:
    """A whole acquisition, as the instrument's 8-bit `codes` and scaled to `volts`."""

    times: Floats
    volts: Floats
    codes: Floats
    volts_per_code: float


class Oscilloscope:
    """An oscilloscope. To take a record, call `arm`, raise the marker, and call `read`."""

    dialect: ScopeDialect

    def __init__(self, table: ScopeTable, link: Link, pacer: Pacer) -> None:
        self.name = link.name
        self.table = table
        self.link = link
        self._pacer = pacer
        self._last_settings: dict[object, object] = {}
        self._channel = 0
        self._screen_seconds = 0.0

    def initialise(self, dialect: ScopeDialect) -> None:
        """Set the instrument and its trigger up with the commands of `dialect`."""
        self.dialect = dialect
        self.link.write(dialect.setup)
        self._set_vertical(self.table.marker, self.table.marker_probe, lowest=-1, highest=5)
        self.link.write(dialect.trigger, channel=self.table.marker, level=ADAPTER_VOLTS / 2)

    def arm(self, source: InputTable, seconds: float, lowest: float, highest: float) -> None:
        """Prepare to record `seconds` after the trigger, from `lowest` to `highest` volts."""
        divisions = self.dialect.divisions
        # The trigger is half a division from the left edge of the screen.
        scale = _round_up_to_1_2_5(seconds / (divisions - 0.5))
        centre = scale * (divisions - 1) / 2
        self._channel = source.channel
        self._screen_seconds = scale * divisions
        self._set_vertical(source.channel, source.probe, lowest, highest)
        self._write_if_changed(
            "horizontal", self.dialect.horizontal, scale=scale, centre=centre, minus_centre=-centre
        )
        self.link.write(self.dialect.arm)
        self._await(self.dialect.armed, "did not get ready")

    def read(self, seconds: float) -> Record:
        """Return the record. Raise BenchFault unless it covers `seconds` from the trigger."""
        self._await(self.dialect.done, "was not triggered; check its probe on the marker")
        if self.dialect.scaling == "divisions":
            samples = self._read_by_divisions()
        else:
            samples = self._read_by_preamble()
        self._require_coverage(samples.times, seconds)
        smoothed = _running_median(samples.volts)
        scatter = float(np.percentile(np.abs(samples.volts - smoothed), 95))
        after_trigger = samples.times >= 0
        return Record(
            times=samples.times[after_trigger],
            volts=smoothed[after_trigger],
            noise=samples.volts_per_code / 2 + scatter,
            clipped=_is_clipped(samples.codes[after_trigger], self.dialect),
        )

    def _require_coverage(self, times: Floats, seconds: float) -> None:
        if len(times) < _MIN_POINTS or times[0] > 0 or times[-1] < _MIN_COVERAGE * seconds:
            covered = "nothing"
            if len(times):
                covered = f"{show(times[0], 's')} to {show(times[-1], 's')}"
            raise BenchFault(
                f"{self.name} recorded {covered}, and was to record 0 to {show(seconds, 's')}"
            )

    def _read_by_preamble(self) -> _Samples:
        codes = self._fetch_codes(sparsing=1)
        [preamble] = self._query_scales()
        try:
            # The first four fields are the format, the type, the points and the count.
            fields = [float(field) for field in preamble.split(",")[4:10]]
            x_increment, x_origin, x_reference, y_increment, y_origin, y_reference = fields
        except ValueError:
            raise BenchFault(f"{self.name} gave {preamble[:80]!r}, which is no preamble") from None
        if self.dialect.scaling == "origin-in-volts":
            offset = y_origin
        else:
            offset = -y_origin * y_increment
        times = x_origin + (np.arange(len(codes)) - x_reference) * x_increment
        volts = (codes - y_reference) * y_increment + offset
        return _Samples(times=times, volts=volts, codes=codes, volts_per_code=y_increment)

    def _read_by_divisions(self) -> _Samples:
        answers = self._query_scales()
        try:
            numbers = [_parse_scale(answer) for answer in answers]
            volts_per_division, offset, seconds_per_division, delay, sample_rate = numbers
        except (InputError, IndexError, ValueError):
            raise BenchFault(f"{self.name} gave {answers} for its scales") from None
        screen_seconds = self.dialect.divisions * seconds_per_division
        sparsing = max(math.ceil(round(screen_seconds * sample_rate / _WANTED_POINTS, 6)), 1)
        codes = self._fetch_codes(sparsing)
        volts_per_code = volts_per_division / _CODES_PER_DIVISION
        left_edge = -delay - screen_seconds / 2
        times = left_edge + np.arange(len(codes)) * sparsing / sample_rate
        volts = codes * volts_per_code - offset
        return _Samples(times=times, volts=volts, codes=codes, volts_per_code=volts_per_code)

    def _fetch_codes(self, sparsing: int) -> Floats:
        """Return one in every `sparsing` samples of the armed channel, unscaled."""
        dialect = self.dialect
        self._write_if_changed(
            "fetch", dialect.fetch, channel=self._channel, sparsing=sparsing, points=_WANTED_POINTS
        )
        data = self.link.query_block(
            dialect.data.format(channel=self._channel), dialect.trailing_bytes
        )
        return np.frombuffer(data, np.int8 if dialect.signed else np.uint8).astype(np.float64)

    def _query_scales(self) -> list[str]:
        return [
            self.link.query(query.format(channel=self._channel)) for query in self.dialect.scales
        ]

    def _set_vertical(self, channel: int, probe: float, lowest: float, highest: float) -> None:
        # Zero stays on the screen, because an instrument allows only a limited offset.
        lowest = min(lowest, 0)
        highest = max(highest, 0)
        needed_scale = _VERTICAL_MARGIN * (highest - lowest) / _VERTICAL_DIVISIONS
        scale = float(f"{max(needed_scale, _MIN_VOLTS_PER_DIVISION * probe):.2g}")
        centre = float(f"{(lowest + highest) / 2:.3g}")
        self._write_if_changed(
            channel,
            self.dialect.vertical,
            channel=channel,
            probe=probe,
            scale=scale,
            centre=centre,
            minus_centre=-centre,
        )

    def _write_if_changed(self, setting: object, commands: list[str], **values: float) -> None:
        # The old values are removed first, so that a write that fails is repeated next time.
        if self._last_settings.pop(setting, None) != values:
            self.link.write(commands, **values)
        self._last_settings[setting] = values

    def _await(self, state: tuple[str, str], failure: str) -> None:
        """Poll the query in `state` until its answer matches the pattern in `state`."""
        query, wanted = state
        deadline = self._pacer.now() + 2 * self._screen_seconds + parse(self.table.timeout, "s")
        while not _matches(wanted, self.link.query(query)):
            if self._pacer.now() > deadline:
                raise BenchFault(f"{self.name} {failure}")
            self._pacer.wait(max(_POLL_SECONDS, self._screen_seconds / 10))


def _matches(wanted: str, answer: str) -> bool:
    """Return whether `answer` matches a regular expression, or a bit test written "&MASK=VALUE"."""
    bit_test = re.fullmatch(r"&(\d+)=(\d+)", wanted)
    if not bit_test:
        return bool(re.search(wanted, answer, re.IGNORECASE))
    if not re.fullmatch(r"\+?\d+", answer):
        return False
    mask, value = map(int, bit_test.groups())
    return int(answer) & mask == value


def _round_up_to_1_2_5(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return next(decade * step for step in (1, 2, 5, 10) if decade * step >= value)


def _parse_scale(answer: str) -> float:
    """Return the number in an answer. Some firmware adds a header, or a unit with its prefix."""
    without_header = answer.split()[-1]
    without_unit = re.sub(r"(?i)(sa/s|[sv])$", "", without_header)
    return split(without_unit)[0]


def _running_median(volts: Floats) -> Floats:
    """Remove most of the noise, and keep edges and ramps as they are.

    For example, [0, 9, 0, 0, 0, 0, 5, 5, 5] becomes [0, 0, 0, 0, 0, 0, 5, 5, 5].
    """
    padded = np.pad(volts, _MEDIAN_WINDOW // 2, "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, _MEDIAN_WINDOW)
    medians: Floats = np.median(windows, axis=1)
    return medians


def _is_clipped(codes: Floats, dialect: ScopeDialect) -> bool:
    middle = 0 if dialect.signed else 128
    return bool(np.abs(codes - middle).max() >= _CLIPPED_CODE)
