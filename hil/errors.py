"""Every error that hil raises on purpose."""

from collections.abc import Collection, Iterable, Sequence
from os import PathLike
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hil.verdict.limit import Limit, Measurement


_MAX_LISTED_CHOICES = 40


class HilError(Exception):
    """The base class of hil's errors. The message names the cause and the fix."""


class InputError(HilError):
    """A file, argument or setting cannot be used."""


class Refused(HilError, ValueError):
    """A driver or bench was asked for something that the datasheet forbids."""


class ChipFailure(HilError, AssertionError):
    """The chip violated its datasheet. It is an AssertionError, so Allure reports a failure.

    Args:
        args: The message, as for any exception.
        measurement: The value that was out of its limit, if the failure has one.
        limit: The limit that it violated.
        warning: The message to use where the behaviour is only expected, and not guaranteed.
    """

    # A subclass may have a constructor of its own.
    measurement: "Measurement | None" = None
    limit: "Limit | None" = None
    _warning = ""

    def __init__(
        self,
        *args: object,
        measurement: "Measurement | None" = None,
        limit: "Limit | None" = None,
        warning: str = "",
    ) -> None:
        super().__init__(*args)
        self.measurement = measurement
        self.limit = limit
        self._warning = warning

    @property
    def warning(self) -> str:
        """The message as it reads when the behaviour is only expected, and not guaranteed."""
        return self._warning or str(self)

    def with_context(self, context: str) -> "ChipFailure":
        """Return the same failure with `context`, such as "after a brown-out", appended."""
        return ChipFailure(
            f"{self}, {context}",
            measurement=self.measurement,
            limit=self.limit,
            warning=f"{self.warning}, {context}",
        )


class FirmwareFailure(HilError, AssertionError):
    """A user's driver violated the datasheet, or did not do what it was asked to.

    Args:
        message: What went wrong.
        capture: The file that holds the waveform, if one was saved.
    """

    def __init__(self, message: str, capture: PathLike[str] | None = None) -> None:
        super().__init__(message)
        self.capture = capture


class CaptureFailure(HilError, AssertionError):
    """A capture breaks a rule of its datasheet."""


class BenchFault(HilError):
    """The bench or its stimulus went wrong, which says nothing about the chip."""


class Inconclusive(HilError):
    """A measurement's uncertainty straddles its limit."""


class MissingCapability(HilError):
    """The bench cannot do what a test needs, so the test is skipped.

    Attributes:
        capabilities: The names of the capabilities that the bench lacks.
        detail: Where it lacks them, such as a node.
        is_past_rating: Whether the test would exceed an absolute maximum, which no rig may do.
    """

    capabilities: Sequence[str] = ()
    detail = ""
    is_past_rating = False


def unknown(kind: str, name: str, choices: Iterable[str]) -> InputError:
    """Return the error for a `name` that is not among `choices`, suggesting the closest one."""
    from difflib import get_close_matches

    known = list(choices)
    problem = f"unknown {kind} {name!r}"
    if not known:
        return InputError(f"{problem}: there are none here")
    listing = ", ".join(known[:_MAX_LISTED_CHOICES])
    if len(known) > _MAX_LISTED_CHOICES:
        listing += ", ..."
    close = get_close_matches(name.lower(), known, n=1, cutoff=0.7)
    if close:
        return InputError(f"{problem}: did you mean {close[0]}? Choose from {listing}")
    return InputError(f"{problem}: choose from {listing}")


def require_known(
    kind: str, names: Iterable[str], known: Collection[str], suggest: Iterable[str] | None = None
) -> None:
    """Raise InputError for the first of `names` that is not in `known`.

    The message offers the names in `suggest`, or else those in `known`.
    """
    for name in names:
        if name not in known:
            raise unknown(kind, name, known if suggest is None else suggest)
