"""The emulated AAT1236."""

from hil.chips.models.base import Led
from hil.chips.models.i2c import I2cModel


class Aat1236Model(I2cModel):
    """Looks for tied-off sinks only as it wakes, and keeps them in `tied_off`."""

    def reset(self) -> None:
        super().reset()
        self.tied_off: set[str] = set()

    def wake(self) -> None:
        super().wake()
        self.tied_off = {sink for sink, led in self.leds.items() if led is Led.UNUSED}

    @property
    def in_over_voltage(self) -> bool:
        """The boost raises its output for as long as any working sink sees no voltage."""
        starved = (sink for sink, led in self.leds.items() if led in (Led.OPEN, Led.UNUSED))
        return self.converting and any(self.sink_enabled(sink) and sink not in self.tied_off for sink in starved)


MODEL = Aat1236Model
