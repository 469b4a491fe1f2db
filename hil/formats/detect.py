"""Recognising a capture by its content."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path

from hil.errors import InputError
from hil.formats.archive import MAX_INFLATED_BYTES
from hil.formats.candidate import Candidate
from hil.formats.capture import Capture
from hil.formats.registry import READERS
from hil.formats.unsupported import unread_format


@contextmanager
def open_capture(
    path: Path,
    rate: float | None = None,
    width: int | None = None,
    watch: Callable[[Capture], object] = lambda capture: None,
    name: str = "",
) -> Iterator[Capture]:
    """A file or a folder, which messages call `name`. `width` says that it is bare samples."""
    name = name or str(path)
    with ExitStack() as stack:
        try:
            capture = _recognise(Candidate(path, name, rate, width))
            stack.callback(capture.close)
            watch(capture)
            capture.load()
        except OSError as error:
            raise InputError(f"{name}: {error.strerror or error}") from error
        yield capture


def is_pipe(path: Path) -> bool:
    """Whether it can be read only once. The path "-" is standard input."""
    try:
        return str(path) == "-" or path.is_fifo()
    except OSError:
        return False  # Opening it says what is wrong.


def spooled(pipe: Path, name: str, stack: ExitStack) -> Path:
    """A copy that lasts as long as `stack`: readers go through a capture again, and a zip is read from its end."""
    try:
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "capture")
        with (
            nullcontext(sys.stdin.buffer) if str(pipe) == "-" else pipe.open("rb") as stream,
            copy.open("wb") as file,
        ):
            while block := stream.read(1 << 20):
                file.write(block)
                if file.tell() > MAX_INFLATED_BYTES // 8:
                    raise InputError(
                        f"{name}: it is longer than the limit of 8 GiB for a pipe; "
                        "give it as a file"
                    )
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from error
    return copy


def _recognise(file: Candidate) -> Capture:
    """Open the file with the first reader that takes it."""
    for reader in READERS:
        if reader.is_text and file.is_zip:
            continue
        try:
            if reader.sniff(file):
                return reader.open(file)
        except InputError as error:
            if reader.is_text and (known := unread_format(file.name, file.head)):
                raise file.refuse(known) from error
            raise
    # The last reader takes any text, so only a zip is left.
    otherwise = "it is a zip, but no .sr, .sal or .dsl capture. Unpack it, or if it is a spreadsheet, save it as CSV"
    raise file.refuse(unread_format(file.name, b"") or otherwise)
