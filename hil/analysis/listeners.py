"""Passes each result of `hil.check` to the pytest plugin.

The plugin imports this module in every pytest run, so it must import nothing heavy.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hil.analysis.result import CheckResult

Listener = Callable[["CheckResult"], None]
_listeners: list[Listener] = []


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Call `listener` with every result of `hil.check` during the block."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def current_listeners() -> tuple[Listener, ...]:
    """Return the listeners that are to get a result."""
    return tuple(_listeners)
