"""The list of capture formats, in the order in which `detect.open_capture` tries them.

To add a format, write a subclass of `Capture` and add a `Reader` to `READERS`. Each function here
imports its reader when it is called, so that a command loads only the readers that it needs.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from hil.formats.candidate import Candidate
from hil.formats.capture import Capture

_VCD_KEYWORD = re.compile(rb"(?m)^[^\S\n]*\$(date|version|timescale|comment|scope|var)\s")


@dataclass(frozen=True)
class Reader:
    """One capture format.

    Attributes:
        name: What the format is called.
        sniff: Returns whether a file has this format. It is called only if no earlier reader took
            the file.
        open: Makes the `Capture`, or raises InputError. Slow work belongs in `Capture.load`.
        is_text: Whether the format is text. A file that such a reader refuses is looked up in
            `unsupported`, so that the message can say which export to make.
    """

    name: str
    sniff: Callable[[Candidate], bool]
    open: Callable[[Candidate], Capture]
    is_text: bool = False


def _is_table_folder(file: Candidate) -> bool:
    if not file.is_folder:
        return False
    from hil.formats.folder import tables_in

    has_saleae_channels = any(file.path.glob("digital_*.bin"))
    return not has_saleae_channels and bool(tables_in(file.path))


def _open_table_folder(file: Candidate) -> Capture:
    from hil.formats.folder import TableFolder, tables_in

    tables = tables_in(file.path)
    capture = TableFolder(tables, file.name, file.rate)
    _note_other_files(capture, file.path, tables)
    return capture


def _open_saleae_folder(file: Candidate) -> Capture:
    capture = _open_saleae_channels(file)
    _note_other_files(capture, file.path, file.path.glob("digital_*.bin"))
    return capture


def _note_other_files(capture: Capture, folder: Path, read: Iterable[Path]) -> None:
    from hil.formats.folder import visible_entries
    from hil.formats.omissions import note_unread

    others = set(visible_entries(folder)) - set(read)
    note_unread(capture, "other files in the folder", sorted(entry.name for entry in others))


def _open_bare_samples(file: Candidate) -> Capture:
    from hil.formats.raw import RawSamples

    if file.head.startswith((b"PK\x03\x04", b"\x1f\x8b\x08")):
        raise file.refuse(
            "it is a zip or gzip file, not bare samples. Unpack it, or leave out --width"
        )
    assert file.width is not None
    return RawSamples(file.path, file.name, file.rate, file.width)


def _open_sigrok(file: Candidate) -> Capture:
    from hil.formats.sigrok import SigrokSession

    return SigrokSession(file.archive, file.name, file.rate)


def _open_dsview(file: Candidate) -> Capture:
    from hil.formats.dsview import DsviewSession

    return DsviewSession(file.archive, file.name, file.rate)


def _open_saleae_session(file: Candidate) -> Capture:
    from hil.formats.saleae_session import SaleaeSession

    return SaleaeSession(file.archive, file.name, file.rate)


def _is_saleae_channel(file: Candidate) -> bool:
    from hil.formats.saleae import MAGIC

    return file.head.startswith(MAGIC)


def _open_saleae_channels(file: Candidate) -> Capture:
    from hil.formats.saleae import SaleaeExport

    return SaleaeExport(file.path, file.name, file.rate)


def _is_fst(file: Candidate) -> bool:
    from hil.formats.fst import is_fst

    return is_fst(file.head)


def _open_fst(file: Candidate) -> Capture:
    from hil.formats.fst import FastSignalTrace

    return FastSignalTrace(file.path, file.name, file.rate)


def _is_logic_analyzer(file: Candidate) -> bool:
    from hil.formats.logic_analyzer import is_logic_analyzer

    return is_logic_analyzer(file.text.start)


def _open_logic_analyzer(file: Candidate) -> Capture:
    from hil.formats.logic_analyzer import LogicAnalyzerCapture

    return LogicAnalyzerCapture(file.text, file.rate)


def _is_vcd(file: Candidate) -> bool:
    return bool(_VCD_KEYWORD.search(file.first_lines[:4096]))


def _open_vcd(file: Candidate) -> Capture:
    from hil.formats.vcd import ValueChangeDump

    return ValueChangeDump(file.text, file.rate)


def _is_signaltap(file: Candidate) -> bool:
    from hil.formats.signaltap import is_signaltap

    return is_signaltap(file.text.decode(file.first_lines))


def _open_signaltap(file: Candidate) -> Capture:
    from hil.formats.signaltap import SignalTapTable

    return SignalTapTable(file.text, file.rate)


def _is_ila(file: Candidate) -> bool:
    from hil.formats.ila import FIRST_CELL

    return bool(FIRST_CELL.match(file.text.decode(file.first_lines[:4096])))


def _open_ila(file: Candidate) -> Capture:
    from hil.formats.ila import IlaTable

    return IlaTable(file.text, file.rate)


def _open_table(file: Candidate) -> Capture:
    from hil.formats.table import TableCapture

    return TableCapture(file.text, file.rate)


READERS = (
    Reader("folder of tables", _is_table_folder, _open_table_folder),
    Reader("folder of Saleae channels", lambda file: file.is_folder, _open_saleae_folder),
    Reader("bare samples", lambda file: bool(file.width), _open_bare_samples),
    Reader("sigrok session", lambda file: file.has_member("metadata"), _open_sigrok),
    Reader("DSView session", lambda file: file.has_member("header"), _open_dsview),
    Reader("Saleae session", lambda file: file.has_member("meta.json"), _open_saleae_session),
    Reader("Saleae channel", _is_saleae_channel, _open_saleae_channels),
    Reader("FST", _is_fst, _open_fst),
    Reader("LogicAnalyzer", _is_logic_analyzer, _open_logic_analyzer, is_text=True),
    Reader("VCD", _is_vcd, _open_vcd, is_text=True),
    Reader("Signal Tap table", _is_signaltap, _open_signaltap, is_text=True),
    Reader("ILA table", _is_ila, _open_ila, is_text=True),
    # It takes any text, so it stays last.
    Reader("table", lambda file: True, _open_table, is_text=True),
)
