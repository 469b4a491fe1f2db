"""What each rule of `hil check` is called, and what usually breaks it."""

from typing import NamedTuple


class Text(NamedTuple):
    """`cause` is the likely reason for a violation, unless it is above the limit and has a `cause_above`."""

    title: str
    unit: str
    cause: str
    cause_above: str = ""


_GLITCH = "a single very short one is a glitch or ringing, which --deglitch removes"
_SLOW_SPI = "Lower the SPI clock"
_WEAK_PULL_UP = "Use smaller pull-up resistors, or lower the bus capacitance"

TEXTS = {
    "i2c.f_scl": Text(
        "SCL frequency",
        "Hz",
        "The I2C divider rounds up, or is set for a faster mode; a few far faster cycles are ringing: see --deglitch",
    ),
    "i2c.t_low": Text(
        "SCL low time", "s", f"A 50 % clock at the top rate is too short low: slow it, or use 2:1 duty; {_GLITCH}"
    ),
    "i2c.t_high": Text("SCL high time", "s", f"A slow rise eats the high time, or the clock is too fast; {_GLITCH}"),
    "i2c.t_hd_sta": Text("START hold time", "s", "The master lowers SCL too soon after SDA: add a delay between them"),
    "i2c.t_su_sta": Text("repeated START set-up time", "s", "The master lowers SDA too soon after raising SCL"),
    "i2c.t_su_dat": Text(
        "data set-up time", "s", "SDA moves too near SCL's rise: set SDA earlier, or speed up its rise"
    ),
    "i2c.t_hd_dat": Text(
        "data hold time",
        "s",
        "SDA moves before SCL is low: give the master a data delay, or check the probes' skew and SCL's fall",
        "SDA moves too late after SCL falls: lower the master's data delay",
    ),
    "i2c.t_su_sto": Text("STOP set-up time", "s", "The master releases SDA too soon after raising SCL"),
    "i2c.t_buf": Text("bus free time", "s", "Transfers follow each other with no pause: wait after each STOP"),
    "i2c.t_rise": Text("rise time, 30 % to 70 %", "s", _WEAK_PULL_UP),
    "i2c.t_fall": Text("fall time, 70 % to 30 %", "s", "A driver is too weak for the bus capacitance"),
    "i2c.v_low": Text(
        "low level",
        "V",
        "The pull-up is too strong for a driver, there is a series resistor or ground shift, or a high stops half way",
    ),
    "i2c.v_high": Text("high level", "V", "The pull-ups go to too low a supply, or something loads the line"),
    "i2c.framing": Text(
        "whole bytes between START and STOP", "", "A transfer was aborted, or a glitch added a clock, START or STOP"
    ),
    "i2c.stalled": Text(
        "no frame stands still in a byte",
        "",
        "The master was reset or interrupted in a byte, or a device holds the bus",
    ),
    "spi.f_sclk": Text("SCLK frequency", "Hz", _SLOW_SPI),
    "spi.t_high": Text("SCLK high time", "s", f"{_SLOW_SPI}; {_GLITCH}"),
    "spi.t_low": Text("SCLK low time", "s", f"{_SLOW_SPI}; {_GLITCH}"),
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
    "s2c.t_low": Text(
        "EN/SET low time",
        "s",
        "The pin toggles with no delay: hold each low for about 2 us",
        "An interrupt or a long delay stretched a low: mask interrupts in a burst, or time each pulse and start again",
    ),
    "s2c.t_high": Text(
        "EN/SET high time",
        "s",
        "The pin toggles with no delay: hold each high for about 2 us",
        "The next burst began before the latch time was over, an interrupt stretched a high, or the pin carries PWM",
    ),
    "s2c.rate": Text("EN/SET edge rate", "Hz", "The pulses come too fast: lengthen the low and the high"),
    "s2c.count": Text(
        "edges in one burst", "", "Two bursts merged for want of a latch wait, or PWM is on a pin that counts pulses"
    ),
    "pwm.frequency": Text("PWM frequency", "Hz", "The timer's period is too long", "The timer's period is too short"),
    "pwm.duty": Text(
        "PWM duty", "%", "The brightness curve goes below the least duty: clamp it, and switch off instead"
    ),
    "pwm.t_low": Text(
        "PWM low time",
        "s",
        "A low this long may shut the chip down: raise the frequency, or stay low past the off time",
    ),
    "vsync.frequency": Text(
        "VSYNC frequency",
        "Hz",
        "Frames are dropped, or the rate is too low for the PLL",
        "The rate is too high; if GSCLK is used but not probed, add --set timebase=gsclk",
    ),
    "vsync.missing": Text(
        "VSYNC runs while a sink is on",
        "",
        "Its source stopped, or starts late: switch the sinks on only while it runs",
    ),
    "vsync.t_high": Text("VSYNC high time", "s", f"The pulse is too narrow; {_GLITCH}"),
    "vsync.t_low": Text("VSYNC low time", "s", f"The gap is too narrow; {_GLITCH}"),
    "vsync.t_su": Text("VSYNC set-up time to GSCLK", "s", "Move VSYNC on GSCLK's falling edge"),
    "vsync.t_h": Text("VSYNC hold time after GSCLK", "s", "Move VSYNC on GSCLK's falling edge"),
    "gsclk.frequency": Text(
        "GSCLK frequency", "Hz", "The clock is faster than the only figure that the datasheet gives"
    ),
    "gsclk.t_high": Text("GSCLK high time", "s", f"Lower GSCLK; {_GLITCH}"),
    "gsclk.t_low": Text("GSCLK low time", "s", f"Lower GSCLK; {_GLITCH}"),
    "dev.address": Text("device address", "", "The driver mixes up the seven-bit address and the byte on the wire"),
    "dev.nack": Text(
        "acknowledge", "", "The chip is unpowered, disabled or not fitted, or could not follow the timing"
    ),
    "dev.read": Text("writes only", "", "The chip cannot be read: keep a copy of its registers in the driver"),
    "dev.disabled": Text(
        "frames only while enabled", "", "The driver writes before it raises the enable, or lowers it too soon"
    ),
    "dev.fault": Text(
        "no fault reported by the chip",
        "",
        "An LED string is open or shorted, the chip is too hot, or nothing drives its answer line",
    ),
    "reg.unknown": Text(
        "listed registers only", "", "A wrong register number, or a data byte that lands where one is due"
    ),
    "reg.incomplete": Text(
        "a value for each register", "", "The transfer is a byte short, or counts on auto-increment that the chip lacks"
    ),
    "reg.read_only": Text(
        "no write to a read-only register",
        "",
        "A wrong register number, a burst that runs on, or the read bit left clear",
    ),
    "reg.test_mode": Text(
        "no write to a test register", "", "A burst runs past the last real register, or a loop clears every address"
    ),
    "reg.range": Text(
        "gray scale and delay away from the ends", "", "Jitter on VSYNC can upset such values on the PLL: clamp them"
    ),
    "reg.readback": Text(
        "reads as last written or read",
        "",
        "No chip is fitted or powered, its answer line is loose, it was reset, or it missed the write",
    ),
    "reg.default": Text(
        "defaults after power-on", "", "The capture does not begin at power-on, or another chip or none is fitted"
    ),
    "reg.undefined": Text(
        "only defined codes read", "", "No chip drives the answer line, or it is read in the wrong mode or too fast"
    ),
    "board.limit": Text("settings within the part's ratings", "", "Fit another value, or correct what --set gives"),
    "seq.dropout": Text(
        "rails stay up while enabled", "", "A rail is overloaded or shorted, the supply sags, or the chip is too hot"
    ),
    "seq.disabled": Text(
        "no rail rises while disabled", "", "The rail is back-fed, or a probe's threshold is below the input voltage"
    ),
    "seq.incomplete": Text("every rail comes up", "", "A rail is shorted or not fitted, or a fault holds the chip off"),
    "seq.order": Text(
        "order of the rails", "", "The other start-up option is fitted, or a rail is overloaded or back-fed"
    ),
    "seq.enables": Text(
        "EN and WEN raised apart", "", "Both converters draw their inrush at once: raise WEN after the rails are up"
    ),
}

