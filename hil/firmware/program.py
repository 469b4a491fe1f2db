"""What a trial needs of a driver, whether it is a host build, an AVR image or Python."""

import os
import select
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass

from hil.errors import FirmwareFailure
from hil.firmware.mcu import Mcu

Run = Callable[[int, Mapping[str, object]], None]
"""Runs a statement, by its number, with these arguments."""
Start = Callable[[Mcu], AbstractContextManager[Run]]
"""Boots the driver on a microcontroller."""


class Hung(BaseException):
    """The driver did not return in time.

    This is not an Exception, so that neither the driver nor Hypothesis catches it and tries again.
    """


class Raised(FirmwareFailure):
    """A Python driver raised an exception."""


@dataclass(frozen=True)
class Program:
    """A driver that is ready to run.

    Attributes:
        start: Boots the ordinary build.
        sanitized: Boots a host build that stops at undefined behaviour.
        narrow: Boots a host build whose clock has 32 bits even where `long` has 64.
        clock_wraps: Whether the driver's clock can be set to wrap around.
        close: Releases the program's resources.
    """

    start: Start
    sanitized: Start | None = None
    narrow: Start | None = None
    clock_wraps: bool = True
    close: Callable[[], object] = lambda: None


def read_before(deadline: float, pipe: int, max_bytes: int) -> bytes:
    """Return the next bytes from a child process's `pipe`, or none if the child has closed it.

    Raises:
        Hung: Nothing came before the `deadline`, which is a value of `time.monotonic`.
    """
    time_left = deadline - time.monotonic()
    if time_left <= 0:
        raise Hung
    readable, _, _ = select.select([pipe], [], [], time_left)
    if not readable:
        raise Hung
    return os.read(pipe, max_bytes)
