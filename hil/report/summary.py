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

_PROBLEM_OUTCOMES = (Outcome.FAIL, *NO_VERDICT, Outcome.NOT_OBSERVED)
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


def _problem_row(row: RequirementResult) -> list[object]:
    outcome, why = (
        (row.outcome, row.remark)
        if row.outcome in _PROBLEM_OUTCOMES
        else (Outcome.WARN, row.warning)
    )
    return [row.requirement.id, verdict_text(outcome), why]


def _totals(
    part: str, rows: Sequence[RequirementResult], results: Sequence[Result]
) -> list[object]:
    part_results = [result for result in results if result.part == part]
    counts = Counter(row.outcome for row in rows)
    totals = [sum(counts[outcome] for outcome in outcomes) for outcomes in _COLUMNS.values()]
    warnings = sum(bool(row.warning) for row in rows)
    verdict = verdict_text(part_outcome(rows, part_results))
    return [
        part,
        verdict,
        len(part_results),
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
    """Print the problems, each part's totals, and the instruments that would run skipped tests."""
    for part, rows in parts.items():
        cells = [
            _problem_row(row) for row in rows if row.outcome in _PROBLEM_OUTCOMES or row.warning
        ]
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
    """Yield advice on the instruments that would run the skipped and partly run tests."""
    skipped = [_missing(result) for result in results if not result.shortfall and result.lacks]
    possible_on_a_rig = [
        needs for needs in skipped if not any(capability.emulator_only for capability in needs)
    ]
    yield from _best_instruments_first(Counter(possible_on_a_rig), results)

    partly_run = Counter(_missing(result) for result in results if result.shortfall)
    for needs, count in partly_run.most_common():
        if needs:
            yield f"{plural(count, 'test')} went part of the way. The rest needs {_listed(needs)}."

    emulator_only = len(skipped) - len(possible_on_a_rig)
    if emulator_only:
        yield f"{plural(emulator_only, 'skipped test')} can run only on the emulator."


def _missing(result: Result) -> frozenset[Capability]:
    return frozenset(Capability[name] for name in result.lacks)


def _best_instruments_first(
    waiting: Counter[frozenset[Capability]], results: Sequence[Result]
) -> Iterator[str]:
    """Yield a sentence for each set of instruments, the most tests per instrument first.

    `waiting` counts the skipped tests by what they need. Each sentence assumes that the
    instruments of the earlier sentences have been added.
    """
    noun = "skipped test"
    while waiting:
        gains = {
            added: sum(count for needs, count in waiting.items() if needs <= added)
            for added in waiting
        }
        # The names only break ties, so that the order is the same on every run.
        best = max(
            gains, key=lambda added: (gains[added] / len(added), sorted(c.name for c in added))
        )
        # "Up to", because a test may find a further need only once it runs.
        tests = plural(gains[best], noun)
        yield f"Up to {tests} would run with {_listed(best)}{_where(results, best)}."

        still_waiting: Counter[frozenset[Capability]] = Counter()
        for needs, count in waiting.items():
            if needs - best:
                still_waiting[needs - best] += count
        waiting = still_waiting
        noun = "more skipped test"


def _where(results: Sequence[Result], needs: Collection[Capability]) -> str:
    """The few nodes that are meant, where the rig has such an instrument but not on them."""
    names = {each.name for each in needs}
    places = {each.lacks_at for each in results if set(each.lacks) == names and not each.shortfall}
    if "" in places or not 0 < len(places) <= 3:
        return ""
    return f" ({', '.join(sorted(places))})"


def _listed(capabilities: Collection[Capability]) -> str:
    return ", and ".join(each.value for each in Capability if each in capabilities)
