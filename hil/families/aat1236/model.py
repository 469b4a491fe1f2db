"""The emulated AAT1236."""

from enum import StrEnum

from hil.chips.models.base import Led
from hil.chips.models.i2c import I2cModel


class Aat1236Quirk(StrEnum):
    """What the datasheet leaves open. The values seed the draw, so they must stay as they are."""

    TAKES_OPEN_STRING_FOR_TIE = "takes an open string for a tie"


class Aat1236Model(I2cModel):
    """Looks for tied-off sinks only as it wakes, and keeps them in `tied_off`."""

    def reset(self) -> None:
        super().reset()
        self.tied_off: set[str] = set()

    def wake(self) -> None:
        super().wake()
        # At start-up an open string leaves its pin as low as a tie to ground does.
        low = (
            (Led.UNUSED, Led.OPEN)
            if self.specimen.does(Aat1236Quirk.TAKES_OPEN_STRING_FOR_TIE)
            else (Led.UNUSED,)
        )
        self.tied_off = {sink for sink, led in self.leds.items() if led in low}

    def sink_share(self, sink: str) -> float:
        if sink in self.tied_off:
            return 0.0
        unregulated = self.specimen.is_drawn and self.in_over_voltage
        return super().sink_share(sink) * (
            self.specimen.between("unregulated", 0.3, 1.6, 1) if unregulated else 1
        )

    def boost_output(self, progress: float) -> float:
        """The input switch disconnects the output while the converter is off."""
        return super().boost_output(progress) if self.converting else 0.0

    @property
    def in_over_voltage(self) -> bool:
        """The boost raises its output for as long as any working sink sees no voltage."""
        starved = (sink for sink, led in self.leds.items() if led in (Led.OPEN, Led.UNUSED))
        return self.converting and any(
            self.sink_enabled(sink) and sink not in self.tied_off for sink in starved
        )


MODEL = Aat1236Model
