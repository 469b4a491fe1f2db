"""A progress bar on a terminal, for work that turns out to be long."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hil.analysis.opening import CaptureFile, Watch
from hil.formats.capture import Capture
from hil.text import printable

_DELAY_SECONDS = 0.5  # Work that ends sooner shows no bar.
_REFRESH_SECONDS = 0.1
_JOIN_SECONDS = 5


@contextmanager
def progress_bar(title: str, done: Callable[[], float], wanted: bool = True) -> Iterator[None]:
    """Show a bar on stderr while the block runs, if stderr is a terminal.

    Args:
        title: The text beside the bar.
        done: Returns the finished fraction of the work. It is called from another thread.
        wanted: False turns the bar off.
    """
    if not wanted or not sys.stderr.isatty():
        yield
        return
    finished = threading.Event()
    thread = threading.Thread(target=_draw, args=(title, done, finished), daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join(_JOIN_SECONDS)


def _draw(title: str, done: Callable[[], float], finished: threading.Event) -> None:
    if finished.wait(_DELAY_SECONDS):
        return
    # Importing rich is slow, so short work does not pay for it.
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    with bar:
        task = bar.add_task(printable(title), total=1)
        while not finished.wait(_REFRESH_SECONDS):
            bar.update(task, completed=done())


@contextmanager
def reading_bar(capture: CaptureFile, wanted: bool = True) -> Iterator[Watch]:
    """Show a bar while `capture` is read. Pass the open reader to the function that is yielded."""
    readers: list[Capture] = []

    def done() -> float:
        if not readers:
            return 0
        return readers[0].progress

    with progress_bar(Path(capture.name).name, done, wanted):
        yield readers.append
