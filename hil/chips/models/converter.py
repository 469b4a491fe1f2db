"""The emulated boost converter, with its over-voltage protection."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hil.chips.models.base import Model

# Assumptions of the emulator, not figures from a datasheet.
DIODE_DROP = 0.3  # In volts.
SINK_HEADROOM = 0.5  # In volts.
QUIESCENT_AMPS = 1e-3
EFFICIENCY = 0.83
_RIPPLE_NANOSECONDS = 8_000_000  # One swing of an output that is in over-voltage.


class Converter:
    """Works out the output voltage and the supply current of a chip.

    It asks the chip for everything, even for its own results, so that a subclass of `Model` can
    override any of them.
    """

    def __init__(self, chip: "Model") -> None:
        self._chip = chip

    def output(self, progress: float) -> float:
        """Return the output's mean voltage, at a `progress` of the soft start from 0 to 1."""
        # A boost converter that is off passes its input on through the diode.
        idle = max(self._chip.supply - DIODE_DROP, 0)
        return idle + (self._target(idle) - idle) * progress

    def ripple(self) -> float:
        """Return the volts from the mean of an output that swings between the OVP thresholds."""
        chip = self._chip
        phase = chip.clock.now % _RIPPLE_NANOSECONDS / _RIPPLE_NANOSECONDS
        triangle = abs(2 * phase - 1) - 0.5
        return triangle * chip.figure("ovp-hysteresis", otherwise=0) * chip.sheet.ovp_ratio

    def input_current(self) -> float:
        """Return the amperes that the chip draws while it is awake."""
        chip = self._chip
        load = sum(chip.current(sink) for sink in chip.leds)
        if not chip.sheet.output:
            return QUIESCENT_AMPS + load
        step_up = chip.boost_output(1) / chip.supply
        return QUIESCENT_AMPS + load * (step_up / EFFICIENCY)

    def _target(self, idle: float) -> float:
        chip = self._chip
        if chip.in_over_voltage:
            hysteresis = chip.figure("ovp-hysteresis", otherwise=0)
            at_the_pin = chip.figure("ovp-threshold") - hysteresis / 2
            return at_the_pin * chip.sheet.ovp_ratio
        if "string" in chip.sheet.settings:
            return max(chip.sheet.number("string") + SINK_HEADROOM, idle)
        return chip.supply
