"""Holding the sigrok decoders and the native engine to one account of a trace."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import zip_longest

from hil.analysis.judging import Analysis
from hil.chips.catalog import protocol_of
from hil.chips.datasheet import Datasheet
from hil.chips.protocols.base import Event
from hil.errors import BenchFault, InputError
from hil.formats.export import viewable
from hil.sigrok.engine import chip_events
from hil.sigrok.family import has_unmatched_protocol
from hil.trace.trace import Trace


@dataclass(frozen=True)
class EngineReport:
    """The events' texts in order, and how often each rule was broken, with the span where it is an interval's."""

    events: list[str]
    violations: Counter[tuple[object, ...]]


def accounts(sheet: Datasheet, trace: Trace) -> tuple[EngineReport, EngineReport]:
    """The native account and sigrok's, of a trace whose ticks are samples."""
    ignores_enable = sheet.interface.enable_pin and "dev.disabled" not in sheet.rules
    trace = trace.only(
        role for role in protocol_of(sheet).roles(sheet) if role != "en" or not ignores_enable
    )
    analysis = Analysis(sheet, [trace], with_events=True, detailed=True)
    events = list(analysis)
    native = [
        (rule, *span)
        for rule, tally in analysis.result().rules.items()
        for span in tally.violation_spans
    ]
    told = chip_events(sheet, [trace])
    marked = [
        (event.fields["rule"], event.start, event.end) for event in told if event.kind == "fault"
    ]
    # No decoder hears of the capture's end. So none can tell of a frame that it cuts, nor judge a board with no
    # traffic, nor a frame with no start if none follows it.
    since = analysis.protocol.first_frame if sheet.uses_registers else 0

    def comparable(rule: str, start: int, end: int) -> bool:
        is_cut = end >= trace.end and rule.startswith(("reg.", "dev."))
        is_lead = rule.startswith(("i2c.", "spi.")) and (since is None or start < since)
        return rule in sheet.rules and rule != "board.limit" and not is_cut and not is_lead

    def is_listed(event: Event) -> bool:
        if (
            sheet.uses_registers
        ):  # The decoder of such a part lists only the accesses to its registers.
            return event.kind in ("write", "read") and event.end < trace.end
        # A part with no latch time counts each edge at once, so its last latch may reach the capture's end.
        is_cut = event.kind == "cut" or (event.kind == "latch" and event.end >= trace.end)
        return event.kind != "fault" and not is_cut

    return (
        _account(sheet, filter(is_listed, events), (each for each in native if comparable(*each))),
        _account(
            sheet,
            (event for event in told if event.kind not in ("fault", "doubt", "cut")),
            (each for each in marked if comparable(*each)),
        ),
    )


def _account(
    sheet: Datasheet, events: Iterable[Event], violations: Iterable[tuple[str, int, int]]
) -> EngineReport:
    told = list(events)
    if not sheet.uses_registers:
        told.sort(key=lambda event: (event.end, event.text))
    spanned: Counter[tuple[object, ...]] = Counter(
        each if sheet.rules[each[0]].limit.unit else each[:1] for each in violations
    )
    return EngineReport([event.text for event in told], spanned)


def second_opinion(sheet: Datasheet, trace: Trace) -> None:
    """Raise a BenchFault unless both engines find the same events and violations in the trace."""
    if has_unmatched_protocol(sheet):
        raise InputError(
            f"--engine sigrok cannot be compared with the protocol.py of {sheet.part}, as its family has no "
            "sigrok.py that names matching decoders; leave the option out"
        )
    native, sigrok = accounts(sheet, viewable(trace, comfortable_samples=0))
    for ours, theirs in zip_longest(native.events, sigrok.events):
        if ours != theirs:
            raise BenchFault(
                f"the engines disagree on the traffic: native says {ours!r}, and sigrok {theirs!r}"
            )
    if native.violations != sigrok.violations:
        odd = next(
            iter((native.violations - sigrok.violations) + (sigrok.violations - native.violations))
        )
        raise BenchFault(f"the engines disagree on the traffic: only one finds {odd[0]} broken")
