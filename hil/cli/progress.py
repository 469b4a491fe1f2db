"""A progress bar on a terminal, for work that turns out to be long."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hil.analysis.opening import CaptureFile, Watch
from hil.formats.capture import Capture

_PATIENCE = 0.5


@contextmanager
def progress_bar(title: str, done: Callable[[], float], wanted: bool = True) -> Iterator[None]:
    """`done` gives the share of the work that is done."""
    if not wanted or not sys.stderr.isatty():
        yield
        return
    finished = threading.Event()

    def show() -> None:
        if finished.wait(_PATIENCE):
            return
        from rich.console import Console
        from rich.progress import (
            BarColumn,
            Progress,
            TaskProgressColumn,
            TextColumn,
            TimeRemainingColumn,
        )

        from hil.text import printable

        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
        )
        with Progress(
            *columns,
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as bar:
            task = bar.add_task(printable(title), total=1)
            while not finished.wait(0.1):
                bar.update(task, completed=done())

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join(5)


@contextmanager
def reading_bar(capture: CaptureFile, wanted: bool = True) -> Iterator[Watch]:
    """A bar for one capture, which follows the reader that it is given."""
    readers: list[Capture] = []
    with progress_bar(
        Path(capture.name).name, lambda: readers[0].progress if readers else 0, wanted
    ):
        yield readers.append
