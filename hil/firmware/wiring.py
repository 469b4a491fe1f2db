"""Maps a driver's pin numbers to the emulated chip's lines."""

from collections.abc import Mapping
from typing import Any

from hil.firmware.mcu import Mcu


class PinMap:
    """The inverse of a test's `pins`, which gives the driver's pin for each line.

    Lines that share a pin move together. A line that the chip does not have is refused.
    """

    def __init__(self, mcu: Mcu, pins: Mapping[str, Any]) -> None:
        self._mcu = mcu
        self._lines = {pin: mcu.require_line(line) for line, pin in pins.items()}
        # If several lines share a pin, the last of them is driven and the others follow it.
        mcu.tied = {
            line: self._lines[pin] for line, pin in pins.items() if line != self._lines[pin]
        }

    def line(self, pin: object) -> str | None:
        """Return the line on `pin`, or None. An unwired pin is noted as a hint for failures."""
        if pin not in self._lines:
            self._mcu.unwired.add(pin)
        return self._lines.get(pin)
