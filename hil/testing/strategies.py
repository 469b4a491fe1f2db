"""Hypothesis strategies for traffic: anywhere within a part's limits, or crowded around them.

Use them with `st.data()`, as they depend on the part:
`data.draw(strategies.s2c_pulses(bench.datasheet))`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from hypothesis import strategies as st

from hil.benches.capability import Capability
from hil.buses.waveforms import I2cTiming, SpiTiming, pwm_cycle
from hil.chips.datasheet import Datasheet
from hil.chips.rules.i2c import TIMING_FIELDS
from hil.verdict.limit import Limit

if TYPE_CHECKING:
    from hil.benches.bench import Bench

# A function that gives the bench's timing error for a time, both in seconds.
Guard = Callable[[float], float]

# These figures are our own choices.
_MOST_TIMES_MINIMUM = 4  # A time with no maximum goes up to this many times its minimum.
_SHORTEST_MINIMUM_NS = 50  # For that, a shorter minimum counts as this long.
_BORDERLINE_DIVISOR = 20  # A borderline time is within this part of its bound.
_FREQUENCIES_TRIED = 24  # The steps in which a PWM frequency is lowered to suit a bench.
# The minimum times that we assume where a datasheet gives none.
_ASSUMED_I2C_TIME = 5e-6
_ASSUMED_I2C_DATA_SETUP = 250e-9
_ASSUMED_SPI_TIME = 50e-9


def legal_times(limit: Limit, guard: Guard = lambda seconds: 0.0) -> st.SearchStrategy[float]:
    """Return a strategy for times in seconds within a limit. Each is a whole number of nanoseconds.

    Args:
        limit: The limit. If it has no maximum, the times go up to four times its minimum.
        guard: Pass `bench.guard` to stay inside the limit by the bench's timing error.
    """
    least = max(limit.low, 0)
    low_ns = math.ceil(_in_nanoseconds(least + guard(least)))
    if limit.max is None:
        high_ns = _MOST_TIMES_MINIMUM * max(low_ns, _SHORTEST_MINIMUM_NS)
    else:
        high_ns = math.floor(_in_nanoseconds(limit.max - guard(limit.max)))
    low_ns = max(low_ns, 1)
    return st.integers(low_ns, max(low_ns, high_ns)).map(_in_seconds)


def borderline_times(limit: Limit) -> st.SearchStrategy[float]:
    """Return a strategy for times within 5 % of either end of a `limit`, inside or outside it."""
    near_each_bound = []
    for bound in (limit.min, limit.max):
        if bound:
            bound_ns = round(bound * 1e9)
            distance_ns = bound_ns // _BORDERLINE_DIVISOR + 1
            near_each_bound.append(st.integers(bound_ns - distance_ns, bound_ns + distance_ns))
    return st.one_of(near_each_bound).map(_in_seconds)


def _in_nanoseconds(seconds: float) -> float:
    # Rounding to picoseconds keeps a float's error from moving `ceil` or `floor` by a nanosecond.
    return round(seconds * 1e9, 3)


def _in_seconds(nanoseconds: int) -> float:
    return nanoseconds * 1e-9


def codes(sheet: Datasheet) -> st.SearchStrategy[int]:
    """Return a strategy for any code of the part `sheet`. It shrinks toward the first code."""
    return st.sampled_from(sheet.codes)


def s2c_pulses(
    sheet: Datasheet, guard: Guard = lambda seconds: 0.0, borderline: bool = False
) -> st.SearchStrategy[tuple[float, float]]:
    """Return a strategy for the (low, high) times of an S²Cwire pulse, in seconds.

    Args:
        sheet: The datasheet whose limits the times keep to.
        guard: Pass `bench.guard` to stay inside the limits by the bench's timing error.
        borderline: Whether one of the two times is near its limit, and may be outside it.
    """
    limit_of = sheet.limit if borderline else sheet.sure_limit
    low = limit_of("s2c.t_low")
    high = limit_of("s2c.t_high")
    shortest_period = 1 / sheet.rule_limit("s2c.rate").high
    if borderline:
        borderline_low = st.tuples(borderline_times(low), legal_times(high))
        borderline_high = st.tuples(legal_times(low), borderline_times(high))
        return borderline_low | borderline_high

    def with_a_high_time(low_time: float) -> st.SearchStrategy[tuple[float, float]]:
        # The two times together must also keep to the highest rate.
        least_high = max(high.low, shortest_period + guard(shortest_period) - low_time)
        return st.tuples(st.just(low_time), legal_times(replace(high, min=least_high), guard))

    return legal_times(low, guard).flatmap(with_a_high_time)


def pwm_settings(
    sheet: Datasheet, margin: float = 0.02, bench: "Bench | None" = None
) -> st.SearchStrategy[tuple[float, float]]:
    """Return a strategy for a legal (duty, frequency) pair. The duty is from 0 to 1.

    Args:
        sheet: The datasheet whose limits the pair keeps to.
        margin: The share by which both values stay inside their limits.
        bench: With a bench, the strategy gives only settings that the bench can make.
    """
    frequency = sheet.limit("pwm.frequency")
    if "pwm.t_low" in sheet.rules:
        slowest = 1 / sheet.limit("pwm.t_low").high
    else:
        slowest = frequency.min or frequency.high / 10
    least_percent = math.ceil(sheet.least_duty * 100 * (1 + margin))
    duties = st.integers(least_percent, 99).map(lambda percent: percent / 100)
    least_hertz = math.ceil(slowest * (1 + margin))
    most_hertz = int(frequency.high * (1 - margin))
    settings = st.tuples(duties, st.integers(least_hertz, most_hertz))
    if not bench or bench.has(Capability.ANY_WAVEFORM):
        return settings

    def nearest(setting: tuple[float, float]) -> tuple[float, float]:
        """Lower the frequency, and then move the duty toward 50 %, until the bench can make it."""
        duty, hertz = setting
        steps = np.geomspace(hertz, least_hertz, _FREQUENCIES_TRIED)
        frequencies: list[float] = steps.round().tolist()
        nearer_half = round(0.8 * duty + 0.1, 2)  # This goes a fifth of the way to 0.5.
        for candidate in product((duty, nearer_half, 0.5), frequencies):
            if _can_make(bench, *candidate):
                return candidate
        raise Capability.WAVEFORM.missing("any legal PWM")

    return settings.map(nearest)


def _can_make(bench: "Bench", duty: float, hertz: float) -> bool:
    """Return whether the bench can play this PWM, and keep it legal despite its timing errors."""
    sheet = bench.datasheet
    high = duty / hertz
    low = (1 - duty) / hertz
    error = bench.guard(high) + bench.guard(low)
    shortest_period = high + low - error
    longest_period = high + low + error

    if min(high, low) < bench.backend.shortest:
        return False
    if not sheet.limit("pwm.frequency").contains(1 / longest_period, 1 / shortest_period):
        return False
    if high - bench.guard(high) < sheet.least_duty * longest_period:
        return False
    if low + bench.guard(low) > sheet.rule_limit("pwm.t_low").high:
        return False
    line = sheet.interface.line if sheet.interface.bus == "pwm" else "pwm"
    return bench.can_repeat(pwm_cycle(line, hertz, duty))


def _time_limit(sheet: Datasheet, rule: str, assumed_minimum: float) -> Limit:
    """Return the limit of a timing rule, or an assumed one if the datasheet lacks the rule."""
    if rule in sheet.rules:
        return sheet.limit(rule)
    return Limit(assumed_minimum, None, "s")


@st.composite
def i2c_timings(
    draw: st.DrawFn, sheet: Datasheet, borderline: bool = False, guard: Guard = lambda seconds: 0.0
) -> I2cTiming:
    """Draw a legal I2C timing.

    Args:
        draw: Hypothesis supplies this, so leave it out: `i2c_timings(sheet)`.
        sheet: The datasheet whose limits the times keep to.
        borderline: Whether one of the times is near its limit, and may be outside it.
        guard: Pass `bench.guard` to stay inside the limits by the bench's timing error.
    """
    limits = {}
    for rule, field in TIMING_FIELDS.items():
        if field != "low":
            limits[field] = _time_limit(sheet, rule, _ASSUMED_I2C_TIME)
    times = {field: draw(legal_times(limit, guard)) for field, limit in limits.items()}

    # The low time is drawn after the others, as the clock's period limits it too.
    limits["low"] = sheet.limit("i2c.t_low")
    shortest_period = 1 / sheet.limit("i2c.f_scl").high
    least_low = max(limits["low"].low, shortest_period - times["high"])
    times["low"] = draw(legal_times(Limit(least_low), guard))

    if borderline:
        field = draw(st.sampled_from(sorted(limits)))
        times[field] = draw(borderline_times(limits[field]))

    # SDA must change within the longest hold time, and early enough to meet the setup time,
    # even if the low time is a little too short.
    longest_hold = _time_limit(sheet, "i2c.t_hd_dat", 0).high
    least_setup = _time_limit(sheet, "i2c.t_su_dat", _ASSUMED_I2C_DATA_SETUP).low
    latest_change = min(longest_hold, 0.9 * limits["low"].low - least_setup)
    data_hold = draw(legal_times(Limit(0, latest_change), guard))
    return I2cTiming(data_hold=data_hold, **times)


@st.composite
def spi_timings(
    draw: st.DrawFn, sheet: Datasheet, borderline: bool = False, guard: Guard = lambda seconds: 0.0
) -> SpiTiming:
    """Draw a legal SPI timing.

    Args:
        draw: Hypothesis supplies this, so leave it out: `spi_timings(sheet)`.
        sheet: The datasheet whose limits the times keep to.
        borderline: Whether one of the times is near its limit, and may be outside it.
        guard: Pass `bench.guard` to stay inside the limits by the bench's timing error.
    """
    clock_low = _time_limit(sheet, "spi.t_low", _ASSUMED_SPI_TIME)
    clock_high = _time_limit(sheet, "spi.t_high", _ASSUMED_SPI_TIME)
    data_setup = _time_limit(sheet, "spi.t_su_sdi", _ASSUMED_SPI_TIME)
    data_hold = _time_limit(sheet, "spi.t_h_sdi", _ASSUMED_SPI_TIME)
    select_setup = _time_limit(sheet, "spi.t_su_cs", _ASSUMED_SPI_TIME)

    # The two phases of the clock, before and after the sampling edge, each meet all these minima.
    half_period = 0.5 / sheet.rule_limit("spi.f_sclk").high
    phase = Limit(max(clock_low.low, clock_high.low, data_setup.low, data_hold.low, half_period))
    times = {
        "before": draw(legal_times(phase, guard)),
        "after": draw(legal_times(phase, guard)),
        "select_setup": draw(legal_times(select_setup, guard)),
    }
    # A bit may be set up only once the previous bit has been held for long enough.
    longest_setup = times["before"] + times["after"] - data_hold.low
    times["data_setup"] = draw(legal_times(Limit(data_setup.low, longest_setup), guard))

    if borderline:
        limits = [
            ("before", clock_low),
            ("after", clock_high),
            ("data_setup", data_setup),
            ("select_setup", select_setup),
        ]
        field, limit = draw(st.sampled_from(limits))
        times[field] = draw(borderline_times(limit))
    return SpiTiming(**times)
