"""Getting through a shutdown whatever happens."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager


def stop_signals() -> list[int]:
    """Those that would end the process with no teardown. A hang-up that nohup has ignored stays so."""
    hang_up = getattr(signal, "SIGHUP", None)
    return [signal.SIGTERM, *([hang_up] if hang_up and signal.getsignal(hang_up) != signal.SIG_IGN else [])]


@contextmanager
def handling_signals(handler: Callable[..., object], *numbers: int) -> Iterator[None]:
    """Give these signals to `handler` while the block runs. Outside the main thread it does nothing."""
    in_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handler) for number in numbers if in_main}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, old)


def do_all(steps: Iterable[Callable[[], object]]) -> None:
    """Take every step though some fail, and then raise the first failure.

    Ctrl-C and SIGTERM are held back until the end, so each step must have a deadline of its own.
    """
    failures: list[BaseException] = []
    with handling_signals(lambda *_: failures.insert(0, KeyboardInterrupt()), signal.SIGINT, *stop_signals()):
        for step in steps:
            try:
                step()
            except BaseException as error:
                failures.append(error)
    if failures:
        raise failures[0]
