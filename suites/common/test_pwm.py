"""Dimming by PWM. Currents are judged against the duty that the capture shows."""

from hypothesis import given
from hypothesis import strategies as st

from hil import (
    Capability,
    Limit,
    captured_duty,
    edge_values,
    expect_sinks,
    needs,
    past_edge,
    pattern,
    requirement,
    strategies,
    time_to,
)

from ..steps import period_limit

pytestmark = needs(Capability.CURRENT)


def expect_dimmed(bench, chip, frequency, label, step=None):
    sheet = bench.datasheet
    duty = captured_duty(bench, chip.pwm_line, frequency)
    limit = sheet.full_scale_limit().scaled(duty)
    if sheet.has("turn-on-delay") and duty < 1:
        # Each pulse may lose the delay, which is how 10 % comes to be printed as 2.4 mA.
        lost = sheet.requirement("turn-on-delay").typical * frequency
        limit = Limit(sheet.full_scale_limit().min * (duty - lost), limit.max, "A")
    expect_sinks(bench, limit, label, step)


def run_pwm(bench, chip, high, low):
    """With no check by the driver."""
    chip.turn_on()
    bench.repeat(pattern(chip.pwm_line, [(1, high), (0, low)]))
    bench.wait(3 * (high + low))


def expect_dimmed_at_the_edge(bench, name, limit, side, phases):
    """`phases` gives the high and the low for a value of the limit's interval."""
    for value in edge_values(bench, limit, side):
        with bench.fresh() as chip:
            high, low = phases(value)
            run_pwm(bench, chip, high, low)
            expect_dimmed(bench, chip, 1 / (high + low), "at the limit")
    with bench.fresh() as chip:
        bench.provoke(name)
        run_pwm(bench, chip, *phases(past_edge(bench, limit, side)))
        chip.turn_on()
        expect_sinks(bench, bench.datasheet.full_scale_limit(), "steady after bad PWM")


@requirement("*.duty-law")
def test_the_current_follows_the_duty(bench):
    for percent in range(100, 0, -10):
        with bench.fresh() as chip:
            period = 1 / chip.default_frequency
            least = bench.datasheet.least_duty * (period + bench.guard(period))
            chip.turn_on()
            chip.set_duty(max(percent / 100, (least + bench.guard(least)) / period))
            expect_dimmed(bench, chip, chip.default_frequency, f"{percent} % duty", step=percent)


@requirement("*.duty-law")
@needs(Capability.EDGE_TIMING)
@given(data=st.data())
def test_the_frequency_does_not_matter(bench, data):
    duty, frequency = data.draw(strategies.pwm_settings(bench.datasheet), "duty and frequency")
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
    period = 1 / sheet.shared_facts.low_duty_hertz
    high = next(edge_values(bench, Limit(sheet.limit("pwm.duty").min * (period + bench.guard(period))), "min"))
    run_pwm(bench, chip, high, period - high)
    scale = captured_duty(bench, chip.pwm_line, 1 / period) / sheet.limit("pwm.duty").min
    expect_sinks(bench, sheet.limit("low-duty").scaled(scale))


@requirement("*.turn-on-delay")
@needs(Capability.SCOPE)
def test_the_turn_on_delay(bench, chip):
    sheet, limit = bench.datasheet, bench.datasheet.limit("turn-on-delay")
    chip.turn_on()
    bench.wait(sheet.settle)
    bench.play(pattern(chip.pwm_line, [(0, 5 * limit.max)]))
    with bench.scope(next(iter(sheet.sinks)), "A", limit.max / 400) as shot:
        bench.play(pattern(chip.pwm_line, [(1, 5 * limit.max)]))
    bench.expect(time_to(shot, lambda value: value > sheet.full_scale / 2), limit, "delay")


@requirement("*.off-time", where=lambda sheet: sheet.interface.bus == "pwm")
@needs(Capability.SCOPE)
def test_a_long_low_shuts_the_chip_down(bench, chip):
    limit = bench.datasheet.limit("off-time")
    chip.turn_on()
    bench.wait(bench.datasheet.settle)
    with bench.scope("IIN", "A", limit.max / 1000) as shot:
        bench.play(pattern(chip.pwm_line, [(0, 2 * limit.max)]))
    bench.expect(time_to(shot, lambda value: value < 50e-6), limit, "off time")
