"""The host's side of an AAT282x: EN for the rails, and WEN and WDIM for the backlight."""

from collections.abc import Iterator

from hil.chips.datasheet import Datasheet
from hil.chips.drivers.base import Host
from hil.chips.drivers.pwm import PwmDriver
from hil.errors import Refused
from hil.families.aat2822.rails import facts, nominal_voltage
from hil.trace.quantity import Quantity


class Aat2822(PwmDriver):
    """Refuses a board whose divider sets AVDD outside its range."""

    def __init__(self, host: Host, datasheet: Datasheet, address: int | None = None) -> None:
        super().__init__(host, datasheet, address)
        self.require("avdd-range", nominal_voltage(datasheet, "AVDD"))

    def power_rails(self, on: bool) -> None:
        """Set EN, and wait until the rails have followed, or for `rail_time` or `drain_time`."""
        self.host.set_line("en", int(on))
        waited, settle = 0.0, self.datasheet.settle
        while waited < self.datasheet.number(
            "rail_time" if on else "drain_time"
        ) and not self._rails_are(on):
            self.host.wait(max(settle, waited))
            waited += max(settle, waited)
        self.host.wait(settle)

    def move_outputs(self) -> Iterator[str]:
        self.power_rails(True)
        yield from facts(self.datasheet).order

    def _rails_are(self, up: bool) -> bool:
        """A rail that is not probed is never seen up, so it gets the whole time to rise."""
        return all(bool(self.host.level(rail)) == up for rail in facts(self.datasheet).order)

    @property
    def enable_lines(self) -> tuple[str, ...]:
        return ("en", "wen", "pwm") if self.datasheet.sinks else ("en",)

    def enable_backlight(self, on: bool) -> None:
        """Set WEN, with no wait. A part with no backlight refuses."""
        self._require_backlight()
        self.host.set_line("wen", int(on))

    def set_duty(self, duty: float, frequency: Quantity | None = None) -> None:
        self._require_backlight()
        super().set_duty(duty, frequency)

    def turn_on(self) -> None:
        """Cycling the enables clears a fault, and the backlight waits for the rails to spare the supply."""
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
