"""Takes digests of the files that a verdict depends on.

A resumed run compares them with the files as they are now, and runs a test again if they differ.
"""

import hashlib
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hil.benches.files import SCHEMA
from hil.toml_files import read_toml

# The keys of a bench file that affect measurements. The others say how to connect to instruments,
# and a user may edit those to fix a fault and then resume.
_CALIBRATION_KEYS = {
    "accuracy",
    "range_accuracy",
    "offset",
    "current_offset",
    "shunt",
    "probe",
    "tolerance",
    "voltage",
}


def helper_modules(root: Path, tests: Sequence[Path]) -> list[Path]:
    """Return the project's imported modules, except the test files themselves."""
    files = [getattr(module, "__file__", None) for module in list(sys.modules.values())]
    imported = {Path(file) for file in files if isinstance(file, str)} - set(tests)
    folders = {root, *(test.parent for test in tests)}
    return sorted(path for path in imported if _is_in_project(path, folders))


def _is_in_project(path: Path, folders: set[Path]) -> bool:
    for folder in folders:
        if path.is_relative_to(folder) and "site-packages" not in path.relative_to(folder).parts:
            return True
    return False


def of_files(paths: Sequence[Path], root: Path) -> dict[str, str]:
    """Return each file's digest, by its path from `root`, which is the same on any host."""
    digests = {}
    for path in paths:
        # On Windows, no relative path leads to another drive.
        name = os.path.relpath(path, root) if path.drive == root.drive else str(path)
        digests[name] = _digest(root / name)
    return digests


def are_unchanged(digests: Mapping[str, str], root: Path) -> bool:
    """Return whether the files still have the digests that `of_files` gave."""
    return all(_digest(root / name) == digest for name, digest in digests.items())


def calibration(bench_files: Sequence[Path]) -> list[str]:
    """Return the bench files' settings that affect measurements, as "key = value" lines."""
    lines: set[str] = set()
    for path in bench_files:
        lines.update(_calibration_lines(read_toml(path, SCHEMA), prefix=""))
    return sorted(lines)


def _calibration_lines(table: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _calibration_lines(value, f"{prefix}{key}.")
        elif key in _CALIBRATION_KEYS:
            yield f"{prefix}{key} = {value}"


def _digest(path: Path) -> str:
    if not path.is_file():
        return ""
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
