"""Prints the result of `hil replay`, which compares a real chip's answers with the emulator's."""

from rich.console import Console
from rich.text import Text

from hil.benches.emulator.replay import Difference, Replay
from hil.report.console import table, verdict_text
from hil.text import printable
from hil.trace.quantity import show
from hil.verdict.limit import Verdict

_MOST_DIFFERENCES_SHOWN = 50
_EXPLANATIONS = {
    Verdict.PASS: "the emulated chip answered as the real one did",
    Verdict.FAIL: "the real chip answered otherwise than the emulated one",
    Verdict.INCONCLUSIVE: "the capture cannot be trusted to show every answer as it was",
    Verdict.NOT_OBSERVED: "no answer in the capture could be compared",
}


def print_replay(out: Console, result: Replay) -> None:
    """Print the counts of answers, the first differences, any notes, and the verdict."""
    heading = f"{result.capture}: replayed into the emulated {result.sheet.part.upper()}"
    out.print(Text(printable(heading), "bold"))
    _print_counts(out, result)
    _print_differences(out, result)
    for label, text in result.setup.lines:
        out.print(Text(printable(f"{label}: {text}"), "dim"))
    for note in result.notes:
        out.print(Text(printable(f"note: {note}"), "dim"))
    explanation = _EXPLANATIONS[result.verdict]
    verdict = Text.assemble("Verdict: ", verdict_text(result.verdict), f": {explanation}")
    out.print("", verdict, sep="\n")


def _print_counts(out: Console, result: Replay) -> None:
    rows = []
    for name, counts in (("Acknowledges", result.acks), ("Bytes read", result.bytes)):
        rows.append(
            [name, f"{counts['agree']:,}", f"{counts['differ']:,}", f"{counts['unknown']:,}"]
        )
    out.print("", table(["Answers", ">Agree", ">Differ", ">Unknown"], rows), sep="\n")


def _print_differences(out: Console, result: Replay) -> None:
    shown = result.differences[:_MOST_DIFFERENCES_SHOWN]
    if shown:
        rows = [_difference_row(difference) for difference in shown]
        out.print("", table([">At", "Device", "Register", "Real", "Emulated"], rows), sep="\n")
    not_shown = result.acks["differ"] + result.bytes["differ"] - _MOST_DIFFERENCES_SHOWN
    if not_shown > 0:
        out.print(f"and {not_shown:,} more; --format json lists them")


def _difference_row(difference: Difference) -> list[str]:
    device = "" if difference.address is None else f"0x{difference.address:02X}"
    return [
        show(difference.at, "s", 7),
        device,
        difference.register or "(its address)",
        _answer_text(difference.kind, difference.real),
        _answer_text(difference.kind, difference.emulated),
    ]


def _answer_text(kind: str, value: int) -> str:
    if kind == "byte":
        return f"0x{value:02X}"
    return "ACK" if value else "NACK"
