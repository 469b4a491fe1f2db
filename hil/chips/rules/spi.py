"""The rules of the SPI bus."""

from hil.chips.rules.text import GLITCH, Text

_SLOW_SPI = "Lower the SPI clock"

TEXTS = {
    "spi.f_sclk": Text("SCLK frequency", "Hz", _SLOW_SPI),
    "spi.t_high": Text("SCLK high time", "s", f"{_SLOW_SPI}; {GLITCH}"),
    "spi.t_low": Text("SCLK low time", "s", f"{_SLOW_SPI}; {GLITCH}"),
    "spi.t_su_sdi": Text(
        "SDI set-up time", "s", "Data moves too near the sampling edge: check the SPI mode, or lower the clock"
    ),
    "spi.t_h_sdi": Text(
        "SDI hold time", "s", "Data moves on the sampling edge: the master is likely in the wrong SPI mode"
    ),
    "spi.t_su_cs": Text("CSB set-up time", "s", "The clock starts too soon after the select: add a lead delay"),
    "spi.framing": Text(
        "whole bytes while selected",
        "",
        "The select was released before the last bit was out, or a clock was lost or added",
    ),
    "spi.empty_select": Text(
        "clocks in each select pulse",
        "s",
        "The select glitched, or was pulsed with nothing to send. Some parts then latch whatever they hold",
    ),
    "spi.select_held": Text(
        "select released", "", "The driver does not release the select, so the part may not act on the last frame"
    ),
    "spi.idle_clock": Text(
        "clock idle level", "", "Set the SPI mode before the select becomes active, or the first bit may be lost"
    ),
}
_ON_THE_SELECT = ("spi.empty_select", "spi.select_held", "spi.idle_clock")
IMPLIED = ("spi.framing", *_ON_THE_SELECT)
ADVISORY = _ON_THE_SELECT
SUPPORTING = _ON_THE_SELECT
