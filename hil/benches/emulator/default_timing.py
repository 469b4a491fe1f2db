"""The bus timing of a transfer that states none: the default, slowed where a part needs it."""

from collections.abc import Mapping
from dataclasses import astuple, fields, replace
from functools import lru_cache

from hil.buses.waveforms import I2cTiming, SpiTiming
from hil.chips.datasheet import Datasheet
from hil.chips.rules.i2c import TIMING_FIELDS

_ROOM = 1.15


@lru_cache(64)
def i2c_timing(sheet: Datasheet, hertz: float | None = None) -> I2cTiming:
    """All intervals but the data hold grow by one factor, until each has room to the part's limit.

    With `hertz`, each is half a period of that clock, as in Standard-mode.
    """
    if hertz and hertz < sheet.limit("i2c.f_scl").high:
        return I2cTiming(
            **{field.name: 0.5 / hertz for field in fields(I2cTiming)} | {"data_hold": 0.1 / hertz}
        )
    usual = I2cTiming()
    intervals = {rule: getattr(usual, field) for rule, field in TIMING_FIELDS.items()}
    intervals["i2c.f_scl"] = usual.low + usual.high
    intervals["i2c.t_su_dat"] = usual.low - usual.data_hold
    factor = _slowing(sheet, intervals)
    return replace(
        I2cTiming(*(factor * time for time in astuple(usual))), data_hold=usual.data_hold
    )


@lru_cache(64)
def spi_timing(sheet: Datasheet) -> SpiTiming:
    """All intervals grow by one factor, until each has room to the part's limit."""
    usual = SpiTiming()
    phases = dict.fromkeys(("spi.t_high", "spi.t_low", "spi.t_su_sdi", "spi.t_h_sdi"), usual.before)
    factor = _slowing(
        sheet,
        {"spi.f_sclk": usual.before + usual.after, "spi.t_su_cs": usual.select_setup, **phases},
    )
    return SpiTiming(*(factor * time for time in astuple(usual)))


def _slowing(sheet: Datasheet, intervals: Mapping[str, float]) -> float:
    limits = [(sheet.limit(rule), time) for rule, time in intervals.items() if rule in sheet.rules]
    return max(
        [
            1.0,
            *(
                _ROOM * (1 / limit.high if limit.unit == "Hz" else limit.low) / time
                for limit, time in limits
            ),
        ]
    )
