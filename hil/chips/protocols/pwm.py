"""The protocol of a part whose LED current follows the duty cycle of one line.

`Dimming` checks the line itself. Families that have a PWM input beside another bus use it too.
"""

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

# Our own choice of how much the period and the duty must change before a new event is emitted.
PERIOD_PARTS = 50  # The period must change by one part in this many.
DUTY_CHANGE = 0.005
# The number of cycles that are searched for a change at first.
_FIRST_WINDOW = 16


class Dimming:
    """Judges one PWM line for a protocol, and emits an event at each change of duty or frequency.

    Args:
        protocol: The protocol that gets the measurements and the events.
        line: The role of the PWM line.
        suffix: Text that follows the current in each event.
    """

    def __init__(self, protocol: Protocol, line: str, suffix: str = "") -> None:
        sheet = protocol.sheet
        self._protocol = protocol
        self._line = line
        self._scale = Scale(suffix=suffix)
        # The seconds of low that shut the chip down, if this line can do that.
        self._off_time: float | None = None
        if "pwm.t_low" in sheet.rules and sheet.has("off-time"):
            self._off_time = sheet.limit("off-time").max
        self.decoder = PwmDecoder(line, self._off_time, sheet.rule_limit("pwm.frequency").min)
        # The period and the duty of the last event.
        self._last_reported: tuple[int, float] | None = None
        self._phase_start = 0  # The tick of the last edge.
        self._previous_phase = 0  # The ticks between the last two edges.

        # A low or a high that lasts longer than its timeout is a steady level, also called a hold.
        low_timeout = protocol.timebase.ticks(self._off_time or SLOWEST_SINGLE_CYCLE)
        high_timeout = protocol.timebase.ticks(SLOWEST_SINGLE_CYCLE)
        self._timeouts: Ticks = np.ceil([low_timeout, high_timeout]).astype(np.int64)

        shutdown_ticks = self._timeouts[0] if self._off_time else np.inf
        self._flicker = FlickerWatch(protocol.timebase, shutdown_ticks)
        self._pauses = 0
        self._shortest_pause: tuple[int, int] | None = None  # Its length and its start.

    def feed(self, piece: Trace) -> None:
        """Measure the cycles in the next `piece`, and emit their events when narrating."""
        protocol = self._protocol
        for cycles in self.decoder.feed(piece):
            protocol.measure(cycles.timing)
            if self._off_time is None:
                protocol.measure([cycles.lows])
            else:
                protocol.measure(split_at_timeout(cycles.lows, self._off_time, piece.timebase))
            if protocol.narrating:
                self._emit_events(cycles, piece)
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
        cycles = plural(self._pauses, "long PWM cycle")
        return [
            f"{cycles} taken as a steady level or a change of frequency, "
            "and not judged for frequency or duty; "
            f"the shortest lasts {show(length, 's')}, from {show(start, 's', 7)}"
        ]

    def _judge_flicker(self, found: Flickers) -> None:
        protocol = self._protocol
        self._count_pauses(found)
        tally = protocol.tally("pwm.flicker")
        if tally is None:
            return

        tally.passed(found.uniform)
        judged = np.flatnonzero(~found.pause)
        start = found.start[judged]
        end = start + found.period[judged]
        tally.observe(found.flicker[judged], start, end, lambda case: found.describe(judged[case]))
        if not protocol.narrating:
            return

        for index in np.flatnonzero(found.flicker).tolist():
            finding = Finding("pwm.flicker", found.describe(index))
            # The event ends where the flicker became known, which keeps the events in order.
            known_at = int(found.known_at[index])
            protocol.emit(Event.of(int(found.start[index]), known_at, finding, protocol.sheet))

    def _count_pauses(self, found: Flickers) -> None:
        if not found.pause.any():
            return
        periods = found.period[found.pause]
        starts = found.start[found.pause]
        shortest = (int(periods.min()), int(starts[periods.argmin()]))
        self._shortest_pause = min(shortest, self._shortest_pause or shortest)
        self._pauses += len(periods)

    def _emit_events(self, cycles: Cycles, piece: Trace) -> None:
        """Emit the holds and the changes of duty in a piece, in order of time."""
        longest_low, longest_high = self._timeouts
        has_hold = (cycles.high > longest_high) | (cycles.period - cycles.high > longest_low)
        cycles = cycles.only(cycles.dimming | ~has_hold)
        first = 0
        for hold in self._holds(piece[self._line], piece):
            after = int(np.searchsorted(cycles.start + cycles.period, hold.end))
            self._emit_changes(cycles, first, after)
            self._protocol.emit(hold)
            first = after
            self._last_reported = None
        self._emit_changes(cycles, first, len(cycles))

    def _holds(self, line: Line, piece: Trace) -> Iterator[Event]:
        """Yield an event for each level whose timeout expires within this piece."""
        # A phase is the time between two edges. The first began before this piece.
        begin = np.append(self._phase_start, line.edges)
        end = np.append(line.edges, piece.end)
        level = (np.arange(len(begin)) + line.initial) & 1
        timeout = begin + self._timeouts[level]
        previous = np.append(self._previous_phase, np.diff(begin))
        self._phase_start = int(begin[-1])
        self._previous_phase = int(previous[-1])

        expires = (timeout >= piece.start) & (timeout < end)
        for index in np.flatnonzero(expires).tolist():
            hold = Hold(
                high=bool(level[index]),
                shuts_down=bool(self._off_time),
                scale=self._scale,
                previous_phase=int(previous[index]),
            )
            yield Event.of(int(begin[index]), int(timeout[index]), hold, self._protocol.sheet)

    def _emit_changes(self, cycles: Cycles, first: int, after: int) -> None:
        """Emit each cycle from `first` up to `after` that differs from the last one emitted.

        The search window doubles while nothing changes. A steady signal then takes few numpy
        calls, and a fade does not search all remaining cycles at each of its steps.
        """
        slack = 2 * cycles.timebase.uncertainty  # Sampling can move both edges of an interval.
        duties = cycles.duty
        window_size = _FIRST_WINDOW
        while first < after:
            if self._last_reported:
                period, duty = self._last_reported
                period_tolerance = period / PERIOD_PARTS + slack
                duty_tolerance = DUTY_CHANGE + slack * (1 + duty) / 2 / period
                window = slice(first, min(first + window_size, after))
                changed = np.abs(cycles.period[window] - period) > period_tolerance
                changed |= np.abs(duties[window] - duty) > duty_tolerance
                if not changed.any():
                    first = window.stop
                    window_size *= 2
                    continue
                first += int(changed.argmax())

            start = int(cycles.start[first])
            period = int(cycles.period[first])
            duty = float(duties[first])
            frequency = 1 / (period * cycles.timebase.tick)
            change = DutyChange(frequency, duty, self._scale)
            self._protocol.emit(Event.of(start, start + period, change, self._protocol.sheet))
            self._last_reported = (period, duty)
            first += 1
            window_size = _FIRST_WINDOW


class PwmProtocol(Protocol):
    """Judges a part with one PWM input. Each sink's current is full scale times the duty cycle.

    `Protocol` lists the methods that a family overrides.
    """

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
