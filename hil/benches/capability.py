"""What a test may need from a bench."""

from enum import Enum

from hil.errors import MissingCapability


class Capability(Enum):
    """Something that a test needs from a bench, as in `bench.require(Capability.CURRENT)`.

    Each value describes the equipment that would give a rig the capability.
    """

    CURRENT = "a meter in series with each sink"
    SUPPLY_CURRENT = "a meter in series with the supply"
    VOLTAGE = "a meter on the outputs"
    SUPPLY = "a programmable supply"
    TEMPERATURE = "a temperature forcer"
    LED_FAULTS = "relays that open, short and tie off LEDs"
    SOURCE = "a programmable source on the pins"
    SMU = "a source-measure unit, which can also sink, go negative and force a current"
    LEVELS = "a source that sets the high or the low of a logic line"
    LOAD = "an electronic load on the output"
    LEVEL_SHIFTERS = "level shifters on the chip's own rail"
    PROBE = "an analyzer channel on that line"
    WAVEFORM = "an adapter port that can make that waveform"
    RESOLUTION = "a faster analyzer"
    EDGE_TIMING = "an adapter port on the bus, which places each edge"
    SCOPE = "an oscilloscope"
    BOARD = "relays that switch resistors, LEDs or address straps"
    INSTANT_HEAT = "heat that comes and goes in no time, as only the emulator has"
    FINER_STEPS = "finer steps than an FTDI adapter makes, as only the emulator has"
    LONGER_RECORD = "a longer record than an oscilloscope's screen holds, as only the emulator has"
    ANY_WAVEFORM = "a generator that makes lacking waveform exactly, as only the emulator has"
    EVERY_NODE = "a probe on lacking node at once, as only the emulator has"
    MANY_CHIPS = "a bus full of chips, as only the emulator has"

    @property
    def emulator_only(self) -> bool:
        """Whether only the emulator has this capability, whatever instruments a rig has."""
        return self in _EMULATOR_ONLY

    def missing(self, detail: str = "", *others: "Capability", case: str = "") -> MissingCapability:
        """Return the error that skips a test which lacks this capability. The caller raises it.

        Args:
            detail: Where the capability is missing, such as a node. The run's summary lists these
                places.
            others: Further capabilities that the test lacks.
            case: The value or condition that the test wanted. It appears only in this test's
                message.
        """
        lacking = list(dict.fromkeys([self, *others]))
        names = ", ".join(capability.name for capability in lacking)
        needs = ", and ".join(capability.value for capability in lacking)
        if detail or case:
            names += f" ({detail or case})"
        error = MissingCapability(f"missing capability {names}: needs {needs}")
        error.capabilities = [capability.name for capability in lacking]
        error.detail = detail
        return error


_EMULATOR_ONLY = {
    Capability.INSTANT_HEAT,
    Capability.FINER_STEPS,
    Capability.LONGER_RECORD,
    Capability.ANY_WAVEFORM,
    Capability.EVERY_NODE,
    Capability.MANY_CHIPS,
}
