"""`hil replay` for a person."""

from rich.console import Console
from rich.text import Text

from hil.benches.emulator.replay import Difference, Replay
from hil.report.console import table, verdict_text
from hil.text import printable
from hil.trace.quantity import show
from hil.verdict.limit import Verdict

_MOST_SHOWN = 50
_EXPLANATIONS = {
    Verdict.PASS: "the emulated chip answered as the real one did",
    Verdict.FAIL: "the real chip answered otherwise than the emulated one",
    Verdict.INCONCLUSIVE: "the capture cannot be trusted to show every answer as it was",
    Verdict.NOT_OBSERVED: "no answer in the capture could be compared",
}


def print_replay(out: Console, result: Replay) -> None:
    """The counts, the first differences, any notes, and the verdict."""
    out.print(
        Text(
            printable(f"{result.capture}: replayed into the emulated {result.sheet.part.upper()}"),
            "bold",
        )
    )
    kinds = {"Acknowledges": result.acks, "Bytes read": result.bytes}
    rows = (
        [name, *(f"{counts[column]:,}" for column in ("agree", "differ", "unknown"))]
        for name, counts in kinds.items()
    )
    out.print("", table(["Answers", ">Agree", ">Differ", ">Unknown"], rows), sep="\n")
    if result.differences:
        shown = map(_row, result.differences[:_MOST_SHOWN])
        out.print("", table([">At", "Device", "Register", "Real", "Emulated"], shown), sep="\n")
    if (more := result.acks["differ"] + result.bytes["differ"] - _MOST_SHOWN) > 0:
        out.print(f"and {more:,} more; --format json lists them")
    for label, text in result.setup.lines:
        out.print(Text(printable(f"{label}: {text}"), "dim"))
    for note in result.notes:
        out.print(Text(printable(f"note: {note}"), "dim"))
    out.print(
        "",
        Text.assemble(
            "Verdict: ", verdict_text(result.verdict), f": {_EXPLANATIONS[result.verdict]}"
        ),
        sep="\n",
    )


def _row(difference: Difference) -> list[str]:
    def answer(value: int) -> str:
        if difference.kind == "byte":
            return f"0x{value:02X}"
        return "ACK" if value else "NACK"

    device = "" if difference.address is None else f"0x{difference.address:02X}"
    where = difference.register or "(its address)"
    return [
        show(difference.at, "s", 7),
        device,
        where,
        answer(difference.real),
        answer(difference.emulated),
    ]
