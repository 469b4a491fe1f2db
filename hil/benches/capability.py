"""What a test may need from a bench."""

from enum import Enum

from hil.errors import MissingCapability


class Capability(Enum):
    """Each value is what would give a rig the capability."""

    CURRENT = "a meter in series with each sink"
    SUPPLY_CURRENT = "a meter in series with the supply"
    VOLTAGE = "a meter on the outputs"
    SUPPLY = "a programmable supply"
    TEMPERATURE = "a temperature forcer"
    LED_FAULTS = "relays that open, short and tie off LEDs"
    SOURCE = "a programmable source on the analog inputs"
    LEVEL_SHIFTERS = "level shifters on the chip's own rail, so that an enable can rise with the supply"
    INSTANT_HEAT = "heat that comes and goes in no time; only the emulator has it"
    PROBE = "an analyzer channel on that line"
    WAVEFORM = "an adapter port that can make that waveform"
    RESOLUTION = "a faster analyzer"
    EDGE_TIMING = "a pattern generator that places every bus edge; only the emulator does"
    SCOPE = "an oscilloscope; only the emulator has one"
    BOARD = "other resistors or address straps; only the emulator changes them"

    def missing(self, detail: str = "") -> MissingCapability:
        """The error that skips a test for want of this, for the caller to raise."""
        return MissingCapability(
            f"missing capability {self.name}{f' ({detail})' if detail else ''}: needs {self.value}"
        )
