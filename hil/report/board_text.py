"""The terminal output of `hil check --board`: the problems in full, and then a summary."""

from rich.console import Console
from rich.text import Text

from hil.analysis import findings
from hil.analysis.board.judgement import BoardJudgement, order_name, summary
from hil.analysis.judging import Judgement
from hil.report.check_text import labelled, print_finding
from hil.report.console import table, verdict_text
from hil.text import printable


def print_board_check(out: Console, result: BoardJudgement, name: str) -> None:
    """Print the result of the capture `name`. The verdict comes last, where a reader ends up."""
    heading = f"{name}: {result.board.name}, {findings.timing_note(result)}"
    out.print(Text(printable(heading), "bold"), soft_wrap=True)
    for chip_name, chip in result.chips.items():
        _print_chip(out, chip_name, chip)
    for each in result.order:
        if each.tally.verdict in findings.PROBLEMS:
            _print_heading(out, order_name(each.rule))
            print_finding(out, each.tally)

    about_the_capture = [*result.setup.lines, *(("note", note) for note in result.notes)]
    if about_the_capture:
        _print_heading(out, "The capture")
        out.print(labelled(about_the_capture))
    rows = [
        [printable(subject), verdict_text(verdict), printable(headline)]
        for subject, verdict, headline in summary(result)
    ]
    out.print("", table(["Chip or order", "Verdict", "Summary"], rows), sep="\n")
    out.print("", Text.assemble("Verdict: ", verdict_text(result.verdict)), sep="\n")


def _print_chip(out: Console, name: str, chip: Judgement) -> None:
    _print_heading(out, f"{name} ({findings.subject(chip)})")
    out.print(labelled(findings.closing(chip)))
    for tally in findings.problems(chip):
        out.print()
        print_finding(out, tally, is_waived=tally.rule.id in chip.waived)


def _print_heading(out: Console, text: str) -> None:
    out.print("", Text(printable(text), "bold underline"), sep="\n")
