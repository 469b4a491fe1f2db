"""What `hil.check` returns."""

from dataclasses import dataclass
from typing import Any

from hil.analysis import findings
from hil.analysis.evidence import excerpts
from hil.analysis.judging import Judgement
from hil.analysis.opening import CaptureFile
from hil.analysis.subject import lines_of
from hil.errors import CaptureFailure, Inconclusive
from hil.trace.trace import Trace
from hil.verdict.limit import Verdict
from hil.verdict.tally import Tally


@dataclass(frozen=True)
class RuleResult:
    """One rule over a whole capture. The attributes are the keys of the command's JSON, in SI units."""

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


class CheckResult:
    """A judged capture. It is true only if it passed, and as text it is its findings."""

    verdict: Verdict
    """One of pass, fail, inconclusive and not-observed. Warnings and waived rules leave it a pass."""
    rules: dict[str, RuleResult]
    """Every rule of the part, by its id."""
    devices: list[dict[str, Any]]
    """Each device's state at the capture's end, with None for what is unknown."""
    notes: list[str]
    """How the capture was read, and what was left out."""

    def __init__(self, judgement: Judgement, capture: CaptureFile) -> None:
        self._judgement = judgement
        self._capture = capture
        self.verdict, self.devices, self.notes = judgement.verdict, judgement.devices, judgement.notes
        self.rules = {
            row["id"]: RuleResult(**row | {"verdict": Verdict(row["verdict"])}) for row in self.as_json()["rules"]
        }

    def __bool__(self) -> bool:
        return self.verdict is Verdict.PASS

    def __repr__(self) -> str:
        return f"<{self.verdict}: {self._headline()}>"

    def __str__(self) -> str:
        lines = [f"{self._capture.name}: {self._headline()}"]
        for tally in self._decisive():
            lines.append(f"{tally.verdict} {tally.rule.id}: {tally.rule.title}")
            lines += [f"  {label:13} {text}" for label, text in findings.finding(tally)]
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)])

    def as_json(self) -> dict[str, Any]:
        """What `hil check --format json` prints."""
        return findings.as_json(self._judgement, self._capture.name)

    def assert_passes(self) -> None:
        """Raise `hil.CaptureFailure` if a rule is broken, and `hil.Inconclusive` if the capture is undecided."""
        __tracebackhide__ = True
        if self.verdict is Verdict.FAIL:
            raise CaptureFailure(str(self))
        if not self:
            raise Inconclusive(str(self))

    def _decisive(self) -> list[Tally]:
        return [tally for tally in findings.problems(self._judgement) if tally.rule.id not in self._judgement.waived]

    def _headline(self) -> str:
        decisive = self._decisive()
        return findings.describe(decisive[0]) if decisive and not self else findings.headline(self._judgement)


def evidence_of(result: CheckResult) -> list[tuple[Tally, Trace]]:
    """Each finding with the lines around its worst case, from a second reading of the capture."""
    with result._capture.opened(lines_of(result._judgement.datasheet)) as source:
        shown = excerpts(result._judgement, source.pieces())
    return [(tally, shown[tally.rule.id]) for tally in result._decisive() if tally.rule.id in shown]
