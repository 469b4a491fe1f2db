"""Digests of the files that a verdict depends on, so that a resumed run drops outdated verdicts."""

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


def helpers(root: Path, tests: Sequence[Path]) -> list[Path]:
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


def stamp(paths: Sequence[Path], root: Path) -> dict[str, str]:
    """Return each file's digest, by its path from `root`, which is the same on any host."""
    names = (
        os.path.relpath(path, root) if path.drive == root.drive else str(path) for path in paths
    )
    return {name: _digest(root / name) for name in names}


def are_unchanged(stamped: Mapping[str, str], root: Path) -> bool:
    """Return whether the files still have the digests that `stamp` gave."""
    return all(_digest(root / name) == digest for name, digest in stamped.items())


def calibration(bench_files: Sequence[Path]) -> list[str]:
    """Return the bench files' settings that affect measurements, as "key = value" lines."""
    return sorted(
        {entry for path in bench_files for entry in _calibration_lines(read_toml(path, SCHEMA), "")}
    )


def _calibration_lines(table: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _calibration_lines(value, f"{prefix}{key}.")
        elif key in _CALIBRATION_KEYS:
            yield f"{prefix}{key} = {value}"


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16] if path.is_file() else ""
