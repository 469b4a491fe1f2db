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
    """The result of one rule over a whole capture. It is true if the rule passed or only warned.

    The attributes are the keys of a rule in `hil check --format json`. Numbers are in SI units.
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
    """The result of `hil.check`. It is true only if the capture passed, and prints its findings.

    `hil.check` builds it from its internal record `checked`.
    """

    verdict: Verdict
    """Pass, fail, inconclusive or not-observed. Warnings and waived rules do not affect it."""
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
        self.verdict = judgement.verdict
        self.devices = judgement.devices
        self.notes = judgement.notes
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
        for tally in self._unwaived_problems():
            lines.append(f"{tally.verdict} {tally.rule.id}: {findings.what_went_wrong(tally)}")
            lines += [f"  {label:13} {text}" for label, text in findings.finding(tally)]
        lines += [f"{label}: {text}" for label, text in self._judgement.setup.lines]
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)])

    def as_json(self) -> dict[str, Any]:
        """Return what `hil check --format json` prints."""
        return findings.as_json(self._judgement, self._checked.name)

    def assert_passes(self) -> "CheckResult":
        """Return this result if the capture passed.

        Raises:
            CaptureFailure: A rule failed.
            Inconclusive: A rule was inconclusive, or nothing could be judged.
        """
        __tracebackhide__ = True
        if self.verdict is Verdict.FAIL:
            raise CaptureFailure(str(self))
        if not self:
            raise Inconclusive(str(self))
        return self

    def _unwaived_problems(self) -> list[Tally]:
        return [
            tally
            for tally in findings.problems(self._judgement)
            if tally.rule.id not in self._judgement.waived
        ]

    def _headline(self) -> str:
        problems = self._unwaived_problems()
        if problems and self.verdict is not Verdict.PASS:
            return findings.describe(problems[0])
        return findings.headline(self._judgement)


def evidence_of(result: CheckResult) -> list[tuple[Tally, Trace]]:
    """Return each finding that is not waived, with the waveform around its worst case."""
    excerpts = result._checked.excerpts
    return [
        (tally, excerpts[tally.rule.id])
        for tally in result._unwaived_problems()
        if tally.rule.id in excerpts
    ]
