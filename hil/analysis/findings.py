"""The result of `hil check`, as data and in words."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hil.analysis.judging import Judgement
from hil.analysis.labels import Label
from hil.text import in_runs, plural
from hil.trace.quantity import show
from hil.trace.trace import Trace
from hil.verdict.limit import Verdict
from hil.verdict.tally import Tally

SCHEMA = 1
PROBLEMS = (Verdict.FAIL, Verdict.INCONCLUSIVE, Verdict.WARN)


@dataclass(frozen=True)
class Checked:
    """A capture's result, or why it has none. The fields from `excerpts` on are gathered only for a page.

    With `currents_are_sampled`, the `currents` are known only at intervals.
    """

    name: str
    result: Judgement | None = None
    error: str = ""
    synthetic: bool = False
    excerpts: Mapping[str, Trace] = field(default_factory=dict)
    currents: Mapping[str, Sequence[tuple[float, float | None]]] = field(default_factory=dict)
    labels: Mapping[str, Sequence[Label]] = field(default_factory=dict)
    currents_are_sampled: bool = False


def subject(result: Judgement) -> str:
    """What the capture was judged against: the part, or the I2C speed."""
    sheet = result.datasheet
    return f"I2C {sheet.description}" if sheet.family == "i2c" else sheet.part.upper()


def problems(result: Judgement) -> list[Tally]:
    """The broken rules, then the undecided ones, then the warnings. Waived ones are among them."""
    return sorted(
        (t for t in result.rules.values() if t.verdict in PROBLEMS),
        key=lambda t: PROBLEMS.index(t.verdict),
    )


def headline(result: Judgement) -> str:
    """One sentence that counts the rules seen, by verdict."""
    counts = Counter(
        "waived" if rule in result.waived else t.verdict
        for rule, t in result.rules.items()
        if t.count
    )
    words = {
        "fail": "broken",
        "inconclusive": "undecided",
        "warn": "with a warning",
        "waived": "waived",
        "pass": "kept",
    }
    found = ", ".join(
        f"{counts[verdict]} {word}" for verdict, word in words.items() if counts[verdict]
    )
    return (
        f"Of {plural(counts.total(), 'rule')} seen: {found}."
        if counts
        else "Nothing in the capture could be judged."
    )


def closing(result: Judgement) -> list[tuple[str, str]]:
    """The devices' last state, the rules not seen, the set-up and the notes, as labelled lines."""
    unseen = [rule for rule, tally in result.rules.items() if not tally.count]
    lines = [("at the end", line) for device in result.devices for line in device_lines(device)]
    if unseen:
        lines.append(("not observed", ", ".join(unseen)))
    lines += result.setup.lines
    return lines + [("note", note) for note in result.notes]


def timing_note(result: Judgement) -> str:
    """The capture's length and its sample rate, in words."""
    timebase = result.timebase
    length = show(timebase.seconds(result.end), "s")
    if not timebase.resolution:
        return f"{length}, exact times"
    rate = show(1 / timebase.resolution, "Hz")
    return f"{length} at {rate}{', a rate estimated from the timestamps' if timebase.estimated else ''}"


def what_went_wrong(tally: Tally) -> str:
    """The headline of a broken or undecided rule, whose title says only what is asked for."""
    case, rule = tally.worst, tally.rule
    assert case is not None
    if case.value is None:
        return case.detail
    if case.verdict is Verdict.INCONCLUSIVE:
        return (
            f"{rule.title} may be out of its limit"
            if tally.advice
            else f"{rule.title} too near its limit to tell"
        )
    too_little, too_much = ("short", "long") if case.limit.unit == "s" else ("low", "high")
    return f"{rule.title} too {too_much if case.value > case.limit.high else too_little}"


def finding(tally: Tally) -> list[tuple[str, str]]:
    """A broken or undecided rule as labelled lines."""
    case, rule = tally.worst, tally.rule
    assert case is not None
    when = show(tally.timebase.seconds(case.begin), "s", 7)
    affected = tally.violations or tally.undecided
    first = ("first", f"at {when}")
    if case.value is not None:
        doubt = (
            f" ± {show(tally.timebase.resolution, 's', 2)}"
            if case.limit.unit == "s" and tally.timebase.resolution
            else ""
        )
        first = (
            "worst",
            f"{show(case.value, case.limit.unit)}{doubt}, where it must be {case.limit}, at {when}",
        )
    lines = [
        first,
        ("count", f"{affected:,} of {tally.count:,}"),
        ("source", rule.source),
    ]
    if tally.verdict is Verdict.INCONCLUSIVE and tally.rate_needed:
        faster = f"capture at {show(tally.rate_needed, 'Hz')} or faster"
        on_it = f"it reads as just its limit, and if it truly is, no rate can tell: leave some margin. If not, {faster}"
        lines.append(
            ("to settle", on_it if case.margin == 0 else f"{faster}, or leave more margin")
        )
    if tally.verdict is Verdict.INCONCLUSIVE and tally.advice:
        lines.append(("to settle", tally.advice))
    if tally.verdict is not Verdict.INCONCLUSIVE or case.value is None:
        lines.append(("likely cause", tally.cause))
    return [*lines, ("our reading", rule.reading)] if rule.reading else lines


