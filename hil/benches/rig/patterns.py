"""Waveforms as bit patterns that an MPSSE port shifts out. One that it cannot make is a missing capability."""

import math
from dataclasses import dataclass

import numpy as np

from hil.benches.capability import Capability
from hil.benches.rig.ports import BASE_CLOCK, MOST_PATTERN_BYTES
from hil.trace.quantity import show
from hil.trace.trace import Floats, Ticks, Trace

# A repeating pattern is fed by the host, so the adapter's buffer must outlast the host's pauses.
_LEAST_BUFFERED = 8e-3


def tolerance(seconds: Floats | float, stretch: float) -> Floats:
    """How far a phase may be from what was asked: half the finest bit, and the `stretch` that follows each byte."""
    allowed: Floats = np.maximum(
        0.501 * _bit_time(1, stretch) + stretch, 0.015 * np.asarray(seconds)
    )
    return allowed


@dataclass(frozen=True)
class Pattern:
    """`phases` are the lengths in seconds that the levels from `first` on will really have."""

    divisor: int
    data: bytes
    first: int
    phases: Floats
    seconds: float
    clocked: bool = False


def _phases(waveform: Trace, line: str) -> Floats:
    lengths: Floats = (
        np.diff(waveform[line].edges, prepend=0, append=waveform.end) * waveform.timebase.tick
    )
    return lengths


def _bit_time(divisor: Ticks | int, stretch: float) -> Floats:
    seconds: Floats = np.asarray(divisor) / BASE_CLOCK + stretch / 8
    return seconds


def _slowest_fit(phases: Floats, stretch: float, line: str, least_bit: float) -> int:
    """The slowest bit rate at which every phase is within tolerance, as that needs the least data."""
    lengths = np.unique(phases)
    coarsest = int(np.clip(1.02 * lengths[0] * BASE_CLOCK + 1, 1, 65536))
    divisors = np.unique(np.geomspace(1, coarsest, 2000).round().astype(np.int64))
    divisors = divisors[_bit_time(divisors, stretch) >= least_bit]
    bit = _bit_time(divisors, stretch)[:, None]
    errors = np.abs(np.maximum(np.round(lengths / bit), 1) * bit - lengths)
    # A fit that only just holds is taken only where there is no close one.
    for share in (0.25, 1.0):
        fitting = divisors[(errors <= share * (tolerance(lengths, stretch) - stretch)).all(axis=1)]
        if len(fitting):
            return int(fitting[-1])
    raise Capability.WAVEFORM.missing(f"phases of {show(lengths[0], 's')} on {line}, for so long")


def _levels(first: int, counts: Ticks) -> Ticks:
    return np.repeat((np.arange(len(counts)) + first) & 1, counts)


def one_shot(waveform: Trace, line: str, stretch: float) -> Pattern:
    """All but the last phase, which is only a wait."""
    phases, first = _phases(waveform, line)[:-1], waveform[line].initial
    divisor = _slowest_fit(
        phases, stretch, line, least_bit=1.1 * phases.sum() / (8 * MOST_PATTERN_BYTES)
    )
    bit = float(_bit_time(divisor, stretch))
    counts = np.maximum(np.round(phases / bit), 1).astype(np.int64)
    if counts.sum() >= 8 * MOST_PATTERN_BYTES:
        raise Capability.WAVEFORM.missing(
            case=f"{show(phases.sum(), 's')} on {line} in steps of {show(bit, 's')}"
        )
    bits = _levels(first, np.append(counts, 8 - counts.sum() % 8))
    return Pattern(
        divisor,
        np.packbits(bits).tobytes(),
        first,
        counts.astype(np.float64) * bit,
        len(bits) * bit,
    )


def repeating(
    waveform: Trace, line: str, clock: str | None, stretch: float, buffer_bytes: int
) -> Pattern:
    """As many periods as end on a whole byte. With `clock`, that line is the pattern's own bit clock."""
    phases, first = _phases(waveform, line), waveform[line].initial
    if clock:
        divisor, counts = _clocked_fit(waveform, line, clock, stretch)
    else:
        divisor = _slowest_fit(
            phases, stretch, line, least_bit=_LEAST_BUFFERED / (8 * buffer_bytes)
        )
        counts = np.maximum(np.round(phases / _bit_time(divisor, stretch)), 1).astype(np.int64)
    bit = float(_bit_time(divisor, stretch))
    periods = 8 // math.gcd(int(counts.sum()), 8)
    if 8 * buffer_bytes * bit < _LEAST_BUFFERED or periods * counts.sum() >= 8 * MOST_PATTERN_BYTES:
        raise Capability.WAVEFORM.missing(
            f"a lasting waveform on {line} in steps of {show(bit, 's')}"
        )
    bits = np.tile(_levels(first, counts), periods)
    return Pattern(
        divisor,
        np.packbits(bits).tobytes(),
        first,
        counts.astype(np.float64) * bit,
        len(bits) * bit,
        bool(clock),
    )


def _clocked_fit(waveform: Trace, line: str, clock: str, stretch: float) -> tuple[int, Ticks]:
    clocks, halves = len(waveform[clock].rises), _phases(waveform, clock)
    period = waveform.end // clocks
    divisor = max(round(period * waveform.timebase.tick * BASE_CLOCK), 1)
    square = (
        np.abs(halves - divisor / BASE_CLOCK / 2).max()
        <= tolerance(halves.min(), stretch) - stretch
    )
    if not square or (waveform[line].edges % period).any():
        raise Capability.WAVEFORM.missing(
            f"{clock} other than square, with {line} moving as it falls"
        )
    return divisor, np.diff(waveform[line].edges, prepend=0, append=waveform.end) // period
