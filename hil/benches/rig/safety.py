"""Keeping two runs off one rig, and getting through a shutdown whatever happens."""

import hashlib
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from hil.benches.rig.config import RigConfig
from hil.errors import BenchFault
from hil.trace.quantity import parse


def lock_files(config: RigConfig) -> list[Path]:
    """One for each piece of hardware, so that two bench files that share any of it exclude each other."""
    names = (
        [config.file.lock]
        if config.file.lock
        else {port.url.rpartition("/")[0] for port in config.ports.values()} | {config.file.analyzer.driver}
    )
    return sorted(
        Path(tempfile.gettempdir(), f"aat-hil-{hashlib.sha256(name.encode()).hexdigest()[:16]}.lock") for name in names
    )


@contextmanager
def locked(config: RigConfig, wait: float | None = None) -> Iterator[None]:
    """The system frees the lock when its process ends, so it cannot go stale."""
    with ExitStack() as held:
        for path in lock_files(config):
            try:
                held.enter_context(
                    FileLock(path, parse(config.file.lock_wait, "s") if wait is None else wait, mode=0o666)
                )
            except Timeout:
                raise BenchFault(
                    f"another run is using the rig {config.path.name}; wait for it, or raise lock_wait"
                ) from None
            except OSError as error:
                raise BenchFault(f"cannot lock the rig: {path}: {error.strerror}") from error
        yield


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
    """Take every step though some fail, and let no Ctrl-C cut them short. Then raise the first failure."""
    failures: list[BaseException] = []
    with handling_signals(lambda *_: failures.insert(0, KeyboardInterrupt()), signal.SIGINT, *stop_signals()):
        for step in steps:
            try:
                step()
            except Exception as error:
                failures.append(error)
    if failures:
        raise failures[0]
