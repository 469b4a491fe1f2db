"""Prints the result of `hil check` in the terminal. `hil.analysis.findings` has the wording."""

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from hil.analysis import findings
from hil.analysis.judging import Judgement
from hil.report.console import table, verdict_text
from hil.text import printable
from hil.verdict.limit import Verdict
from hil.verdict.tally import Tally


def print_check(out: Console, result: Judgement, name: str) -> None:
    """Print the table of rules, each problem in full, the last state and the verdict."""
    heading = f"{name}: {findings.subject(result)}, {findings.timing_note(result)}"
    out.print(Text(printable(heading), "bold"), soft_wrap=True)

    rows = [_rule_row(tally) for tally in result.rules.values() if tally.count]
    if rows:
        columns = ["Rule", "Verdict", ">Seen", "Limit", ">Worst", ">Margin"]
        out.print("", table(columns, rows), sep="\n")

    for tally in findings.problems(result):
        out.print()
        print_finding(out, tally, is_waived=tally.rule.id in result.waived)
    closing = findings.closing(result)
    if closing:
        out.print()
        out.print(labelled(closing))

    reason = ""
    if result.verdict is Verdict.NOT_OBSERVED:
        reason = ": nothing in the capture could be judged"
    out.print("", Text.assemble("Verdict: ", verdict_text(result.verdict), reason), sep="\n")


def _rule_row(tally: Tally) -> list[object]:
    verdict = verdict_text(tally.verdict)
    return [tally.rule.id, verdict, f"{tally.count:,}", *findings.rule_row(tally)]


def print_finding(out: Console, tally: Tally, is_waived: bool = False) -> None:
    """Print what went wrong with a rule, and the details below it."""
    waived = " (waived)" if is_waived else ""
    headline = f"{waived} {tally.rule.id}: {printable(findings.what_went_wrong(tally))}"
    out.print(verdict_text(tally.verdict) + Text(headline, "bold"))
    out.print(labelled(findings.finding(tally)))


def labelled(lines: list[tuple[str, str]]) -> Padding:
    """Return indented lines in two columns. A label that repeats is shown only once."""
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True, min_width=12)
    grid.add_column(overflow="fold")
    previous_label = None
    for label, text in lines:
        shown_label = "" if label == previous_label else label
        grid.add_row(shown_label, Text(printable(text)))
        previous_label = label
    return Padding.indent(grid, 2)