def describe(tally: Tally, as_warning: bool = False) -> str:
    """A rule's worst case in one line. `as_warning` words its limit as expected, rather than as required."""
    case, rule = tally.worst, tally.rule
    if not case:
        return f"{rule.id}: not observed"
    verb = "is expected to" if as_warning else "must"
    found = (
        case.detail
        if case.value is None
        else f"{rule.title} is {show(case.value, case.limit.unit)}; it {verb} be {case.limit}"
    )
    return (
        f"{rule.id}: {found}, at {show(tally.timebase.seconds(case.begin), 's', 6)} ({rule.source})"
    )


def rule_row(tally: Tally) -> list[str]:
    """Limit, worst value and margin."""
    case, limit = tally.worst, tally.rule.limit
    if not case or case.value is None or case.margin is None:
        return [str(limit), "", ""]
    return [str(limit), show(case.value, case.limit.unit), show(case.margin, case.limit.unit, 3)]


def device_lines(device: dict[str, Any]) -> list[str]:
    """A device's last state. What the capture did not establish is called unknown."""
    facts = [f"address 0x{device['address']:02X}"] if device.get("address") is not None else []
    if "code" in device:
        facts.append(
            {None: "code unknown", 0: "shut down"}.get(device["code"], f"code {device['code']}")
        )
    if device.get("duty") is not None:
        facts.append(f"duty {show(device['duty'], '%', 3)}")
    facts += [
        f"{name} 0x{value:02X}"
        for name, value in device.get("registers", {}).items()
        if value is not None
    ]
    facts += [
        f"{rail} {'up' if up else 'down'}"
        for rail, up in device.get("rails_up", {}).items()
        if up is not None
    ]
    if device.get("fault_pin"):
        facts.append("FAULT pin active")
    groups: dict[str, list[str]] = {}
    for sink, current in device.get("current_ma", {}).items():
        if current is None:
            words = "unknown"
        elif current:
            words = f"{current:.2f} mA"
        else:
            words = "off"
        groups.setdefault(words, []).append(sink)
    currents = "; ".join(f"{in_runs(sinks)} {current}" for current, sinks in groups.items())
    return [line for line in (", ".join(facts), currents) if line]


def as_json(result: Judgement, name: str) -> dict[str, Any]:
    """What `hil check --format json` prints for the capture `name`, with times in seconds."""
    is_bus = result.datasheet.family == "i2c"
    return {
        "schema": SCHEMA,
        "capture": name,
        "chip": None if is_bus else result.datasheet.part,
        **({"bus": "i2c", "speed": result.datasheet.part} if is_bus else {}),
        "verdict": result.verdict.value,
        "resolution": float(f"{result.timebase.resolution:.12g}"),
        "resolution_estimated": result.timebase.estimated,
        "duration": result.timebase.seconds(result.end),
        **result.setup.as_json(),
        "rules": [_rule_json(tally, rule in result.waived) for rule, tally in result.rules.items()],
        "devices": result.devices,
        "notes": result.notes,
    }


def json_unit(unit: str) -> str | None:
    """A unit as JSON spells it: percentages are fractions, so "ratio", and a plain number has none."""
    return {"%": "ratio", "": None, "hex": None}.get(unit, unit)


def _rule_json(tally: Tally, waived: bool) -> dict[str, Any]:
    rule, case, troubled = tally.rule, tally.worst, tally.verdict in PROBLEMS
    return {
        "id": rule.id,
        "title": rule.title,
        "verdict": tally.verdict.value,
        "waived": waived,
        "count": tally.count,
        "violations": tally.violations,
        "undecided": tally.undecided,
        "min": rule.limit.min,
        "max": rule.limit.max,
        "unit": json_unit(rule.limit.unit),
        "worst": case.value if case else None,
        "margin": case.margin if case else None,
        "at": tally.timebase.seconds(case.begin) if case else None,
        "detail": (case.detail or None) if case else None,
        "rate_needed": tally.rate_needed if tally.verdict is Verdict.INCONCLUSIVE else None,
        "advice": (tally.advice or None) if tally.verdict is Verdict.INCONCLUSIVE else None,
        "source": rule.source,
        "cause": tally.cause if troubled else None,
        "reading": rule.reading or None,
    }
