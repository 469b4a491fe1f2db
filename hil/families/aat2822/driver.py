"""The commands that a test sends to an AAT282x.

EN switches the rails. WEN switches the backlight, and PWM on WDIM dims it.
"""

from collections.abc import Iterator

from hil.chips.datasheet import Datasheet
from hil.chips.drivers.base import Host
from hil.chips.drivers.pwm import PwmDriver
from hil.errors import Refused
from hil.families.aat2822.rails import facts, nominal_voltage
from hil.trace.quantity import Quantity


class Aat2822(PwmDriver):
    """The driver of an AAT2822 to AAT2825.

    Raises:
        Refused: The board's divider sets AVDD outside its range.
    """

    def __init__(self, host: Host, datasheet: Datasheet, address: int | None = None) -> None:
        super().__init__(host, datasheet, address)
        self.require("avdd-range", nominal_voltage(datasheet, "AVDD"))

    def power_rails(self, on: bool) -> None:
        """Switch the rails `on` or off with EN, and wait until they have followed.

        The wait ends at the latest after the `rail_time` or `drain_time` setting.
        """
        self.host.set_line("en", int(on))
        timeout = self.datasheet.number("rail_time" if on else "drain_time")
        settle = self.datasheet.settle
        waited = 0.0
        while waited < timeout and not self._rails_are(on):
            pause = max(settle, waited)  # The pauses double, so a slow rail takes few polls.
            self.host.wait(pause)
            waited += pause
        self.host.wait(settle)

    def move_outputs(self) -> Iterator[str]:
        self.power_rails(True)
        yield from facts(self.datasheet).order

    def _rails_are(self, up: bool) -> bool:
        """Return whether all rails are up, or all are down if `up` is false.

        A rail that is not probed is never seen up, so it gets the whole time to rise.
        """
        rails = facts(self.datasheet).order
        return all(bool(self.host.level(rail)) == up for rail in rails)

    @property
    def enable_lines(self) -> tuple[str, ...]:
        if self.datasheet.sinks:
            return ("en", "wen", "pwm")
        return ("en",)

    def enable_backlight(self, on: bool) -> None:
        """Switch the backlight `on` or off with WEN, without waiting.

        Raises:
            Refused: The part has no backlight.
        """
        self._require_backlight()
        self.host.set_line("wen", int(on))

    def set_duty(self, duty: float, frequency: Quantity | None = None) -> None:
        self._require_backlight()
        super().set_duty(duty, frequency)

    def turn_on(self) -> None:
        """Cycle the enables to clear any latched fault, then start the rails and the backlight.

        The backlight starts last, so that the two converters do not draw their inrush together.
        """
        self.shut_down()
        self.power_rails(True)
        if self.datasheet.sinks:
            self.set_duty(1)
            self.enable_backlight(True)

    def shut_down(self) -> None:
        if self.datasheet.sinks:
            self.enable_backlight(False)
        self.power_rails(False)

    def _require_backlight(self) -> None:
        if not self.datasheet.sinks:
            raise Refused(f"{self.datasheet.part} has no backlight; the AAT2822 and AAT2823 do")


DRIVER = Aat2822
