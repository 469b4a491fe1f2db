"""What a verdict rests on besides the chip, so that a resumed run keeps none that an edit has outdated."""

import hashlib
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hil.benches.files import SCHEMA
from hil.toml_files import read_toml

# A bench's other keys say how to reach things, and are what one edits to mend a fault.
_JUDGED_BY = {
    "accuracy",
    "range_accuracy",
    "offset",
    "current_offset",
    "shunt",
    "probe",
    "tolerance",
    "voltage",
}


def helpers(root: Path, tests: Sequence[Path]) -> list[Path]:
    """The modules of the project that collecting these test files has imported, but for those files themselves."""
    files = (getattr(module, "__file__", None) for module in list(sys.modules.values()))
    folders = {root, *(test.parent for test in tests)}
    return sorted(
        path
        for path in {Path(file) for file in files if isinstance(file, str)} - set(tests)
        if any(
            path.is_relative_to(each) and "site-packages" not in path.relative_to(each).parts
            for each in folders
        )
    )


def stamp(paths: Sequence[Path], root: Path) -> dict[str, str]:
    """A digest of each file, by its path from `root`, which is the same on any host."""
    names = (
        os.path.relpath(path, root) if path.drive == root.drive else str(path) for path in paths
    )
    return {name: _digest(root / name) for name in names}


def hold(stamped: Mapping[str, str], root: Path) -> bool:
    """Whether the files are still as they were stamped."""
    return all(_digest(root / name) == digest for name, digest in stamped.items())


def calibration(bench_files: Sequence[Path]) -> list[str]:
    """What these files say of their instruments' errors and scales."""
    return sorted(
        {entry for path in bench_files for entry in _judged_by(read_toml(path, SCHEMA), "")}
    )


def _judged_by(table: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _judged_by(value, f"{prefix}{key}.")
        elif key in _JUDGED_BY:
            yield f"{prefix}{key} = {value}"


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16] if path.is_file() else ""
