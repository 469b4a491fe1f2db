"""The emulated AAT1236.

`I2cModel` provides the bus, the registers and the boost converter. This module adds what happens
when a sink is tied off or its LED string is open.
"""

from enum import StrEnum

from hil.chips.models.base import NO_CURRENT, Led
from hil.chips.models.i2c import I2cModel

# Our assumption: while a string is open, the other sinks carry 30 % to 160 % of their set current.
_UNREGULATED_GAIN_MIN = 0.3
_UNREGULATED_GAIN_MAX = 1.6


class Aat1236Quirk(StrEnum):
    """Behaviour that the datasheet leaves open. The values seed random draws: do not edit them."""

    TAKES_OPEN_STRING_FOR_TIE = "takes an open string for a tie"


class Aat1236Model(I2cModel):
    """An AAT1236. It detects tied-off sinks only at start-up, and lists them in `tied_off`."""

    def reset(self) -> None:
        super().reset()
        self.tied_off: set[str] = set()

    def wake(self) -> None:
        super().wake()
        looks_tied_off = [Led.UNUSED]
        # At start-up an open string leaves its pin as low as a tie to ground does.
        if self.specimen.does(Aat1236Quirk.TAKES_OPEN_STRING_FOR_TIE):
            looks_tied_off.append(Led.OPEN)
        self.tied_off = {sink for sink, led in self.leds.items() if led in looks_tied_off}

    def sink_share(self, sink: str) -> float:
        if sink in self.tied_off:
            return 0.0
        share = super().sink_share(sink)
        if self.specimen.is_drawn and self.in_over_voltage:
            gain = self.specimen.between(
                "unregulated", _UNREGULATED_GAIN_MIN, _UNREGULATED_GAIN_MAX, 1
            )
            return share * gain
        return share

    def boost_output(self, progress: float) -> float:
        if not self.converting:
            return 0.0  # The input switch disconnects the output.
        return super().boost_output(progress)

    @property
    def in_over_voltage(self) -> bool:
        """Whether an enabled sink gets no current, which makes the converter raise its output."""
        if not self.converting:
            return False
        for sink, led in self.leds.items():
            if led in NO_CURRENT and self.sink_enabled(sink) and sink not in self.tied_off:
                return True
        return False


MODEL = Aat1236Model
