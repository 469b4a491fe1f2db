"""Prints the tables that end a compliance run, and advice on which instruments to add."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from rich.console import Console
from rich.text import Text

from hil.benches.capability import Capability
from hil.benches.journal import EntryKind
from hil.report.console import table, verdict_text
from hil.testing.results import NO_VERDICT, Outcome, RequirementResult, Result, part_outcome
from hil.text import plural

_PROBLEM_OUTCOMES = (Outcome.FAIL, *NO_VERDICT, Outcome.NOT_OBSERVED)
# The columns of the totals, and the outcomes that each of them counts.
_COLUMNS = {
    "Pass": (Outcome.PASS, Outcome.WARN, Outcome.RECORDED),
    "Fail": (Outcome.FAIL,),
    "Undecided": (*NO_VERDICT, Outcome.NOT_OBSERVED),
    "Skipped": (Outcome.SKIPPED, Outcome.NOT_RUN),
    "No bench can": (Outcome.UNTESTED,),
}
_MOST_NODES_NAMED = 3

# The capabilities that a test needs and the bench lacks.
_Needs = frozenset[Capability]


def print_summary(
    out: Console,
    parts: Mapping[str, Sequence[RequirementResult]],
    results: Sequence[Result],
    setting: str,
) -> None:
    """Print the problems, each part's totals, and the instruments that would run skipped tests.

    `setting` describes the bench and the chip, for the heading.
    """
    for part, rows in parts.items():
        _print_problems(out, part, rows)

    out.print(Text(f"Requirements by part, {setting}", "bold"))
    headings = ["Part", "Verdict", ">Tests"]
    headings += [f">{name}" for name in _COLUMNS]
    headings += [">Warnings", ">Partly", ">Board checks"]
    totals = [_totals_row(part, rows, results) for part, rows in parts.items()]
    out.print(table(headings, totals))

    advice = list(_advice_on_instruments(results))
    if advice:
        out.print("", *advice, sep="\n")
    past_rating = [result for result in results if result.is_past_rating]
    for reason in dict.fromkeys(f"{result.part}: {result.message}" for result in past_rating):
        out.print(f"Skipped on {reason}.")


def masked_times(results: Sequence[Result]) -> list[str]:
    """Return a line for each firmware test that measured how long interrupts were masked."""
    lines = []
    for result in results:
        for entry in result.entries:
            if entry.kind is EntryKind.MASKED_TIME:
                lines.append(f"{result.test}: the {entry.label} is {entry.measured}")
    return lines


def _print_problems(out: Console, part: str, rows: Sequence[RequirementResult]) -> None:
    """Print a table of the part's requirements that did not pass or that warned, if it has any."""
    problems = []
    for row in rows:
        if row.outcome in _PROBLEM_OUTCOMES:
            problems.append([row.requirement.id, verdict_text(row.outcome), row.remark])
        elif row.warning:
            problems.append([row.requirement.id, verdict_text(Outcome.WARN), row.warning])
    if problems:
        out.print(Text(part.upper(), "bold"))
        out.print(table(["Requirement", "Verdict", "Why"], problems), "", sep="\n")


def _totals_row(
    part: str, rows: Sequence[RequirementResult], results: Sequence[Result]
) -> list[object]:
    part_results = [result for result in results if result.part == part]
    counts = Counter(row.outcome for row in rows)
    cells: list[object] = [part, verdict_text(part_outcome(rows, part_results)), len(part_results)]
    for outcomes in _COLUMNS.values():
        cells.append(sum(counts[outcome] for outcome in outcomes))
    warned = [row for row in rows if row.warning]
    return [*cells, len(warned), counts[Outcome.PARTLY], counts[Outcome.BOARD_CHECK]]


def _advice_on_instruments(results: Sequence[Result]) -> Iterator[str]:
    """Yield sentences on the instruments that would run the skipped and partly run tests."""
    skipped: Counter[_Needs] = Counter()
    partly_run: Counter[_Needs] = Counter()
    emulator_only = 0
    for result in results:
        needs = frozenset(Capability[name] for name in result.lacks)
        if not needs:
            continue
        if result.shortfall:
            partly_run[needs] += 1
        elif any(capability.emulator_only for capability in needs):
            emulator_only += 1
        else:
            skipped[needs] += 1

    yield from _best_instruments_first(skipped, results)
    for needs, count in partly_run.most_common():
        yield f"{plural(count, 'test')} went part of the way. The rest needs {_listed(needs)}."
    if emulator_only:
        yield f"{plural(emulator_only, 'skipped test')} can run only on the emulator."


def _best_instruments_first(skipped: Counter[_Needs], results: Sequence[Result]) -> Iterator[str]:
    """Yield a sentence for each set of instruments, the most tests per instrument first.

    `skipped` counts the skipped tests by what they need. Each sentence assumes that the
    instruments of the earlier sentences have been added.
    """
    noun = "skipped test"
    while skipped:
        added = _most_useful(skipped)
        # "Up to", because a test may find a further need only once it runs.
        tests = plural(_tests_gained(skipped, added), noun)
        yield f"Up to {tests} would run with {_listed(added)}{_nodes_note(results, added)}."

        still_skipped: Counter[_Needs] = Counter()
        for needs, count in skipped.items():
            if needs - added:
                still_skipped[needs - added] += count
        skipped = still_skipped
        noun = "more skipped test"


def _most_useful(skipped: Counter[_Needs]) -> _Needs:
    """Return the set of instruments that would run the most tests for each instrument in it."""

    def usefulness(added: _Needs) -> tuple[float, list[str]]:
        # The names only break ties, so that the order is the same on every run.
        names = sorted(capability.name for capability in added)
        return _tests_gained(skipped, added) / len(added), names

    return max(skipped, key=usefulness)


def _tests_gained(skipped: Counter[_Needs], added: _Needs) -> int:
    return sum(count for needs, count in skipped.items() if needs <= added)


def _nodes_note(results: Sequence[Result], needs: _Needs) -> str:
    """Return the nodes at which the instruments are missing, in brackets, or else "".

    The note is for a rig that has such an instrument, but not on the few nodes that tests need.
    """
    names = {capability.name for capability in needs}
    nodes = set()
    for result in results:
        if set(result.lacks) == names and not result.shortfall:
            nodes.add(result.lacks_at)
    is_missing_everywhere = "" in nodes
    if not nodes or is_missing_everywhere or len(nodes) > _MOST_NODES_NAMED:
        return ""
    return f" ({', '.join(sorted(nodes))})"


def _listed(needs: _Needs) -> str:
    """Return the descriptions of the capabilities, in the order in which they are declared."""
    return ", and ".join(capability.value for capability in Capability if capability in needs)
