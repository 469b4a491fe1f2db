"""Lets a reader prepare its next blocks on other cores while the current block is decoded.

Threads are enough, because inflating, parsing and numpy's loops all release Python's global lock.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from threading import Thread
from typing import Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_MAX_THREADS = 4


class _Job(Thread, Generic[Item, Result]):
    """One call in a thread of its own.

    `concurrent.futures` would do, but importing it takes longer than reading a short capture.
    """

    def __init__(self, work: Callable[[Item], Result], item: Item) -> None:
        super().__init__()
        self._work = work
        self._item = item
        self._error: Exception | None = None
        self.start()

    def run(self) -> None:
        try:
            self._result = self._work(self._item)
        except Exception as error:
            self._error = error

    def result(self) -> Result:
        self.join()
        if self._error:
            raise self._error
        return self._result


def mapped_ahead(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield `work(item)` for each item in order, as `map` does, but compute a few in advance."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    if cores == 1:
        yield from map(work, items)
        return
    jobs: deque[_Job[Item, Result]] = deque()
    for item in items:
        jobs.append(_Job(work, item))
        if len(jobs) > min(cores, _MAX_THREADS):
            yield jobs.popleft().result()
    while jobs:
        yield jobs.popleft().result()
