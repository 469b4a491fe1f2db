"""Opens a capture of any format. The format is recognised by the content, not by the name."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path

from hil.errors import InputError
from hil.formats.candidate import Candidate
from hil.formats.capture import Capture
from hil.formats.registry import READERS
from hil.formats.unsupported import unsupported_format_advice

_MAX_PIPE_BYTES = 8 << 30
_COPY_BYTES = 1 << 20


@contextmanager
def open_capture(
    path: Path,
    rate: float | None = None,
    width: int | None = None,
    watch: Callable[[Capture], object] = lambda capture: None,
    name: str = "",
) -> Iterator[Capture]:
    """Open a capture for the length of a `with` block.

    Args:
        path: The file or folder. It must not be a pipe; see `spooled`.
        rate: The sample rate in hertz, which overrides the one in the file.
        width: The bytes per sample. Giving it says that the file is bare samples.
        watch: Is called with the capture before any slow work, so that it can show progress.
        name: What messages call the capture. The default is its path.

    Raises:
        InputError: The file cannot be read, is damaged, or has an unknown format.
    """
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
    """Return whether `path` can be read only once. The path "-" is standard input."""
    try:
        return str(path) == "-" or path.is_fifo()
    except OSError:
        return False  # `open_capture` will report what is wrong.


def spooled(pipe: Path, name: str, stack: ExitStack) -> Path:
    """Copy a pipe to a temporary file that lasts as long as `stack`, and return its path.

    Readers need a file, because they make several passes and because a zip is read from its end.
    """
    try:
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "capture")
        source = nullcontext(sys.stdin.buffer) if str(pipe) == "-" else pipe.open("rb")
        with source as stream, copy.open("wb") as file:
            while block := stream.read(_COPY_BYTES):
                file.write(block)
                if file.tell() > _MAX_PIPE_BYTES:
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
            # If the format is a known one that hil cannot read, saying so helps more.
            if reader.is_text and (advice := unsupported_format_advice(file.name, file.head)):
                raise file.refuse(advice) from error
            raise
    # The last reader takes any text, so only a zip is left.
    if advice := unsupported_format_advice(file.name, b""):
        raise file.refuse(advice)
    raise file.refuse(
        "it is a zip, but no .sr, .sal or .dsl capture. Unpack it, or if it is a spreadsheet, "
        "save it as CSV"
    )
