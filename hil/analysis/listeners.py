"""How the pytest plugin hears of each result of `hil.check`. The plugin imports this in every run, so it is light."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hil.analysis.result import CheckResult

Listener = Callable[["CheckResult"], None]
_listeners: list[Listener] = []


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Give `listener` every result of `hil.check` while the block runs, with the waveforms of its findings."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def current_listeners() -> tuple[Listener, ...]:
    """Return the listeners that are to get a result."""
    return tuple(_listeners)
