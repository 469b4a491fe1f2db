"""Bus timing that puts one interval at a value, and leaves room in all the others."""

from dataclasses import replace

from hil.buses.waveforms import I2cTiming, SpiTiming
from hil.chips.datasheet import Datasheet
from hil.chips.rules import i2c
from hil.errors import unknown

# A limit counts as reached by a stimulus that is within this share of it.
NEAR_ENOUGH = 0.03
_SPI_INTERVALS = ("spi.t_high", "spi.t_low", "spi.t_su_sdi", "spi.t_h_sdi")
BUS_RULES = (*(rule.id for rule in i2c.TIMING), "spi.f_sclk", "spi.t_su_cs", *_SPI_INTERVALS)


def timing_with(sheet: Datasheet, rule: str, seconds: float) -> I2cTiming | SpiTiming:
    """Timing with the interval of this I2C or SPI rule at so many seconds; for a clock's rate, its period."""
    if rule not in BUS_RULES:
        raise unknown("timing rule", rule, BUS_RULES)
    return (_i2c_timing if rule.startswith("i2c") else _spi_timing)(sheet, rule, seconds)


def _i2c_timing(sheet: Datasheet, rule: str, value: float) -> I2cTiming:
    period = 1 / sheet.limit("i2c.f_scl").high
    low, high = sheet.limit("i2c.t_low").low, sheet.limit("i2c.t_high").low
    roomy = I2cTiming(period, period, period / 10, period, period, period, period)
    spare = round((period - low - high) / 2, 9)
    if rule == "i2c.f_scl":
        # Where both phases cannot keep to their limits, each gives up its share.
        low = low + spare if value >= low + high + spare else round(value * low / (low + high), 9)
        return replace(roomy, low=low, high=value - low, data_hold=min(roomy.data_hold, low / 4))
    if rule == "i2c.t_su_dat":
        return replace(roomy, low=max(period, value), data_hold=max(period - value, 0))
    if rule == "i2c.t_hd_dat":
        return replace(roomy, low=max(low + spare, 1.1 * value), data_hold=value)
    hold = min(roomy.data_hold, value / 4) if rule == "i2c.t_low" else roomy.data_hold
    return replace(roomy, **{i2c.TIMING_FIELDS[rule]: value, "data_hold": hold})


def _spi_timing(sheet: Datasheet, rule: str, value: float) -> SpiTiming:
    half_period = 0.5 / sheet.rule_limit("spi.f_sclk").high
    room = 10 * max(value, half_period, *(sheet.rule_limit(each).low for each in _SPI_INTERVALS))
    roomy = SpiTiming(room, room, room, room)
    samples_on_rise = sheet.interface.mode in (0, 3)
    if rule == "spi.f_sclk":
        before = round(value / 2, 9)
        return replace(roomy, before=before, after=value - before, data_setup=before)
    if rule in ("spi.t_high", "spi.t_low"):
        return replace(
            roomy,
            **{
                "after" if (rule == "spi.t_high") == samples_on_rise else "before": value,
                "data_setup": room / 2,
            },
        )
    if rule == "spi.t_su_cs":
        return replace(roomy, select_setup=value)
    return replace(roomy, data_setup=value if rule == "spi.t_su_sdi" else 2 * room - value)
