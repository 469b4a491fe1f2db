"""Errors and warnings about a `datasheet.toml`. Each one names the file and the key at fault."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hil.errors import InputError

# A dotted key, and what is wrong with it. For example: ("interface.addresses", "give one").
Problem = tuple[str, str]
Problems = Iterator[Problem]


def problem_message(path: Path, key: str, problem: str) -> str:
    """Return the message for a problem at a dotted key of a file."""
    return f"{path}: at `{key}`: {problem}"


class Diagnostics:
    """Makes the errors, and collects the warnings, while one part of a file is read."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.warnings: list[Problem] = []

    def error(self, key: str, problem: str) -> InputError:
        """Return the error for a mistake at `key`. The caller raises it."""
        return InputError(problem_message(self._path, key, problem))

    def warn(self, key: str, problem: str) -> None:
        """Record a likely mistake that does not keep the file from opening."""
        self.warnings.append((key, problem))

    def raise_first(self, problems: Problems) -> None:
        """Raise the error for the first of `problems`, if there is one."""
        first = next(problems, None)
        if first is not None:
            raise self.error(*first)

    @contextmanager
    def at_key(self, key: str) -> Iterator[None]:
        """Add the file and `key` to the message of an InputError that the block raises."""
        try:
            yield
        except InputError as error:
            raise self.error(key, str(error)) from error
