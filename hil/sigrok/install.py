"""Install our decoders in the decoder folder of PulseView, sigrok-cli or DSView, and remove them.

Each installed decoder has a receipt, which lists the SHA-256 digests of the files that we wrote.
A file with any other content belongs to the user, and is never overwritten or removed.

The receipt is written before the first file and removed after the last. A command that is killed
at any point therefore leaves only files that the next one knows to be ours.
"""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from hil.errors import InputError
from hil.files import replacing, shipped, write_text
from hil.sigrok.assemble import complete_decoder

RECEIPT = "aat-hil.json"
SCHEMA = 1
# What `replacing` leaves of a decoder's file or receipt if its process is killed.
_DRAFT = re.compile(rf"\.(\w+\.py|{re.escape(RECEIPT)})\.\d+\.part")
_NOT_OURS = "was not installed by hil, or was edited since"

# Our decoders and others stack on these decoders of sigrok's, so a part may not take their ids.
_STOCK_DECODERS = ("i2c", "spi", "pwm")

# The SHA-256 digest of each file, by its name.
Digests = dict[str, str]


@dataclass(frozen=True)
class _Plan:
    """What to install in one decoder's folder.

    Attributes:
        files: The new content of each file, by its name.
        incoming: The digests of `files`.
        present: The digests of our files that the folder has now.
    """

    folder: Path
    files: dict[str, bytes]
    incoming: Digests
    present: Digests


def install(destination: Path, own: Mapping[str, Mapping[str, str]] | None = None) -> list[str]:
    """Install every decoder, and return their ids.

    Nothing is changed unless all can be installed, because the decoders stack on one another.

    Args:
        destination: The host's decoder folder.
        own: Further decoders by their ids, each as the texts of its files.

    Raises:
        InputError: A file is in the way that is not ours, or the folder cannot be written.
    """
    decoders: dict[str, Mapping[str, str]] = {
        source.name: complete_decoder(source) for source in _shipped_decoders()
    }
    for name, texts in (own or {}).items():
        if name in decoders or name in _STOCK_DECODERS:
            raise InputError(
                f"{name} is the id of a decoder that others need; give the part another name"
            )
        decoders[name] = texts

    _require_writable_folder(destination)
    plans = [_plan(destination / name, texts) for name, texts in decoders.items()]
    for plan in plans:
        _write_decoder(plan)
    return list(decoders)


def uninstall(destination: Path) -> Iterator[str]:
    """Remove each decoder that we installed and nobody edited, and yield what became of it.

    Raises:
        InputError: A file cannot be removed.
    """
    folders = {destination / source.name for source in _shipped_decoders()}
    # The decoder of a user's part is found by its receipt, or by the draft of its receipt.
    for pattern in (f"*/{RECEIPT}", f"*/.{RECEIPT}.*.part"):
        folders.update(receipt.parent for receipt in destination.glob(pattern))

    for folder in sorted(folders):
        if not os.path.lexists(folder):
            continue
        try:
            yield _remove_decoder(folder)
        except OSError as error:
            raise InputError(f"cannot remove {folder}: {error.strerror}") from error


def _shipped_decoders() -> list[Path]:
    return sorted(path.parent for path in shipped("decoders").glob("*/pd.py"))


def _require_writable_folder(destination: Path) -> None:
    if destination.exists() and not destination.is_dir():
        raise InputError(f"{destination} is not a folder; give the folder that holds the decoders")
    if destination.is_dir() and not os.access(destination, os.W_OK):
        raise InputError(
            f"you may not write to {destination}; run this again with sudo, or as an administrator"
        )


def _plan(folder: Path, texts: Mapping[str, str]) -> _Plan:
    """Return the plan for one decoder. Raise InputError if a user's file is in the way."""
    files = {name: text.encode() for name, text in texts.items()}
    incoming = {name: _digest(content) for name, content in files.items()}
    # A file that already has the new content needs no receipt, as overwriting it loses nothing.
    present = _our_files(folder, [*_read_receipt(folder), incoming])
    if present is None:
        raise InputError(f"{folder} {_NOT_OURS}. Move it away; nothing was changed")
    return _Plan(folder, files, incoming=incoming, present=present)


def _write_decoder(plan: _Plan) -> None:
    folder = plan.folder
    # Until all the files are written, the receipt lists both their old and their new content.
    _write_receipt(folder, files=plan.present, incoming=plan.incoming)
    for name, content in plan.files.items():
        with replacing(folder / name) as file:
            file.write(content)

    obsolete_names = plan.present.keys() - plan.files.keys()
    try:
        for name in obsolete_names:
            (folder / name).unlink()
        _remove_drafts(folder)
        _remove_bytecode(folder)
    except OSError as error:
        raise InputError(f"cannot remove an old file from {folder}: {error.strerror}") from error
    _write_receipt(folder, files=plan.incoming)


def _remove_decoder(folder: Path) -> str:
    """Remove our files from a decoder's folder, and return a line that reports the outcome."""
    kept = f"kept {folder}: it {_NOT_OURS}"
    receipt = _read_receipt(folder)
    our_files = _our_files(folder, receipt)
    if our_files is None:
        return kept

    _remove_drafts(folder)
    if receipt:
        for name in our_files:
            (folder / name).unlink()
        _remove_bytecode(folder)
        (folder / RECEIPT).unlink()

    if not any(folder.iterdir()):
        folder.rmdir()
        return f"removed {folder}"
    if receipt:
        return f"removed {folder}, but for the files that you added"
    return kept


def _our_files(folder: Path, known: list[Digests]) -> Digests | None:
    """Return the digest of each file that `known` names and the folder has.

    The result is None if one of those files has content that is not known, and so belongs to the
    user. A link is always the user's.
    """
    if folder.is_symlink() or (folder.exists() and not folder.is_dir()):
        return None
    names = {name for digests in known for name in digests}
    present = {}
    for name in sorted(names):
        path = folder / name
        if path.is_symlink():
            return None
        try:
            digest = _digest(path.read_bytes())
        except FileNotFoundError:
            continue
        except (OSError, ValueError):
            return None
        if not any(digests.get(name) == digest for digests in known):
            return None
        present[name] = digest
    return present


def _read_receipt(folder: Path) -> list[Digests]:
    """Return the digests of the installed files, and of the files that an install was writing.

    The list is empty if the receipt is missing or damaged.
    """
    try:
        receipt = json.loads((folder / RECEIPT).read_bytes())
        if receipt.get("schema", SCHEMA) > SCHEMA:
            raise InputError(
                f"{folder} was installed by a later aat-hil; "
                "upgrade aat-hil, or move the folder away"
            )
        tables = (receipt["files"], receipt.get("incoming", {}))
        # Only the last part of each name is used, so that no receipt can point outside its folder.
        return [{Path(name).name: digest for name, digest in table.items()} for table in tables]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []


def _write_receipt(folder: Path, **tables: Digests) -> None:
    receipt = {"schema": SCHEMA, **tables}
    write_text(folder / RECEIPT, json.dumps(receipt, indent=1, sort_keys=True))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _remove_drafts(folder: Path) -> None:
    for path in list(folder.iterdir()):
        if _DRAFT.fullmatch(path.name):
            path.unlink(missing_ok=True)


def _remove_bytecode(folder: Path) -> None:
    """Remove Python's cache, which may hold modules that no longer exist."""
    shutil.rmtree(folder / "__pycache__", ignore_errors=True)
