"""Arranges the differences of `hil diff` in tables, for the terminal and for the page."""

from dataclasses import dataclass, replace

from hil.analysis.diff.differences import Changes, Comparison, Difference, Kind, Outcome, Wording
from hil.text import in_runs, plural

_TITLES = {
    Kind.VERDICT: "Verdicts",
    Kind.RULE: "Verdicts",
    Kind.ORDER: "Verdicts",
    Kind.SEQUENCE: "Sequences",
    Kind.MARGIN: "Worst timing",
}
_STATE_TITLE = "At the end"


@dataclass
class Group:
    """The rows under one heading, and the number of differences that have no row."""

    title: str
    rows: list[Wording]
    unlisted: int = 0

    @property
    def has_verdicts(self) -> bool:
        """Whether the old and new values are verdicts."""
        return self.title == _TITLES[Kind.VERDICT]


def groups(section: Changes, most_rows: int | None = None) -> list[Group]:
    """Return the differences of one chip or board by heading, with at most `most_rows` a kind."""
    by_title: dict[str, Group] = {}
    for kind in Kind:
        rows = _rows([each for each in section.differences if each.kind is kind])
        if not rows:
            continue
        title = _TITLES.get(kind, _STATE_TITLE)
        group = by_title.setdefault(title, Group(title, []))
        shown = rows[:most_rows]
        group.rows += [row for row, _ in shown]
        group.unlisted += section.unlisted[kind] + sum(count for _, count in rows[len(shown) :])
    return list(by_title.values())


def _rows(differences: list[Difference]) -> list[tuple[Wording, int]]:
    """Return each row with the number of its differences. Sinks that change alike share a row."""
    alike: dict[object, list[Difference]] = {}
    for index, each in enumerate(differences):
        key = (each.device, each.old, each.new) if each.kind is Kind.CURRENT else index
        alike.setdefault(key, []).append(each)

    rows = []
    for members in alike.values():
        first = members[0]
        row = first.wording
        if first.kind is Kind.CURRENT:
            sinks = in_runs(each.name for each in members)
            row = replace(row, label=f"{row.label}current of {sinks}")
        if not first.is_sure:
            row = replace(row, label=f"{row.label} (unsure)")
        rows.append((row, len(members)))
    return rows


def headline(comparison: Comparison) -> tuple[str, str]:
    """Return the result in a few words, and one sentence that explains it."""
    count = sum(section.count for section in comparison.sections)
    if comparison.outcome is Outcome.SAME:
        return "No difference", "Verdicts, end states, sequences and timing margins agree."
    if comparison.outcome is Outcome.INCONCLUSIVE:
        return "Inconclusive", "These captures cannot show that there is no difference."
    titles = [section.title for section in comparison.sections if section.count]
    return "Different", f"{plural(count, 'difference')}, in {', '.join(titles)}."


def capture_notes(comparison: Comparison) -> list[tuple[str, str]]:
    """Return the notes on how the captures were read, each labelled with the capture it is for."""
    old, new = comparison.old.notes, comparison.new.notes
    notes = [("both", note) for note in old if note in new]
    notes += [("old", note) for note in old if note not in new]
    return notes + [("new", note) for note in new if note not in old]
