"""`hil diff` for a person at a bench."""

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from hil.analysis.diff.differences import Changes, Comparison, Outcome, Wording
from hil.report.console import verdict_text
from hil.report.diff_rows import capture_notes, groups, headline
from hil.text import printable

_MOST_ROWS = 12
_STYLES = {Outcome.SAME: "green", Outcome.DIFFERENT: "bold red", Outcome.INCONCLUSIVE: "yellow"}
_INDENT = (0, 0, 0, 2)


def print_diff(out: Console, comparison: Comparison) -> None:
    """Print the two captures, the differences of each chip, the notes, and the result."""
    for side, capture in (("old", comparison.old), ("new", comparison.new)):
        facts = printable(f"{capture.name}: {capture.timing}, ")
        line = Text.assemble((f"{side}  ", "bold"), facts, verdict_text(capture.verdict))
        out.print(line, soft_wrap=True)
    for section in comparison.sections:
        _print_section(out, section)
    if notes := capture_notes(comparison):
        out.print()
        out.print(_labelled([(f"Note on {side}", _plain(note)) for side, note in notes]))
    result, sentence = headline(comparison)
    out.print()
    out.print(Text.assemble((f"{result}. ", _STYLES[comparison.outcome]), printable(sentence)))


def _print_section(out: Console, section: Changes) -> None:
    title = Text(printable(section.title), "bold")
    if not section.count:
        title.append(": no difference seen" if section.doubts else ": no difference", "not bold")
    out.print()
    out.print(title)

    lines: list[tuple[str, Text]] = []
    for group in groups(section, _MOST_ROWS):
        lines += [(group.title, _row_text(row, group.has_verdicts)) for row in group.rows]
        if group.unlisted:
            lines.append((group.title, Text(f"and {group.unlisted:,} more")))
    lines += [("In doubt", _plain(text)) for text in section.doubts]
    lines += [("Not counted", _plain(text)) for text in section.ignored]
    if lines:
        out.print(_labelled(lines))


def _row_text(row: Wording, has_verdicts: bool) -> Text:
    """Return "label: old -> new (remark)", or for steps, their lines as a patch shows them."""
    if row.lists_steps:
        text = _plain(f"{row.label}, {row.remark}")
        for sign, steps, style in (("-", row.old, "red"), ("+", row.new, "green")):
            for step in steps.splitlines():
                text.append(printable(f"\n  {sign} {step}"), style)
        return text

    old, new = _plain(row.old), Text(printable(row.new), "bold")
    if has_verdicts:
        old, new = verdict_text(row.old), verdict_text(row.new)
    remark = f" ({row.remark})" if row.remark else ""
    return Text.assemble(_plain(f"{row.label}: "), old, " -> ", new, _plain(remark))


def _plain(text: str) -> Text:
    return Text(printable(text))


def _labelled(lines: list[tuple[str, Text]]) -> Padding:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True, min_width=12)
    grid.add_column(overflow="fold")
    previous = ""
    for label, text in lines:
        grid.add_row("" if label == previous else label, text)
        previous = label
    return Padding(grid, _INDENT, expand=False)
