"""Working ahead on other cores. Inflating, parsing and numpy's loops all run without Python's lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from threading import Thread
from typing import Generic, TypeVar

A = TypeVar("A")
B = TypeVar("B")
_MOST_THREADS = 4


class _Job(Thread, Generic[A, B]):
    """Importing concurrent.futures would take longer than a short capture does to read."""

    def __init__(self, work: Callable[[A], B], item: A) -> None:
        super().__init__()
        self._work, self._item = work, item
        self._error: Exception | None = None
        self.start()

    def run(self) -> None:
        try:
            self._result = self._work(self._item)
        except Exception as error:
            self._error = error

    def result(self) -> B:
        self.join()
        if self._error:
            raise self._error
        return self._result


def mapped_ahead(work: Callable[[A], B], items: Iterable[A]) -> Iterator[B]:
    """Like `map`, with a few results made ahead of need."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    if cores == 1:
        yield from map(work, items)
        return
    coming: deque[_Job[A, B]] = deque()
    for item in items:
        coming.append(_Job(work, item))
        if len(coming) > min(cores, _MOST_THREADS):
            yield coming.popleft().result()
    while coming:
        yield coming.popleft().result()
