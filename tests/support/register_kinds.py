"""Fictional parts with each kind of register and address, and traffic with known findings."""

from hil import datasheet
from tests.support.example_chips import CHIPS
from tests.support.traces import answered, i2c_trace

_HEAD = """
schema = 1
family = "{part}"
title = "A fictional part"
document = "None"
supply = {{ nominal = "3.3 V", absolute_max = "6 V" }}
"""
_REGISTERS = """
[registers]
A = { address = 0, default = 0x0F, source = "Map" }
BIG = { address = 1, bytes = 2, default = 0x1234, source = "Map" }
LITTLE = { address = 2, bytes = 3, byte_order = "little", source = "Map" }
B = { address = 3, default = 0, source = "Map" }
[fields]
top = { bits = "BIG[15:4]", signed = true }
"""
_REQUIREMENTS = """
[requirements]
register-defaults = { title = "Defaults", source = "Map" }
register-access = { title = "Access", source = "Map" }
"""
_BURSTS = 'bursts = { title = "Bursts", source = "Map" }\n'
_I2C_REQUIREMENTS = """
address = { title = "Address", source = "Map" }
"i2c.f_scl" = { row = "f", max = "400 kHz" }
"i2c.t_low" = { row = "l", min = "1.3 us" }
"i2c.t_high" = { row = "h", min = "0.6 us" }
"""
_PARTS = {
    "mixed": f"""
        [interface]
        bus = "i2c"
        addresses = [0x51, 0x52, 0x53]
        group_addresses = [0x70]
        general_call_reset = true
        {_REGISTERS}{_REQUIREMENTS}{_BURSTS}{_I2C_REQUIREMENTS}""",
    "paired": f"""
        interface = {{ bus = "i2c", addresses = [0x51], burst = "pairs" }}
        {_REGISTERS}{_REQUIREMENTS}{_I2C_REQUIREMENTS}""",
    "radio": f"""
        interface = {{ bus = "spi", write_bit = 0x20 }}
        [registers]
        CONFIG = {{ address = 0, default = 0x08, source = "Map" }}
        PIPE = {{ address = 1, bytes = 5, byte_order = "little", source = "Map" }}
        [commands]
        FLUSH = {{ code = 0xE2 }}
        WIPE = {{ code = 0xC2, resets = true }}
        PAYLOAD = {{ code = 0xA0, takes_data = true }}
        {_REQUIREMENTS}{_BURSTS}
        "spi.f_sclk" = {{ row = "f", max = "10 MHz" }}""",
}

# Each case is a part, its traffic as `trace_of` reads it, and the rules that fail.
CASES = [
    ("mixed", "51:00 11 22 33 44 55 66 77, 51:01, 51<22 33 44 55 66 77", ""),
    ("mixed", "51:01 22 33, 51:01, 51<22 34", "reg.readback"),
    ("mixed", "51:02 44 55 66, 51:02, 51<44 55", ""),
    ("mixed", "51:02 44 55 66, 51:02, 51<66", "reg.readback"),
    ("mixed", "51:01, 51<22, 51:01, 51<22 33, 51:01, 51<22 33", ""),
    ("mixed", "51:01, 51<22, 51:01, 51<23 33", "reg.readback"),
    ("mixed", "51:01 22 33, 51:01 44, 51:01, 51<44 33", "reg.incomplete"),
    ("paired", "51:01 22 33 00 11 02 01 02 03, 51:02, 51<01 02 03, 51:00, 51<11", ""),
    ("lm75", "48:03 50 80, 48<50 FF, 48<50, 48:01 02, 48<02 02", ""),
    ("lm75", "48:03 50 80, 48<50 00", "reg.readback"),
    ("lm75", "48:00 19 00", "reg.read_only"),
    ("mixed", "51:03 01, 52:03 02, 70:03 55, 51:03, 51<55, 52:03, 52<55", ""),
    ("mixed", "51:00 01, 52:00 02, 70:00 11 22 33, 52:01, 52<22 33", ""),
    ("mixed", "70:01 AB CD, 52:01, 52<AB CD", ""),
    ("mixed", "51:03 01, 70:03 55, 53:03, 53<00", "reg.readback"),
    ("mixed", "51:03 01, 52:03 02, 70:03, 70<00, 51<77, 51:03, 51<01", ""),
    ("mixed", "51:03 01, 52:03 01, 70!, 51:03, 51<01", "dev.nack"),
    ("mixed", "51:00 01, 52:00 02, 51<12 34, 52:03 01", ""),
    ("pca9685", "40:00 10, 40:06 01, 70:06 02, 70!, 40:06, 40<01", ""),
    ("pca9685", "40:00 11, 40:06 01, 70:06 02, 40:06, 40<02", ""),
    ("mixed", "51:01 22 33, 00:06, 51:01, 51<12 34, 52:00, 52<0F", ""),
    ("mixed", "51:01 22 33, 00:06, 51:01, 51<22 33", "reg.default"),
    ("paired", "51:00 22, 00:06, 51:00, 51<0F", ""),
    ("paired", "51:00 22, 00:06, 00:06, 51:00, 51<22", ""),
    ("paired", "51:00 22, 00:06, 51:00, 51<33", "reg.readback"),
    ("paired", "51:00 22, 00!, 51:00, 51<0F", "reg.readback"),
    ("paired", "51:00 22, 00:06!, 51:00, 51<0F", "reg.readback"),
    ("pca9685", "40:00 10, 40:FE 79, 40:00 00, 40:FE, 40<79", ""),
    ("pca9685", "40:00 00, 40:FE 79", "reg.read_only"),
    ("ds3231", "68:00 59 59 23, 68:00, 68<00 00 00", ""),
    ("ds3231", "68:00 3B, 68:0E 1C", "reg.bcd"),
    ("ds3231", "68:00, 68<FF", "reg.bcd"),
    ("radio", "2033, E2, A01F2E3D, 0000/0033", ""),
    ("radio", "2033, C2, 0000/0008", ""),
    ("radio", "210102030405, 01000000/00010203", ""),
    ("radio", "210102030405, 010000000000/000102030406", "reg.readback"),
    ("radio", "210102", "reg.incomplete"),
]


def write_part(part, folder):
    (folder / "datasheet.toml").write_text(_HEAD.format(part=part) + _PARTS[part])
    return folder


def sheet_of(part, folder):
    return datasheet(part, [write_part(part, folder) if part in _PARTS else CHIPS])


def trace_of(script):
    """Draw the frames in `script`, which commas separate.

    On I2C, "51:01 02" is a write and "51<01 02" a read. A final "!" is a NACK of a write's last
    byte. SPI frames are as for `answered`.
    """
    frames = script.split(", ")
    if ":" not in script:
        return answered(*frames)

    def draw(master):
        for frame in frames:
            is_read = "<" in frame
            data = [int(frame[:2], 16) << 1 | is_read, *bytes.fromhex(frame[3:].rstrip("!"))]
            master.start()
            for index, byte in enumerate(data, start=1):
                for shift in range(7, -1, -1):
                    master.bit(byte >> shift & 1)
                master.bit(int(index == len(data) and (is_read or frame.endswith("!"))))
            master.stop()

    return i2c_trace(draw=draw, answers=False)
