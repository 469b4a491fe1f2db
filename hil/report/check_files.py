"""Writes the HTML page and the JUnit file that `hil check` and `hil.check` can be asked for."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from hil.analysis.findings import Checked
from hil.analysis.opening import CaptureFile
from hil.errors import InputError
from hil.files import require_safe_outputs, write_text


def output_paths(*names: str | PathLike[str] | None) -> list[Path | None]:
    """Return the path of each output that has a name, and None for the others."""
    paths: list[Path | None] = []
    for name in names:
        if not name:
            paths.append(None)
        elif isinstance(name, str | PathLike):
            paths.append(Path(name))
        else:
            raise InputError('html and junit take the name of a file, like html="check.html"')
    return paths


class CheckFiles:
    """The optional HTML page and JUnit file of a check.

    Make this before the check, so that a name that would overwrite a capture is refused at once.
    """

    def __init__(
        self,
        html: str | PathLike[str] | None,
        junit: str | PathLike[str] | None,
        captures: Sequence[CaptureFile],
    ) -> None:
        self._html, self._junit = output_paths(html, junit)
        inputs = [capture.path for capture in captures if capture.path]
        require_safe_outputs({"--html": self._html, "--junit": self._junit}, inputs)

    def write(self, captures: Sequence[Checked]) -> None:
        """Replace the files with these results."""
        # The writers are imported only when needed, to keep a plain check quick to start.
        if self._html:
            from hil.report.pages import check_page

            write_text(self._html, check_page(captures))
        if self._junit:
            from hil.report.junit import junit

            write_text(self._junit, junit(captures))
