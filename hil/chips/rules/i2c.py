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
        "no stall in a byte, and no line held low",
        "",
        "The master was reset or interrupted in a byte, or a device holds the bus",
    ),
    "i2c.no_ack": Text(
        "some address is acknowledged",
        "",
        "The device is unpowered, not fitted or at another address, or the probes miss its answers",
    ),
    "i2c.no_start": Text(
        "a START before all data",
        "",
        "The master leaves the START out, a glitch made a false STOP, or the capture missed an edge",
    ),
    "i2c.read_nack": Text(
        "a read ends at its first NACK",
        "",
        "The master must NACK the last byte and then stop. After an ACK the device may hold SDA low",
    ),
    "i2c.early_stop": Text(
        "a ninth clock for the last byte read",
        "",
        "The driver leaves out the last NACK. The bytes are whole, and most devices accept this",
    ),
    "i2c.stray_clock": Text(
        "no clock after the last acknowledge",
        "",
        "The driver pulses SCL once more before its STOP or repeated START. The bytes are whole",
    ),
    "i2c.empty_frame": Text(
        "an address after each START",
        "",
        "The driver resets the bus or sets up its pins this way, or SDA has a glitch while idle",
    ),
}
# Harmless ways to end a frame off a byte boundary. Each warns, where i2c.framing would fail.
FRAMING_HABITS = ("i2c.early_stop", "i2c.stray_clock", "i2c.empty_frame")
ADVISORY = ("i2c.stalled", "i2c.read_nack", *FRAMING_HABITS)
IMPLIED = ("i2c.framing", "i2c.no_ack", "i2c.no_start", *ADVISORY)
SUPPORTING = ("i2c.stalled", "i2c.no_ack", "i2c.no_start")
