"""Recognising a capture by its content."""

import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path

from hil.errors import InputError
from hil.formats.archive import MAX_INFLATED_BYTES, Archive
from hil.formats.capture import Capture
from hil.formats.sigrok import SigrokSession
from hil.formats.unread import unread_format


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
            capture = _recognise(path, name, rate, width)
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
        with nullcontext(sys.stdin.buffer) if str(pipe) == "-" else pipe.open("rb") as stream, copy.open("wb") as file:
            while block := stream.read(1 << 20):
                file.write(block)
                if file.tell() > MAX_INFLATED_BYTES // 8:
                    raise InputError(f"{name}: it is longer than the limit of 8 GiB for a pipe; give it as a file")
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from error
    return copy


def _recognise(path: Path, name: str, rate: float | None, width: int | None) -> Capture:
    if path.is_dir():
        return _in_folder(path, name, rate)
    with path.open("rb") as file:
        head = file.read(32)
    if not head:
        raise InputError(f"{name}: the file is empty. Save the capture again")
    if width and head.startswith((b"PK\x03\x04", b"\x1f\x8b\x08")):
        raise InputError(f"{name}: it is a zip or gzip file, not bare samples. Unpack it, or leave out --width")
    if width:
        from hil.formats.raw import RawSamples

        return RawSamples(path, name, rate, width)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _in_zip(Archive(path, name), name, rate)
    from hil.formats.fst import FastSignalTrace, is_fst
    from hil.formats.saleae import MAGIC, SaleaeExport

    if head.startswith(MAGIC):
        return SaleaeExport(path, name, rate)
    return FastSignalTrace(path, name, rate) if is_fst(head) else _in_text(path, name, rate, head)


def _in_folder(path: Path, name: str, rate: float | None) -> Capture:
    from hil.formats.folder import TableFolder, tables_in, visible_entries
    from hil.formats.omissions import note_unread
    from hil.formats.saleae import SaleaeExport

    channel_files = list(path.glob("digital_*.bin"))
    tables = [] if channel_files else tables_in(path)
    capture = TableFolder(tables, name, rate) if tables else SaleaeExport(path, name, rate)
    unread = set(visible_entries(path)) - {*channel_files, *tables}
    note_unread(capture, "other files in the folder", sorted(entry.name for entry in unread))
    return capture


def _in_zip(archive: Archive, name: str, rate: float | None) -> Capture:
    if "metadata" in archive.members:
        return SigrokSession(archive, name, rate)
    if "header" in archive.members:
        from hil.formats.dsview import DsviewSession

        return DsviewSession(archive, name, rate)
    if "meta.json" in archive.members:
        from hil.formats.saleae_session import SaleaeSession

        return SaleaeSession(archive, name, rate)
    otherwise = "it is a zip, but no .sr, .sal or .dsl capture. Unpack it, or if it is a spreadsheet, save it as CSV"
    raise InputError(f"{name}: {unread_format(name, b'') or otherwise}")


def _in_text(path: Path, name: str, rate: float | None, head: bytes) -> Capture:
    from hil.formats.ila import FIRST_CELL, IlaTable
    from hil.formats.logic_analyzer import LogicAnalyzerCapture, is_logic_analyzer
    from hil.formats.signaltap import SignalTapTable, is_signaltap
    from hil.formats.table import Table
    from hil.formats.text import TextFile
    from hil.formats.vcd import ValueChangeDump

    try:
        text = TextFile(path, name)
        if text.is_binary:
            raise InputError(
                f"{name}: it is no capture format that hil knows. If it is bare samples, give --samplerate and --width"
            )
        if is_logic_analyzer(text.start):
            return LogicAnalyzerCapture(text, rate)
        first_block = next(text.blocks(), b"")
        start = first_block[:4096]
        if re.search(rb"(?m)^[^\S\n]*\$(date|version|timescale|comment|scope|var)\s", start):
            return ValueChangeDump(text, rate)
        if is_signaltap(text.decode(first_block)):
            return SignalTapTable(text, rate)
        return IlaTable(text, rate) if FIRST_CELL.match(text.decode(start)) else Table(text, rate)
    except InputError as error:
        if known := unread_format(name, head):
            raise InputError(f"{name}: {known}") from error
        raise
