"""Driving an S²Cwire part."""

from hil.buses.waveforms import burst, pattern
from hil.chips.drivers.base import Driver
from hil.trace.quantity import Quantity, parse


class PulseDriver(Driver):
    """The timing of bursts on EN/SET."""

    @property
    def pulse(self) -> float:
        """A low or high time with room to every limit."""
        low, high = map(self.datasheet.sure_limit, ("s2c.t_low", "s2c.t_high"))
        shortest = max(
            low.min or 0, high.min or 0, 0.5 / self.datasheet.rule_limit("s2c.rate").high
        )
        return min(4 * shortest, (shortest + min(low.high, high.high)) / 2)

    @property
    def latch_wait(self) -> float:
        """The seconds to stay high after a burst: 10 % over the longest latch time."""
        return 1.1 * self.datasheet.latch_time


class S2cDriver(PulseDriver):
    """Sets a step by a burst of edges on EN/SET, and refuses timing that the datasheet does not allow."""

    def turn_on(self) -> None:
        self.set_code(self.datasheet.brightest)

    def set_code(
        self, code: int, low: Quantity | None = None, high: Quantity | None = None
    ) -> None:
        """`code` rising edges on EN/SET, then high until they are latched."""
        self.datasheet.fraction(code)
        low, high = (self.pulse if time is None else parse(time, "s") for time in (low, high))
        for rule, value in (
            ("s2c.t_low", low),
            ("s2c.t_high", high),
            ("s2c.rate", 1 / (low + high or 1)),
        ):
            self.require(rule, value)
        if self.datasheet.counts_onward:
            self.shut_down()
        self.host.play(pattern("en", burst(code, low, high, self.latch_wait)))
