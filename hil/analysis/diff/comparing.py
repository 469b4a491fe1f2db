"""Compares two captures of one part or of a board, and decides what can be trusted."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from tempfile import TemporaryFile

from hil.analysis import findings
from hil.analysis.board.board import Board
from hil.analysis.board.judgement import order_name
from hil.analysis.diff.differences import Changes, Comparison, Kind
from hil.analysis.diff.rail_order import compare_rail_order
from hil.analysis.diff.reading import CaptureRecord, ChipRecord, record_board, record_chip
from hil.analysis.diff.rules import (
    compare_findings,
    compare_margins,
    compare_rules,
    verdict_difference,
    what_happened,
)
from hil.analysis.diff.sequences import compare_sequences
from hil.analysis.diff.states import compare_states
from hil.analysis.judging import Judgement
from hil.analysis.opening import CaptureFile, Watch
from hil.chips.datasheet import Datasheet
from hil.errors import require_known
from hil.text import plural
from hil.trace.quantity import show
from hil.verdict.limit import Verdict
from hil.verdict.tally import Tally

# Entered while a capture is read. It yields a function that receives the open capture.
Progress = Callable[[CaptureFile], AbstractContextManager[Watch]]


def compare(
    old: CaptureFile,
    new: CaptureFile,
    subject: Board | Datasheet,
    waived: Sequence[str] = (),
    progress: Progress = lambda capture: nullcontext(lambda opened: None),
) -> Comparison:
    """Read each capture once, and return what differs.

    Args:
        old: The capture from before a change.
        new: The capture from after it.
        subject: The board, or the one part, that both captures show.
        waived: For a part, the ids of the rules that do not affect its verdict.
        progress: Follows the reading of each capture.

    Raises:
        InputError: A capture cannot be read, or a waived rule does not exist.
    """
    if isinstance(subject, Datasheet):
        require_known("rule", waived, known=subject.rules)
    with TemporaryFile() as file:
        records = []
        for capture in (old, new):
            with progress(capture) as watch:
                if isinstance(subject, Board):
                    records.append(record_board(capture, subject, file, watch))
                else:
                    records.append(record_chip(capture, subject, waived, file, watch))
        before, after = records
        sections = [
            _compare_chip(name, before.chips[name], after.chips[name]) for name in after.chips
        ]

    if isinstance(subject, Datasheet):
        return Comparison(subject.part.upper(), before.summary, after.summary, sections)
    sections.insert(0, _compare_board(subject, before, after))
    return Comparison(subject.name, before.summary, after.summary, sections)


def _compare_chip(name: str, old: ChipRecord, new: ChipRecord) -> Changes:
    part = new.result.datasheet.part
    title = part.upper() if name == part else f"{name} ({part.upper()})"
    changes = Changes(title, (old.result.verdict, new.result.verdict))
    if old.result.verdict is not new.result.verdict:
        changes.add(verdict_difference(Kind.VERDICT, name, "verdict", *changes.verdicts))
    compare_rules(old.result, new.result, changes)
    compare_findings(old, new, changes)
    compare_states(old, new, changes)
    compare_sequences(old, new, changes)
    compare_rail_order(old, new, changes)

    if changes.verdicts == (Verdict.NOT_OBSERVED, Verdict.NOT_OBSERVED):
        changes.doubts.append("neither capture has traffic of this chip that could be judged")
    unequal_roles = _unequal_roles(old.result, new.result)
    changes.doubts += [*unequal_roles, *_doubts("old", old), *_doubts("new", new)]

    # Lost edges or a missing line can make up any difference.
    is_trusted = not (unequal_roles or _damage(old.result) or _damage(new.result))
    changes.differences = [
        replace(each, chip=name, is_sure=each.is_sure and is_trusted)
        for each in sorted(changes.differences, key=lambda each: list(Kind).index(each.kind))
    ]
    changes.ignored = list(dict.fromkeys(changes.ignored))
    return changes


def _unequal_roles(old: Judgement, new: Judgement) -> list[str]:
    doubts = []
    for side, own, other in (("old", old, new), ("new", new, old)):
        roles = [role for role in own.setup.channels if role not in other.setup.channels]
        if roles:
            doubts.append(f"only {side} has a channel for {', '.join(roles)}; probe the same lines")
    return doubts


def _damage(result: Judgement) -> list[Tally]:
    """Return the findings that put the whole capture in doubt, such as too low a sample rate."""
    specs = result.datasheet.rule_specs
    return [
        tally for rule, tally in result.rules.items() if rule in specs and specs[rule].doubt_source
    ]


def _doubts(side: str, record: ChipRecord) -> Iterator[str]:
    """Yield what one capture leaves open about a chip."""
    result = record.result
    inconclusive = [
        tally
        for rule, tally in result.rules.items()
        if tally.verdict is Verdict.INCONCLUSIVE and rule not in result.waived
    ]
    # Damage makes many rules inconclusive, and explains them all.
    for tally in _damage(result) or inconclusive:
        yield _doubt(side, tally.rule.id, tally)
    if record.steps.cut_bursts:
        bursts = plural(record.steps.cut_bursts, "burst")
        yield f"{side} cuts off {bursts}, whose code is unknown; capture more idle time around it"


def _doubt(side: str, name: str, tally: Tally) -> str:
    text = f"{name} is inconclusive in {side}: {findings.what_went_wrong(tally)}"
    if tally.advice:
        return f"{text}; {tally.advice}"
    if tally.rate_needed:
        return f"{text}; capture at {show(tally.rate_needed, 'Hz')} or faster"
    return text


def _compare_board(board: Board, old: CaptureRecord, new: CaptureRecord) -> Changes:
    changes = Changes(board.name, (old.summary.verdict, new.summary.verdict))
    if old.summary.verdict is not new.summary.verdict:
        changes.add(verdict_difference(Kind.VERDICT, board.name, "verdict", *changes.verdicts))
    for before, after in zip(old.order, new.order, strict=True):
        name = order_name(after.rule)
        verdicts = before.tally.verdict, after.tally.verdict
        if before.tally.verdict is not after.tally.verdict:
            remark = what_happened(after.tally, before.tally)
            changes.add(verdict_difference(Kind.ORDER, name, name, *verdicts, remark=remark))
        compare_margins(before.tally, after.tally, name, changes)
        for side, tally in (("old", before.tally), ("new", after.tally)):
            if tally.verdict is Verdict.INCONCLUSIVE:
                changes.doubts.append(_doubt(side, f'"{name}"', tally))

    chips = [*old.chips.values(), *new.chips.values()]
    if any(_damage(chip.result) for chip in chips):
        changes.differences = [replace(each, is_sure=False) for each in changes.differences]
    return changes
