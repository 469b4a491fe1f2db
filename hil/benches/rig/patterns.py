"""Converting a waveform into a bit pattern that an MPSSE port can shift out.

A phase is the time between two edges. With bits of 1 us, phases of 3 us high and 5 us low become
the byte 0b11100000. A waveform that no pattern can make raises MissingCapability, which skips the
test. `byte_gap` is always the adapter's pause after each byte, in seconds.
"""

import math
from dataclasses import dataclass

import numpy as np

from hil.benches.capability import Capability
from hil.benches.rig.ports import BASE_CLOCK, MAX_PATTERN_BYTES
from hil.trace.quantity import show
from hil.trace.trace import Floats, Ticks, Trace

_MAX_DIVISOR = 65536  # The MPSSE's divisor has 16 bits.
_MAX_PATTERN_BITS = 8 * MAX_PATTERN_BYTES

# These are our choices.
# The host feeds a repeating pattern, so the adapter's buffer must outlast the host's pauses.
_MIN_BUFFERED_SECONDS = 8e-3
_RELATIVE_TOLERANCE = 0.015
_DIVISORS_TRIED = 2000


def tolerance(seconds: Floats | float, byte_gap: float) -> Floats:
    """Return how many seconds a played phase may differ from the wanted `seconds`."""
    # At best, a phase is rounded by half of the shortest bit, and includes one gap.
    smallest = 0.501 * _bit_time(1, byte_gap) + byte_gap
    allowed: Floats = np.maximum(smallest, _RELATIVE_TOLERANCE * np.asarray(seconds))
    return allowed


@dataclass(frozen=True)
class Pattern:
    """The bits that play a waveform on one line.

    Attributes:
        divisor: The divisor of the adapter's bit clock.
        data: The bits, most significant first.
        first: The level of the first phase.
        phases: The seconds that each phase will really last.
        seconds: How long all of `data` takes to play.
        clocked: Whether the bit clock is driven on pin 0.
    """

    divisor: int
    data: bytes
    first: int
    phases: Floats
    seconds: float
    clocked: bool = False


def _phase_ticks(waveform: Trace, line: str) -> Ticks:
    """Return the length of each phase: [3, 5, 2] for edges at [3, 8] and an end at 10."""
    return np.diff(waveform[line].edges, prepend=0, append=waveform.end)


def _phases(waveform: Trace, line: str) -> Floats:
    return _phase_ticks(waveform, line).astype(np.float64) * waveform.timebase.tick


def _bit_time(divisor: Ticks | int, byte_gap: float) -> Floats:
    seconds: Floats = np.asarray(divisor) / BASE_CLOCK + byte_gap / 8
    return seconds


def _bit_counts(phases: Floats, bit_time: Floats | float) -> Ticks:
    """Return the nearest whole number of bits for each phase, but at least one."""
    return np.maximum(np.round(phases / bit_time), 1).astype(np.int64)


def _slowest_fit(phases: Floats, byte_gap: float, line: str, min_bit_time: float) -> int:
    """Return the largest divisor that keeps every phase in tolerance. It needs the least data."""
    lengths = np.unique(phases)
    # A bit cannot be much longer than the shortest phase.
    largest = int(np.clip(1.02 * lengths[0] * BASE_CLOCK + 1, 1, _MAX_DIVISOR))
    divisors = np.unique(np.geomspace(1, largest, _DIVISORS_TRIED).round().astype(np.int64))
    divisors = divisors[_bit_time(divisors, byte_gap) >= min_bit_time]
    # `errors` has a row for each divisor and a column for each length. For bits of 2 and 3 us and
    # lengths of 4 and 6 us, it is [[0, 0], [1, 0]] us.
    bit_times = _bit_time(divisors, byte_gap)[:, None]
    errors = np.abs(_bit_counts(lengths, bit_times) * bit_times - lengths)
    allowed = tolerance(lengths, byte_gap) - byte_gap
    # Prefer a close fit. Use the whole tolerance only if there is none.
    for fraction in (0.25, 1.0):
        fitting = divisors[(errors <= fraction * allowed).all(axis=1)]
        if len(fitting):
            return int(fitting[-1])
    raise Capability.WAVEFORM.missing(f"phases of {show(lengths[0], 's')} on {line}, for so long")


