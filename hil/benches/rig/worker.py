"""Running a call that may never return, such as an instrument library's, under a deadline."""

import time
from collections.abc import Callable
from queue import SimpleQueue
from threading import Event, Thread
from typing import Generic, TypeVar

from hil.benches.rig.clock import Pacer

T = TypeVar("T")


class PendingCall(Generic[T]):
    """A function call that was handed to a worker thread, with its `result` or its `error`."""

    result: T

    def __init__(self, function: Callable[[], T]) -> None:
        self.error: BaseException | None = None
        self._function = function
        self._done = Event()

    def run(self) -> None:
        """Make the call, and keep its result or its error."""
        try:
            self.result = self._function()
        except BaseException as error:
            self.error = error
        self._done.set()

    def wait(self, pacer: Pacer, seconds: float) -> bool:
        """Wait for at most `seconds` of real time, and return whether the call has ended.

        The pacer keeps any repeating waveform fed meanwhile.
        """
        deadline = time.monotonic() + seconds
        while not pacer.pause(self._done):
            if time.monotonic() > deadline:
                return self._done.is_set()
        return True


class Worker:
    """A thread that makes calls in turn.

    It is a daemon. Python waits at exit for the threads of a ThreadPoolExecutor, so one call that
    is stuck there would keep the process alive.
    """

    def __init__(self) -> None:
        self._calls: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        Thread(target=self._work, daemon=True).start()

    def submit(self, function: Callable[[], T]) -> PendingCall[T]:
        """Queue a call, and return at once."""
        call = PendingCall(function)
        self._calls.put(call.run)
        return call

    def stop(self) -> None:
        """Let the thread end after the calls that are queued."""
        self._calls.put(None)

    def _work(self) -> None:
        while run := self._calls.get():
            run()


def start_call(function: Callable[[], T]) -> PendingCall[T]:
    """Start one call on a thread of its own."""
    worker = Worker()
    call = worker.submit(function)
    worker.stop()
    return call
