"""Handling the signals that ask a process to stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def stop_signals() -> list[int]:
    """Return the signals that would end the process without clean-up, except those nohup hides."""
    numbers: list[int] = [signal.SIGTERM]
    hang_up = getattr(signal, "SIGHUP", None)  # Windows has none.
    if hang_up and signal.getsignal(hang_up) != signal.SIG_IGN:
        numbers.append(hang_up)
    return numbers


@contextmanager
def handling_signals(handler: Callable[..., object], *numbers: int) -> Iterator[None]:
    """Send these signals to `handler` during the block. It does nothing outside the main thread."""
    previous = {}
    if threading.current_thread() is threading.main_thread():
        previous = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, old)
