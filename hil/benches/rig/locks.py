"""File locks that keep two runs on this computer, of any users, off the same hardware."""

import hashlib
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from hil.benches.rig.config import RigConfig
from hil.benches.rig.resources import instrument_names
from hil.errors import BenchFault
from hil.trace.quantity import parse

POLL_SECONDS = 0.05


def lock_folder() -> Path:
    """Return the folder of the lock files. It is the same for every user, whatever TMPDIR says."""
    if sys.platform == "win32":
        return Path(os.environ.get("PROGRAMDATA", r"C:\ProgramData"), "aat-hil")
    return Path("/tmp")


def lock_files(config: RigConfig) -> dict[Path, str]:
    """Return a lock file for each piece of hardware, with the words that name it in a message.

    The key `lock` stands in for the adapters and the analyzer. Instruments are always locked.
    """
    if config.file.lock:
        names = {config.file.lock}
    else:
        names = {port.url.rpartition("/")[0] for port in config.ports.values()}
        names.add(config.file.analyzer.driver)
    labels = dict.fromkeys(names, f"the rig {config.path.name}")
    if not config.is_simulated:
        for table in config.instruments:
            label = f"the instrument {table.resource} of the rig {config.path.name}"
            labels |= dict.fromkeys(instrument_names(table.resource), label)
    files = {}
    for name, label in labels.items():
        digest = hashlib.sha256(name.encode()).hexdigest()[:16]
        files[lock_folder() / f"aat-hil-{digest}.lock"] = label
    return files


@contextmanager
def locked(config: RigConfig, wait: float | None = None) -> Iterator[None]:
    """Hold all of a rig's locks. The system frees them when the process ends, so none goes stale.

    Args:
        config: The rig's bench file.
        wait: The most seconds to wait for another run. The default is the file's `lock_wait`.

    Raises:
        BenchFault: Another run holds some of the hardware, or a lock file cannot be opened.
    """
    if wait is None:
        wait = parse(config.file.lock_wait, "s")
    # Every run takes its locks in the same order, so two runs cannot wait for each other.
    files = sorted(lock_files(config).items())
    deadline = time.monotonic() + wait
    with ExitStack() as held_locks:
        for path, label in files:
            try:
                while not _try_lock(path, held_locks):
                    if time.monotonic() >= deadline:
                        raise BenchFault(
                            f"another run is using {label}; wait for it, or raise lock_wait"
                        )
                    time.sleep(POLL_SECONDS)
            except OSError as error:
                raise BenchFault(f"cannot lock the rig: {path}: {error.strerror}") from error
        yield


if sys.platform == "win32":
    from filelock import FileLock, Timeout

    def _try_lock(path: Path, held_locks: ExitStack) -> bool:
        try:
            held_locks.enter_context(FileLock(path, timeout=0, mode=0o666))
        except Timeout:
            return False
        return True

else:
    import fcntl

    def _try_lock(path: Path, held_locks: ExitStack) -> bool:
        with ExitStack() as attempt:
            descriptor = _open_shared(path)
            attempt.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
            held_locks.enter_context(attempt.pop_all())
        return True

    def _open_shared(path: Path) -> int:
        """Open a lock file that may belong to another user. Reading it is enough for flock."""
        flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
        try:
            descriptor = os.open(path, flags | os.O_CREAT | os.O_EXCL, 0o666)
        except FileExistsError:
            # With fs.protected_regular, Linux refuses O_CREAT on another user's file in /tmp.
            return os.open(path, flags)
        os.fchmod(descriptor, 0o666)  # The umask must not shut other users out.
        return descriptor
