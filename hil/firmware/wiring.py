"""Which of the chip's lines a driver's pin numbers are."""

from collections.abc import Mapping
from typing import Any

from hil.firmware.mcu import Mcu


class PinMap:
    """`pins` gives the pin for each line. Lines on one pin move together. One that the chip lacks is refused."""

    def __init__(self, mcu: Mcu, pins: Mapping[str, Any]) -> None:
        self._mcu = mcu
        self._lines = {pin: mcu.require_line(line) for line, pin in pins.items()}
        mcu.tied = {
            line: self._lines[pin] for line, pin in pins.items() if line != self._lines[pin]
        }

    def line(self, pin: object) -> str | None:
        """None for a pin that goes elsewhere, which a failure then mentions."""
        if pin not in self._lines:
            self._mcu.unwired.add(pin)
        return self._lines.get(pin)
