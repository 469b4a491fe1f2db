"""What every protocol does: keep a tally for each rule, and tell events."""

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
from hil.errors import InputError
from hil.text import plural
from hil.trace.quantity import show
from hil.trace.trace import Mask, Ticks, Trace
from hil.verdict.readings import Readings
from hil.verdict.tally import Tally

__all__ = ["Currents", "Event", "Protocol", "in_milliamps", "milliamps"]

SAMPLING_RULE = "capture.rate"


def in_milliamps(currents: Currents) -> dict[str, float | None]:
    """Currents in amperes as numbers for JSON. An unknown one stays None."""
    return {
        sink: None if current is None else round(current * 1e3, 4)
        for sink, current in currents.items()
    }


class Protocol:
    """Fed consecutive traces whose lines are named by role. `first` is the first of them."""

    def __init__(self, sheet: Datasheet, first: Trace, narrate: bool, detailed: bool) -> None:
        self.sheet = sheet
        self.timebase = first.timebase
        self.lines = set(first.lines)
        self.narrating = narrate
        self.detailed = detailed
        self.undersampled = False
        self.first_frame: int | None = (
            None  # The tick of the first frame on a bus whose start was captured.
        )
        self.skipped: Counter[str] = Counter()
        analog = any(line.shape is not None for line in first.lines.values())
        self.tallies = {
            key: Tally(rule, self.timebase, detailed)
            for key, rule in sheet.rules.items()
            if self.applies(sheet, key) and (analog or not sheet.rule_specs[key].needs_analog)
        }
        self._events: list[Event] = []
        self._clock_memory = EdgeMemory(1)
        self.prepare()

    @classmethod
    def roles(cls, sheet: Datasheet) -> tuple[str, ...]:
        """The lines that it can use."""
        raise NotImplementedError

    @classmethod
    def missing(cls, sheet: Datasheet, present: Collection[str]) -> tuple[str, ...]:
        """The roles that a capture with these lines lacks to show anything."""
        return () if present else cls.roles(sheet)[:1]

    @classmethod
    def infer(cls, sheet: Datasheet, trace: Trace) -> dict[str, str]:
        """The line for each missing role, as `hil.buses.infer` finds it."""
        return {}

    @classmethod
    def applies(cls, sheet: Datasheet, rule: str) -> bool:
        """Whether one of the part's rules is this protocol's to judge, and so gets a tally."""
        spec = sheet.rule_specs.get(rule)
        if spec is None or spec.applies is None:
            return True
        return spec.applies(sheet)

    def prepare(self) -> None:
        """Set up decoders and state."""

    def feed(self, piece: Trace) -> None:
        """Judge the next piece, which begins where the last one ended."""
        raise NotImplementedError

    def finish(self) -> None:
        """The capture has ended."""
        if self.undersampled:
            sampling = self.tallies[SAMPLING_RULE]
            for tally in self.tallies.values():
                tally.make_inconclusive(sampling.rate_needed or 0, sampling.advice)
        if "board.limit" in self.tallies:
            problems = [*past_ratings(self.sheet), *self.board_problems()]
            if not problems and any(each.count for each in self.tallies.values()):
                self.passed(
                    "board.limit"
                )  # A good board passes only beside something that was seen.
            for problem in problems:
                self.find("board.limit", 0, 0, problem)

    def board_problems(self) -> list[str]:
        """A family's own ways in which the board asks for more than the part is rated for."""
        return []

    def mark_inconclusive(self, why: str, rule: str = "capture.gaps") -> None:
        """Make the whole capture inconclusive. `rule` is one that is declared with a `doubt_source`."""
        for key, tally in self.tallies.items():
            if key != "board.limit":
                tally.make_inconclusive(0)
        tally = self._start_doubt(rule)
        start = np.zeros(1, np.int64)
        tally.observe(start == 0, start, start, lambda _: why, sure=False)
        self.undersampled = True

    def _start_doubt(self, rule: str) -> Tally:
        spec = self._spec(rule)
        self.tallies[rule] = Tally(spec.rule(spec.doubt_source), self.timebase)
        return self.tallies[rule]

    def discard_timing(self, why: str) -> None:
        """The capture's times mean nothing."""
        for key, tally in self.tallies.items():
            if tally.rule.limit.unit in ("s", "Hz"):
                self.tallies[key] = Tally(tally.rule, self.timebase)
        self.mark_inconclusive(why, "capture.times")

    def devices(self) -> list[dict[str, Any]]:
        """The state of each device at the end of what was fed, ready for JSON."""
        return []

    def notes(self) -> list[str]:
        """What the user should know besides the verdicts, such as frames that were not judged."""
        return [f"{plural(count, 'frame')} {why}" for why, count in self.skipped.items() if count]

    def drain(self) -> list[Event]:
        """The events since the last call, in the order that they end."""
        events, self._events = sorted(self._events, key=attrgetter("end")), []
        return events

    def emit(self, event: Event) -> None:
        """Keep an event for `drain`, but only when narrating."""
        if self.narrating:
            self._events.append(event)

    tell = emit  # The name in earlier releases.

    def emit_all(self, events: Iterable[Event]) -> None:
        """The same for many."""
        if self.narrating:
            self._events += events

    def tally(self, rule: str) -> Tally | None:
        """Return the tally of a rule, or None if the rule is not judged on this part or in this capture.

        Raises:
            InputError: No such rule is declared. Dropping its finding would let a faulty capture pass.
        """
        if rule in self.tallies:
            return self.tallies[rule]
        if self._spec(rule).doubt_source:
            raise InputError(
                f"{type(self).__name__} reports {rule}, which is about the whole capture; use `mark_inconclusive`"
            )
        return None

    def _spec(self, rule: str) -> RuleSpec:
        if rule not in self.sheet.rule_specs:
            path = self.sheet.path.with_name("rules.py")
            raise InputError(
                f"{type(self).__name__} reports the rule {rule!r}, which is not declared; "
                f"correct the id, or add a hil.RuleSpec for it to RULES in {path}"
            )
        return self.sheet.rule_specs[rule]

    def measure(self, measured: Iterable[Readings]) -> None:
        """Judge measured values. They are not judged if the part lacks their rule, or has no limit for it."""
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
        """Count cases of a rule that has no value, if the part has the rule.

        Args:
            rule: The rule's id.
            broken: For each case, whether it breaks the rule.
            begin: The tick at which each case begins.
            end: The tick at which each case ends.
            detail: Given the index of a broken case, returns what went wrong.
        """
        tally = self.tally(rule)
        if tally is None:
            return
        tally.observe(broken, begin, end, detail)
        if self.narrating:
            for index in np.flatnonzero(broken).tolist():
                self.emit(
                    Event.of(
                        int(begin[index]), int(end[index]), Finding(rule, detail(index)), self.sheet
                    )
                )

    def find(self, rule: str, begin: int, end: int, detail: str) -> None:
        """Report one violation, from tick `begin` to tick `end`, of a rule that has no value, if the part has it."""
        if tally := self.tally(rule):
            tally.add_violation(begin, end, detail)
            self.emit(Event.of(begin, end, Finding(rule, detail), self.sheet))

    def passed(self, rule: str, count: int = 1) -> None:
        """Count cases that keep a rule that has no value, if the part has it. A rule with no cases is not observed."""
        if tally := self.tally(rule):
            tally.passed(count)

    def block_pass(self, rule: str, begin: int, end: int, detail: str, advice: str = "") -> None:
        """Report a case that makes the capture inconclusive, if the part has the rule. `advice` would settle it."""
        if tally := self.tally(rule):
            tally.block_pass(begin, end, detail, advice)
            self.emit(Event.of(begin, end, Finding(rule, detail), self.sheet))

    def watch_sampling(self, piece: Trace, clock: str, *pulse_rules: str) -> None:
        """Notice one-sample pulses where a sample outlasts the shortest legal pulse: others may have been missed."""
        shortest = min(
            (self.sheet.limit(rule).min or 1.0 for rule in pulse_rules if rule in self.tallies),
            default=1.0,
        )
        if self.timebase.resolution < shortest:
            return
        edges = self._clock_memory.extend(piece[clock]).edges
        single = np.diff(edges) < 1.5 * self.timebase.uncertainty
        if not single.any():
            return
        if not self.undersampled:
            self.undersampled = True
            self._start_doubt(SAMPLING_RULE)
        detail = f"{clock} has pulses of one sample, {show(self.timebase.resolution, 's')}"
        tally = self.tallies[SAMPLING_RULE]
        if rings(edges, self.timebase):
            tally.advice = ringing_advice(self.timebase)
        else:
            tally.rate_needed = float(f"{2 / shortest:.2g}")
        tally.observe(
            single[single], edges[:-1][single], edges[1:][single], lambda _: detail, sure=False
        )
