"""The rules of the I2C bus."""

from hil.chips.rules.text import GLITCH, Text

_WEAK_PULL_UP = "Use smaller pull-up resistors, or lower the bus capacitance"

TEXTS = {
    "i2c.f_scl": Text(
        "SCL frequency",
        "Hz",
        "The I2C divider rounds up, or is set for a faster mode; a few far faster cycles are ringing: see --deglitch",
    ),
    "i2c.t_low": Text(
        "SCL low time", "s", f"A 50 % clock at the top rate is too short low: slow it, or use 2:1 duty; {GLITCH}"
    ),
    "i2c.t_high": Text("SCL high time", "s", f"A slow rise eats the high time, or the clock is too fast; {GLITCH}"),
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
}
IMPLIED = ("i2c.framing", "i2c.stalled")
ADVISORY = ("i2c.stalled",)
SUPPORTING = ("i2c.stalled",)
