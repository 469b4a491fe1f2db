"""The tables that end a compliance run."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

from rich.console import Console
from rich.text import Text

from hil.benches.capability import Capability
from hil.benches.journal import EntryKind
from hil.report.console import table, verdict_text
from hil.testing.results import NO_VERDICT, Outcome, RequirementResult, Result, part_outcome
from hil.text import plural

_TROUBLE = (Outcome.FAIL, *NO_VERDICT, Outcome.NOT_OBSERVED)
_COLUMNS = {
    "Pass": (Outcome.PASS, Outcome.WARN, Outcome.RECORDED),
    "Fail": (Outcome.FAIL,),
    "Undecided": (*NO_VERDICT, Outcome.NOT_OBSERVED),
    "Skipped": (Outcome.SKIPPED, Outcome.NOT_RUN),
    "No bench can": (Outcome.UNTESTED,),
}


def masked_times(results: Sequence[Result]) -> list[str]:
    """A line for each firmware test that measured how long interrupts were masked."""
    return [
        f"{result.test}: the {entry.label} is {entry.measured}"
        for result in results
        for entry in result.entries
        if entry.kind is EntryKind.MASKED_TIME
    ]


def _trouble(row: RequirementResult) -> list[object]:
    outcome, why = (
        (row.outcome, row.remark) if row.outcome in _TROUBLE else (Outcome.WARN, row.warning)
    )
    return [row.requirement.id, verdict_text(outcome), why]


def _totals(
    part: str, rows: Sequence[RequirementResult], results: Sequence[Result]
) -> list[object]:
    own = [result for result in results if result.part == part]
    counts = Counter(row.outcome for row in rows)
    totals = [sum(counts[outcome] for outcome in outcomes) for outcomes in _COLUMNS.values()]
    warnings = sum(bool(row.warning) for row in rows)
    verdict = verdict_text(part_outcome(rows, own))
    return [
        part,
        verdict,
        len(own),
        *totals,
        warnings,
        counts[Outcome.PARTLY],
        counts[Outcome.BOARD_CHECK],
    ]


def print_summary(
    out: Console,
    parts: Mapping[str, Sequence[RequirementResult]],
    results: Sequence[Result],
    setting: str,
) -> None:
    """The requirements in trouble, each part's totals, and the instruments that would run skipped tests."""
    for part, rows in parts.items():
        cells = [_trouble(row) for row in rows if row.outcome in _TROUBLE or row.warning]
        if cells:
            out.print(Text(part.upper(), "bold"))
            out.print(table(["Requirement", "Verdict", "Why"], cells), "", sep="\n")
    out.print(Text(f"Requirements by part, {setting}", "bold"))
    headings = [
        "Part",
        "Verdict",
        ">Tests",
        *(f">{name}" for name in _COLUMNS),
        ">Warnings",
        ">Partly",
        ">Board checks",
    ]
    out.print(table(headings, (_totals(part, rows, results) for part, rows in parts.items())))
    if advice := list(_what_would_add_tests(results)):
        out.print("", *advice, sep="\n")
    for reason in dict.fromkeys(f"{r.part}: {r.message}" for r in results if r.is_past_rating):
        out.print(f"Skipped on {reason}.")


def _what_would_add_tests(results: Sequence[Result]) -> Iterator[str]:
    """The instruments, by how many skipped tests each would run on top of those before it."""
    lacking = [
        frozenset(Capability[name] for name in result.lacks)
        for result in results
        if not result.shortfall
    ]
    waiting = Counter(
        each
        for each in lacking
        if each and not any(capability.emulator_only for capability in each)
    )
    also = ""
    while waiting:
        runs = {
            more: sum(count for needs, count in waiting.items() if needs <= more)
            for more in waiting
        }
        best = max(
            runs, key=lambda more: (runs[more] / len(more), sorted(each.name for each in more))
        )
        # A test may find a further need only once it runs.
        tests = plural(runs[best], f"{also}skipped test")
        yield f"Up to {tests} would run with {_listed(best)}{_where(results, best)}."
        rest: Counter[frozenset[Capability]] = Counter()
        for needs, count in waiting.items():
            if needs - best:
                rest[needs - best] += count
        waiting, also = rest, "more "
    partly = Counter(
        frozenset(Capability[name] for name in each.lacks) for each in results if each.shortfall
    )
    for needs, count in partly.most_common():
        if needs:
            yield f"{plural(count, 'test')} went part of the way. The rest needs {_listed(needs)}."
    if beyond := sum(any(capability.emulator_only for capability in each) for each in lacking):
        yield f"{plural(beyond, 'skipped test')} can run only on the emulator."


def _where(results: Sequence[Result], needs: Collection[Capability]) -> str:
    """The few nodes that are meant, where the rig has such an instrument but not on them."""
    names = {each.name for each in needs}
    places = {each.lacks_at for each in results if set(each.lacks) == names and not each.shortfall}
    if "" in places or not 0 < len(places) <= 3:
        return ""
    return f" ({', '.join(sorted(places))})"


def _listed(capabilities: Collection[Capability]) -> str:
    return ", and ".join(each.value for each in Capability if each in capabilities)
