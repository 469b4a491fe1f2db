"""The rules of the I2C bus, which `hil.chips.protocols.i2c_bus` judges."""

from hil.chips.rules.spec import GLITCH, RuleSpec

# The emulated chip, its seeded defects, `timing_with` and the strategies all follow this list.
TIMING = (
    RuleSpec(
        "i2c.f_scl",
        title="SCL frequency",
        label="SCL",
        unit="Hz",
        cause=(
            "The I2C divider rounds up, or is set for a faster mode; "
            "a few far faster cycles are ringing: see --deglitch"
        ),
        needs_row=True,
    ),
    RuleSpec(
        "i2c.t_low",
        title="SCL low time",
        label="SCL low",
        unit="s",
        cause=f"A 50 % clock at the top rate is too short low: slow it, or use 2:1 duty; {GLITCH}",
        needs_row=True,
        timing_field="low",
    ),
    RuleSpec(
        "i2c.t_high",
        title="SCL high time",
        label="SCL high",
        unit="s",
        cause=f"A slow rise eats the high time, or the clock is too fast; {GLITCH}",
        needs_row=True,
        timing_field="high",
    ),
    RuleSpec(
        "i2c.t_hd_sta",
        title="START hold time",
        label="START hold",
        unit="s",
        cause="The master lowers SCL too soon after SDA: add a delay between them",
        needs_row=True,
        timing_field="start_hold",
    ),
    RuleSpec(
        "i2c.t_su_sta",
        title="repeated START set-up time",
        label="START set-up",
        unit="s",
        cause="The master lowers SDA too soon after raising SCL",
        needs_row=True,
        timing_field="start_setup",
    ),
    RuleSpec(
        "i2c.t_su_dat",
        title="data set-up time",
        label="Data set-up",
        unit="s",
        cause="SDA moves too near SCL's rise: set SDA earlier, or speed up its rise",
        needs_row=True,
    ),
    RuleSpec(
        "i2c.t_hd_dat",
        title="data hold time",
        label="Data hold",
        unit="s",
        cause=(
            "SDA moves before SCL is low: give the master a data delay, "
            "or check the probes' skew and SCL's fall"
        ),
        cause_above="SDA moves too late after SCL falls: lower the master's data delay",
        needs_row=True,
    ),
    RuleSpec(
        "i2c.t_su_sto",
        title="STOP set-up time",
        label="STOP set-up",
        unit="s",
        cause="The master releases SDA too soon after raising SCL",
        needs_row=True,
        timing_field="stop_setup",
    ),
    RuleSpec(
        "i2c.t_buf",
        title="bus free time",
        label="Bus free",
        unit="s",
        cause="Transfers follow each other with no pause: wait after each STOP",
        needs_row=True,
        timing_field="bus_free",
    ),
)

_ANALOG = (
    RuleSpec(
        "i2c.t_rise",
        title="rise time, 30 % to 70 %",
        unit="s",
        cause="Use smaller pull-up resistors, or lower the bus capacitance",
        needs_row=True,
        needs_analog=True,
    ),
    RuleSpec(
        "i2c.t_fall",
        title="fall time, 70 % to 30 %",
        unit="s",
        cause="A driver is too weak for the bus capacitance",
        needs_row=True,
        needs_analog=True,
    ),
    RuleSpec(
        "i2c.v_low",
        title="low level",
        unit="V",
        cause=(
            "The pull-up is too strong for a driver, there is a series resistor or ground shift, "
            "or a high stops half way"
        ),
        needs_row=True,
        needs_analog=True,
    ),
    RuleSpec(
        "i2c.v_high",
        title="high level",
        unit="V",
        cause="The pull-ups go to too low a supply, or something loads the line",
        needs_row=True,
        needs_analog=True,
    ),
)

_FRAMING = (
    RuleSpec(
        "i2c.framing",
        title="whole bytes between START and STOP",
        cause="A transfer was aborted, or a glitch added a clock, START or STOP",
        buses=("i2c",),
    ),
    RuleSpec(
        "i2c.stalled",
        title="no stall in a byte, and no line held low",
        cause="The master was reset or interrupted in a byte, or a device holds the bus",
        buses=("i2c",),
        advisory=True,
        supporting=True,
        blames="unknown",
    ),
    RuleSpec(
        "i2c.no_ack",
        title="some address is acknowledged",
        cause=(
            "The device is unpowered, not fitted or at another address, "
            "or the probes miss its answers"
        ),
        buses=("i2c",),
        supporting=True,
        blames="unknown",
    ),
    RuleSpec(
        "i2c.no_start",
        title="a START before all data",
        cause=(
            "The master leaves the START out, a glitch made a false STOP, "
            "or the capture missed an edge"
        ),
        buses=("i2c",),
        supporting=True,
        blames="unknown",
    ),
    RuleSpec(
        "i2c.read_nack",
        title="a read ends at its first NACK",
        cause=(
            "The master must NACK the last byte and then stop. "
            "After an ACK the device may hold SDA low"
        ),
        buses=("i2c",),
        advisory=True,
    ),
    RuleSpec(
        "i2c.early_stop",
        title="a ninth clock for the last byte read",
        cause=(
            "The driver leaves out the last NACK. The bytes are whole, and most devices accept this"
        ),
        buses=("i2c",),
        advisory=True,
    ),
    RuleSpec(
        "i2c.stray_clock",
        title="no clock after the last acknowledge",
        cause=(
            "The driver pulses SCL once more before its STOP or repeated START. The bytes are whole"
        ),
        buses=("i2c",),
        advisory=True,
    ),
    RuleSpec(
        "i2c.empty_frame",
        title="an address after each START",
        cause=(
            "The driver resets the bus or sets up its pins this way, or SDA has a glitch while idle"
        ),
        buses=("i2c",),
        advisory=True,
    ),
)

RULES = (*TIMING, *_ANALOG, *_FRAMING)

# The field of `I2cTiming` that each rule limits. The other timing rules need arithmetic on
# several fields.
TIMING_FIELDS = {rule.id: rule.timing_field for rule in TIMING if rule.timing_field}