_ON_WRITES = ("reg.unknown", "reg.incomplete", "reg.read_only", "reg.test_mode", "board.limit")
_ON_ANSWERS = ("reg.readback", "reg.default", "reg.undefined", "dev.fault", "dev.disabled")
# The rules that hold on a bus even where a datasheet does not spell them out.
IMPLIED = {
    "i2c": ("i2c.framing", "i2c.stalled", "dev.address", "dev.nack", "dev.read", *_ON_WRITES, *_ON_ANSWERS),
    "spi": ("spi.framing", *_ON_WRITES, *_ON_ANSWERS),
    "s2cwire": ("s2c.count", "board.limit"),
    "as2cwire": _ON_WRITES,
    "pwm": ("board.limit",),
}
ADVISORY = ("dev.fault", "i2c.stalled")
# That none of these was broken shows nothing by itself, so they make no capture a pass.
SUPPORTING = (
    "board.limit",
    "dev.disabled",
    "i2c.stalled",
    "vsync.missing",
    "seq.dropout",
    "seq.disabled",
    "seq.incomplete",
)
# A test moves the supply, heats the chip and forces its pins, which its lines do not show. So these are not held
# against its traffic, unless it provokes them.
UNSEEN_CAUSES = (*SUPPORTING, *_ON_ANSWERS)
# On a bench whose stimulus was legal, these are the chip's doing.
CHIP_RULES = ("dev.nack", "seq.order")
