"""Running every step of a shutdown, even after an error or Ctrl-C."""

import signal
from collections.abc import Callable, Iterable

from hil.signals import handling_signals, stop_signals


def do_all(steps: Iterable[Callable[[], object]]) -> None:
    """Run every step in order, even if some fail, and then raise the first failure.

    Ctrl-C and SIGTERM are deferred until the end, so each step must have a deadline of its own.
    """
    failures: list[BaseException] = []

    def defer_interrupt(*_: object) -> None:
        # It goes first, so that the interrupt is raised in preference to a step's error.
        failures.insert(0, KeyboardInterrupt())

    with handling_signals(defer_interrupt, signal.SIGINT, *stop_signals()):
        for step in steps:
            try:
                step()
            except BaseException as error:
                failures.append(error)
    if failures:
        raise failures[0]
