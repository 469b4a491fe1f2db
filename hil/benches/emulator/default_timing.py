"""The bus timing of a transfer that gives none: the usual timing, slowed to suit the part."""

from collections.abc import Mapping
from dataclasses import astuple, fields, replace
from functools import lru_cache

from hil.buses.waveforms import I2cTiming, SpiTiming
from hil.chips.datasheet import Datasheet
from hil.chips.rules.i2c import TIMING_FIELDS

# Each interval is at least this multiple of the part's minimum. The margin is our own choice.
_MARGIN = 1.15


@lru_cache(64)
def i2c_timing(sheet: Datasheet, hertz: float | None = None) -> I2cTiming:
    """Return I2C timing that is legal for the part.

    If `hertz` is below the part's fastest clock, each interval is half a period of that clock, as
    in
    Standard-mode. Otherwise every usual interval but the data hold time is stretched by one factor.
    """
    if hertz and hertz < sheet.limit("i2c.f_scl").high:
        half_periods = {field.name: 0.5 / hertz for field in fields(I2cTiming)}
        return replace(I2cTiming(**half_periods), data_hold=0.1 / hertz)

    usual = I2cTiming()
    intervals = {rule: getattr(usual, field) for rule, field in TIMING_FIELDS.items()}
    intervals["i2c.f_scl"] = usual.low + usual.high
    intervals["i2c.t_su_dat"] = usual.low - usual.data_hold
    factor = _stretch_factor(sheet, intervals)
    stretched = I2cTiming(*(factor * seconds for seconds in astuple(usual)))
    return replace(stretched, data_hold=usual.data_hold)


@lru_cache(64)
def spi_timing(sheet: Datasheet) -> SpiTiming:
    """Return the usual SPI timing, stretched by one factor until it is legal for the part."""
    usual = SpiTiming()
    intervals = {"spi.f_sclk": usual.before + usual.after, "spi.t_su_cs": usual.select_setup}
    for rule in ("spi.t_high", "spi.t_low", "spi.t_su_sdi", "spi.t_h_sdi"):
        intervals[rule] = usual.before
    factor = _stretch_factor(sheet, intervals)
    return SpiTiming(*(factor * seconds for seconds in astuple(usual)))


def _stretch_factor(sheet: Datasheet, intervals: Mapping[str, float]) -> float:
    """Return the smallest factor, from 1 up, that gives each rule's interval its margin."""
    factor = 1.0
    for rule, seconds in intervals.items():
        if rule not in sheet.rules:
            continue
        limit = sheet.limit(rule)
        shortest = 1 / limit.high if limit.unit == "Hz" else limit.low
        factor = max(factor, _MARGIN * shortest / seconds)
    return factor
