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
# These are our own choices, not figures from a datasheet.
DUTY_AT_FREQUENCY_LIMIT = 0.8
# A chip that draws fewer amperes than this from its supply has shut down.
SHUT_DOWN_AMPS = 50e-6
# A sample step of this many PWM periods falls on a different phase each time.
RIPPLE_SAMPLE_STEP = 0.13
RIPPLE_PERIODS = 10


def expect_dimmed(bench, chip, frequency, label, step=None):
    """Check that every sink's mean current matches the duty in the capture."""
    duty = captured_duty(bench, chip.pwm_line, frequency)
    limit = dimmed_limit(bench.datasheet, lit_limit(bench, chip), duty, frequency)
    expect_sinks(bench, limit, label, step)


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
    # The duty must stay legal in spite of the bench's timing errors in the period and the high.
    shortest_high = bench.datasheet.least_duty * (period + bench.guard(period))
    least_duty = (shortest_high + bench.guard(shortest_high)) / period
    # A rig is slow, so it takes larger steps when they are shifted.
    percent_step = 40 if shift and not bench.is_fast else 10
    chip.turn_on()
    for percent in range(100 - shift, 0, -percent_step):
        chip.set_duty(max(percent / 100, least_duty))
        expect_dimmed(bench, chip, chip.default_frequency, f"{percent} % duty", step=percent)


@requirement("*.duty-law")
@given(data=st.data())
def test_the_frequency_does_not_matter(bench, data):
    legal_settings = strategies.pwm_settings(bench.datasheet, bench=bench)
    duty, frequency = data.draw(legal_settings, "duty and frequency")
    with bench.fresh() as chip:
        chip.turn_on()
        bench.wait(bench.datasheet.settle)
        chip.set_duty(duty, frequency)
        expect_dimmed(bench, chip, frequency, "at any legal setting")


def frequency_phases(period):
    """Return the high and the low time for a test of the frequency."""
    high = round(DUTY_AT_FREQUENCY_LIMIT * period, 9)
    return high, period - high


@requirement("*.pwm.frequency")
def test_the_highest_frequency(bench):
    periods = period_limit(bench.datasheet.limit("pwm.frequency"))
    expect_dimmed_at_the_edge(bench, "pwm.frequency", periods, "min", frequency_phases)


@requirement("*.pwm.frequency", where=lambda sheet: sheet.limit("pwm.frequency").min)
def test_the_lowest_frequency(bench):
    periods = period_limit(bench.datasheet.limit("pwm.frequency"))
    expect_dimmed_at_the_edge(bench, "pwm.frequency", periods, "max", frequency_phases)


def stays_awake_in_a_long_low(sheet):
    return "pwm.frequency" in sheet.rules and "pwm.t_low" not in sheet.rules


@requirement("*.no-overshoot", where=stays_awake_in_a_long_low)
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
        if high < least:
            return high, period - high + bench.guard(period)
        return high, period - high - bench.guard(period)

    expect_dimmed_at_the_edge(bench, "pwm.duty", Limit(least, None, "s"), "min", phases)


@requirement("*.pwm.t_low")
def test_the_longest_low_does_not_shut_the_chip_down(bench):
    def phases(low):
        # The high is short, so that a soft start after each low would show in the mean.
        return round(low / 3, 6), low

    lows = bench.datasheet.limit("pwm.t_low")
    expect_dimmed_at_the_edge(bench, "pwm.t_low", lows, "max", phases)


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
    delay = time_to(record, lambda amps: amps > sheet.full_scale / 2, rose)
    bench.expect(delay, limit, "delay")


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
    length = RIPPLE_PERIODS / frequency
    for sink in sheet.sinks:
        with bench.scope(sink, "A", RIPPLE_SAMPLE_STEP / frequency, length) as record:
            bench.wait(length)
        lowest = record.measurement(min(record.values), "A")
        highest = record.measurement(max(record.values), "A")
        bench.expect(lowest, steady, f"{sink} at its lowest")
        bench.expect(highest, steady, f"{sink} at its highest")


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
    low_time = 2 * limit.max
    with bench.scope("IIN", "A", step=limit.max / 250, length=low_time, span=(0, 1e-3)) as record:
        bench.play(pattern(chip.pwm_line, [(0, low_time)]))
    off_time = time_to(record, lambda amps: amps < SHUT_DOWN_AMPS + record.noise)
    bench.expect(off_time, limit, "off time")
