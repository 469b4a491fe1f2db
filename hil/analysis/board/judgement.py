"""The result of checking a board, and the same as JSON and as lines of text."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hil.analysis import findings
from hil.analysis.board.board import Board, OrderRule
from hil.analysis.judging import Judgement
from hil.analysis.setup import Setup
from hil.trace.trace import Timebase
from hil.verdict.limit import Verdict
from hil.verdict.tally import Tally

SCHEMA = 1


@dataclass(frozen=True)
class OrderResult:
    """An order rule, and the tally of its occurrences."""

    rule: OrderRule
    tally: Tally


@dataclass(frozen=True)
class BoardJudgement:
    """Each chip's result and each order rule's. `setup` and `notes` concern the whole capture."""

    board: Board
    timebase: Timebase
    end: int
    chips: Mapping[str, Judgement]
    order: list[OrderResult]
    setup: Setup
    notes: list[str]

    @property
    def verdict(self) -> Verdict:
        """A board passes only if each chip and each order rule was observed, and passed."""
        verdicts = {result.verdict for result in self.chips.values()}
        verdicts |= {result.tally.verdict for result in self.order}
        if Verdict.FAIL in verdicts:
            return Verdict.FAIL
        return Verdict.PASS if verdicts == {Verdict.PASS} else Verdict.INCONCLUSIVE


def summary(result: BoardJudgement) -> list[tuple[str, Verdict, str]]:
    """Return the name, the verdict and one sentence for each chip and each order rule."""
    rows = [(name, chip.verdict, _chip_headline(chip)) for name, chip in result.chips.items()]
    for each in result.order:
        rows.append((order_name(each.rule), each.tally.verdict, _order_headline(each)))
    return rows


def _chip_headline(result: Judgement) -> str:
    """Return a chip's first problem that is not waived, or else its count of rules."""
    if result.verdict is not Verdict.PASS:
        for tally in findings.problems(result):
            if tally.rule.id not in result.waived:
                return f"{tally.rule.id}: {findings.what_went_wrong(tally)}"
    if result.verdict is Verdict.NOT_OBSERVED:
        return "Nothing of this chip was observed."
    return findings.headline(result)


def order_name(rule: OrderRule) -> str:
    """Return a rule as one phrase, such as "panel up, then backlight lit"."""
    return f"{rule.first}, then {rule.then}"


def _order_headline(result: OrderResult) -> str:
    """Return what went wrong, or else the delay that is nearest to its limit."""
    tally = result.tally
    if tally.verdict in findings.PROBLEMS:
        return findings.what_went_wrong(tally)
    _, worst, _ = findings.rule_row(tally)
    return f"The delay nearest to a limit is {worst}." if worst else "The order is right."


def as_json(result: BoardJudgement, name: str) -> dict[str, Any]:
    """Return what `hil check --board --format json` prints for the capture `name`."""
    return {
        "schema": SCHEMA,
        "board": result.board.name,
        "capture": name,
        "verdict": result.verdict.value,
        "duration": result.timebase.seconds(result.end),
        "unused_channels": list(result.setup.unused_channels),
        "options": dict(result.setup.options),
        "chips": {chip: findings.as_json(each, name) for chip, each in result.chips.items()},
        "order": [_order_json(each) for each in result.order],
        "notes": result.notes,
    }


def _order_json(result: OrderResult) -> dict[str, Any]:
    sides = {"first": str(result.rule.first), "then": str(result.rule.then)}
    return sides | findings.rule_json(result.tally, waived=False)
