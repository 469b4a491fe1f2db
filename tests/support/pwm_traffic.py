"""Synthetic PWM with flashes, ramps and steady levels."""

from hypothesis import strategies as st

from hil import pattern
from tests.support.traces import pwm

# Each part's PWM line, and a frequency that it allows.
PARTS = {"aat1402": ("pwm", 1e3), "aat2822": ("pwm", 500), "aat3195-3": ("en", 10e3)}


def drawn(part, *runs):
    """Each run is (cycles, duty) at the part's frequency."""
    line, frequency = PARTS[part]
    phases = [phase for cycles, duty in runs for phase in pwm(cycles, frequency, duty)]
    return pattern(line, [(0, 1e-4), *phases])


def missed_compare(part):
    return drawn(part, (10, 0.14), (1, 1), (10, 0.14))


RUNS = st.lists(
    st.tuples(
        st.sampled_from([1, 1, 1, 2, 5, 13, 120]),
        st.sampled_from([0, 0, 1, 1, 0.14, 0.5, 0.8, 0.9]),
    ),
    min_size=1,
    max_size=7,
)
