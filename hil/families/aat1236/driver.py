"""The commands that a test sends to an AAT1236 over I2C."""

from collections.abc import Iterable

from hil.chips.drivers.i2c import I2cDriver
from hil.errors import Refused


class Aat1236(I2cDriver):
    """The driver of an AAT1236.

    The sinks form two groups, A and B. Each group has a brightness step, and each sink a switch.

        chip.set_brightness(a=0, b=15)
        chip.set_channels(["A1", "B2"])
    """

    def set_brightness(self, a: int, b: int) -> None:
        """Write the brightness steps `a` and `b` of the two groups to BR_CTRL.

        Step 0 is full scale and step 15 is 9 % (datasheet, Table 1).
        """
        for code in (a, b):
            self.datasheet.fraction(code)  # Raises an error if there is no such step.
        sinks = self.datasheet.sinks
        self.write_fields([(sinks["A1"].level, a), (sinks["B1"].level, b)])

    def set_channels(self, lit: Iterable[str]) -> None:
        """Switch on the sinks named in `lit`, such as ["A1", "B2"], and switch the others off.

        Raises:
            Refused: The chip has no sink of that name.
        """
        sinks = self.datasheet.sinks
        wanted = set(lit)
        unknown = sorted(wanted - set(sinks), key=str)
        if unknown:
            raise Refused(f"the AAT1236 has no sink {unknown[0]!r}; choose from {', '.join(sinks)}")
        switches = [(sink.enable, int(name in wanted)) for name, sink in sinks.items()]
        self.write_fields(switches)


DRIVER = Aat1236
