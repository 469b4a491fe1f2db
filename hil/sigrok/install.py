"""Putting our decoders in a host's decoder folder. A receipt in each says which files are ours.

The receipt is written before the first file and removed after the last. A command that is killed
at any point therefore leaves only files that the next one knows to be ours.
"""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

from hil.errors import InputError
from hil.files import replacing, shipped, write_text
from hil.sigrok.assemble import complete_decoder

RECEIPT = "aat-hil.json"
SCHEMA = 1
# What `replacing` leaves of a decoder's file or receipt if its process is killed.
_DRAFT = re.compile(rf"\.(\w+\.py|{re.escape(RECEIPT)})\.\d+\.part")
_NOT_OURS = "was not installed by hil, or was edited since"


def _ours() -> list[Path]:
    return sorted(path.parent for path in shipped("decoders").glob("*/pd.py"))


def _encoded(texts: Mapping[str, str]) -> dict[str, bytes]:
    return {name: text.encode() for name, text in texts.items()}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _read_receipt(folder: Path) -> list[dict[str, str]]:
    """Return the digests by file name: those installed, and those that an install was writing.

    A missing or damaged receipt vouches for no file.
    """
    try:
        receipt = json.loads((folder / RECEIPT).read_bytes())
        if receipt.get("schema", SCHEMA) > SCHEMA:
            raise InputError(
                f"{folder} was installed by a later aat-hil; upgrade aat-hil, or move the folder away"
            )
        tables = (receipt["files"], receipt.get("incoming", {}))
        return [{Path(name).name: digest for name, digest in table.items()} for table in tables]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []


def _write_receipt(folder: Path, **tables: Mapping[str, str]) -> None:
    write_text(folder / RECEIPT, json.dumps({"schema": SCHEMA, **tables}, indent=1, sort_keys=True))


def _untouched(folder: Path, vouched: list[dict[str, str]]) -> dict[str, str] | None:
    """Return the digest of each file that `vouched` names and the folder has.

    The result is None if one of those files has other content, and so belongs to the user.
    """
    if folder.is_symlink() or (folder.exists() and not folder.is_dir()):
        return None
    present = {}
    for name in sorted({name for table in vouched for name in table}):
        path = folder / name
        if path.is_symlink():
            return None
        try:
            present[name] = _digest(path.read_bytes())
        except FileNotFoundError:
            continue
        except (OSError, ValueError):
            return None
        if not any(table.get(name) == present[name] for table in vouched):
            return None
    return present


def _remove_drafts(folder: Path) -> None:
    for path in list(folder.iterdir()):
        if _DRAFT.fullmatch(path.name):
            path.unlink(missing_ok=True)


def install(destination: Path, own: Mapping[str, Mapping[str, str]] | None = None) -> list[str]:
    """Install every decoder, and return their ids.

    Nothing is changed unless all can be installed, because the decoders stack on one another.

    Args:
        destination: The host's decoder folder.
        own: Further decoders by their ids, each as the texts of its files.

    Raises:
        InputError: A file is in the way that is not ours, or the folder cannot be written.
    """
    decoders = {source.name: _encoded(complete_decoder(source)) for source in _ours()}
    for name, texts in (own or {}).items():
        if name in decoders or name in ("i2c", "spi", "pwm"):
            raise InputError(
                f"{name} is the id of a decoder that others need; give the part another name"
            )
        decoders[name] = _encoded(texts)
    if destination.exists() and not destination.is_dir():
        raise InputError(f"{destination} is not a folder; give the folder that holds the decoders")
    if destination.is_dir() and not os.access(destination, os.W_OK):
        raise InputError(
            f"you may not write to {destination}; run this again with sudo, or as an administrator"
        )
    plans = []
    for name, files in decoders.items():
        folder = destination / name
        incoming = {file: _digest(content) for file, content in files.items()}
        # A file that already has the new content needs no receipt, as overwriting it loses nothing.
        present = _untouched(folder, [*_read_receipt(folder), incoming])
        if present is None:
            raise InputError(f"{folder} {_NOT_OURS}. Move it away; nothing was changed")
        plans.append((folder, files, present, incoming))
    for folder, files, present, incoming in plans:
        _write_receipt(folder, files=present, incoming=incoming)
        for file, content in files.items():
            with replacing(folder / file) as copy:
                copy.write(content)
        try:
            for file in present.keys() - files.keys():
                (folder / file).unlink()
            _remove_drafts(folder)
            shutil.rmtree(
                folder / "__pycache__", ignore_errors=True
            )  # It may hold modules that are gone.
        except OSError as error:
            raise InputError(
                f"cannot remove an old file from {folder}: {error.strerror}"
            ) from error
        _write_receipt(folder, files=incoming)
    return list(decoders)


def uninstall(destination: Path) -> Iterator[str]:
    """Remove each decoder that we installed and nobody edited, and yield what became of it."""
    shipped_folders = {destination / source.name for source in _ours()}
    receipts = [*destination.glob(f"*/{RECEIPT}"), *destination.glob(f"*/.{RECEIPT}.*.part")]
    for folder in sorted(shipped_folders | {path.parent for path in receipts}):
        if not os.path.lexists(folder):
            continue
        try:
            yield _remove(folder)
        except OSError as error:
            raise InputError(f"cannot remove {folder}: {error.strerror}") from error


def _remove(folder: Path) -> str:
    receipt = _read_receipt(folder)
    files = _untouched(folder, receipt)
    if files is None:
        return f"kept {folder}: it {_NOT_OURS}"
    _remove_drafts(folder)
    if receipt:
        for name in files:
            (folder / name).unlink()
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        (folder / RECEIPT).unlink()
    if not any(folder.iterdir()):
        folder.rmdir()
        return f"removed {folder}"
    if receipt:
        return f"removed {folder}, but for the files that you added"
    return f"kept {folder}: it {_NOT_OURS}"
