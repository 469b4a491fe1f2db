"""What a test measured, kept for its report."""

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


@dataclass(
    unsafe_hash=True
)  # Not frozen, as a run makes a million and that would take three times as long.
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
        """The distance to the nearer bound, without the uncertainty; None for a value that was only noted."""
        return self.limit.margin(self.measured.value) if self.limit.is_bounded else None

    @property
    def rank(self) -> tuple[int, float]:
        """Higher is worse. Margins are compared as shares of the limit, so that units do not matter."""
        limit, value = self.limit, self.measured.value
        if limit.min == limit.max:
            return self.verdict.badness, -1e9
        size = max(abs(limit.min or 0), abs(limit.max or 0)) or 1
        return self.verdict.badness, -round(min(value - limit.low, limit.high - value) / size, 9)


@dataclass
class Journal:
    """One test's record. Hypothesis runs many examples, so each label keeps only its worst entry.

    `observed` says whether the test looked at the chip. Stimuli and board checks do not count.
    """

    focus: str = ""
    observed: bool = False
    entries: dict[str, Entry] = field(default_factory=dict)
    warnings: list[Caution] = field(default_factory=list)
    shortfalls: dict[str, tuple[Capability, ...]] = field(default_factory=dict)
    last_trace: Trace | None = None
    marked: tuple[Trace, Case] | None = None
    shot: tuple[str, str, ScopeRecord] | None = None  # With its node and unit.

    def add(self, entry: Entry) -> bool:
        """Whether the entry is now its label's worst."""
        if entry.verdict is Verdict.FAIL and entry.step is None:
            # Only the last failure is the shrunk one.
            self.entries = {
                label: old for label, old in self.entries.items() if old.verdict is not Verdict.FAIL
            }
        kept = self.entries.get(entry.label)
        is_worst = kept is None or entry.rank > kept.rank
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
        """Record that the test covers only part of its requirement, and what the rest would need."""
        if needs:
            what += "; the rest needs " + ", and ".join(capability.value for capability in needs)
        self.shortfalls.setdefault(what, needs)

    @property
    def failure(self) -> Entry | None:
        """A measurement that broke its limit, if there is one."""
        return next(
            (entry for entry in self.entries.values() if entry.verdict is Verdict.FAIL), None
        )

    def soften(self) -> None:
        """The failure that was just entered is only a warning."""
        for label, entry in self.entries.items():
            if entry.verdict is Verdict.FAIL:
                self.entries[label] = replace(entry, verdict=Verdict.WARN)
