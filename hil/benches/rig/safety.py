"""Getting through a shutdown whatever happens."""

import signal
from collections.abc import Callable, Iterable

from hil.signals import handling_signals, stop_signals


def do_all(steps: Iterable[Callable[[], object]]) -> None:
    """Take every step though some fail, and then raise the first failure.

    Ctrl-C and SIGTERM are held back until the end, so each step must have a deadline of its own.
    """
    failures: list[BaseException] = []
    with handling_signals(
        lambda *_: failures.insert(0, KeyboardInterrupt()), signal.SIGINT, *stop_signals()
    ):
        for step in steps:
            try:
                step()
            except BaseException as error:
                failures.append(error)
    if failures:
        raise failures[0]
