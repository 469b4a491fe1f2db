"""A commented `datasheet.toml` to start from."""

import re
from pathlib import Path

from hil.chips.catalog import FACTS, Catalog
from hil.errors import InputError
from hil.files import write_text

_TEMPLATES = Path(__file__).with_name("templates")


def write_starter(name: str, bus: str, folder: Path) -> Path:
    """In a folder of that name within `folder`. Nothing is overwritten."""
    if not re.fullmatch("[a-z][a-z0-9_]*", name):
        raise InputError(
            f"{name!r} cannot name a family; use lower-case letters, digits and _, with a letter first"
        )
    path = folder / name / FACTS
    if name in Catalog().parts() or path.exists():
        raise InputError(
            f"{path if path.exists() else 'the part ' + name} exists already; choose another name"
        )
    text = "".join(
        (_TEMPLATES / f"{part}.toml").read_text(encoding="utf-8") for part in ("head", bus)
    )
    write_text(
        path,
        re.sub(r"\b(NAME|TITLE)\b", lambda word: name if word[0] == "NAME" else name.upper(), text),
    )
    return path
