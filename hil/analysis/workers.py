"""A pool of worker processes that never outlive the program that started them."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from hil.signals import stop_signals

Submit = Callable[[Callable[[Any], Any], Any], Future[Any]]


@contextmanager
def worker_pool(size: int) -> Iterator[Submit]:
    """Yield a function that runs `task(argument)` in a worker. An interrupt ends the workers."""
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(size, initializer=_prepare_worker)
    try:
        yield lambda task, argument: pool.submit(_run, task, argument)
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _prepare_worker() -> None:
    # A terminal sends Ctrl-C to every process. Only the parent acts on it, and ends the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for number in stop_signals():
        signal.signal(number, lambda *_: sys.exit(1))
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent:
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)


def _run(task: Callable[[Any], Any], argument: Any) -> Any:
    try:
        return task(argument)
    except SystemExit:
        # The task has removed its temporary files. The pool would take SystemExit for a result and
        # start the next task, so the process ends here.
        os._exit(1)
