"""Make a decoder's folder self-contained, for an installation or a wheel.

libsigrokdecode cannot share a module between decoders. In a checkout, each decoder's `__init__.py`
therefore adds the folders of the shared modules to its `__path__`. A decoder that leaves the
checkout gets copies of the modules that it imports.

The wheel's build runs this file, so it imports only the standard library.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

LICENCE_HEADER = """\
##
## This file is part of the aat-hil project.
##
## Copyright (c) 2026 The aat-hil authors
##
## This program is free software under the MIT licence, and comes with no
## warranty. The file LICENSE of the project has its terms.
##
## SPDX-License-Identifier: MIT
##

"""
# A line such as: __path__.append(__path__[0] + '/../../hil/sigrok/runtime')
_SEARCH_FOLDER = re.compile(r"^__path__\.append\(__path__\[0\] \+ '/(.+)'\)\n", re.MULTILINE)
# A run of those lines, with the comment above them and the blank line below them.
_SEARCH_PARAGRAPH = re.compile(r"^(?:#.*\n)*(?:__path__\.append.*\n)+\n", re.MULTILINE)
_RELATIVE_IMPORT = re.compile(r"^from \.(\w+) import", re.MULTILINE)


def complete_decoder(folder: Path) -> dict[str, str]:
    """Return the text of every file that the decoder in `folder` needs, by file name."""
    files = {path.name: path.read_text(encoding="utf-8") for path in sorted(folder.glob("*.py"))}
    search_path = []
    for text in files.values():
        search_path += [folder / relative for relative in _SEARCH_FOLDER.findall(text)]
    files = {name: _SEARCH_PARAGRAPH.sub("", text) for name, text in files.items()}
    return with_imported_modules(files, search_path)


def with_imported_modules(files: Mapping[str, str], search_path: Sequence[Path]) -> dict[str, str]:
    """Return `files` and the modules that they import from `search_path`, with licence headers."""
    complete = dict(files)
    # An imported module may import further modules, so its text is scanned too.
    to_scan = list(files.values())
    while to_scan:
        for module in _RELATIVE_IMPORT.findall(to_scan.pop()):
            name = f"{module}.py"
            if name not in complete:
                complete[name] = _read_shared(name, search_path)
                to_scan.append(complete[name])
    return {
        name: LICENCE_HEADER + text.removeprefix(LICENCE_HEADER) for name, text in complete.items()
    }


def _read_shared(name: str, search_path: Sequence[Path]) -> str:
    for folder in search_path:
        path = folder / name
        if path.is_file():
            return path.read_text(encoding="utf-8")
    folders = ", ".join(str(folder) for folder in search_path)
    raise FileNotFoundError(f"a decoder imports {name}, which is in none of {folders}")


def write_decoders(destination: Path, decoders: Mapping[str, Mapping[str, str]]) -> None:
    """Write decoders, given by their ids, into a folder that has none of them yet."""
    for decoder, files in decoders.items():
        (destination / decoder).mkdir(parents=True)
        for name, text in files.items():
            (destination / decoder / name).write_bytes(text.encode())


def complete_decoders(folder: Path) -> dict[str, dict[str, str]]:
    """Return the files of every decoder in `folder`, by the decoder's id."""
    decoder_folders = [path.parent for path in sorted(folder.glob("*/pd.py"))]
    return {decoder.name: complete_decoder(decoder) for decoder in decoder_folders}
