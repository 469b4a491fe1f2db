"""Controlling a temperature forcer or chamber, through a class that the user supplies."""

import importlib
from collections.abc import Callable
from typing import Protocol

from hil.benches.rig.clock import Pacer
from hil.benches.rig.file_schema import TemperatureTable
from hil.benches.rig.worker import start_call
from hil.errors import BenchFault
from hil.text import duration

# These are our assumptions. A chamber may take 25 minutes for a move.
MOVE_SECONDS = 1800
CLOSE_SECONDS = 60


class Temperature(Protocol):
    """The interface of a user's temperature forcer. Implement both `set` and `close`.

    A bench file names the class as `temperature.factory`. It is called with no arguments.
    """

    def set(self, celsius: float, zone: str) -> None:
        """Return once the junction is at the temperature, or raise. Never wait for ever.

        Args:
            celsius: The wanted junction temperature.
            zone: One of the bench file's `temperature.zones`, or "" for all of them.
        """

    def close(self) -> None:
        """Release the equipment. This is called once, when the rig is closed."""


class Forcer:
    """Wraps the user's forcer: each call gets a deadline, and any error becomes a BenchFault."""

    def __init__(self, table: TemperatureTable, pacer: Pacer) -> None:
        module, _, name = table.factory.partition(":")
        try:
            self._device: Temperature = getattr(importlib.import_module(module), name)()
        except Exception as error:
            raise BenchFault(
                f"temperature.factory {table.factory} failed: {type(error).__name__}: {error}"
            ) from error
        self._pacer = pacer
        # This is None while the temperature is unknown, or differs between zones.
        self._celsius: float | None = None

    def close(self) -> None:
        """Close the user's object."""
        self._call(self._device.close, CLOSE_SECONDS, "the temperature forcer could not be closed")

    def set(self, celsius: float, zone: str = "") -> None:
        """Move to a temperature, unless every zone is already there."""
        if celsius == self._celsius:
            return
        self._celsius = None
        self._call(
            lambda: self._device.set(celsius, zone),
            MOVE_SECONDS,
            "the temperature could not be set",
        )
        self._celsius = None if zone else celsius

    def _call(self, function: Callable[[], None], seconds: float, failure: str) -> None:
        """Call the user's code in a thread, so that waveforms keep running during a long wait."""
        call = start_call(function)
        if not call.wait(self._pacer, seconds):
            raise BenchFault(f"{failure}: it took over {duration(seconds)}")
        if call.error:
            raise BenchFault(f"{failure}: {call.error}") from call.error
