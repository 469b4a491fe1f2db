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

Guard = Callable[[float], float]


def legal_times(limit: Limit, guard: Guard = lambda seconds: 0.0) -> st.SearchStrategy[float]:
    """Return a strategy for times in whole nanoseconds within a `limit`.

    Pass `bench.guard` as `guard` to stay inside by the bench's timing error. If the limit has no
    maximum, the times go up to four times its minimum.
    """
    least = max(limit.low, 0)
    low_ns = math.ceil(round((least + guard(least)) * 1e9, 3))
    if limit.max is None:
        high_ns = 4 * max(low_ns, 50)
    else:
        high_ns = math.floor(round((limit.max - guard(limit.max)) * 1e9, 3))
    low_ns = max(low_ns, 1)
    return st.integers(low_ns, max(low_ns, high_ns)).map(lambda nanoseconds: nanoseconds * 1e-9)


def borderline_times(limit: Limit) -> st.SearchStrategy[float]:
    """Return a strategy for times within 5 % of either end of a `limit`, inside or outside it."""
    bounds = [round(bound * 1e9) for bound in (limit.min, limit.max) if bound]
    near = [st.integers(bound - bound // 20 - 1, bound + bound // 20 + 1) for bound in bounds]
    return st.one_of(near).map(lambda nanoseconds: nanoseconds * 1e-9)


def codes(sheet: Datasheet) -> st.SearchStrategy[int]:
    """Return a strategy for any code of the part `sheet`. It shrinks toward the first code."""
    return st.sampled_from(sheet.codes)


def s2c_pulses(
    sheet: Datasheet, guard: Guard = lambda seconds: 0.0, borderline: bool = False
) -> st.SearchStrategy[tuple[float, float]]:
    """Return a strategy for a (low, high) pair of S²Cwire times that the part `sheet` allows.

    `guard` is as for `legal_times`. With `borderline`, one of the two times is near its limit,
    and may be outside it.
    """
    limit_of = sheet.limit if borderline else sheet.sure_limit
    low = limit_of("s2c.t_low")
    high = limit_of("s2c.t_high")
    period = 1 / sheet.rule_limit("s2c.rate").high
    if borderline:
        borderline_low = st.tuples(borderline_times(low), legal_times(high))
        borderline_high = st.tuples(legal_times(low), borderline_times(high))
        return borderline_low | borderline_high

    def with_a_high(low_time: float) -> st.SearchStrategy[tuple[float, float]]:
        # The two times together must also keep to the highest rate.
        least_high = max(high.low, period + guard(period) - low_time)
        return st.tuples(st.just(low_time), legal_times(replace(high, min=least_high), guard))

    return legal_times(low, guard).flatmap(with_a_high)


def pwm_settings(
    sheet: Datasheet, margin: float = 0.02, bench: "Bench | None" = None
) -> st.SearchStrategy[tuple[float, float]]:
    """Return a strategy for a (duty, frequency) pair that the part `sheet` allows.

    Both stay inside their limits by the share `margin`. With a `bench`, the strategy gives only
    settings that the bench can make.
    """
    frequency = sheet.limit("pwm.frequency")
    if "pwm.t_low" in sheet.rules:
        slowest = 1 / sheet.limit("pwm.t_low").high
    else:
        slowest = frequency.min or frequency.high / 10
    least_percent = math.ceil(sheet.least_duty * 100 * (1 + margin))
    duties = st.integers(least_percent, 99).map(lambda percent: percent / 100)
    least = math.ceil(slowest * (1 + margin))
    settings = st.tuples(duties, st.integers(least, int(frequency.high * (1 - margin))))
    if not bench or bench.has(Capability.ANY_WAVEFORM):
        return settings

    def nearest(setting: tuple[float, float]) -> tuple[float, float]:
        """Lower the frequency, and then move the duty toward 50 %, until the bench can make it."""
        duty, hertz = setting
        frequencies: list[float] = np.geomspace(hertz, least, 24).round().tolist()
        for candidate in product((duty, round(0.8 * duty + 0.1, 2), 0.5), frequencies):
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
    line = sheet.interface.line if sheet.interface.bus == "pwm" else "pwm"
    return bool(
        min(high, low) >= bench.backend.shortest
        and sheet.limit("pwm.frequency").contains(1 / longest_period, 1 / shortest_period)
        and high - bench.guard(high) >= sheet.least_duty * longest_period
        and low + bench.guard(low) <= sheet.rule_limit("pwm.t_low").high
        and bench.can_repeat(pwm_cycle(line, hertz, duty))
    )


def _limit(sheet: Datasheet, rule: str, otherwise: float) -> Limit:
    return sheet.limit(rule) if rule in sheet.rules else Limit(otherwise, None, "s")


@st.composite
def i2c_timings(
    draw: st.DrawFn, sheet: Datasheet, borderline: bool = False, guard: Guard = lambda seconds: 0.0
) -> I2cTiming:
    """Draw a bus timing that the part `sheet` allows. Hypothesis supplies `draw`.

    `guard` is as for `legal_times`. With `borderline`, one of the times is near its limit, and
    may be outside it.
    """
    # The low time is drawn after the others, as the clock's period limits it too.
    limits = {
        field: _limit(sheet, rule, 5e-6) for rule, field in TIMING_FIELDS.items() if field != "low"
    }
    times = {name: draw(legal_times(limit, guard)) for name, limit in limits.items()}
    limits["low"] = sheet.limit("i2c.t_low")
    shortest_period = 1 / sheet.limit("i2c.f_scl").high
    least_low = max(limits["low"].low, shortest_period - times["high"])
    times["low"] = draw(legal_times(Limit(least_low), guard))
    # SDA must change within the longest hold time, and early enough to meet the setup time.
    latest = min(
        _limit(sheet, "i2c.t_hd_dat", 0).high,
        0.9 * limits["low"].low - _limit(sheet, "i2c.t_su_dat", 250e-9).low,
    )
    if borderline:
        name = draw(st.sampled_from(sorted(limits)))
        times[name] = draw(borderline_times(limits[name]))
    return I2cTiming(data_hold=draw(legal_times(Limit(0, latest), guard)), **times)


@st.composite
def spi_timings(
    draw: st.DrawFn, sheet: Datasheet, borderline: bool = False, guard: Guard = lambda seconds: 0.0
) -> SpiTiming:
    """Draw a bus timing that the part `sheet` allows. Hypothesis supplies `draw`.

    `guard` is as for `legal_times`. With `borderline`, one of the times is near its limit, and
    may be outside it.
    """
    low, high, setup, hold, select = (
        _limit(sheet, f"spi.{rule}", 50e-9)
        for rule in ("t_low", "t_high", "t_su_sdi", "t_h_sdi", "t_su_cs")
    )
    half = 0.5 / sheet.rule_limit("spi.f_sclk").high
    phase = Limit(max(low.low, high.low, setup.low, hold.low, half))
    times = {
        "before": draw(legal_times(phase, guard)),
        "after": draw(legal_times(phase, guard)),
        "select_setup": draw(legal_times(select, guard)),
    }
    times["data_setup"] = draw(
        legal_times(Limit(setup.low, times["before"] + times["after"] - hold.low), guard)
    )
    if borderline:
        name, limit = draw(
            st.sampled_from(
                [("before", low), ("after", high), ("data_setup", setup), ("select_setup", select)]
            )
        )
        times[name] = draw(borderline_times(limit))
    return SpiTiming(**times)
