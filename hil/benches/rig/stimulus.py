"""Driving a rig's lines, and holding what was sent against what was captured."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from threading import Event

import numpy as np

from hil.benches.backend import StimulusSpoiled
from hil.benches.capability import Capability
from hil.benches.rig import patterns
from hil.benches.rig.clock import HostClock
from hil.benches.rig.file_schema import MARKER
from hil.benches.rig.patterns import Pattern
from hil.benches.rig.ports import CLOCK_PIN, PatternPort, Port
from hil.errors import BenchFault
from hil.trace.quantity import show
from hil.trace.trace import Floats, Trace

_MOST_QUEUED = 0.06
# The engine pauses between two commands, for a time that is not documented.
_COMMAND_GAP = 0.5e-6


@dataclass
class _Stream:
    """A pattern that repeats. The adapter times it; the host only keeps its buffer from running dry."""

    port: PatternPort
    waveform: Trace
    pattern: Pattern
    period: float
    queued_until: float
    checked_until: int


class Stimulus:
    """`capture` returns the trace from a tick, or with None only its end, up to this moment.

    `marks` counts the marker's edges. While a trigger is due, `armed_at` is the tick up to which all is captured.
    """

    def __init__(
        self,
        ports: Sequence[Port],
        idle: Mapping[str, int],
        clock: HostClock,
        capture: Callable[[int | None], Trace],
    ) -> None:
        self.owners = {label: port for port in ports for label in port.pins}
        self.stretch = 2 / 60e6
        self.tick = 0.0  # How long the host takes for its shortest pause.
        self.marks = 0
        self.armed_at: int | None = None
        self.triggered_on = ""  # The line whose stimulus the last trigger announced, if any.
        self.now = clock.now
        self._idle = idle
        self._clock = clock
        self._capture = capture
        self._streams: dict[str, _Stream] = {}

    @property
    def period(self) -> float:
        """That of the slowest repeating waveform, in seconds; zero with none."""
        return max((stream.period for stream in self._streams.values()), default=0.0)

    def tolerance(self, seconds: float) -> float:
        """How many seconds a played phase of this length may be off."""
        return float(patterns.tolerance(seconds, self.stretch))

    def wait(self, seconds: float) -> None:
        """Sleep, waking often enough to feed the repeating waveforms."""
        until = self._clock.now() + seconds
        self.feed()
        while (left := until - self._clock.now()) > 1e-7:
            longest = [self._lead(stream) / 4 for stream in self._streams.values()]
            self._clock.sleep(0 if self._must_stay_awake() else min([left, *longest]))
            self.feed()

    def pause(self, event: Event) -> bool:
        """Wait for a moment, or less if the event comes. Says whether it has."""
        self.feed()
        if not self._must_stay_awake():
            return self._clock.wait(event, 1e-3 if self._streams else 1e-2)
        self._clock.sleep(0)
        return event.is_set()

    def _must_stay_awake(self) -> bool:
        """Where timers tick as slowly as on Windows, the adapter's buffer may not last through a single sleep."""
        return any(self._lead(stream) < 3 * self.tick for stream in self._streams.values())

    def feed(self) -> None:
        """Top up the adapter's queue of each repeating waveform."""
        for stream in self._streams.values():
            now, pattern = self._clock.now(), stream.pattern
            stream.queued_until = max(stream.queued_until, now)
            short = now + self._lead(stream) - stream.queued_until
            if short > self._lead(stream) / 8:
                rounds = int(np.ceil(short / pattern.seconds))
                stream.port.shift(pattern.data * rounds)
                stream.queued_until += rounds * pattern.seconds

    def set(self, label: str, level: int) -> None:
        """Drive a line or relay, ending its waveform. One that is not wired can be set only to its idle level."""
        if label not in self.owners:
            if level != self._idle.get(label):
                raise Capability.WAVEFORM.missing(f"{label} is not wired to an adapter")
            return
        port = self.owners[label]
        if any(
            stream.port is port
            for line, stream in self._streams.items()
            if line != label and port.pins[label] != CLOCK_PIN
        ):
            raise Capability.WAVEFORM.missing(f"{label} shares its port with a running waveform")
        self._stop_on(port, {label: level})
        port.set(
            {label: level} | self._trigger_with(port, label if port.levels[label] != level else "")
        )

    def trigger(self) -> None:
        """Raise the marker, if an oscilloscope waits for that."""
        if self.armed_at is not None:
            self.toggle_marker()

    def _trigger_with(self, port: Port, line: str) -> dict[str, int]:
        """The same, but if it is on this port, as a level that goes out in one transfer with what is to be recorded."""
        if self.armed_at is not None:
            self.triggered_on = line
        if self.armed_at is None or self.owners[MARKER] is not port:
            self.trigger()
            return {}
        self.armed_at, self.marks = None, self.marks + 1
        return {MARKER: 1}

    def toggle_marker(self) -> None:
        """On a port that streams, the marker takes its turn behind what is queued, and more is queued behind it."""
        port = self.owners[MARKER]
        queued = [stream.queued_until for stream in self._streams.values() if stream.port is port]
        self.armed_at, self.marks = None, self.marks + 1
        port.set({MARKER: 1 - port.levels[MARKER]}, wait=not queued)
        if queued:
            self.wait(queued[0] - self._clock.now())

    def play(self, waveform: Trace) -> None:
        """Play one line's waveform once, and raise StimulusSpoiled if the capture shows another."""
        if len(waveform.lines) != 1:
            raise Capability.WAVEFORM.missing("one burst on several lines")
        [(name, line)] = waveform.lines.items()
        rest = (waveform.end - int(np.append(0, line.edges)[-1])) * waveform.timebase.tick
        if not len(line.edges):
            self.set(name, line.initial)
            return self.wait(rest)
        port = self._pattern_port(name)
        pattern = patterns.one_shot(waveform, name, self.stretch)
        self._stop_on(port)
        before, level = self.armed_at or self._capture(None).end, port.levels[name]
        port.prepare(pattern.divisor)
        port.shift(pattern.data, self._trigger_with(port, name if level != pattern.first else ""))
        self.wait(pattern.seconds)
        port.drain()
        self.wait(rest)
        trace = self._capture(before)
        edges = trace[name].edges
        # Where the line was already at the first level, that phase has no beginning.
        expected = pattern.phases[int(level == pattern.first) :]
        if len(edges) != len(expected) + 1:
            raise StimulusSpoiled(
                f"{len(edges)} of {len(expected) + 1} edges on {name} reached the analyzer; check its probe"
            )
        return self._compare(
            name, np.diff(edges) * trace.timebase.tick, expected, trace.timebase.resolution
        )

    def fit(self, waveform: Trace) -> tuple[str, PatternPort, Pattern]:
        """The line, the port and the pattern for a waveform that repeats. Where there is none, the test is skipped."""
        name, *others = sorted(
            waveform.lines,
            key=lambda line: line not in self.owners or self.owners[line].pins[line] == CLOCK_PIN,
        )
        port = self._pattern_port(name)
        if len(others) > 1 or any(port.pins.get(line) != CLOCK_PIN for line in others):
            raise Capability.WAVEFORM.missing(f"{others[0]} on pin 0 of the port that has {name}")
        clock = others[0] if others else None
        return (
            name,
            port,
            patterns.repeating(waveform, name, clock, self.stretch, port.buffer_bytes),
        )

    def repeat(self, waveform: Trace) -> None:
        """Start a waveform on a port's pin 1, with any clock on its pin 0. It runs only while it is fed."""
        name, port, pattern = self.fit(waveform)
        old = self._streams.get(name)
        if old and old.pattern.clocked != pattern.clocked:
            self._stop_on(port)
        since = self._capture(None).end
        self.check_streams()
        port.prepare(pattern.divisor, pattern.clocked)
        # A new waveform is queued behind the old, so that the line never pauses between them.
        waiting = max(old.queued_until - self._clock.now(), 0) if old else 0
        period = float(pattern.phases.sum())
        self._streams[name] = stream = _Stream(
            port, waveform, pattern, period, self._clock.now() + waiting, since
        )
        self.wait(waiting + 2e-3 if waiting else 0.0)
        stream.checked_until = self._capture(None).end

    def check_streams(self) -> None:
        """Every phase since the last check must have its length, and the line must still be moving."""
        for name, stream in self._streams.items():
            trace, pattern = self._capture(stream.checked_until), stream.pattern
            line, tick = trace[name], trace.timebase.tick
            lengths = pattern.phases.copy()
            if len(lengths) % 2:
                lengths[0] += lengths[-1]
            wanted = lengths[
                (np.arange(len(line.edges) + 1) + (line.initial != pattern.first))
                % (len(lengths) // 2 * 2)
            ]
            seen = np.diff(line.edges, prepend=stream.checked_until, append=trace.end) * tick
            # The two phases that the window cuts may be short, but not long.
            seen[[0, -1]] = np.maximum(seen[[0, -1]], wanted[[0, -1]])
            self._compare(name, seen, wanted, trace.timebase.resolution + _COMMAND_GAP)
            stream.checked_until = (
                int(line.edges[-1]) - 1 if len(line.edges) else stream.checked_until
            )

    def check_levels(self, trace: Trace) -> None:
        """Raise a BenchFault unless each steady line ends the trace at the level that is driven."""
        busy = {id(stream.port) for stream in self._streams.values()}
        for label, port in self.owners.items():
            if (
                label in trace.lines
                and label != MARKER
                and id(port) not in busy
                and not port.parked
                and trace[label].final != port.levels[label]
            ):
                raise BenchFault(
                    f"the analyzer does not see the level driven on {label}; run `hil bench check`"
                )

    def stop_streams(self) -> list[Trace]:
        """End every repeating waveform, and give them for starting again."""
        waveforms = [stream.waveform for stream in self._streams.values()]
        for stream in list(self._streams.values()):
            self._stop_on(stream.port, dict.fromkeys(stream.waveform.lines, 0))
        return waveforms

    def forget_streams(self) -> None:
        """Stop feeding and checking the repeating waveforms. What is queued still plays."""
        self._streams, self.armed_at = {}, None

    def _stop_on(self, port: Port, then: Mapping[str, int] | None = None) -> None:
        """The levels that follow are queued behind the waveform, or its last phase would last until the host came."""
        for name, stream in list(self._streams.items()):
            if stream.port is port:
                self.check_streams()
                del self._streams[name]
                stream.port.clocked = False
                port.set(then or {}, wait=False)
                self.wait(stream.queued_until - self._clock.now())
                stream.port.drain()

    def _lead(self, stream: _Stream) -> float:
        return min(
            _MOST_QUEUED,
            0.9 * stream.port.buffer_bytes * stream.pattern.seconds / len(stream.pattern.data),
        )

    def _pattern_port(self, line: str) -> PatternPort:
        port = self.owners.get(line)
        if not isinstance(port, PatternPort) or port.data_line != line:
            raise Capability.WAVEFORM.missing(f"{line} on pin 1 of a port of its own")
        return port

    def _compare(self, name: str, seen: Floats, wanted: Floats, doubt: float) -> None:
        wrong = np.abs(seen - wanted) > 1.5 * doubt + self.stretch + 0.004 * wanted
        if wrong.any():
            first = int(wrong.argmax())
            raise StimulusSpoiled(
                f"a phase of {show(wanted[first], 's')} on {name} lasted {show(seen[first], 's')}, as after a USB stall"
            )
