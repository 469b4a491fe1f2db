"""The base class of all protocols.

A protocol reads a capture piece by piece. It keeps one tally for each rule of the part, and it can
emit events that describe the traffic. `hil.analysis` feeds it and collects the results.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from operator import attrgetter
from typing import Any

import numpy as np

from hil.buses.pwm import EdgeMemory
from hil.buses.ringing import ringing_advice, rings
from hil.chips.datasheet import Datasheet
from hil.chips.events import Currents, Event, Finding, milliamps
from hil.chips.ratings import past_ratings
from hil.chips.rules import RuleSpec
from hil.chips.rules.registry import is_borrowed
from hil.errors import InputError
from hil.text import plural
from hil.trace.quantity import show
from hil.trace.trace import Mask, Ticks, Trace
from hil.verdict.readings import Readings
from hil.verdict.tally import Tally

__all__ = ["Currents", "Event", "Protocol", "in_milliamps", "milliamps"]

SAMPLING_RULE = "capture.rate"
_BOARD_RULE = "board.limit"
# A pulse that is shorter than this many sample periods consists of one sample.
_SINGLE_SAMPLE = 1.5


def in_milliamps(currents: Currents) -> dict[str, float | None]:
    """Convert currents from amperes to milliamps for JSON. An unknown current stays None."""
    return {
        sink: None if current is None else round(current * 1e3, 4)
        for sink, current in currents.items()
    }


class Protocol:
    """Checks a capture against the rules of one part, and describes what the chip did.

    A family's `protocol.py` extends the protocol of its bus, such as `S2cProtocol`, and names its
    class `PROTOCOL`. The subclass needs no `__init__`. It overrides any of these methods:

    - `roles`, `missing` and `infer` say which lines the protocol reads.
    - `prepare`, `feed` and `finish` do the work. Each must call `super()`.
    - `devices`, `notes` and `board_problems` add to the result.

    The subclass reports results with `measure`, `observe`, `find`, `passed` and `block_pass`, and
    events with `emit`. All times are ticks of `timebase`.

        class ResetProtocol(S2cProtocol):
            def feed(self, piece):
                super().feed(piece)
                if "reset" in self.lines:
                    for tick in piece["reset"].falls.tolist():
                        self.find("my.reset", tick, tick, "the host resets the chip")

    Args:
        sheet: The part.
        first: The first piece of the capture. Its lines are named by role, such as "scl".
        narrate: Whether to keep events for `drain`. It is stored as `narrating`.
        detailed: Whether to keep the details that a waveform view needs, which takes longer.
    """

    def __init__(self, sheet: Datasheet, first: Trace, narrate: bool, detailed: bool) -> None:
        self.sheet = sheet
        self.timebase = first.timebase
        self.lines = set(first.lines)
        self.narrating = narrate
        self.detailed = detailed
        self.undersampled = False
        # A caller that only asks whether the chip is on may set this. The protocol may then leave
        # out events that change nothing but the brightness.
        self.only_switching = False
        # The tick of the first frame on the bus whose start was captured.
        self.first_frame: int | None = None
        # The number of frames that were not judged, by reason.
        self.skipped: Counter[str] = Counter()
        # The number of violations of each rule that this part does not have.
        self._unjudged: Counter[str] = Counter()

        has_analog = any(line.shape is not None for line in first.lines.values())
        self.tallies: dict[str, Tally] = {}
        for rule_id, rule in sheet.rules.items():
            if not self.applies(sheet, rule_id):
                continue
            if has_analog or not sheet.rule_specs[rule_id].needs_analog:
                self.tallies[rule_id] = Tally(rule, self.timebase, detailed)

        self._events: list[Event] = []
        self._clock_memory = EdgeMemory(1)
        self.prepare()

    @classmethod
    def roles(cls, sheet: Datasheet) -> tuple[str, ...]:
        """Return the roles of all lines that the protocol can use for the part `sheet`."""
        raise NotImplementedError

    @classmethod
    def missing(cls, sheet: Datasheet, present: Collection[str]) -> tuple[str, ...]:
        """Return the roles that a capture must have in addition to the roles in `present`.

        By default, any one line of the part `sheet` is enough.
        """
        if present:
            return ()
        return cls.roles(sheet)[:1]

    @classmethod
    def infer(cls, sheet: Datasheet, trace: Trace) -> dict[str, str]:
        """Guess from the waveforms in `trace` which channel has which role on the part `sheet`.

        Returns:
            The channel's name for each role that could be recognised.
        """
        return {}

    @classmethod
    def applies(cls, sheet: Datasheet, rule: str) -> bool:
        """Return whether this protocol judges the rule with the id `rule` on the part `sheet`."""
        spec = sheet.rule_specs.get(rule)
        if spec is None or spec.applies is None:
            return True
        return spec.applies(sheet)

    def prepare(self) -> None:
        """Set up decoders and state. This runs once, before the first `feed`."""

    def feed(self, piece: Trace) -> None:
        """Judge the next `piece` of the capture, which begins where the last piece ended."""
        raise NotImplementedError

    def finish(self) -> None:
        """Judge what is still open when the capture ends."""
        if self.undersampled:
            sampling = self.tallies[SAMPLING_RULE]
            for tally in self.tallies.values():
                tally.make_inconclusive(sampling.rate_needed or 0, sampling.advice)
        if _BOARD_RULE in self.tallies:
            self._judge_board()

    def _judge_board(self) -> None:
        problems = [*past_ratings(self.sheet), *self.board_problems()]
        for problem in problems:
            self.find(_BOARD_RULE, 0, 0, problem)
        # Good board settings alone must not make an empty capture pass.
        if not problems and any(tally.count for tally in self.tallies.values()):
            self.passed(_BOARD_RULE)

    def board_problems(self) -> list[str]:
        """Return a message for each board setting that exceeds one of the family's ratings."""
        return []

    def mark_inconclusive(self, why: str, rule: str = "capture.gaps") -> None:
        """Make the whole capture inconclusive.

        Args:
            why: The reason, as the report shows it.
            rule: The rule that reports the reason. Its `RuleSpec` must have a `doubt_source`.
        """
        for key, tally in self.tallies.items():
            if key != _BOARD_RULE:
                tally.make_inconclusive(0)
        tally = self._add_capture_tally(rule)
        start = np.zeros(1, np.int64)
        tally.observe(start == 0, start, start, lambda _: why, sure=False)
        self.undersampled = True

    def _add_capture_tally(self, rule: str) -> Tally:
        """Start the tally of a rule about the capture itself. A good capture has none."""
        spec = self._spec(rule)
        self.tallies[rule] = Tally(spec.rule(spec.doubt_source), self.timebase)
        return self.tallies[rule]

    def discard_timing(self, why: str) -> None:
        """Drop all timing results and make the capture inconclusive, for the reason `why`.

        This is for a capture whose time axis has no meaning, such as a list of states.
        """
        for key, tally in self.tallies.items():
            if tally.rule.limit.unit in ("s", "Hz"):
                self.tallies[key] = Tally(tally.rule, self.timebase)
        self.mark_inconclusive(why, "capture.times")

    def devices(self) -> list[dict[str, Any]]:
        """Return the state of each device after the pieces so far, ready for JSON."""
        return []

    def notes(self) -> list[str]:
        """Return what the user should know besides the verdicts, such as frames not judged."""
        notes = [f"{plural(count, 'frame')} {why}" for why, count in self.skipped.items() if count]
        for rule, count in self._unjudged.items():
            violations = plural(count, "violation")
            notes.append(f"not judged: {violations} of {rule}, a rule that this part does not have")
        return notes

    def drain(self) -> list[Event]:
        """Return the events since the last call, in the order in which they end."""
        events = sorted(self._events, key=attrgetter("end"))
        self._events = []
        return events

    def emit(self, event: Event) -> None:
        """Keep `event` for `drain`. It is dropped unless `narrating` is true."""
        if self.narrating:
            self._events.append(event)

    tell = emit  # The name in earlier releases.

    def emit_all(self, events: Iterable[Event]) -> None:
        """Keep `events` for `drain`. They are dropped unless `narrating` is true."""
        if self.narrating:
            self._events += events

    def tally(self, rule: str) -> Tally | None:
        """Return the tally of `rule`, or None if it is not judged for this part or capture.

        Raises:
            InputError: No such rule is declared. Dropping its finding would let a faulty capture
                pass.
        """
        if rule in self.tallies:
            return self.tallies[rule]
        if self._spec(rule).doubt_source:
            raise InputError(
                f"{type(self).__name__} reports {rule}, which is about the whole capture; "
                "use `mark_inconclusive`"
            )
        return None

    def _spec(self, rule: str) -> RuleSpec:
        if rule not in self.sheet.rule_specs:
            raise self._undeclared(rule)
        return self.sheet.rule_specs[rule]

    def _undeclared(self, rule: str) -> InputError:
        if self.sheet.path.name == "datasheet.toml":
            place = self.sheet.path.with_name("rules.py")
        else:  # A bus's specification is no family, and has only the shared rules.
            place = self.sheet.path.with_name("rules") / f"{self.sheet.interface.bus}.py"
        return InputError(
            f"{type(self).__name__} reports the rule {rule!r}, which is not declared; "
            f"correct the id, or add a hil.RuleSpec for it to RULES in {place}"
        )

    def _leave_unjudged(self, rule: str, violations: int) -> None:
        """Account for violations of a rule that the part lacks, so that none vanishes."""
        if not violations or rule in self.sheet.rules:
            return
        # Another family's rule counts as declared here only through a row in the part's file.
        if is_borrowed(self.sheet.path.parent, rule):
            raise self._undeclared(rule)
        self._unjudged[rule] += violations

    def measure(self, measured: Iterable[Readings]) -> None:
        """Judge the values in `measured` against the limits of their rules.

        Values are not judged if the part lacks their rule, or has no limit for it.

        Raises:
            InputError: A rule is not declared, or is declared without a unit.
        """
        for readings in measured:
            tally = self.tally(readings.rule)
            if tally is None:
                continue
            if (readings.limit or tally.rule.limit).is_bounded:
                tally.measure(readings)
            elif not self._spec(readings.rule).unit:
                raise InputError(
                    f"{type(self).__name__} measures {readings.rule}, which has no limit; "
                    "give its RuleSpec a `unit`, and its row a min or max"
                )

    def observe(
        self, rule: str, broken: Mask, begin: Ticks, end: Ticks, detail: Callable[[int], str]
    ) -> None:
        """Count many cases of a rule that has no measured value, if the part has the rule.

        Args:
            rule: The rule's id.
            broken: For each case, whether it violates the rule.
            begin: The tick at which each case begins.
            end: The tick at which each case ends.
            detail: Given the index of a violation, returns what went wrong.
        """
        tally = self.tally(rule)
        if tally is None:
            self._leave_unjudged(rule, int(broken.sum()))
            return
        tally.observe(broken, begin, end, detail)
        if self.narrating:
            for index in np.flatnonzero(broken).tolist():
                finding = Finding(rule, detail(index))
                self.emit(Event.of(int(begin[index]), int(end[index]), finding, self.sheet))

    def find(self, rule: str, begin: int, end: int, detail: str) -> None:
        """Report one violation of a rule that has no measured value, if the part has the rule.

        Args:
            rule: The rule's id.
            begin: The tick at which the violation begins.
            end: The tick at which the violation ends.
            detail: What went wrong.
        """
        if tally := self.tally(rule):
            tally.add_violation(begin, end, detail)
            self.emit(Event.of(begin, end, Finding(rule, detail), self.sheet))
        else:
            self._leave_unjudged(rule, 1)

    def passed(self, rule: str, count: int = 1) -> None:
        """Record `count` passing cases of `rule`, which has no measured value.

        A rule with no cases at all is reported as not observed.
        """
        if tally := self.tally(rule):
            tally.passed(count)

    def block_pass(self, rule: str, begin: int, end: int, detail: str, advice: str = "") -> None:
        """Report a case that makes the capture inconclusive, if the part has the rule.

        Args:
            rule: The rule's id.
            begin: The tick at which the case begins.
            end: The tick at which the case ends.
            detail: What was seen.
            advice: What the user can do to get a conclusive result.
        """
        if tally := self.tally(rule):
            tally.block_pass(begin, end, detail, advice)
            self.emit(Event.of(begin, end, Finding(rule, detail), self.sheet))
        else:
            self._leave_unjudged(rule, 1)

    def watch_sampling(self, piece: Trace, clock: str, *pulse_rules: str) -> None:
        """Make the capture inconclusive if its sample rate may have hidden pulses.

        That is so if a sample lasts longer than the shortest legal pulse, and the line has pulses
        of a single sample. Other pulses may then have fallen between two samples.

        Args:
            piece: The piece that is being fed.
            clock: The role of the line to watch.
            pulse_rules: The rules whose minima give the shortest legal pulse on that line.
        """
        judged_rules = [rule for rule in pulse_rules if rule in self.tallies]
        minima = [self.sheet.limit(rule).min or 1.0 for rule in judged_rules]
        shortest_pulse = min(minima, default=1.0)
        if self.timebase.resolution < shortest_pulse:
            return

        edges = self._clock_memory.extend(piece[clock]).edges
        is_single = np.diff(edges) < _SINGLE_SAMPLE * self.timebase.uncertainty
        if not is_single.any():
            return

        if not self.undersampled:
            self.undersampled = True
            self._add_capture_tally(SAMPLING_RULE)
        tally = self.tallies[SAMPLING_RULE]
        if rings(edges, self.timebase):
            tally.advice = ringing_advice(self.timebase)
        else:
            # Ask for two samples in the shortest pulse, rounded to two digits.
            tally.rate_needed = float(f"{2 / shortest_pulse:.2g}")

        detail = f"{clock} has pulses of one sample, {show(self.timebase.resolution, 's')}"
        begins = edges[:-1][is_single]
        ends = edges[1:][is_single]
        tally.observe(np.ones(len(begins), np.bool_), begins, ends, lambda _: detail, sure=False)
