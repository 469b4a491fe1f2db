"""A temperature forcer, through a class of the user's."""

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
    """What a bench file's `temperature.factory` returns when it is called with no arguments."""

    def set(self, celsius: float, zone: str) -> None:
        """Return once the junction is at `celsius`, or raise; it must not wait for ever. An empty zone is all."""

    def close(self) -> None:
        """Called once, when the rig is closed."""


class Forcer:
    """Whatever the user's class raises becomes a BenchFault."""

    def __init__(self, table: TemperatureTable, pacer: Pacer) -> None:
        module, _, name = table.factory.partition(":")
        try:
            self._own: Temperature = getattr(importlib.import_module(module), name)()
        except Exception as error:
            raise BenchFault(
                f"temperature.factory {table.factory} failed: {type(error).__name__}: {error}"
            ) from error
        self._pacer = pacer
        self._held_at: float | None = (
            None  # None if that is not known, or not the same in every zone.
        )

    def close(self) -> None:
        """Close the user's object."""
        self._call(self._own.close, CLOSE_SECONDS, "the temperature forcer could not be closed")

    def set(self, celsius: float, zone: str = "") -> None:
        """In a thread, so that a repeating waveform goes on through a long wait."""
        if celsius == self._held_at:
            return
        self._held_at = None
        self._call(
            lambda: self._own.set(celsius, zone), MOVE_SECONDS, "the temperature could not be set"
        )
        self._held_at = None if zone else celsius

    def _call(self, function: Callable[[], None], seconds: float, failure: str) -> None:
        call = start_call(function)
        if not call.wait(self._pacer, seconds):
            raise BenchFault(f"{failure}: it took over {duration(seconds)}")
        if call.error:
            raise BenchFault(f"{failure}: {call.error}") from call.error
