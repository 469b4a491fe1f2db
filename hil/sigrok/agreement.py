"""Compare what the native engine and the sigrok decoders find in one trace.

The two are independent implementations of the same protocols, so each checks the other.
"""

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

Violation = tuple[str, int, int]  # The rule's id, the start and the end.


@dataclass(frozen=True)
class EngineReport:
    """What one engine found, in a form that can be compared.

    Attributes:
        events: The events' texts, in order.
        violations: How often each violation occurred. The key is (rule, start, end) for a timing
            rule, and (rule,) for any other.
    """

    events: list[str]
    violations: Counter[tuple[object, ...]]


def engine_reports(sheet: Datasheet, trace: Trace) -> tuple[EngineReport, EngineReport]:
    """Return the native engine's report and sigrok's, for a trace whose ticks are samples."""
    roles = list(protocol_of(sheet).roles(sheet))
    if sheet.interface.enable_pin and "dev.disabled" not in sheet.rules:
        roles = [role for role in roles if role != "en"]
    trace = trace.only(roles)

    analysis = Analysis(sheet, [trace], with_events=True, detailed=True)
    native_events = [event for event in analysis if _sigrok_can_list(event, sheet, trace.end)]
    native_violations = [
        (rule, *span)
        for rule, tally in analysis.result().rules.items()
        for span in tally.violation_spans
    ]

    decoded = chip_events(sheet, [trace])
    sigrok_events = [event for event in decoded if event.kind not in ("fault", "doubt", "cut")]
    sigrok_violations = [
        (event.fields["rule"], event.start, event.end) for event in decoded if event.kind == "fault"
    ]

    # A sigrok decoder never learns that the capture has ended. So it cannot report a frame that the
    # end cuts, a board with no traffic, or a frame with no start unless another frame follows it.
    first_frame = analysis.protocol.first_frame if sheet.uses_registers else 0

    def is_comparable(violation: Violation) -> bool:
        rule, start, end = violation
        if rule not in sheet.rules or rule == "board.limit":
            return False
        if rule.startswith(("reg.", "dev.")):
            return end < trace.end
        if rule.startswith(("i2c.", "spi.")):
            return first_frame is not None and start >= first_frame
        return True

    native = _report(sheet, native_events, filter(is_comparable, native_violations))
    sigrok = _report(sheet, sigrok_events, filter(is_comparable, sigrok_violations))
    return native, sigrok


def _sigrok_can_list(event: Event, sheet: Datasheet, capture_end: int) -> bool:
    """Return whether a native event has a counterpart among the sigrok decoders' events."""
    if sheet.uses_registers:
        # The decoder of such a part lists only the accesses to its registers.
        return event.kind in ("write", "read") and event.end < capture_end
    if event.kind == "latch":
        # A part with no latch time counts each edge at once, so its last latch may reach the end.
        return event.end < capture_end
    return event.kind not in ("fault", "cut")


def _report(sheet: Datasheet, events: list[Event], violations: Iterable[Violation]) -> EngineReport:
    if not sheet.uses_registers:
        events = sorted(events, key=lambda event: (event.end, event.text))
    counts: Counter[tuple[object, ...]] = Counter()
    for rule, start, end in violations:
        if sheet.rules[rule].limit.unit:
            counts[rule, start, end] += 1
        else:
            counts[(rule,)] += 1
    return EngineReport([event.text for event in events], counts)


def second_opinion(sheet: Datasheet, trace: Trace) -> None:
    """Raise a BenchFault unless both engines find the same events and violations in the trace."""
    require_comparable(sheet)
    native, sigrok = engine_reports(sheet, viewable(trace, comfortable_samples=0))
    for native_text, sigrok_text in zip_longest(native.events, sigrok.events):
        if native_text != sigrok_text:
            raise BenchFault(
                f"the engines disagree on the traffic: native says {native_text!r}, "
                f"and sigrok {sigrok_text!r}"
            )
    if native.violations != sigrok.violations:
        only_native = native.violations - sigrok.violations
        only_sigrok = sigrok.violations - native.violations
        rule = next(iter(only_native + only_sigrok))[0]
        raise BenchFault(f"the engines disagree on the traffic: only one finds {rule} broken")


def require_comparable(sheet: Datasheet) -> None:
    """Raise InputError if no sigrok decoder mirrors the part's protocol."""
    if has_unmatched_protocol(sheet):
        raise InputError(
            f"--engine sigrok cannot be compared with the protocol.py of {sheet.part}, as its "
            "family has no sigrok.py that names matching decoders; leave the option out"
        )
