"""The modules that a Python driver imports on its board: MicroPython's, and RPi.GPIO."""

from typing import Any

from hil.firmware.stand_ins import micropython, rpi_gpio

MODULES: dict[str, Any] = micropython.MODULES | rpi_gpio.MODULES
"""The stand-in modules, keyed by the name that a driver imports."""
