"""Compares the verdicts and the timing margins of rules."""

import math

from hil.analysis import findings
from hil.analysis.diff.differences import Changes, Difference, Kind, Wording
from hil.analysis.diff.reading import ChipRecord
from hil.analysis.diff.states import on_device
from hil.analysis.judging import Judgement
from hil.trace.quantity import show
from hil.verdict.limit import Limit, Measurement, Verdict
from hil.verdict.tally import Case, Tally

_TIMING_UNITS = ("s", "Hz", "%")
# This rule measures the pause between frames. Our choice: from twice its minimum, that is idle.
_IDLE_RULE = "i2c.t_buf"
_IDLE_FACTOR = 2
_FLOAT_NOISE = 1e-9
# Our choice: the margin that is not the worst matters once it has halved or doubled.
_OTHER_MARGIN_FACTOR = 2
_SHOWN_FINDINGS = 6


def verdict_difference(
    kind: Kind, name: str, label: str, old: Verdict, new: Verdict, remark: str = ""
) -> Difference:
    """Return a change of verdict. A change to or from inconclusive may be none, so is unsure."""
    wording = Wording(label, old.value, new.value, remark)
    is_sure = Verdict.INCONCLUSIVE not in (old, new)
    return Difference(kind, name, old.value, new.value, wording, is_sure=is_sure)


def compare_rules(old: Judgement, new: Judgement, changes: Changes) -> None:
    """Add the changed verdicts and margins of one chip's rules to `changes`."""
    passed_only: dict[str, list[str]] = {"old": [], "new": []}
    for rule in dict.fromkeys([*old.rules, *new.rules]):
        old_verdict, new_verdict = _verdict(old, rule), _verdict(new, rule)
        if {old_verdict, new_verdict} == {Verdict.PASS, Verdict.NOT_OBSERVED}:
            side, other = ("old", new) if old_verdict is Verdict.PASS else ("new", old)
            if not _lacks_all_traffic(other, rule):
                passed_only[side].append(rule)
                continue

        if old_verdict is not new_verdict:
            tallies = [result.rules[rule] for result in (new, old) if rule in result.rules]
            remark = what_happened(*tallies)
            if rule in new.waived:
                remark += " (waived)"
            difference = verdict_difference(Kind.RULE, rule, rule, old_verdict, new_verdict, remark)
            # A waived rule that is inconclusive must not make the comparison inconclusive.
            if difference.is_sure or rule not in new.waived:
                changes.add(difference)
            else:
                changes.ignored.append(f"{rule} is waived: {old_verdict}, then {new_verdict}")
        if rule in old.rules and rule in new.rules:
            compare_margins(old.rules[rule], new.rules[rule], rule, changes)

    for side, rules in passed_only.items():
        if rules:
            changes.ignored.append(f"seen only in {side}, and passed there: {', '.join(rules)}")


def compare_findings(old: ChipRecord, new: ChipRecord, changes: Changes) -> None:
    """Add the rules that both captures violate, but in different ways, to `changes`."""
    for key in dict.fromkeys([*old.steps.findings, *new.steps.findings]):
        rule, device = key
        verdict = _verdict(new.result, rule)
        if verdict not in (Verdict.FAIL, Verdict.WARN) or rule in new.result.waived:
            continue
        old_texts, new_texts = (each.steps.findings.get(key, set()) for each in (old, new))
        if old_texts == new_texts or verdict is not _verdict(old.result, rule):
            continue
        only_old, only_new = sorted(old_texts - new_texts), sorted(new_texts - old_texts)
        remark = f"{verdict} in both, with other findings"
        wording = Wording(rule, _lines(only_old), _lines(only_new), remark, lists_steps=True)
        details = {"only_old": only_old[:_SHOWN_FINDINGS], "only_new": only_new[:_SHOWN_FINDINGS]}
        difference = Difference(Kind.RULE, rule, verdict.value, verdict.value, wording, details)
        changes.add(on_device(difference, new.result.datasheet, device))


def _lines(texts: list[str]) -> str:
    lines = texts[:_SHOWN_FINDINGS]
    if len(texts) > _SHOWN_FINDINGS:
        lines.append(f"and {len(texts) - _SHOWN_FINDINGS:,} more")
    return "\n".join(lines)


def what_happened(*tallies: Tally) -> str:
    """Return what went wrong in the first of a rule's tallies that has a problem, or its title."""
    for tally in tallies:
        if tally.verdict in findings.PROBLEMS:
            return findings.what_went_wrong(tally)
    return tallies[0].rule.title


