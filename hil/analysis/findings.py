"""Turns the result of `hil check` into text and JSON, for every kind of report."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from hil.analysis.judging import Judgement
from hil.analysis.labels import Label
from hil.text import in_runs, plural
from hil.trace.quantity import show
from hil.trace.trace import Trace
from hil.verdict.limit import Verdict
from hil.verdict.tally import Case, Tally

if TYPE_CHECKING:
    from hil.analysis.board.judgement import BoardJudgement

SCHEMA = 1
PROBLEMS = (Verdict.FAIL, Verdict.INCONCLUSIVE, Verdict.WARN)


@dataclass(frozen=True)
class Checked:
    """The result of checking one capture, or the `error` that prevented it.

    Attributes:
        excerpts: The waveform around each rule's worst case. Gathered only for a report.
        currents: The lanes of the chart of currents, by label. Gathered only for a page.
        labels: The labels of the bytes in each excerpt.
        currents_are_sampled: Whether the capture is so long that currents are known at intervals.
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
    """Return the name of the part, or of the I2C speed, that the capture was judged against."""
    sheet = result.datasheet
    return f"I2C {sheet.description}" if sheet.family == "i2c" else sheet.part.upper()


def problems(result: Judgement) -> list[Tally]:
    """Return the failed rules, then the inconclusive ones, then the warnings, waived or not."""
    tallies = [tally for tally in result.rules.values() if tally.verdict in PROBLEMS]
    return sorted(tallies, key=lambda tally: PROBLEMS.index(tally.verdict))


def headline(result: Judgement) -> str:
    """Return one sentence that counts the observed rules by verdict."""
    counts = Counter(
        "waived" if rule in result.waived else tally.verdict
        for rule, tally in result.rules.items()
        if tally.count
    )
    if not counts:
        return "Nothing in the capture could be judged."
    words = {
        "fail": "broken",
        "inconclusive": "undecided",
        "warn": "with a warning",
        "waived": "waived",
        "pass": "kept",
    }
    parts = [f"{counts[verdict]} {word}" for verdict, word in words.items() if counts[verdict]]
    return f"Of {plural(counts.total(), 'rule')} seen: {', '.join(parts)}."


def closing(result: Judgement) -> list[tuple[str, str]]:
    """Return a report's last lines with their labels: states, unseen rules, set-up and notes."""
    unseen = [rule for rule, tally in result.rules.items() if not tally.count]
    lines = [("at the end", line) for device in result.devices for line in device_lines(device)]
    if unseen:
        lines.append(("not observed", ", ".join(unseen)))
    for waiver in waivers(result):
        if waiver["needed"]:
            lines.append(("waived", f"{waiver['rule']}: {waiver['reason']}"))
    lines += result.setup.lines
    return lines + [("note", note) for note in result.notes]


def waivers(result: Judgement) -> list[dict[str, Any]]:
    """Return each waiver of a board file, with its reason and whether its rule has a finding."""
    with_findings = {tally.rule.id for tally in problems(result)}
    return [
        {"rule": rule, "reason": reason, "needed": rule in with_findings}
        for rule, reason in result.waiver_reasons.items()
    ]


def timing_note(result: "Judgement | BoardJudgement") -> str:
    """Return the capture's length and sample rate in words."""
    timebase = result.timebase
    length = show(timebase.seconds(result.end), "s")
    if not timebase.resolution:
        return f"{length}, exact times"
    rate = show(1 / timebase.resolution, "Hz")
    if timebase.estimated:
        return f"{length} at {rate}, a rate estimated from the timestamps"
    return f"{length} at {rate}"


def what_went_wrong(tally: Tally) -> str:
    """Return the headline of a failed or inconclusive rule, such as "SCL low time too short"."""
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
    """Return the details of a failed or inconclusive rule, as pairs of a label and a text."""
    case, rule = tally.worst, tally.rule
    assert case is not None
    affected = tally.violations or tally.undecided
    lines = [
        _case_line(tally, case),
        ("count", f"{affected:,} of {tally.count:,}"),
        ("source", rule.source),
    ]
    is_inconclusive = tally.verdict is Verdict.INCONCLUSIVE
    if is_inconclusive and tally.rate_needed:
        lines.append(("to settle", _rate_advice(tally.rate_needed, case)))
    if is_inconclusive and tally.advice:
        lines.append(("to settle", tally.advice))
    if not is_inconclusive or case.value is None:
        lines.append(("likely cause", tally.cause))
    if rule.reading:
        lines.append(("our reading", rule.reading))
    return lines


