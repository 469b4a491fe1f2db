"""The host's side of the AAT1236."""

from collections.abc import Iterable

from hil.chips.drivers.i2c import I2cDriver
from hil.errors import Refused


class Aat1236(I2cDriver):
    """Two groups of sinks, A and B, with a step for each group and a switch for each sink."""

    def set_brightness(self, a: int, b: int) -> None:
        """Write BR_CTRL with a step for each group: 0 is full scale and 15 is 9 %."""
        for code in (a, b):
            self.datasheet.fraction(code)
        sinks = self.datasheet.sinks
        self.write_fields([(sinks["A1"].level, a), (sinks["B1"].level, b)])

    def set_channels(self, lit: Iterable[str]) -> None:
        """Write CH_CTRL so that these sinks are on and the others off."""
        sinks, wanted = self.datasheet.sinks, set(lit)
        for stranger in wanted - set(sinks):
            raise Refused(f"the AAT1236 has no sink {stranger!r}; choose from {', '.join(sinks)}")
        self.write_fields([(sink.enable, int(name in wanted)) for name, sink in sinks.items()])


DRIVER = Aat1236