def _verdict(result: Judgement, rule: str) -> Verdict:
    return result.rules[rule].verdict if rule in result.rules else Verdict.NOT_OBSERVED


def _lacks_all_traffic(result: Judgement, rule: str) -> bool:
    """Return whether a signal is silent here, such as VSYNC for the rule "vsync.frequency".

    One missing rule means little, because a few more frames of polling would have shown it.
    """
    tally = result.rules.get(rule)
    if tally is None or tally.rule.limit.unit not in _TIMING_UNITS:
        return False
    if result.verdict is Verdict.NOT_OBSERVED:
        return False  # The chip's verdict says it once for all rules.
    signal = rule.partition(".")[0]
    return not any(
        other.worst and other.worst.value is not None
        for key, other in result.rules.items()
        if key.partition(".")[0] == signal
    )


def compare_margins(old: Tally, new: Tally, label: str, changes: Changes) -> None:
    """Add a rule's worst margin to `changes`, if it moved by more than both uncertainties."""
    old_case, new_case = old.worst, new.worst
    if not old_case or not new_case or old_case.margin is None or new_case.margin is None:
        return
    unit = new_case.limit.unit
    if unit not in _TIMING_UNITS:
        return
    old_worst, new_worst = _worst(old), _worst(new)
    margins = old_case.margin, new_case.margin
    if not _has_moved(margins, old_worst, new_worst):
        _compare_both_bounds(old, new, label, changes)
    elif new.rule.id == _IDLE_RULE and _is_idle(old_case) and _is_idle(new_case):
        changes.ignored.append(f"the shortest idle time is {old_worst}, then {new_worst}")
    else:
        changes.add(_margin_difference(label, margins, old_worst, new_worst, new_case.limit))


def _compare_both_bounds(old: Tally, new: Tally, label: str, changes: Changes) -> None:
    """Compare the margin to each bound of a time that has two.

    A short low of 1 us is nearer to its bound than a long one that grows from 10 us to 70 us.
    """
    limit = new.rule.limit
    if limit.unit != "s" or not limit.min or limit.max is None:
        return
    if any(
        each.violations or each.undecided or math.isinf(each.passed_range[0]) for each in (old, new)
    ):
        return
    for index, bound in enumerate((limit.min, limit.max)):
        before, after = (
            Measurement(float(f"{each.passed_range[index]:.12g}"), each.timebase.resolution, "s")
            for each in (old, new)
        )
        margins = abs(before.value - bound), abs(after.value - bound)
        if max(margins) >= _OTHER_MARGIN_FACTOR * min(margins) and _has_moved(
            margins, before, after
        ):
            changes.add(_margin_difference(label, margins, before, after, limit))


def _has_moved(margins: tuple[float, float], old: Measurement, new: Measurement) -> bool:
    noise = _FLOAT_NOISE * abs(new.value)
    return abs(margins[1] - margins[0]) > old.uncertainty + new.uncertainty + noise


def _margin_difference(
    label: str, margins: tuple[float, float], old: Measurement, new: Measurement, limit: Limit
) -> Difference:
    old_margin, new_margin = margins
    verb = "grew" if new_margin > old_margin else "shrank"
    amounts = f"{show(old_margin, limit.unit, 3)} to {show(new_margin, limit.unit, 3)}"
    remark = f"margin {verb} from {amounts}; the limit is {limit}"
    details = {
        "unit": findings.json_unit(limit.unit),
        "uncertainty": float(f"{old.uncertainty + new.uncertainty:.6g}"),
        "old_worst": old.value,
        "new_worst": new.value,
    }
    wording = Wording(label, str(old), str(new), remark)
    return Difference(Kind.MARGIN, label, old_margin, new_margin, wording, details)


def _worst(tally: Tally) -> Measurement:
    """Return the value of a rule's worst case, with its uncertainty."""
    case = tally.worst
    assert case
    assert case.value is not None
    resolution = tally.timebase.resolution
    uncertainty = case.spread
    if case.limit.unit == "s":
        uncertainty = max(case.spread, resolution)
    elif case.limit.unit == "Hz" and not case.spread and case.value:
        shortest_period = 1 / case.value - resolution
        uncertainty = 1 / shortest_period - case.value if shortest_period > 0 else math.inf
    return Measurement(case.value, uncertainty, case.limit.unit)


def _is_idle(case: Case) -> bool:
    return case.value is not None and case.value >= _IDLE_FACTOR * case.limit.low
