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
}
IMPLIED = ("spi.framing",)
ADVISORY: tuple[str, ...] = ()
SUPPORTING: tuple[str, ...] = ()
