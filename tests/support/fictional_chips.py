"""The files of a fictional part on each bus."""

from tests.support.paths import ROOT

GLOWWORM = (ROOT / "examples/own_chip/glowworm/datasheet.toml").read_text()

HEAD = """
schema = 1
family = "glowworm"
title = "Glowworm"
document = "Fiction"
supply = { nominal = "3.3 V", absolute_max = "6 V" }
current = { full_scale = "20 mA" }
sinks = { LED = {} }
"""

COMMON = """
[requirements]
full-scale = { title = "Accuracy", row = "I", min = "18 mA", max = "22 mA" }
off-time = { title = "Off timeout", row = "t", max = "400 us" }
shutdown = { title = "EN low is off", row = "t" }
"""

SPI_TIMES = """
"spi.f_sclk" = { row = "f", max = "5 MHz" }
"spi.t_su_sdi" = { row = "t", min = "20 ns" }
"spi.t_su_cs" = { row = "t", min = "100 ns" }
"""

_WITHOUT_I2C_ROWS = "\n".join(
    line for line in GLOWWORM.splitlines() if not line.startswith(('"i2c.', "address"))
)
_ON_SPI = _WITHOUT_I2C_ROWS.replace('bus = "i2c", addresses = [0x2A]', 'bus = "spi", mode = 3')

FILES = {
    "i2c": GLOWWORM,
    "spi": f"{_ON_SPI}\n{SPI_TIMES}",
    "s2cwire": HEAD
    + 'interface = { bus = "s2cwire" }\nsteps = { unit = "mA", values = [20, 15, 10, 5] }'
    + COMMON
    + """
"s2c.t_low" = { row = "t", min = "1 us", max = "50 us" }
"s2c.t_high" = { row = "t", min = "1 us", max = "50 us" }
"s2c.rate" = { row = "f", max = "450 kHz" }
latch-time = { title = "Latch timeout", row = "t", max = "400 us" }
step-table = { title = "Steps", source = "Table 1" }
""",
    "pwm": HEAD
    + 'interface = { bus = "pwm" }'
    + COMMON
    + """
"pwm.frequency" = { row = "f", min = "5 kHz", max = "40 kHz" }
duty-law = { title = "Current follows duty", source = "Dimming" }
""",
}


def family(tmp_path, text):
    """Write a chip's file, and return the options with which `hil` finds it."""
    (tmp_path / "glowworm").mkdir()
    (tmp_path / "glowworm/datasheet.toml").write_text(text)
    return ["--chip-path", tmp_path]
