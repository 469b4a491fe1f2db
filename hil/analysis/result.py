"""What `hil.check` returns."""

from dataclasses import dataclass
from typing import Any

from hil.analysis import findings
from hil.analysis.findings import Checked
from hil.errors import CaptureFailure, Inconclusive, InputError, unknown
from hil.trace.trace import Trace
from hil.verdict.limit import Verdict
from hil.verdict.tally import Tally


@dataclass(frozen=True)
class RuleResult:
    """One rule over a whole capture. The attributes are the keys of the command's JSON, in SI units.

    It is true only if it was seen and kept.
    """

    id: str
    title: str
    verdict: Verdict
    waived: bool
    count: int
    violations: int
    undecided: int
    min: float | None
    max: float | None
    unit: str | None
    worst: float | None
    margin: float | None
    at: float | None
    detail: str | None
    rate_needed: float | None
    source: str
    cause: str | None
    reading: str | None
    advice: str | None = None

    def __bool__(self) -> bool:
        return self.verdict in (Verdict.PASS, Verdict.WARN)


class _Rules(dict[str, RuleResult]):
    def __missing__(self, rule: str) -> RuleResult:
        raise _UnknownRule(str(unknown("rule", str(rule), self)))


class _UnknownRule(InputError, KeyError):
    pass


class CheckResult:
    """A judged capture. It is true only if it passed, and as text it is its findings."""

    verdict: Verdict
    """One of pass, fail, inconclusive and not-observed. Warnings and waived rules leave it a pass."""
    rules: dict[str, RuleResult]
    """Every rule of the part, by its id."""
    devices: list[dict[str, Any]]
    """Each device's state at the capture's end, with None for what is unknown."""
    channels: dict[str, str]
    """The name of the channel that had each role."""
    settings: dict[str, str | float]
    """Every setting of the board, defaults included, with numbers in SI units."""
    notes: list[str]
    """How the capture was read, and what was left out."""

    def __init__(self, checked: Checked) -> None:
        assert checked.result
        self._checked = checked
        self._judgement = judgement = checked.result
        self.verdict, self.devices, self.notes = (
            judgement.verdict,
            judgement.devices,
            judgement.notes,
        )
        self.channels = dict(judgement.setup.channels)
        self.settings = dict(judgement.setup.settings)
        rows = (row | {"verdict": Verdict(row["verdict"])} for row in self.as_json()["rules"])
        self.rules = _Rules({row["id"]: RuleResult(**row) for row in rows})

    def __bool__(self) -> bool:
        return self.verdict is Verdict.PASS

    def __repr__(self) -> str:
        return f"<{self.verdict}: {self._headline()}>"

    def __str__(self) -> str:
        lines = [f"{self._checked.name}: {self._headline()}"]
        for tally in self._decisive():
            lines.append(f"{tally.verdict} {tally.rule.id}: {findings.what_went_wrong(tally)}")
            lines += [f"  {label:13} {text}" for label, text in findings.finding(tally)]
        lines += [f"{label}: {text}" for label, text in self._judgement.setup.lines]
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)])

    def as_json(self) -> dict[str, Any]:
        """What `hil check --format json` prints."""
        return findings.as_json(self._judgement, self._checked.name)

    def assert_passes(self) -> "CheckResult":
        """Raise `hil.CaptureFailure` if a rule is broken, and `hil.Inconclusive` if the capture is undecided."""
        __tracebackhide__ = True
        if self.verdict is Verdict.FAIL:
            raise CaptureFailure(str(self))
        if not self:
            raise Inconclusive(str(self))
        return self

    def _decisive(self) -> list[Tally]:
        return [
            tally
            for tally in findings.problems(self._judgement)
            if tally.rule.id not in self._judgement.waived
        ]

    def _headline(self) -> str:
        decisive = self._decisive()
        return (
            findings.describe(decisive[0])
            if decisive and not self
            else findings.headline(self._judgement)
        )


def evidence_of(result: CheckResult) -> list[tuple[Tally, Trace]]:
    """Each finding with the lines around its worst case."""
    shown = result._checked.excerpts
    return [(tally, shown[tally.rule.id]) for tally in result._decisive() if tally.rule.id in shown]