def _case_line(tally: Tally, case: Case) -> tuple[str, str]:
    when = show(tally.timebase.seconds(case.begin), "s", 7)
    if case.value is None:
        return "first", f"at {when}"
    value = show(case.value, case.limit.unit)
    uncertainty = max(case.spread, tally.timebase.resolution)
    if case.limit.unit == "s" and uncertainty:
        value += f" ± {show(uncertainty, 's', 2)}"
    return "worst", f"{value}, where it must be {case.limit}, at {when}"


def _rate_advice(rate_needed: float, case: Case) -> str:
    faster = f"capture at {show(rate_needed, 'Hz')} or faster"
    if case.margin == 0:
        return (
            "it reads as just its limit, and if it truly is, no rate can tell: "
            f"leave some margin. If not, {faster}"
        )
    return f"{faster}, or leave more margin"


def describe(tally: Tally, as_warning: bool = False) -> str:
    """Return a rule's worst case in one line. `as_warning` says "is expected to" for "must"."""
    case, rule = tally.worst, tally.rule
    if not case:
        return f"{rule.id}: not observed"
    found = case.detail
    if case.value is not None:
        verb = "is expected to" if as_warning else "must"
        found = f"{rule.title} is {show(case.value, case.limit.unit)}; it {verb} be {case.limit}"
    when = show(tally.timebase.seconds(case.begin), "s", 6)
    return f"{rule.id}: {found}, at {when} ({rule.source})"


def rule_row(tally: Tally) -> list[str]:
    """Return a rule's limit, worst value and margin, as the cells of a table."""
    case, limit = tally.worst, tally.rule.limit
    if not case or case.value is None or case.margin is None:
        return [str(limit), "", ""]
    return [str(limit), show(case.value, case.limit.unit), show(case.margin, case.limit.unit, 3)]


def device_lines(device: dict[str, Any]) -> list[str]:
    """Return a device's final state in up to two lines: its settings, and its currents."""
    lines = (", ".join(_device_facts(device)), _currents_line(device.get("current_ma", {})))
    return [line for line in lines if line]


def _device_facts(device: dict[str, Any]) -> list[str]:
    facts = []
    if device.get("address") is not None:
        facts.append(f"address 0x{device['address']:02X}")
    if "code" in device:
        special_codes = {None: "code unknown", 0: "shut down"}
        facts.append(special_codes.get(device["code"], f"code {device['code']}"))
    if device.get("duty") is not None:
        facts.append(f"duty {show(device['duty'], '%', 3)}")
    for name, value in device.get("registers", {}).items():
        if value is not None:
            facts.append(f"{name} 0x{value:02X}")
    for rail, is_up in device.get("rails_up", {}).items():
        if is_up is not None:
            facts.append(f"{rail} {'up' if is_up else 'down'}")
    if device.get("fault_pin"):
        facts.append("FAULT pin active")
    return facts


def _currents_line(milliamps: Mapping[str, float | None]) -> str:
    """Return the currents with equal sinks grouped, such as "D1-D3 20.00 mA; D4 off"."""
    groups: dict[str, list[str]] = {}
    for sink, current in milliamps.items():
        if current is None:
            words = "unknown"
        elif current:
            words = f"{current:.2f} mA"
        else:
            words = "off"
        groups.setdefault(words, []).append(sink)
    return "; ".join(f"{in_runs(sinks)} {words}" for words, sinks in groups.items())


def as_json(result: Judgement, name: str) -> dict[str, Any]:
    """Return what `hil check --format json` prints for the capture `name`. Times are in seconds."""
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
        "rules": [rule_json(tally, rule in result.waived) for rule, tally in result.rules.items()],
        **({"waivers": waivers(result)} if result.waiver_reasons else {}),
        "devices": result.devices,
        "notes": result.notes,
    }


def json_unit(unit: str) -> str | None:
    """Return a unit as JSON spells it: "ratio" for a percentage, and None for a plain number."""
    return {"%": "ratio", "": None, "hex": None}.get(unit, unit)


def rule_json(tally: Tally, waived: bool) -> dict[str, Any]:
    """Return one entry of the JSON's list of rules."""
    rule, case = tally.rule, tally.worst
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
        "cause": tally.cause if tally.verdict in PROBLEMS else None,
        "reading": rule.reading or None,
    }
