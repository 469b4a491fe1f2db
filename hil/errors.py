"""Every error that hil raises on purpose."""

from collections.abc import Collection, Iterable, Sequence
from os import PathLike
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hil.verdict.limit import Limit, Measurement


class HilError(Exception):
    """The root. The message names the cause and the mend."""


class InputError(HilError):
    """A file, argument or setting cannot be used."""


class Refused(HilError, ValueError):
    """A driver or bench was asked for something that the datasheet forbids."""


class ChipFailure(HilError, AssertionError):
    """The chip broke its datasheet. As an assertion, Allure files it as failed.

    Attributes:
        measurement: The value that was out of its limit, if the failure has one.
        limit: The limit that it broke.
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
        """Return the same failure with more words at the end of its message, such as "after a brown-out"."""
        return ChipFailure(
            f"{self}, {context}",
            measurement=self.measurement,
            limit=self.limit,
            warning=f"{self.warning}, {context}",
        )


class FirmwareFailure(HilError, AssertionError):
    """A user's driver broke the datasheet or its intent. `capture` is the file with its waveform."""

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
        is_past_rating: Whether the test would take the chip past its absolute maximum, which no rig may do.
    """

    capabilities: Sequence[str] = ()
    detail = ""
    is_past_rating = False


def unknown(kind: str, name: str, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the likeliest one first."""
    from difflib import get_close_matches

    known = list(choices)
    if not known:
        return InputError(f"unknown {kind} {name!r}: there are none here")
    close = get_close_matches(name.lower(), known, n=1, cutoff=0.7)
    hint = f"did you mean {close[0]}? " if close else ""
    listing = ", ".join(known[:40]) + (", ..." if len(known) > 40 else "")
    return InputError(
        f"unknown {kind} {name!r}: {hint}{'Choose' if hint else 'choose'} from {listing}"
    )


def require_known(
    kind: str, names: Iterable[str], known: Collection[str], suggest: Iterable[str] | None = None
) -> None:
    """Raise InputError for the first of `names` that is not in `known`.

    The message offers the names in `suggest`, or else those in `known`.
    """
    for name in names:
        if name not in known:
            raise unknown(kind, name, known if suggest is None else suggest)
