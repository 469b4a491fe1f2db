"""Synthetic PWM with flashes, ramps and steady levels."""

from hypothesis import strategies as st

from hil import pattern
from tests.support.traces import pwm

# Each part's PWM line, and a frequency that it allows.
PARTS = {"aat1402": ("pwm", 1e3), "aat2822": ("pwm", 500), "aat3195-3": ("en", 10e3)}


def drawn(part, *runs):
    """Return a trace of PWM at the part's frequency. Each run is (cycles, duty)."""
    line, frequency = PARTS[part]
    phases = [phase for cycles, duty in runs for phase in pwm(cycles, frequency, duty)]
    return pattern(line, [(0, 1e-4), *phases])


def missed_compare(part):
    """Return dim PWM with one cycle that stays high, as when a timer misses its compare value."""
    return drawn(part, (10, 0.14), (1, 1), (10, 0.14))


# A value that is listed more than once is drawn more often.
_CYCLES = st.sampled_from([1, 1, 1, 2, 5, 13, 120])
_DUTIES = st.sampled_from([0, 0, 1, 1, 0.14, 0.5, 0.8, 0.9])
RUNS = st.lists(st.tuples(_CYCLES, _DUTIES), min_size=1, max_size=7)
