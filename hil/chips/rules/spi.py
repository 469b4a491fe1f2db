"""The rules of the SPI bus, which `hil.chips.protocols.spi` judges."""

from hil.chips.rules.spec import GLITCH, RuleSpec

RULES = (
    RuleSpec(
        "spi.f_sclk",
        title="SCLK frequency",
        unit="Hz",
        cause="Lower the SPI clock",
        needs_row=True,
    ),
    RuleSpec(
        "spi.t_high",
        title="SCLK high time",
        unit="s",
        cause=f"Lower the SPI clock; {GLITCH}",
        needs_row=True,
    ),
    RuleSpec(
        "spi.t_low",
        title="SCLK low time",
        unit="s",
        cause=f"Lower the SPI clock; {GLITCH}",
        needs_row=True,
    ),
    RuleSpec(
        "spi.t_su_sdi",
        title="SDI set-up time",
        unit="s",
        cause="Data moves too near the sampling edge: check the SPI mode, or lower the clock",
        needs_row=True,
    ),
    RuleSpec(
        "spi.t_h_sdi",
        title="SDI hold time",
        unit="s",
        cause="Data moves on the sampling edge: the master is likely in the wrong SPI mode",
        needs_row=True,
    ),
    RuleSpec(
        "spi.t_su_cs",
        title="CSB set-up time",
        unit="s",
        cause="The clock starts too soon after the select: add a lead delay",
        needs_row=True,
    ),
    RuleSpec(
        "spi.framing",
        title="whole bytes while selected",
        cause="The select was released before the last bit was out, or a clock was lost or added",
        buses=("spi",),
    ),
    RuleSpec(
        "spi.empty_select",
        title="clocks in each select pulse",
        unit="s",
        cause=(
            "The select glitched, or was pulsed with nothing to send. "
            "Some parts then latch whatever they hold"
        ),
        buses=("spi",),
        advisory=True,
        supporting=True,
        blames="unknown",
    ),
    RuleSpec(
        "spi.select_held",
        title="select released",
        cause="The driver does not release the select, so the part may not act on the last frame",
        buses=("spi",),
        advisory=True,
        supporting=True,
        blames="unknown",
    ),
    RuleSpec(
        "spi.idle_clock",
        title="clock idle level",
        cause="Set the SPI mode before the select becomes active, or the first bit may be lost",
        buses=("spi",),
        advisory=True,
        supporting=True,
        blames="unknown",
    ),
)
