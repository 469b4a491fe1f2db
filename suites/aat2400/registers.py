"""The register layout of an AAT2400 and its AAT2401, from the datasheet's register tables.

Each chip of the pair is a zone. The master has the sinks CS1 to CS8, and the slave CS9 to CS16.

    DOTn              sink n's current while it conducts
    GSn_MSB, _LSB     sink n's on time (gray scale), in counts of a frame
    DLYn_MSB, _LSB    sink n's delay from VSYNC, in counts
    CTLz              one enable bit for each sink of zone z, with its first sink in bit 0
    OTMPz             bits 1-0: the zone's temperature status; bit 2: Config
    FAULTk            two bits for each of four sinks, with the first sink in bits 1-0
    FAULT_REPORTINGk  laid out like FAULTk; a set bit keeps that fault off the FAULT pin
"""

from functools import cache

COUNTS = 4096  # In one frame, on the internal PLL.
# The ends of the range that the datasheet recommends for a gray scale or a delay on the PLL.
LEAST_WORD = 4
MOST_WORD = 0xFFB
# A sink's two bits in a fault register.
OPEN = 0b01
SHORT = 0b10
# In an OTMP register.
CONFIG = 0b100  # Keeps the thermal warning off the FAULT pin.
THERMAL_SHUTDOWN = 0b11
# The number in the names of each zone's registers.
ZONES = {"master": 1, "slave": 2}


@cache
def sink_number(sink):
    return int(sink.removeprefix("CS"))


def zone_of(sink):
    return "master" if sink_number(sink) <= 8 else "slave"


def zones(sheet):
    """Return the zones that the part has."""
    return [zone for zone in ZONES if control_register(zone) in sheet.registers]


def control_register(zone):
    return f"CTL{ZONES[zone]}"


def fault_field(sink):
    """Return the number of a sink's fault register, and the shift of its two bits in it."""
    register, position = divmod(sink_number(sink) - 1, 4)
    return register + 1, 2 * position


def word_registers(prefix, words):
    """Return the register values that set each sink's word. `prefix` is "GS" or "DLY"."""
    values = {}
    for sink, word in words.items():
        values[f"{prefix}{sink_number(sink)}_LSB"] = word & 0xFF
        values[f"{prefix}{sink_number(sink)}_MSB"] = (word >> 8) & 0xFF
    return values
