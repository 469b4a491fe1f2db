"""Distinguishes the files of our last report from a user's own files in the same folder.

A report lists its files and their digests in a manifest, format version 1. Earlier releases wrote
no manifest, so their files are recognised by content.
"""

import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path

from hil.errors import InputError
from hil.report.allure import OFFLINE, test_of

SCHEMA = 1
MANIFEST = ".aat-hil-report.json"
RESULTS = "allure-results"
# The names that allure-pytest gives its files.
_ALLURE_FILE_NAME = re.compile(r"[0-9a-f-]{32,36}-(result\.json|container\.json|attachment\.\w+)")
# What each file of a report contains, in every release.
_SIGNATURES = {
    "index.html": (OFFLINE, "Datasheet compliance"),
    "matrix.html": ("Compliance matrix", "<footer>Made by aat-hil"),
    "matrix.json": ('"schema"', '"emulated"', '"aat-hil"', '"parts"'),
    "junit.xml": ("<testsuites", " timestamp=", " hostname="),
    f"{RESULTS}/categories.json": ('"Chip failures"', '"Bench faults"'),
    f"{RESULTS}/environment.properties": ("aat-hil=",),
}

# Pairs of a file's path from the report's folder and the digest of its content.
FileDigests = set[tuple[str, str]]


def digest(path: Path) -> str:
    """Return a file's SHA-256, or "" for a link, a folder or a missing file."""
    if path.is_symlink() or not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digests_of(folder: Path, names: Iterable[str]) -> FileDigests:
    """Return each of these names with its digest. A name that is not a plain file is left out."""
    digests = set()
    for name in names:
        file_digest = digest(folder / name)
        if file_digest:
            digests.add((name, file_digest))
    return digests


def manifest_text(digests: FileDigests) -> str:
    """Return the content of a manifest that lists these files."""
    return json.dumps({"schema": SCHEMA, "files": sorted(digests)}) + "\n"


def our_files(folder: Path) -> FileDigests:
    """Return the files in `folder` that a run wrote, and that nobody has changed since."""
    listed = _read_manifest(folder / MANIFEST)
    unchanged = digests_of(folder, {name for name, _ in listed}) & listed
    unchanged_names = {name for name, _ in unchanged}
    if unchanged_names & {"matrix.json", "matrix.html", "junit.xml"}:
        return unchanged
    # An earlier release may have replaced a report that had a manifest. In that case none of
    # those three files matches its digest, so recognise the files by their content.
    return unchanged | digests_of(folder, _recognised_by_content(folder))


def _read_manifest(path: Path) -> FileDigests:
    """Return the files that a manifest lists. A missing or damaged manifest lists none."""
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        if manifest["schema"] > SCHEMA:
            raise InputError(
                f"the report in {path.parent} is from a later aat-hil; choose another folder"
            )
        # A name that leads out of the folder cannot be one of ours.
        return {
            (name, file_digest)
            for name, file_digest in manifest["files"]
            if Path(name).parent in (Path(), Path(RESULTS))
        }
    except (FileNotFoundError, ValueError, LookupError, TypeError):
        return set()


def _has_signature(folder: Path, name: str) -> bool:
    if not (folder / name).is_file():
        return False
    content = (folder / name).read_bytes()
    return all(signature.encode() in content for signature in _SIGNATURES[name])


def _recognised_by_content(folder: Path) -> list[str]:
    """Return the names of the files that look like those of one of our reports."""
    names = [name for name in _SIGNATURES if _has_signature(folder, name)]
    allure_files = [
        path for path in (folder / RESULTS).glob("*") if _ALLURE_FILE_NAME.fullmatch(path.name)
    ]
    # Any pytest run writes JUnit and Allure files like ours. So they count as ours only
    # beside a file that no other program writes: our matrix, or a result with our label.
    result_files = [path for path in allure_files if path.name.endswith("-result.json")]
    if "matrix.json" in names or any(test_of(path) for path in result_files):
        return names + [f"{RESULTS}/{path.name}" for path in allure_files]
    return [name for name in names if name != "junit.xml"]
