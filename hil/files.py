"""Finds shipped folders, detects a text's encoding, and writes files whole or not at all."""

import codecs
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Literal

from hil.errors import InputError

# An option may replace an existing file only if the file's name says that it is of the same kind.
_REPORT_SUFFIXES = {
    "--html": (".html", ".htm"),
    "--junit": (".xml",),
    "--json": (".json",),
    "--csv": (".csv",),
}


def shipped(folder: Literal["captures", "decoders", "fixtures", "suites"]) -> Path:
    """Return a folder that lies inside the package in an install, and beside it in a checkout."""
    package = Path(__file__).resolve().parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is complete.

    A link keeps pointing at the new file. A device or a pipe is written directly.
    """
    try:
        if _is_stream(path):
            with path.open("wb") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
        try:
            with draft.open("wb") as file:
                yield file
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. Choose another place"
        ) from error


def require_safe_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path] = ()) -> None:
    """Refuse outputs that would destroy an input, each other, or a file of another kind.

    Call it before any long work.

    Args:
        outputs: Each output file, or None, under the name of its option, such as "--html".
        inputs: The files and folders that the command reads.

    Raises:
        InputError: An output is not safe to write.
    """
    sources = list(inputs)
    accepted: dict[str, Path] = {}
    for option, path in outputs.items():
        if path is None or _is_stream(path):
            continue
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
            raise InputError(f"{path} is a folder; give {option} the name of a file")
        if any(_is_same_file(path, source) for source in sources):
            raise InputError(
                f"{path} is the capture itself, or another input; give {option} another name"
            )
        for other_option, other in accepted.items():
            if _is_same_file(path, other):
                raise InputError(
                    f"{other_option} and {option} both name {path}; give each its own file"
                )
        suffixes = _REPORT_SUFFIXES.get(option)
        if suffixes and path.suffix.lower() not in suffixes and has_content(path):
            raise InputError(
                f"{path} is there already, and is no {suffixes[0]} report; give another name"
            )
        accepted[option] = path


def has_content(path: Path) -> bool:
    """Return whether `path` is a regular file that is not empty."""
    try:
        return path.is_file() and path.stat().st_size > 0
    except OSError:
        return False


def _is_stream(path: Path) -> bool:
    try:
        return path.is_char_device() or path.is_fifo()
    except OSError:
        return False


def _is_same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:  # One of them does not exist yet.
        return os.path.realpath(first) == os.path.realpath(second)


def write_text(path: Path, text: str) -> None:
    """Write `text` as UTF-8, whole or not at all, and create any missing folders."""
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))


def sniff_encoding(head: bytes) -> str:
    """Return the likely encoding of a text file that begins with the bytes `head`."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # In UTF-16 with no byte order mark, every second byte of ASCII text is zero.
    for encoding, padding in (("utf-16-le", head[1:64:2]), ("utf-16-be", head[:64:2])):
        if len(padding) > 3 and not any(padding) and any(head[:64]):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"
