"""Writes the commented `datasheet.toml` from which a user starts a family (`hil chips --new`)."""

import re
from pathlib import Path

from hil.chips.catalog import FACTS, Catalog
from hil.errors import InputError
from hil.files import write_text

_TEMPLATES = Path(__file__).with_name("templates")


def write_starter(name: str, bus: str, folder: Path) -> Path:
    """Write `folder`/`name`/datasheet.toml, and return its path. Nothing is overwritten."""
    if not re.fullmatch("[a-z][a-z0-9_]*", name):
        raise InputError(
            f"{name!r} cannot name a family; use lower-case letters, digits and _, "
            "with a letter first"
        )
    path = folder / name / FACTS
    if path.exists():
        raise InputError(f"{path} exists already; choose another name")
    if name in Catalog().parts():
        raise InputError(f"the part {name} exists already; choose another name")

    template = (_TEMPLATES / "head.toml").read_text(encoding="utf-8")
    template += (_TEMPLATES / f"{bus}.toml").read_text(encoding="utf-8")
    placeholders = {"NAME": name, "TITLE": name.upper()}
    write_text(path, re.sub(r"\b(NAME|TITLE)\b", lambda match: placeholders[match[0]], template))
    return path
