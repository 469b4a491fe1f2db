"""Recognising a capture by its content."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hil.errors import InputError
from hil.formats.archive import Archive
from hil.formats.capture import Capture
from hil.formats.sigrok import SigrokSession


@contextmanager
def open_capture(path: Path, rate: float | None = None) -> Iterator[Capture]:
    name = str(path)
    try:
        with path.open("rb") as file:
            head = file.read(8)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from error
    if not head:
        raise InputError(f"{name}: the file is empty. Save the capture again")
    if not head.startswith(b"PK") or "metadata" not in (archive := Archive(path, name)).members:
        raise InputError(f"{name}: not a sigrok session. Save it as .sr")
    yield SigrokSession(archive, name, rate)
