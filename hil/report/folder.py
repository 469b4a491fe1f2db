"""A test run's report folder. The new report is built in a draft, and then replaces the old one."""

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
_DRAFT, _LOCK = ".aat-hil-draft", ".aat-hil.lock"
# It outlives a run that is killed, which has no other way to say that the report is not its own.
_NOTICE = "aat-hil-run-unfinished.txt"


class ReportFolder:
    """Between `open` and `close` the folder is locked, and the run writes only below `draft`.

    A worker uses only the paths.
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
            ours = {name for name, _ in our_files(self._root)}
            self._require_room(ours)
            self._start_draft(ours, resumed)
            self.has_old_report = bool(ours)
            if ours:
                notice = f"A run began at {datetime.now():%Y-%m-%d %H:%M} and has not finished."
                (self._root / _NOTICE).write_text(
                    f"{notice} The report here is an earlier run's.\n"
                )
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
        old = our_files(self._root)
        old_names = {name for name, _ in old}
        self._require_room(old_names)
        # A hidden or .tmp file is what a killed writer left.
        drafts = [
            path for path in self.draft.rglob("[!.]*") if path.is_file() and path.suffix != ".tmp"
        ]
        written = digests_of(
            self.draft, (path.relative_to(self.draft).as_posix() for path in drafts)
        )
        places = {name: self._free_name(name, old_names) for name, _ in written}
        new = {(places[name], found) for name, found in written}

        # Whatever needs room on the disk comes first. During the swap the manifest lists both
        # reports, so that the next run can remove either if this one is killed.
        (self._root / RESULTS).mkdir(exist_ok=True)
        write_text(self.draft / MANIFEST, manifest_text(new))
        write_text(self._root / MANIFEST, manifest_text(old | new))
        self.has_old_report = False
        for name in old_names:
            (self._root / name).unlink(missing_ok=True)
        for name, place in places.items():
            shutil.move(self.draft / name, self._root / place)
        (self.draft / MANIFEST).replace(self._root / MANIFEST)
        return {name: self.path / place for name, place in places.items()}

    def close(self) -> None:
        """Remove the draft and unlock the folder, unless another run has the lock."""
        if not self._lock.is_locked:
            return
        shutil.rmtree(self.draft, ignore_errors=True)
        for name in (_NOTICE, _LOCK):
            with suppress(OSError):
                (self._root / name).unlink()
        self._lock.release()

    def _require_room(self, ours: Collection[str]) -> None:
        taken = [
            name for name in _FIXED_NAMES if name not in ours and os.path.lexists(self._root / name)
        ]
        if os.path.lexists(self._root / RESULTS) and not (self._root / RESULTS).is_dir():
            taken.append(RESULTS)
        if taken:
            raise InputError(
                f"{self.path / taken[0]} is not a file of an earlier report, or was changed since, "
                "and the report needs its name; move it, or choose another folder"
            )

    def _free_name(self, name: str, ours: Collection[str]) -> str:
        path = Path(name)
        while path.as_posix() not in ours and os.path.lexists(self._root / path):
            path = path.with_suffix(f".hil{path.suffix}")
        return path.as_posix()

    def _start_draft(self, ours: Collection[str], resumed: Collection[str]) -> None:
        # A killed run left its results in its draft. A stopped run published them.
        was_killed = self.draft_results.is_dir()
        if not (resumed and was_killed):
            shutil.rmtree(self.draft, ignore_errors=True)
            self.draft_results.mkdir(parents=True)
        if resumed and not was_killed:
            for name in ours:
                if Path(name).parent.name == RESULTS and Path(name).match("*-*"):
                    shutil.copy(self._root / name, self.draft_results)
        for path in self.draft_results.glob("*-result.json"):
            if test_of(path) not in resumed:
                path.unlink()
        for name in NAMES:
            (self.draft / name).unlink(missing_ok=True)
