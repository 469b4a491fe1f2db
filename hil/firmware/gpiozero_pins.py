"""A pin factory on which gpiozero's own classes drive the emulated chip."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpiozero import Device
from gpiozero.pins.mock import MockFactory, MockPWMPin

from hil.firmware.mcu import Mcu
from hil.firmware.wiring import PinMap


class _Pin(MockPWMPin):  # type: ignore[misc]
    """A gpiozero mock pin that also passes each change on to the circuit."""

    def _set_function(self, value: str) -> None:
        super()._set_function(value)
        self._apply()

    def _set_state(self, value: float) -> None:
        super()._set_state(value)
        self._apply()

    def _get_state(self) -> float:
        mcu = self.factory.mcu
        if mcu and self._function == "input":
            return float(mcu.read(self._line()))
        return float(self._state)

    def output_with_state(self, state: float) -> None:
        """Make the pin an output at `state` in one step, with no glitch."""
        self._state = state
        self.function = "output"

    def _set_frequency(self, value: float | None) -> None:
        super()._set_frequency(value)
        self._apply()

    def _line(self) -> Any:
        return self.factory.wiring.line(int(self.info.name.removeprefix("GPIO")))

    def _apply(self) -> None:
        mcu = self.factory.mcu
        if not mcu:  # The driver's run has ended.
            return
        if self._function != "output":
            mcu.write(self._line(), None)
        else:
            frequency = getattr(self, "_frequency", None) or 0
            mcu.pwm(self._line(), frequency, duty=float(self._state))


@contextmanager
def default_factory(mcu: Mcu, wiring: PinMap) -> Iterator[Any]:
    """Make gpiozero use the emulated chip's pins, with Broadcom's numbers, inside the block."""
    factory = MockFactory(pin_class=_Pin)
    previous_factory = Device.pin_factory
    factory.reset()
    factory.mcu = mcu
    factory.wiring = wiring
    Device.pin_factory = factory
    try:
        yield factory
    finally:
        factory.mcu = None
        Device.pin_factory = previous_factory
        factory.reset()
