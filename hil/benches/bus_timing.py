"""Builds bus timing in which one interval has a chosen length and all others are relaxed.

Timing tests use it so that only the interval under test can make a transfer fail.
"""

from dataclasses import replace

from hil.buses.waveforms import I2cTiming, SpiTiming
from hil.chips.datasheet import Datasheet
from hil.chips.rules import i2c
from hil.errors import unknown

# A stimulus within this fraction of a limit counts as being at the limit. It is our own choice.
NEAR_ENOUGH = 0.03
_SPI_INTERVALS = ("spi.t_high", "spi.t_low", "spi.t_su_sdi", "spi.t_h_sdi")
BUS_RULES = (*(rule.id for rule in i2c.TIMING), "spi.f_sclk", "spi.t_su_cs", *_SPI_INTERVALS)


def timing_with(sheet: Datasheet, rule: str, seconds: float) -> I2cTiming | SpiTiming:
    """Return bus timing in which the interval of an I2C or SPI rule lasts `seconds`.

    Args:
        sheet: The part, whose limits set the other intervals.
        rule: A timing rule, such as "i2c.t_low".
        seconds: The length of the interval. For a clock frequency rule, the clock period.

    Raises:
        InputError: The rule is not a timing rule of I2C or SPI.
    """
    if rule not in BUS_RULES:
        raise unknown("timing rule", rule, BUS_RULES)
    if rule.startswith("i2c"):
        return _i2c_timing(sheet, rule, seconds)
    return _spi_timing(sheet, rule, seconds)


def _i2c_timing(sheet: Datasheet, rule: str, seconds: float) -> I2cTiming:
    period = 1 / sheet.limit("i2c.f_scl").high
    min_low = sheet.limit("i2c.t_low").low
    min_high = sheet.limit("i2c.t_high").low
    relaxed = I2cTiming(
        low=period,
        high=period,
        data_hold=period / 10,
        start_hold=period,
        start_setup=period,
        stop_setup=period,
        bus_free=period,
    )
    # At the fastest legal clock, each phase can be this much longer than its minimum.
    slack = round((period - min_low - min_high) / 2, 9)

    if rule == "i2c.f_scl":
        if seconds >= min_low + min_high + slack:
            low = min_low + slack
        else:
            # The period is too short for both phases, so shorten them in proportion.
            low = round(seconds * min_low / (min_low + min_high), 9)
        data_hold = min(relaxed.data_hold, low / 4)
        return replace(relaxed, low=low, high=seconds - low, data_hold=data_hold)
    if rule == "i2c.t_su_dat":
        # The setup time is what the hold time leaves of the low phase.
        return replace(relaxed, low=max(period, seconds), data_hold=max(period - seconds, 0))
    if rule == "i2c.t_hd_dat":
        return replace(relaxed, low=max(min_low + slack, 1.1 * seconds), data_hold=seconds)
    if rule == "i2c.t_low":
        return replace(relaxed, low=seconds, data_hold=min(relaxed.data_hold, seconds / 4))
    return replace(relaxed, **{i2c.TIMING_FIELDS[rule]: seconds})


def _spi_timing(sheet: Datasheet, rule: str, seconds: float) -> SpiTiming:
    half_period = 0.5 / sheet.rule_limit("spi.f_sclk").high
    minimums = [sheet.rule_limit(interval).low for interval in _SPI_INTERVALS]
    ample = 10 * max(seconds, half_period, *minimums)
    relaxed = SpiTiming(before=ample, after=ample, data_setup=ample, select_setup=ample)

    if rule == "spi.f_sclk":
        before = round(seconds / 2, 9)
        return replace(relaxed, before=before, after=seconds - before, data_setup=before)
    if rule in ("spi.t_high", "spi.t_low"):
        # `before` and `after` are the clock phases on each side of the sampling edge.
        samples_on_rise = sheet.interface.mode in (0, 3)
        rule_after_sampling = "spi.t_high" if samples_on_rise else "spi.t_low"
        if rule == rule_after_sampling:
            return replace(relaxed, after=seconds, data_setup=ample / 2)
        return replace(relaxed, before=seconds, data_setup=ample / 2)
    if rule == "spi.t_su_cs":
        return replace(relaxed, select_setup=seconds)
    if rule == "spi.t_su_sdi":
        return replace(relaxed, data_setup=seconds)
    # The hold time is what the next bit's setup time leaves of the clock period.
    return replace(relaxed, data_setup=2 * ample - seconds)
