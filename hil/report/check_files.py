"""The files that a check writes beside its verdict."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from hil.analysis.findings import Checked
from hil.errors import InputError
from hil.files import write_text


class CheckFiles:
    """A page and JUnit XML, each if it is named. A name that would overwrite another kind of file is refused."""

    def __init__(self, html: str | PathLike[str] | None, junit: str | PathLike[str] | None) -> None:
        if any(name and not isinstance(name, str | PathLike) for name in (html, junit)):
            raise InputError('html and junit take the name of a file, like html="check.html"')
        self._html, self._junit = (Path(name) if name else None for name in (html, junit))
        for path in filter(None, (self._html, self._junit)):
            if path.suffix.lower() not in (".html", ".htm", ".xml") and path.is_file():
                raise InputError(f"{path} is there already, and is no .html or .xml report; give another name")

    def write(self, captures: Sequence[Checked]) -> None:
        """Replace the files with these results."""
        if self._html:
            from hil.report.pages import check_page

            write_text(self._html, check_page(captures))
        if self._junit:
            from hil.report.junit import junit

            write_text(self._junit, junit(captures))
