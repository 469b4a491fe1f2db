"""A part whose current follows the duty of one line."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hil.buses.flicker import Flickers, FlickerWatch
from hil.buses.infer import infer_pwm
from hil.buses.pwm import SLOWEST_SINGLE_CYCLE, Cycles, PwmDecoder
from hil.buses.s2cwire import split_at_timeout
from hil.chips.datasheet import Datasheet
from hil.chips.events import Currents, DutyChange, Event, Finding, Hold, Scale
from hil.chips.protocols.base import Protocol, in_milliamps
from hil.text import plural
from hil.trace.quantity import show
from hil.trace.trace import Line, Ticks, Trace


class Dimming:
    """Judges one PWM line for a protocol, and tells each change of duty or frequency."""

    def __init__(self, protocol: Protocol, line: str, suffix: str = "") -> None:
        sheet = protocol.sheet
        self._protocol = protocol
        self._line = line
        self._scale = Scale(suffix=suffix)
        self._off = (
            sheet.limit("off-time").max
            if "pwm.t_low" in sheet.rules and sheet.has("off-time")
            else None
        )
        self.decoder = PwmDecoder(line, self._off, sheet.rule_limit("pwm.frequency").min)
        self._told: tuple[int, float] | None = None  # The period and duty of the last event.
        self._phase_start = 0
        # The ticks that a low and a high must outlast to be a steady level.
        steady = [
            protocol.timebase.ticks(seconds)
            for seconds in (self._off or SLOWEST_SINGLE_CYCLE, SLOWEST_SINGLE_CYCLE)
        ]
        self._timeouts: Ticks = np.ceil(steady).astype(np.int64)
        self._flicker = FlickerWatch(protocol.timebase, self._timeouts[0] if self._off else np.inf)
        self._pauses = 0
        self._shortest_pause: tuple[int, int] | None = None  # Its length and its start.

    def feed(self, piece: Trace) -> None:
        """Measure the next piece's cycles and lows, and when narrating tell its changes and holds."""
        protocol = self._protocol
        for cycles in self.decoder.feed(piece):
            lows = (
                [cycles.lows]
                if self._off is None
                else split_at_timeout(cycles.lows, self._off, piece.timebase)
            )
            protocol.measure([*cycles.timing, *lows])
            if protocol.narrating:
                self._tell(cycles, piece)
            if len(cycles):
                self._judge_flicker(self._flicker.feed(cycles, self.decoder.lead_in))

    def finish(self) -> None:
        """Judge the last cycles, which were waiting for their neighbours."""
        cut = self.decoder.cut(self._protocol.timebase)
        self._judge_flicker(self._flicker.finish(cut, self.decoder.lead_in))

    def notes(self) -> list[str]:
        """Return a note on the cycles that no rule has judged, if there are any."""
        if not self._shortest_pause:
            return []
        length, start = map(self._protocol.timebase.seconds, self._shortest_pause)
        return [
            f"{plural(self._pauses, 'long PWM cycle')} taken as a steady level or a change of frequency, and not "
            f"judged for frequency or duty; the shortest lasts {show(length, 's')}, from {show(start, 's', 7)}"
        ]

    def _judge_flicker(self, found: Flickers) -> None:
        protocol = self._protocol
        if tally := protocol.tally("pwm.flicker"):
            tally.passed(found.uniform)
            judged = np.flatnonzero(~found.pause)
            start, end = found.start[judged], (found.start + found.period)[judged]
            tally.observe(
                found.flicker[judged], start, end, lambda index: found.describe(judged[index])
            )
            # The event ends where the flicker became known, which keeps the events in order.
            for index in np.flatnonzero(found.flicker).tolist() if protocol.narrating else ():
                span = int(found.start[index]), int(found.known_at[index])
                protocol.emit(
                    Event.of(*span, Finding("pwm.flicker", found.describe(index)), protocol.sheet)
                )
        if found.pause.any():
            periods, starts = found.period[found.pause], found.start[found.pause]
            shortest = int(periods.min()), int(starts[periods.argmin()])
            self._shortest_pause = min(shortest, self._shortest_pause or shortest)
            self._pauses += len(periods)

    def _tell(self, cycles: Cycles, piece: Trace) -> None:
        """A cycle with a steady level in it is told as that hold, and any other by its duty."""
        longest_low, longest_high = self._timeouts
        has_hold = (cycles.high > longest_high) | (cycles.period - cycles.high > longest_low)
        cycles = cycles.only(cycles.dimming | ~has_hold)
        first = 0
        for hold in self._holds(piece[self._line], piece):
            after = int(np.searchsorted(cycles.start + cycles.period, hold.end))
            self._tell_changes(cycles, first, after)
            self._protocol.emit(hold)
            first, self._told = after, None
        self._tell_changes(cycles, first, len(cycles))

    def _holds(self, line: Line, piece: Trace) -> Iterator[Event]:
        begin = np.append(self._phase_start, line.edges)
        level = (np.arange(len(begin)) + line.initial) & 1
        due = begin + self._timeouts[level]
        self._phase_start = int(begin[-1])
        for index in np.flatnonzero(
            (due >= piece.start) & (due < np.append(line.edges, piece.end))
        ).tolist():
            hold = Hold(high=bool(level[index]), shuts_down=bool(self._off), scale=self._scale)
            yield Event.of(int(begin[index]), int(due[index]), hold, self._protocol.sheet)

    def _tell_changes(self, cycles: Cycles, first: int, after: int) -> None:
        slack, duties = 2 * cycles.timebase.uncertainty, cycles.duty
        reach = 16
        while first < after:
            if self._told:
                period, duty = self._told
                ahead = slice(first, min(first + reach, after))
                changed = np.abs(cycles.period[ahead] - period) > period / 50 + slack
                changed |= np.abs(duties[ahead] - duty) > 0.005 + slack * (1 + duty) / 2 / period
                if not changed.any():
                    first, reach = ahead.stop, 2 * reach
                    continue
                first += int(changed.argmax())
            start, period, duty = (
                int(cycles.start[first]),
                int(cycles.period[first]),
                float(duties[first]),
            )
            frequency = 1 / (period * cycles.timebase.tick)
            change = DutyChange(frequency, duty, self._scale)
            self._protocol.emit(Event.of(start, start + period, change, self._protocol.sheet))
            self._told, first, reach = (period, duty), first + 1, 16


class PwmProtocol(Protocol):
    """Takes every sink's current to be full scale times the duty."""

    @classmethod
    def roles(cls, sheet: Datasheet) -> tuple[str, ...]:
        return (sheet.interface.line,)

    @classmethod
    def infer(cls, sheet: Datasheet, trace: Trace) -> dict[str, str]:
        return infer_pwm(trace, sheet.interface.line)

    def prepare(self) -> None:
        self._dimming = Dimming(self, self.sheet.interface.line)

    def feed(self, piece: Trace) -> None:
        self._dimming.feed(piece)

    def finish(self) -> None:
        self._dimming.finish()
        super().finish()

    def notes(self) -> list[str]:
        return super().notes() + self._dimming.notes()

    def drain(self) -> list[Event]:
        events = super().drain()
        for event in events:
            if isinstance(event.action, DutyChange | Hold):
                event.currents = self._currents(event.action.duty)
        return events

    def devices(self) -> list[dict[str, Any]]:
        duty = self._dimming.decoder.duty
        return [{"duty": round(duty, 6), "current_ma": in_milliamps(self._currents(duty))}]

    def _currents(self, duty: float) -> Currents:
        return dict.fromkeys(self.sheet.sinks, self.sheet.full_scale * duty)
