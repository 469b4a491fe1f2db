"""Hypothesis strategies for traffic: anywhere within a part's limits, or crowded around them.

Use them with `st.data()`, as they depend on the part: `data.draw(strategies.s2c_pulses(bench.datasheet))`.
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
    """Whole nanoseconds within a limit, by `bench.guard`. With no maximum, up to four times the minimum."""
    low = math.ceil(round((max(limit.low, 0) + guard(max(limit.low, 0))) * 1e9, 3))
    high = (
        4 * max(low, 50)
        if limit.max is None
        else math.floor(round((limit.max - guard(limit.max)) * 1e9, 3))
    )
    return st.integers(max(low, 1), max(low, high, 1)).map(lambda nanoseconds: nanoseconds * 1e-9)


def borderline_times(limit: Limit) -> st.SearchStrategy[float]:
    """Whole nanoseconds within 5 % of either bound, on both sides of it."""
    bounds = [round(bound * 1e9) for bound in (limit.min, limit.max) if bound]
    near = [st.integers(bound - bound // 20 - 1, bound + bound // 20 + 1) for bound in bounds]
    return st.one_of(near).map(lambda nanoseconds: nanoseconds * 1e-9)


def codes(sheet: Datasheet) -> st.SearchStrategy[int]:
    """Any of the part's steps, shrinking toward the first."""
    return st.sampled_from(sheet.codes)


def s2c_pulses(
    sheet: Datasheet, guard: Guard = lambda seconds: 0.0, borderline: bool = False
) -> st.SearchStrategy[tuple[float, float]]:
    """A low time and a high time."""
    limit = sheet.limit if borderline else sheet.sure_limit
    low, high, period = (
        limit("s2c.t_low"),
        limit("s2c.t_high"),
        1 / sheet.rule_limit("s2c.rate").high,
    )
    if borderline:
        return st.tuples(borderline_times(low), legal_times(high)) | st.tuples(
            legal_times(low), borderline_times(high)
        )
    return legal_times(low, guard).flatmap(
        lambda time: st.tuples(
            st.just(time),
            legal_times(replace(high, min=max(high.low, period + guard(period) - time)), guard),
        )
    )


def pwm_settings(
    sheet: Datasheet, margin: float = 0.02, bench: "Bench | None" = None
) -> st.SearchStrategy[tuple[float, float]]:
    """A duty and a frequency, `margin` inside their limits. With a `bench`, only those that it can make."""
    frequency = sheet.limit("pwm.frequency")
    slowest = (
        1 / sheet.limit("pwm.t_low").high
        if "pwm.t_low" in sheet.rules
        else frequency.min or frequency.high / 10
    )
    duties = st.integers(math.ceil(sheet.least_duty * 100 * (1 + margin)), 99).map(
        lambda percent: percent / 100
    )
    least = math.ceil(slowest * (1 + margin))
    settings = st.tuples(duties, st.integers(least, int(frequency.high * (1 - margin))))
    if not bench or bench.has(Capability.ANY_WAVEFORM):
        return settings

    def nearest(setting: tuple[float, float]) -> tuple[float, float]:
        """At a lower frequency, and if that is not enough, at a duty that is less extreme too."""
        duty, hertz = setting
        frequencies: list[float] = np.geomspace(hertz, least, 24).round().tolist()
        for candidate in product((duty, round(0.8 * duty + 0.1, 2), 0.5), frequencies):
            if _can_make(bench, *candidate):
                return candidate
        raise Capability.WAVEFORM.missing("any legal PWM")

    return settings.map(nearest)


def _can_make(bench: "Bench", duty: float, hertz: float) -> bool:
    sheet, line = (
        bench.datasheet,
        bench.datasheet.interface.line if bench.datasheet.interface.bus == "pwm" else "pwm",
    )
    high, low = duty / hertz, (1 - duty) / hertz
    doubt = bench.guard(high) + bench.guard(low)
    return bool(
        min(high, low) >= bench.backend.shortest
        and sheet.limit("pwm.frequency").contains(
            1 / (high + low + doubt), 1 / (high + low - doubt)
        )
        and high - bench.guard(high) >= sheet.least_duty * (high + low + doubt)
        and low + bench.guard(low) <= sheet.rule_limit("pwm.t_low").high
        and bench.can_repeat(pwm_cycle(line, hertz, duty))
    )


def _limit(sheet: Datasheet, rule: str, otherwise: float) -> Limit:
    return sheet.limit(rule) if rule in sheet.rules else Limit(otherwise, None, "s")


@st.composite
def i2c_timings(
    draw: st.DrawFn, sheet: Datasheet, borderline: bool = False, guard: Guard = lambda seconds: 0.0
) -> I2cTiming:
    """Legal timing; with `borderline`, one interval of it lies near its limit, on either side."""
    # The low time is drawn after the others, as the clock's period limits it too.
    limits = {
        field: _limit(sheet, rule, 5e-6) for rule, field in TIMING_FIELDS.items() if field != "low"
    }
    times = {name: draw(legal_times(limit, guard)) for name, limit in limits.items()}
    limits["low"] = sheet.limit("i2c.t_low")
    times["low"] = draw(
        legal_times(
            Limit(max(limits["low"].low, 1 / sheet.limit("i2c.f_scl").high - times["high"])), guard
        )
    )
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
    """Legal timing; with `borderline`, one interval of it lies near its limit, on either side."""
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
