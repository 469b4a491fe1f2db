"""The result of comparing two captures, and its JSON."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from hil.verdict.limit import Verdict

SCHEMA = 1
# Our choice of how many differences of one kind are listed for one chip.
MOST_LISTED = 50


class Kind(StrEnum):
    """What differs. The reports list the kinds in this order."""

    VERDICT = "verdict"
    RULE = "rule"
    ORDER = "order"
    DEVICE = "device"
    CURRENT = "current"
    CODE = "code"
    DUTY = "duty"
    RAIL = "rail"
    REGISTER = "register"
    STATE = "state"
    SEQUENCE = "sequence"
    MARGIN = "margin"


@dataclass(frozen=True)
class Wording:
    """A difference as a person reads it, such as "BR_CTRL", "0x4B", "0x2B" and a remark.

    If it `lists_steps`, then `old` and `new` have one line for each step, and may be empty.
    """

    label: str
    old: str
    new: str
    remark: str = ""
    lists_steps: bool = False


@dataclass(frozen=True)
class Difference:
    """One thing that differs between the captures.

    Attributes:
        name: What differs, such as the name of a register or the id of a rule.
        old: Its value in the old capture, for JSON. None means unknown.
        new: Its value in the new capture.
        details: Further keys for JSON.
        chip: The chip's name, or None for the board as a whole.
        device: The device's address or its place in a chain, if the part can have several.
        is_sure: False if the quality of a capture may be the only cause.
    """

    kind: Kind
    name: str
    old: Any
    new: Any
    wording: Wording
    details: Mapping[str, Any] = field(default_factory=dict)
    chip: str | None = None
    device: int | None = None
    is_sure: bool = True

    def as_json(self) -> dict[str, Any]:
        """Return one entry of `differences`."""
        entry = {
            "chip": self.chip,
            "kind": self.kind.value,
            "name": self.name,
            "old": self.old,
            "new": self.new,
            **self.details,
        }
        if self.device is not None:
            entry["device"] = self.device
        if not self.is_sure:
            entry["sure"] = False
        return entry


@dataclass
class Changes:
    """All that was found for one chip, or for the board as a whole.

    Attributes:
        title: The heading in a report.
        verdicts: The verdict of the old capture and of the new one.
        differences: The listed differences.
        unlisted: The number of further differences of each kind.
        ignored: What differs, but does not count as a difference.
        doubts: Why the captures cannot show that there is no difference.
    """

    title: str
    verdicts: tuple[Verdict, Verdict]
    differences: list[Difference] = field(default_factory=list)
    unlisted: Counter[Kind] = field(default_factory=Counter)
    ignored: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def count(self) -> int:
        """The number of differences, listed or not."""
        return len(self.differences) + self.unlisted.total()

    def add(self, difference: Difference) -> None:
        """List a difference, or only count it if there are too many of its kind."""
        listed = sum(other.kind is difference.kind for other in self.differences)
        if listed < MOST_LISTED:
            self.differences.append(difference)
        else:
            self.unlisted[difference.kind] += 1


class Outcome(StrEnum):
    """The answer to the question whether two captures differ."""

    SAME = "same"
    DIFFERENT = "different"
    INCONCLUSIVE = "inconclusive"

    @property
    def exit_status(self) -> int:
        """0 for no difference, 1 for a difference, and 3 if the captures cannot tell."""
        return {Outcome.SAME: 0, Outcome.DIFFERENT: 1, Outcome.INCONCLUSIVE: 3}[self]


@dataclass(frozen=True)
class CaptureSummary:
    """One of the two captures. `timing` is its length and sample rate in words."""

    name: str
    timing: str
    verdict: Verdict
    synthetic: bool
    notes: list[str]


@dataclass(frozen=True)
class Comparison:
    """The result of `hil diff`. `subject` names the board or the part."""

    subject: str
    old: CaptureSummary
    new: CaptureSummary
    sections: list[Changes]

    @property
    def differences(self) -> list[Difference]:
        """The listed differences of all sections."""
        return [each for section in self.sections for each in section.differences]

    @property
    def outcome(self) -> Outcome:
        """One sure difference decides. Without one, any doubt makes the result inconclusive."""
        if any(difference.is_sure for difference in self.differences):
            return Outcome.DIFFERENT
        if any(section.count or section.doubts for section in self.sections):
            return Outcome.INCONCLUSIVE
        return Outcome.SAME

    def as_json(self) -> dict[str, Any]:
        """Return what `hil diff --format json` prints."""
        sections = self.sections
        return {
            "schema": SCHEMA,
            "result": self.outcome.value,
            "old": _capture_json(self.old),
            "new": _capture_json(self.new),
            "differences": [difference.as_json() for difference in self.differences],
            "unlisted": sum(section.unlisted.total() for section in sections),
            "ignored": [f"{each.title}: {text}" for each in sections for text in each.ignored],
            "doubts": [f"{each.title}: {text}" for each in sections for text in each.doubts],
        }


def _capture_json(capture: CaptureSummary) -> dict[str, Any]:
    return {"capture": capture.name, "verdict": capture.verdict.value, "notes": capture.notes}
