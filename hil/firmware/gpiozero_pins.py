"""A pin factory on which gpiozero's own classes drive the emulated chip."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpiozero import Device
from gpiozero.pins.mock import MockFactory, MockPWMPin

from hil.firmware.mcu import Mcu
from hil.firmware.wiring import PinMap


class _Pin(MockPWMPin):  # type: ignore[misc]
    """gpiozero's mock keeps the pin's settings and checks them, and each change goes on to the circuit."""

    def _set_function(self, value: str) -> None:
        super()._set_function(value)
        self._show()

    def _set_state(self, value: float) -> None:
        super()._set_state(value)
        self._show()

    def _get_state(self) -> float:
        mcu = self.factory.mcu
        return float(mcu.read(self._line()) if mcu and self._function == "input" else self._state)

    def output_with_state(self, state: float) -> None:
        """In one step, as on a real pin."""
        self._state = state
        self.function = "output"

    def _set_frequency(self, value: float | None) -> None:
        super()._set_frequency(value)
        self._show()

    def _line(self) -> Any:
        return self.factory.wiring.line(int(self.info.name.removeprefix("GPIO")))

    def _show(self) -> None:
        if not (mcu := self.factory.mcu):
            return
        if self._function != "output":
            mcu.write(self._line(), None)
        else:
            mcu.pwm(self._line(), getattr(self, "_frequency", None) or 0, float(self._state))


@contextmanager
def default_factory(mcu: Mcu, wiring: PinMap) -> Iterator[Any]:
    """Pins have Broadcom's numbers."""
    factory, before = MockFactory(pin_class=_Pin), Device.pin_factory
    factory.reset()
    factory.mcu, factory.wiring, Device.pin_factory = mcu, wiring, factory
    try:
        yield factory
    finally:
        factory.mcu, Device.pin_factory = None, before
        factory.reset()
