"""The journal of one test: its measurements, warnings and captures, previous for the reports."""

from dataclasses import dataclass, field, replace
from enum import StrEnum

from hil.benches.backend import ScopeRecord
from hil.benches.capability import Capability
from hil.trace.trace import Trace
from hil.verdict.limit import Limit, Measurement, Verdict
from hil.verdict.tally import Case


class EntryKind(StrEnum):
    """Where an entry's value comes from."""

    MEASUREMENT = "measurement"
    STIMULUS = "stimulus"
    """The tightest timing that the test gave the chip."""
    BOARD_CHECK = "board-check"
    """It was worked out from the board's settings, and not measured."""
    MASKED_TIME = "masked-time"
    """The longest time for which a user's firmware masked interrupts."""


@dataclass(frozen=True)
class Caution:
    """A warning's text, and the measurement that caused it, if one did."""

    text: str
    measured: Measurement | None = None


# The rank of an exact value, such as a register's. It has no margin, so it is never the closest.
_EXACT_VALUE_RANK = -1e9


# Not frozen, because a run makes a million entries and frozen ones take three times as long.
@dataclass(unsafe_hash=True)
class Entry:
    """A measurement beside its limit. `step` places it on a plot, and `cell` in a grid."""

    label: str
    measured: Measurement
    limit: Limit
    verdict: Verdict
    step: float | None = None
    cell: tuple[str, str] | None = None
    supply: float | None = None
    temperature: float | None = None
    kind: EntryKind = EntryKind.MEASUREMENT

    @property
    def is_board_check(self) -> bool:
        """Whether the value is a setting of the board, and so says nothing about the chip."""
        return self.kind is EntryKind.BOARD_CHECK

    @property
    def margin(self) -> float | None:
        """The distance from the value to the nearer bound, or None if there is no limit."""
        if not self.limit.is_bounded:
            return None
        return self.limit.margin(self.measured.value)

    @property
    def rank(self) -> tuple[int, float]:
        """A sort key in which higher is worse: first the verdict, and then a smaller margin."""
        limit = self.limit
        if limit.min == limit.max:
            return self.verdict.badness, _EXACT_VALUE_RANK
        value = self.measured.value
        margin = min(value - limit.low, limit.high - value)
        # Margins are fractions of the limit, so that entries in different units can be compared.
        scale = max(abs(limit.min or 0), abs(limit.max or 0)) or 1
        return self.verdict.badness, -round(margin / scale, 9)


@dataclass
class Journal:
    """The record of one test.

    Attributes:
        focus: The id of the requirement that the test is about.
        observed: Whether the test looked at the chip. Stimuli and board checks do not count.
        entries: The worst entry of each label. Hypothesis measures a label many times.
        warnings: Failures of behaviour that the datasheet does not guarantee.
        shortfalls: What the test left out, each with the capabilities that it would need.
        last_trace: The logic capture that was checked last.
        marked: A capture, and the place in it that the report should point at.
        shot: The node, the unit and the record of the last use of the oscilloscope.
    """

    focus: str = ""
    observed: bool = False
    entries: dict[str, Entry] = field(default_factory=dict)
    warnings: list[Caution] = field(default_factory=list)
    shortfalls: dict[str, tuple[Capability, ...]] = field(default_factory=dict)
    last_trace: Trace | None = None
    marked: tuple[Trace, Case] | None = None
    shot: tuple[str, str, ScopeRecord] | None = None

    def add(self, entry: Entry) -> bool:
        """Keep the entry if it is the worst of its label, and return whether it is."""
        if entry.verdict is Verdict.FAIL and entry.step is None:
            # Hypothesis fails many times as it shrinks, and only the last failure is of interest.
            self.entries = {
                label: old for label, old in self.entries.items() if old.verdict is not Verdict.FAIL
            }
        previous = self.entries.get(entry.label)
        is_worst = previous is None or entry.rank > previous.rank
        if is_worst:
            self.entries[entry.label] = entry
        return is_worst

    @property
    def worst_warning(self) -> str:
        """The text of the worst measurement's warning, or else of the first warning."""
        worst = max(self.entries.values(), key=lambda entry: entry.rank, default=None)
        for warning in self.warnings:
            if worst and warning.measured == worst.measured:
                return warning.text
        return self.warnings[0].text

    def fall_short(self, what: str, *needs: Capability) -> None:
        """Record that the test covers only part of its requirement, and what the rest needs."""
        if needs:
            what += "; the rest needs " + ", and ".join(capability.value for capability in needs)
        self.shortfalls.setdefault(what, needs)

    @property
    def failure(self) -> Entry | None:
        """The first entry that failed its limit, or None."""
        for entry in self.entries.values():
            if entry.verdict is Verdict.FAIL:
                return entry
        return None

    def soften(self) -> None:
        """Turn the failed entries into warnings."""
        for label, entry in self.entries.items():
            if entry.verdict is Verdict.FAIL:
                self.entries[label] = replace(entry, verdict=Verdict.WARN)
