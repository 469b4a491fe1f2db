"""`hil check` for a person at a bench."""

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from hil.analysis import findings
from hil.analysis.judging import Judgement
from hil.report.console import table, verdict_text
from hil.text import printable
from hil.verdict.limit import Verdict


def print_check(out: Console, result: Judgement, name: str) -> None:
    """The table of rules seen, each problem in full, the last state and notes, and the verdict."""
    out.print(
        Text(
            printable(f"{name}: {findings.subject(result)}, {findings.timing_note(result)}"), "bold"
        ),
        soft_wrap=True,
    )
    seen = [tally for tally in result.rules.values() if tally.count]
    if seen:
        rows = (
            [t.rule.id, verdict_text(t.verdict), f"{t.count:,}", *findings.rule_row(t)]
            for t in seen
        )
        out.print(
            "", table(["Rule", "Verdict", ">Seen", "Limit", ">Worst", ">Margin"], rows), sep="\n"
        )
    for tally in findings.problems(result):
        waived = " (waived)" if tally.rule.id in result.waived else ""
        out.print(
            "",
            verdict_text(tally.verdict)
            + Text(
                f"{waived} {tally.rule.id}: {printable(findings.what_went_wrong(tally))}", "bold"
            ),
            sep="\n",
        )
        out.print(_labelled(findings.finding(tally)))
    if closing := findings.closing(result):
        out.print()
        out.print(_labelled(closing))
    why = (
        ": nothing in the capture could be judged" if result.verdict is Verdict.NOT_OBSERVED else ""
    )
    out.print("", Text.assemble("Verdict: ", verdict_text(result.verdict), why), sep="\n")


def _labelled(lines: list[tuple[str, str]]) -> Padding:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True, min_width=12)
    grid.add_column(overflow="fold")
    for index, (label, text) in enumerate(lines):
        grid.add_row("" if index and lines[index - 1][0] == label else label, Text(printable(text)))
    return Padding(grid, (0, 0, 0, 2), expand=False)
