"""Manages the folder that a test run writes its report to.

The new report is built in a hidden draft folder, and replaces the old report only at the end.
So a run that fails early does not destroy a report that took hours. A user's own files in the
folder are never replaced; `ownership.py` says which files are ours.
"""

import os
import shutil
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from hil.errors import InputError
from hil.files import write_text
from hil.report.allure import test_of
from hil.report.ownership import MANIFEST, RESULTS, digests_of, manifest_text, our_files

JUNIT = "junit.xml"
# Programs read these by name, and would take a user's file for this run's result.
_FIXED_NAMES = (JUNIT, "matrix.json")
NAMES = (*_FIXED_NAMES, "index.html", "matrix.html")
_DRAFT = ".aat-hil-draft"
_LOCK = ".aat-hil.lock"
# If a run is killed, this file stays behind and says that the report is an earlier run's.
_NOTICE = "aat-hil-run-unfinished.txt"


class ReportFolder:
    """A report folder, which is locked between `open` and `close`.

    An xdist worker does not open it, and uses only the paths.

    Attributes:
        path: The folder as the user named it.
        draft: The folder in which the run writes, until `publish` is called.
        draft_results: The folder for Allure's results, in `draft`.
        has_old_report: Whether the folder still holds an earlier run's report.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._root = path.resolve()  # A test may change the working directory.
        self.draft = self._root / _DRAFT
        self.draft_results = self.draft / RESULTS
        self.has_old_report = False
        self._lock = FileLock(self._root / _LOCK)

    def open(self, resumed: Collection[str] = ()) -> None:
        """Lock the folder, and start a draft with the Allure results of the `resumed` tests.

        Raises:
            InputError: Another run has the folder, it cannot be written, or a user's file is in
                the way.
        """
        try:
            self._root.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
            old_names = {name for name, _ in our_files(self._root)}
            self._require_free_names(old_names)
            self._start_draft(old_names, resumed)
            self.has_old_report = bool(old_names)
            if self.has_old_report:
                self._write_notice()
        except Timeout:
            raise InputError(
                f"another run is writing its report to {self.path}; "
                "wait for it, or choose another folder"
            ) from None
        except OSError as error:
            raise InputError(
                f"cannot write the report to {self.path}: {error.strerror}. Choose another folder"
            ) from error

    def publish(self) -> dict[str, Path]:
        """Replace the old report with the draft, and return each file's path by its usual name.

        If a user's file has taken a name, ours gets another, such as index.hil.html.
        """
        old_files = our_files(self._root)
        old_names = {name for name, _ in old_files}
        self._require_free_names(old_names)
        draft_files = digests_of(self.draft, self._draft_names())
        final_names = {name: self._free_name(name, old_names) for name, _ in draft_files}
        new_files = {(final_names[name], digest) for name, digest in draft_files}

        # Whatever needs room on the disk comes first. During the swap the manifest lists both
        # reports, so that the next run can remove either if this one is killed.
        (self._root / RESULTS).mkdir(exist_ok=True)
        write_text(self.draft / MANIFEST, manifest_text(new_files))
        write_text(self._root / MANIFEST, manifest_text(old_files | new_files))
        self.has_old_report = False
        for name in old_names:
            (self._root / name).unlink(missing_ok=True)
        for name, final_name in final_names.items():
            shutil.move(self.draft / name, self._root / final_name)
        (self.draft / MANIFEST).replace(self._root / MANIFEST)
        return {name: self.path / final_name for name, final_name in final_names.items()}

    def close(self) -> None:
        """Remove the draft and unlock the folder, unless another run has the lock."""
        if not self._lock.is_locked:
            return
        shutil.rmtree(self.draft, ignore_errors=True)
        for name in (_NOTICE, _LOCK):
            with suppress(OSError):
                (self._root / name).unlink()
        self._lock.release()

    def _write_notice(self) -> None:
        notice = (
            f"A run began at {datetime.now():%Y-%m-%d %H:%M} and has not finished. "
            "The report here is an earlier run's.\n"
        )
        (self._root / _NOTICE).write_text(notice)

    def _draft_names(self) -> list[str]:
        """Return the path of each finished file in the draft, relative to the draft."""
        names = []
        # A hidden or .tmp file is what a killed writer left.
        for path in self.draft.rglob("[!.]*"):
            if path.is_file() and path.suffix != ".tmp":
                names.append(path.relative_to(self.draft).as_posix())
        return names

    def _is_users_file(self, name: str, old_names: Collection[str]) -> bool:
        return name not in old_names and os.path.lexists(self._root / name)

    def _require_free_names(self, old_names: Collection[str]) -> None:
        """Raise InputError if a user's file has a name that the report cannot do without."""
        taken = [name for name in _FIXED_NAMES if self._is_users_file(name, old_names)]
        results = self._root / RESULTS
        if os.path.lexists(results) and not results.is_dir():
            taken.append(RESULTS)
        if taken:
            raise InputError(
                f"{self.path / taken[0]} is not a file of an earlier report, or was changed since, "
                "and the report needs its name; move it, or choose another folder"
            )

    def _free_name(self, name: str, old_names: Collection[str]) -> str:
        """Return `name`, with ".hil" before its suffix if a user's file has that name."""
        path = Path(name)
        while self._is_users_file(path.as_posix(), old_names):
            path = path.with_suffix(f".hil{path.suffix}")
        return path.as_posix()

    def _start_draft(self, old_names: Collection[str], resumed: Collection[str]) -> None:
        """Make a draft that holds only the Allure results of the `resumed` tests."""
        # A killed run left its results in its draft. A stopped run published them.
        was_killed = self.draft_results.is_dir()
        if not (resumed and was_killed):
            shutil.rmtree(self.draft, ignore_errors=True)
            self.draft_results.mkdir(parents=True)
        if resumed and not was_killed:
            self._copy_published_results(old_names)
        for path in self.draft_results.glob("*-result.json"):
            if test_of(path) not in resumed:
                path.unlink()
        for name in NAMES:
            (self.draft / name).unlink(missing_ok=True)

    def _copy_published_results(self, old_names: Collection[str]) -> None:
        for name in old_names:
            path = Path(name)
            # A test's files are named like "UUID-result.json". The side files have no hyphen.
            if path.parent.name == RESULTS and path.match("*-*"):
                shutil.copy(self._root / path, self.draft_results)