def _levels(first: int, counts: Ticks) -> Ticks:
    """Return one level per bit: [1, 1, 0, 0, 0] for a first level of 1 and counts of [2, 3]."""
    return np.repeat((np.arange(len(counts)) + first) & 1, counts)


def one_shot(waveform: Trace, line: str, byte_gap: float) -> Pattern:
    """Return the pattern that plays a line once. The caller must wait out the last phase."""
    phases = _phases(waveform, line)[:-1]
    first = waveform[line].initial
    min_bit_time = 1.1 * phases.sum() / _MAX_PATTERN_BITS  # It must fit in one command.
    divisor = _slowest_fit(phases, byte_gap, line, min_bit_time)
    bit_time = float(_bit_time(divisor, byte_gap))
    counts = _bit_counts(phases, bit_time)
    if counts.sum() >= _MAX_PATTERN_BITS:
        raise Capability.WAVEFORM.missing(
            case=f"{show(phases.sum(), 's')} on {line} in steps of {show(bit_time, 's')}"
        )
    padding = 8 - counts.sum() % 8  # The level of the last phase fills the last byte.
    bits = _levels(first, np.append(counts, padding))
    return Pattern(
        divisor=divisor,
        data=np.packbits(bits).tobytes(),
        first=first,
        phases=counts.astype(np.float64) * bit_time,
        seconds=len(bits) * bit_time,
    )


def repeating(
    waveform: Trace, line: str, clock: str | None, byte_gap: float, buffer_bytes: int
) -> Pattern:
    """Return a pattern that can be sent over and over: enough periods to fill whole bytes.

    If `clock` names a line of the waveform, that line is made by the pattern's own bit clock.
    `buffer_bytes` is the size of the adapter's buffer.
    """
    phases = _phases(waveform, line)
    first = waveform[line].initial
    buffer_bits = 8 * buffer_bytes
    if clock:
        divisor, counts = _clocked_fit(waveform, line, clock, byte_gap)
    else:
        divisor = _slowest_fit(phases, byte_gap, line, _MIN_BUFFERED_SECONDS / buffer_bits)
        counts = _bit_counts(phases, _bit_time(divisor, byte_gap))
    bit_time = float(_bit_time(divisor, byte_gap))
    periods = 8 // math.gcd(int(counts.sum()), 8)
    is_too_fast = buffer_bits * bit_time < _MIN_BUFFERED_SECONDS
    is_too_long = periods * counts.sum() >= _MAX_PATTERN_BITS
    if is_too_fast or is_too_long:
        raise Capability.WAVEFORM.missing(
            f"a lasting waveform on {line} in steps of {show(bit_time, 's')}"
        )
    bits = np.tile(_levels(first, counts), periods)
    return Pattern(
        divisor=divisor,
        data=np.packbits(bits).tobytes(),
        first=first,
        phases=counts.astype(np.float64) * bit_time,
        seconds=len(bits) * bit_time,
        clocked=bool(clock),
    )


def _clocked_fit(waveform: Trace, line: str, clock: str, byte_gap: float) -> tuple[int, Ticks]:
    """Return the divisor that makes `clock`, and the clock cycles in each phase of `line`."""
    half_cycles = _phases(waveform, clock)
    cycle_ticks = waveform.end // len(waveform[clock].rises)
    divisor = max(round(cycle_ticks * waveform.timebase.tick * BASE_CLOCK), 1)
    worst_error = np.abs(half_cycles - divisor / BASE_CLOCK / 2).max()
    is_square = worst_error <= tolerance(half_cycles.min(), byte_gap) - byte_gap
    moves_within_a_cycle = (waveform[line].edges % cycle_ticks).any()
    if not is_square or moves_within_a_cycle:
        raise Capability.WAVEFORM.missing(
            f"{clock} other than square, with {line} moving as it falls"
        )
    return divisor, _phase_ticks(waveform, line) // cycle_ticks
