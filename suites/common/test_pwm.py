"""Dimming by PWM. Currents are judged against the duty that the capture shows."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import (
    Capability,
    Limit,
    captured_duty,
    conditions,
    edge_values,
    expect_sinks,
    needs,
    pattern,
    requirement,
    strategies,
    time_to,
)

from ..support.currents import lit_limit
from ..support.limits import MOST_TIMES_TYPICAL, dimmed_limit, is_guaranteed, period_limit
from ..support.timing import times_inside_limit, times_outside_limit
from ..support.transients import expect_no_sink_overshoot

pytestmark = [needs(Capability.CURRENT, Capability.WAVEFORM), conditions()]


def expect_dimmed(bench, chip, frequency, label, step=None):
    duty = captured_duty(bench, chip.pwm_line, frequency)
    expect_sinks(
        bench, dimmed_limit(bench.datasheet, lit_limit(bench, chip), duty, frequency), label, step
    )


def run_pwm(bench, chip, high, low):
    """Light the chip and repeat a high and a low. This avoids the driver, which refuses bad PWM."""
    chip.turn_on()
    bench.repeat(pattern(chip.pwm_line, [(1, high), (0, low)]))
    bench.wait(3 * (high + low))


def expect_dimmed_at_the_edge(bench, name, limit, side, phases):
    """Check that the chip follows PWM at a limit, and recovers from PWM beyond it.

    `phases(seconds)` returns the high and the low in which the tested time is `seconds`.
    """
    for value in times_inside_limit(bench, limit, side):
        with bench.fresh() as chip:
            high, low = phases(value)
            run_pwm(bench, chip, high, low)
            expect_dimmed(bench, chip, 1 / (high + low), "at the limit")
    for value in times_outside_limit(bench, limit, side):
        with bench.fresh() as chip:
            bench.provoke(name)
            run_pwm(bench, chip, *phases(value))
            chip.turn_on()
            expect_sinks(bench, lit_limit(bench, chip), "steady after bad PWM")


@requirement("*.duty-law")
def test_the_current_follows_the_duty(bench, chip):
    """The duty falls in steps of 10 %. Each further condition shifts them by a few percent."""
    period = 1 / chip.default_frequency
    shift = 3 * bench.condition.index % 10
    least = bench.datasheet.least_duty * (period + bench.guard(period))
    chip.turn_on()
    for percent in range(100 - shift, 0, -10 if bench.is_fast or not shift else -40):
        chip.set_duty(max(percent / 100, (least + bench.guard(least)) / period))
        expect_dimmed(bench, chip, chip.default_frequency, f"{percent} % duty", step=percent)


@requirement("*.duty-law")
@given(data=st.data())
def test_the_frequency_does_not_matter(bench, data):
    duty, frequency = data.draw(
        strategies.pwm_settings(bench.datasheet, bench=bench), "duty and frequency"
    )
    with bench.fresh() as chip:
        chip.turn_on()
        bench.wait(bench.datasheet.settle)
        chip.set_duty(duty, frequency)
        expect_dimmed(bench, chip, frequency, "at any legal setting")


def frequency_phases(period):
    high = round(0.8 * period, 9)
    return high, period - high


@requirement("*.pwm.frequency")
def test_the_highest_frequency(bench):
    periods = period_limit(bench.datasheet.limit("pwm.frequency"))
    expect_dimmed_at_the_edge(bench, "pwm.frequency", periods, "min", frequency_phases)


@requirement("*.pwm.frequency", where=lambda sheet: sheet.limit("pwm.frequency").min)
def test_the_lowest_frequency(bench):
    periods = period_limit(bench.datasheet.limit("pwm.frequency"))
    expect_dimmed_at_the_edge(bench, "pwm.frequency", periods, "max", frequency_phases)


@requirement(
    "*.no-overshoot",
    where=lambda sheet: "pwm.frequency" in sheet.rules and "pwm.t_low" not in sheet.rules,
)
@needs(Capability.SCOPE)
@conditions(start=False)
def test_no_sink_overshoots_as_pwm_comes_back(bench, chip):
    sheet = bench.datasheet
    chip.turn_on()
    full = bench.currents()
    chip.set_duty(0)
    bench.wait("200ms")
    with bench.peaks(*sheet.sinks) as seen:
        chip.set_duty(1)
    with bench.only_warning(unless=is_guaranteed(sheet, "no-overshoot")):
        expect_no_sink_overshoot(bench, seen, full)


@requirement("*.pwm.duty")
def test_the_least_duty(bench):
    with bench.fresh() as chip:
        period = round(1 / chip.default_frequency, 6)
    least = bench.datasheet.limit("pwm.duty").min * period

    def phases(high):
        # The period's own error must not carry the duty over to the other side.
        return high, period - high + bench.guard(period) * (1 if high < least else -1)

    expect_dimmed_at_the_edge(bench, "pwm.duty", Limit(least, None, "s"), "min", phases)


@requirement("*.pwm.t_low")
def test_the_longest_low_does_not_shut_the_chip_down(bench):
    # A short high, so that a soft start after each low would show in the mean.
    lows = bench.datasheet.limit("pwm.t_low")
    expect_dimmed_at_the_edge(bench, "pwm.t_low", lows, "max", lambda low: (round(low / 3, 6), low))


@requirement("*.low-duty")
def test_the_duty_with_a_figure_of_its_own(bench, chip):
    sheet = bench.datasheet
    stated_duty = sheet.limit("pwm.duty").min
    period = 1 / sheet.shared_facts.low_duty_hertz
    shortest_high = Limit(stated_duty * (period + bench.guard(period)))
    high = next(edge_values(bench, shortest_high, "min"))
    run_pwm(bench, chip, high, period - high)

    # The bench cannot make exactly the stated duty, so the limit is scaled to the one it made.
    scale = captured_duty(bench, chip.pwm_line, 1 / period) / stated_duty
    limit = sheet.limit("low-duty").scaled(scale)
    if limit.standing != "guaranteed":
        dimmed = dimmed_limit(sheet, sheet.full_scale_limit(), scale * stated_duty, 1 / period)
        limit = limit.as_typical(dimmed.backstop)
    expect_sinks(bench, limit)


@requirement("*.turn-on-delay")
@needs(Capability.SCOPE)
@conditions(sink=True)
def test_the_turn_on_delay(bench, chip):
    sheet = bench.datasheet
    limit = bench.datasheet.limit("turn-on-delay")
    chip.turn_on()
    bench.settle()
    phase = 2 * MOST_TIMES_TYPICAL * limit.max
    with bench.scope(bench.condition.sink, "A", limit.max / 100, 2 * phase) as record:
        bench.play(pattern(chip.pwm_line, [(0, phase), (1, phase)]))
    rose = bench.trace().timebase.seconds(bench.line(chip.pwm_line).rises[-1])
    bench.expect(time_to(record, lambda value: value > sheet.full_scale / 2, rose), limit, "delay")


@requirement("*.pwm-filter")
@needs(Capability.SCOPE)
def test_fast_pwm_gives_a_steady_current(bench, chip):
    """No ripple is stated, so the sinks need only stay well away from both dark and full scale."""
    sheet = bench.datasheet
    frequency = sheet.limit("pwm.frequency").max / 2
    chip.turn_on()
    chip.set_duty(0.5, frequency)
    bench.settle()
    steady = Limit(sheet.full_scale / 4, 3 * sheet.full_scale / 4, "A")
    for sink in sheet.sinks:
        with bench.scope(sink, "A", 0.13 / frequency, 10 / frequency) as record:
            bench.wait(10 / frequency)
        for description, pick in (("lowest", min), ("highest", max)):
            bench.expect(
                record.measurement(pick(record.values), "A"), steady, f"{sink} at its {description}"
            )


@requirement("*.off-time", where=lambda sheet: sheet.interface.bus == "pwm")
@needs(Capability.SCOPE)
@pytest.mark.parametrize("before", ["steady", "dimmed"])
def test_a_long_low_shuts_the_chip_down(bench, chip, before):
    limit = bench.datasheet.limit("off-time")
    chip.turn_on()
    bench.wait(bench.datasheet.settle)
    if before == "dimmed":
        half = 0.5 / chip.default_frequency
        bench.play(pattern(chip.pwm_line, [(0, half), (1, half)] * 20))
    with bench.scope("IIN", "A", limit.max / 250, 2 * limit.max, span=(0, 1e-3)) as record:
        bench.play(pattern(chip.pwm_line, [(0, 2 * limit.max)]))
    bench.expect(time_to(record, lambda value: value < 50e-6 + record.noise), limit, "off time")
