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
from hil.chips.ratings import has_ratings, past_ratings
from hil.text import plural
from hil.trace.quantity import show
from hil.trace.trace import Mask, Ticks, Trace
from hil.verdict.readings import Readings
from hil.verdict.tally import Rule, Tally

__all__ = ["Currents", "Event", "Protocol", "in_milliamps", "milliamps"]

SAMPLING_RULE = "capture.rate"
_VOLTAGE_RULES = ("i2c.t_rise", "i2c.t_fall", "i2c.v_low", "i2c.v_high")
_KEPT = "Each line is taken to keep its level there, which may hide a fault or make one up"
_GAPS = Rule("capture.gaps", "known levels throughout", "the capture", causes=(_KEPT, _KEPT))
_NO_SCALE = "The test bench has no timescale. Set one, or if a unit of time is a known step, give --samplerate"
_TIMES = Rule("capture.times", "times that mean something", "the capture", causes=(_NO_SCALE, _NO_SCALE))


def in_milliamps(currents: Currents) -> dict[str, float | None]:
    """Currents in amperes as numbers for JSON. An unknown one stays None."""
    return {sink: None if current is None else round(current * 1e3, 4) for sink, current in currents.items()}


class Protocol:
    """Fed consecutive traces whose lines are named by role. `first` is the first of them."""

    def __init__(self, sheet: Datasheet, first: Trace, narrate: bool, detailed: bool) -> None:
        self.sheet = sheet
        self.timebase = first.timebase
        self.lines = set(first.lines)
        self.narrating = narrate
        self.detailed = detailed
        self.undersampled = False
        self.first_frame: int | None = None  # The tick of the first frame on a bus whose start was captured.
        self.skipped: Counter[str] = Counter()
        analog = any(line.shape is not None for line in first.lines.values())
        self.tallies = {
            key: Tally(rule, self.timebase, detailed)
            for key, rule in sheet.rules.items()
            if self.applies(sheet, key) and (analog or key not in _VOLTAGE_RULES)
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
        return rule != "board.limit" or has_ratings(sheet)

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
                tally.doubt(sampling.rate_needed or 0, sampling.advice)
        if "board.limit" in self.tallies:
            problems = [*past_ratings(self.sheet), *self.board_problems()]
            if not problems and any(each.count for each in self.tallies.values()):
                self.tallies["board.limit"].count += 1  # A good board passes only beside something that was seen.
            for problem in problems:
                self.find("board.limit", 0, 0, problem)

    def board_problems(self) -> list[str]:
        """A family's own ways in which the board asks for more than the part is rated for."""
        return []

    def distrust(self, why: str, rule: Rule = _GAPS) -> None:
        """Something that `rule` names is amiss with the capture as a whole, so nothing in it is sure."""
        for key, tally in self.tallies.items():
            if key != "board.limit":
                tally.doubt(0)
        tally = self.tallies[rule.id] = Tally(rule, self.timebase)
        start = np.zeros(1, np.int64)
        tally.observe(start == 0, start, start, lambda _: why, sure=False)
        self.undersampled = True

    def unjudge_times(self, why: str) -> None:
        """The capture's times mean nothing."""
        for key, tally in self.tallies.items():
            if tally.rule.limit.unit in ("s", "Hz"):
                self.tallies[key] = Tally(tally.rule, self.timebase)
        self.distrust(why, _TIMES)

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

    def tell(self, event: Event) -> None:
        """Keep an event for `drain`, but only when narrating."""
        if self.narrating:
            self._events.append(event)

    def tell_all(self, events: Iterable[Event]) -> None:
        """The same for many."""
        if self.narrating:
            self._events += events

    def measure(self, measured: Iterable[Readings]) -> None:
        """Give readings to their rules' tallies. Those with no such rule, or no limit, are dropped."""
        for readings in measured:
            if readings.rule in self.tallies and (readings.limit or self.tallies[readings.rule].rule.limit).is_bounded:
                self.tallies[readings.rule].measure(readings)

    def observe(self, rule: str, broken: Mask, begin: Ticks, end: Ticks, detail: Callable[[int], str]) -> None:
        """Count cases of a rule that has no value, if the part has it, and tell each broken one as a fault."""
        if rule not in self.tallies:
            return
        self.tallies[rule].observe(broken, begin, end, detail)
        if self.narrating:
            for index in np.flatnonzero(broken).tolist():
                self.tell(Event.of(int(begin[index]), int(end[index]), Finding(rule, detail(index)), self.sheet))

    def find(self, rule: str, begin: int, end: int, detail: str) -> None:
        """One broken case of a rule that has no value, if the part has it."""
        if rule in self.tallies:
            self.tallies[rule].break_once(begin, end, detail)
            self.tell(Event.of(begin, end, Finding(rule, detail), self.sheet))

    def watch_sampling(self, piece: Trace, clock: str, *pulse_rules: str) -> None:
        """Notice one-sample pulses where a sample outlasts the shortest legal pulse: others may have been missed."""
        shortest = min((self.sheet.limit(rule).min or 1.0 for rule in pulse_rules if rule in self.tallies), default=1.0)
        if self.timebase.resolution < shortest:
            return
        edges = self._clock_memory.extend(piece[clock]).edges
        single = np.diff(edges) < 1.5 * self.timebase.uncertainty
        if not single.any():
            return
        if not self.undersampled:
            self.undersampled = True
            cause = "Pulses may have been missed, so neither the data nor the faults found can be trusted"
            rule = Rule(SAMPLING_RULE, "enough samples per clock", "the capture's sample rate", causes=(cause, cause))
            self.tallies[SAMPLING_RULE] = Tally(rule, self.timebase)
        detail = f"{clock} has pulses of one sample, {show(self.timebase.resolution, 's')}"
        tally = self.tallies[SAMPLING_RULE]
        if rings(edges, self.timebase):
            tally.advice = ringing_advice(self.timebase)
        else:
            tally.rate_needed = float(f"{2 / shortest:.2g}")
        tally.observe(single[single], edges[:-1][single], edges[1:][single], lambda _: detail, sure=False)
