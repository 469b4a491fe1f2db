"""What `hil.check` returns for a board."""

from typing import Any

from hil.analysis import findings
from hil.analysis.board import judgement
from hil.analysis.board.checking import CheckedBoard
from hil.analysis.result import CheckResult, RuleResult
from hil.errors import CaptureFailure, Inconclusive
from hil.verdict.limit import Verdict


class BoardResult:
    """The result of `hil.check(capture, board=...)`. It is true only if the whole board passed.

        result = hil.check("boot.sr", board="board.toml")
        result.assert_passes()
        print(result.chips["keys"].devices)

    `hil.check` builds it from its internal record `checked`.
    """

    verdict: Verdict
    """Pass, fail or inconclusive."""
    chips: dict[str, CheckResult]
    """Each chip's result, by its name in the board file."""
    order: list[RuleResult]
    """The result of each order rule, in the order of the file."""
    notes: list[str]
    """How the capture was read, and what was left out."""

    def __init__(self, checked: CheckedBoard) -> None:
        assert checked.result
        self._name = checked.name
        self._judgement = checked.result
        self.verdict = checked.result.verdict
        self.notes = checked.result.notes
        self.chips = {name: CheckResult(chip) for name, chip in checked.chips.items()}
        self.order = []
        for result in checked.result.order:
            row = findings.rule_json(result.tally, waived=False)
            row["verdict"] = result.tally.verdict
            self.order.append(RuleResult(**row))

    def __bool__(self) -> bool:
        return self.verdict is Verdict.PASS

    def __repr__(self) -> str:
        problems = [
            f"{name}: {headline}"
            for name, verdict, headline in judgement.summary(self._judgement)
            if verdict is not Verdict.PASS
        ]
        return f"<{self.verdict}: {'; '.join(problems) or self._judgement.board.name}>"

    def __str__(self) -> str:
        lines = [f"{self._name}: {self._judgement.board.name}: {self.verdict}"]
        for name, verdict, headline in judgement.summary(self._judgement):
            lines.append(f"{verdict} {name}: {headline}")
        for name, chip in self.chips.items():
            if not chip:
                _, *details = str(chip).splitlines()
                lines += ["", f"{name}:", *details]
        for result in self._judgement.order:
            if result.tally.verdict is not Verdict.PASS:
                lines += ["", f"{judgement.order_name(result.rule)}:"]
                lines += [f"  {label:13} {text}" for label, text in findings.finding(result.tally)]
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)])

    def as_json(self) -> dict[str, Any]:
        """Return what `hil check --board --format json` prints."""
        return judgement.as_json(self._judgement, self._name)

    def assert_passes(self) -> "BoardResult":
        """Return this result if the board passed.

        Raises:
            CaptureFailure: A chip or an order rule failed.
            Inconclusive: A chip or an order rule was inconclusive, or was not observed.
        """
        __tracebackhide__ = True
        if self.verdict is Verdict.FAIL:
            raise CaptureFailure(str(self))
        if not self:
            raise Inconclusive(str(self))
        return self
