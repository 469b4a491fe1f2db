"""The tables that end a compliance run."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from rich.console import Console
from rich.text import Text

from hil.benches.journal import MASKED
from hil.report.console import table, verdict_text
from hil.report.results import Outcome, Result, Row, part_outcome
from hil.trace.quantity import plural

_TROUBLE = (Outcome.FAIL, Outcome.BENCH_FAULT, Outcome.INCONCLUSIVE)


def masked_times(results: Sequence[Result]) -> list[str]:
    """A line for each firmware test that measured how long interrupts were masked."""
    return [
        f"{result.test}: the {MASKED} is {entry.measured}"
        for result in results
        for entry in result.entries
        if entry.label == MASKED
    ]


def _trouble(row: Row) -> list[object]:
    outcome, why = (row.outcome, row.remark) if row.outcome in _TROUBLE else (Outcome.WARN, row.warning)
    return [row.requirement.id, verdict_text(outcome), why]


def print_summary(out: Console, parts: Mapping[str, Sequence[Row]], results: Sequence[Result], setting: str) -> None:
    """The requirements in trouble, each part's totals, and the instruments that would run skipped tests."""
    overview = []
    for part, rows in parts.items():
        own = [result for result in results if result.part == part]
        if troubled := [row for row in rows if row.outcome in _TROUBLE or row.warning]:
            out.print(Text(part.upper(), "bold"))
            cells = (_trouble(row) for row in troubled)
            out.print(table(["Requirement", "Verdict", "Why"], cells), "", sep="\n")
        counts = Counter(row.outcome for row in rows)
        columns = (
            [Outcome.PASS, Outcome.WARN, Outcome.RECORDED],
            [Outcome.FAIL],
            [Outcome.BENCH_FAULT, Outcome.INCONCLUSIVE],
            [Outcome.SKIPPED, Outcome.NOT_RUN],
            [Outcome.UNTESTED],
        )
        totals = (str(sum(counts[outcome] for outcome in column)) for column in columns)
        overview.append(
            [
                part,
                verdict_text(part_outcome(rows, own)),
                str(len(own)),
                *totals,
                str(sum(bool(row.warning) for row in rows)),
                str(counts[Outcome.PARTLY]),
            ]
        )
    out.print(Text(f"Requirements by part, {setting}", "bold"))
    out.print(
        table(
            [
                "Part",
                "Verdict",
                ">Tests",
                ">Pass",
                ">Fail",
                ">Undecided",
                ">Skipped",
                ">No bench can",
                ">Warnings",
                ">Partly",
            ],
            overview,
        )
    )
    wanted = Counter(
        match[1] for result in results if (match := re.search(r"missing capability .*?: needs (.*)", result.message))
    )
    if wanted:
        out.print()
    for instrument, count in wanted.most_common():
        out.print(f"{plural(count, 'skipped test')} would run with {instrument}.")
    for reason in dict.fromkeys(f"{r.part}: {r.message}" for r in results if "absolute maximum" in r.message):
        out.print(f"Skipped on {reason}.")
