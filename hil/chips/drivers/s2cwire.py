"""The driver of an S²Cwire part."""

from hil.buses.waveforms import burst, pattern
from hil.chips.drivers.base import TIME_MARGIN, Driver
from hil.trace.quantity import Quantity, parse


class PulseDriver(Driver):
    """Chooses the timing of bursts on EN/SET, for the S²Cwire and AS²Cwire drivers."""

    @property
    def pulse(self) -> float:
        """The default low and high time in seconds, which has a margin to every limit."""
        low, high = map(self.datasheet.sure_limit, ("s2c.t_low", "s2c.t_high"))
        half_period = 0.5 / self.datasheet.rule_limit("s2c.rate").high
        shortest = max(low.min or 0, high.min or 0, half_period)
        longest = min(low.high, high.high)
        return min(4 * shortest, (shortest + longest) / 2)

    @property
    def latch_wait(self) -> float:
        """The seconds to stay high after a burst: 10 % over the longest latch time."""
        return TIME_MARGIN * self.datasheet.latch_time


class S2cDriver(PulseDriver):
    """Sets a current step by a burst of edges on EN/SET."""

    def turn_on(self) -> None:
        self.set_code(self.datasheet.brightest)

    def set_code(
        self, code: int, low: Quantity | None = None, high: Quantity | None = None
    ) -> None:
        """Send a burst of rising edges, and keep EN/SET high until the chip has latched it.

        Args:
            code: The step's code, which is the number of rising edges.
            low: The low time of each pulse, in seconds or as text such as "2 us".
            high: The high time of each pulse. Both times default to `pulse`.

        Raises:
            Refused: The part has no such code, or the datasheet does not allow the timing.
        """
        self.datasheet.fraction(code)  # This raises for an unknown code.
        low = self.pulse if low is None else parse(low, "s")
        high = self.pulse if high is None else parse(high, "s")
        period = low + high
        self.require("s2c.t_low", low)
        self.require("s2c.t_high", high)
        self.require("s2c.rate", 1 / (period or 1))
        if self.datasheet.counts_onward:
            # Such a chip would add this burst to its last code.
            self.shut_down()
        self.host.play(pattern("en", burst(code, low, high, self.latch_wait)))
