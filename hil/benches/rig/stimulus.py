"""Driving a rig's logic lines, and checking in the capture that they moved as intended.

A line can be set to a level, play a waveform once, or repeat a waveform (a "stream"). If the
capture differs from what was sent, StimulusSpoiled is raised, so the chip is not blamed for it.
The bus is driven by `bus.py`.
"""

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
from hil.trace.trace import Floats, Line, Trace

# These are our assumptions.
_MAX_QUEUED_SECONDS = 0.06  # A change of waveform has to wait for everything that is queued.
_DEFAULT_BYTE_GAP = 2 / 60e6  # Two cycles of the engine's clock, until the gap is measured.
_COMMAND_GAP = 0.5e-6  # The engine pauses between two commands for an undocumented time.
_CLOCK_MISMATCH = 0.004  # The relative difference between the adapter's and the analyzer's time.
_HANDOVER_SECONDS = 2e-3  # A margin for an old stream to end before the new one is checked.


@dataclass
class _Stream:
    """A repeating pattern. The adapter times it, and the host keeps the adapter's buffer filled.

    `queued_until` is the host time at which the buffer runs empty. `checked_until` is the tick of
    the capture up to which the waveform has been verified.
    """

    port: PatternPort
    waveform: Trace
    pattern: Pattern
    period: float
    queued_until: float
    checked_until: int


def _expected_phases(pattern: Pattern, line: Line) -> Floats:
    """Return the length that each phase of a captured line should have, if `pattern` repeats.

    For a pattern of 2 us high and 8 us low, and a line that starts low and has three edges, the
    result is [8, 2, 8, 2] us.
    """
    cycle = pattern.phases.copy()
    count = len(cycle)
    if count % 2:
        # The last phase has the level of the first, so they merge when the pattern repeats.
        cycle[0] += cycle[-1]
        count -= 1
    start = 0 if line.initial == pattern.first else 1
    expected: Floats = cycle[(start + np.arange(len(line.edges) + 1)) % count]
    return expected


class Stimulus:
    """Drives the lines and relays on all ports. It is also the rig's `Pacer`.

    Args:
        ports: The rig's ports.
        idle: The idle level of each of the chip's inputs.
        clock: The host's clock.
        capture: `Equipment.capture`, which returns the trace from a tick up to now.

    Attributes:
        byte_gap: The seconds that the adapter pauses after each byte of a pattern.
        tick: The seconds that the host's shortest sleep really takes.
        marker_edges: How many times the marker has been toggled.
        armed_at: While an oscilloscope waits for its trigger, the tick at which it was armed.
        triggered_on: The line whose stimulus went with the last trigger, if any.
    """

    def __init__(
        self,
        ports: Sequence[Port],
        idle: Mapping[str, int],
        clock: HostClock,
        capture: Callable[[int | None], Trace],
    ) -> None:
        self.port_of = {label: port for port in ports for label in port.pins}
        self.byte_gap = _DEFAULT_BYTE_GAP
        self.tick = 0.0
        self.marker_edges = 0
        self.armed_at: int | None = None
        self.triggered_on = ""
        self.now = clock.now
        self._idle = idle
        self._clock = clock
        self._capture = capture
        self._streams: dict[str, _Stream] = {}

    @property
    def period(self) -> float:
        """The period of the slowest repeating waveform in seconds, or 0 if none is running."""
        return max((stream.period for stream in self._streams.values()), default=0.0)

    def tolerance(self, seconds: float) -> float:
        """Return how many seconds a played phase of this length may be off."""
        return float(patterns.tolerance(seconds, self.byte_gap))

    def wait(self, seconds: float) -> None:
        """Sleep, but wake often enough to feed the repeating waveforms."""
        until = self._clock.now() + seconds
        self.feed()
        while (remaining := until - self._clock.now()) > 1e-7:
            if self._must_busy_wait():
                self._clock.sleep(0)
            else:
                safe_sleeps = [self._queue_seconds(stream) / 4 for stream in self._streams.values()]
                self._clock.sleep(min([remaining, *safe_sleeps]))
            self.feed()

    def pause(self, event: Event) -> bool:
        """Wait a few milliseconds at most for `event`, and return whether it is set."""
        self.feed()
        if not self._must_busy_wait():
            return self._clock.wait(event, 1e-3 if self._streams else 1e-2)
        self._clock.sleep(0)
        return event.is_set()

    def _must_busy_wait(self) -> bool:
        """Return whether one sleep could empty an adapter's buffer, as with Windows' timers."""
        return any(self._queue_seconds(stream) < 3 * self.tick for stream in self._streams.values())

    def feed(self) -> None:
        """Top up the adapter's queue for each repeating waveform."""
        for stream in self._streams.values():
            now = self._clock.now()
            pattern = stream.pattern
            stream.queued_until = max(stream.queued_until, now)
            full_queue = self._queue_seconds(stream)
            shortfall = now + full_queue - stream.queued_until
            if shortfall > full_queue / 8:
                repeats = int(np.ceil(shortfall / pattern.seconds))
                stream.port.shift(pattern.data * repeats)
                stream.queued_until += repeats * pattern.seconds

    def set(self, label: str, level: int) -> None:
        """Drive a line or a relay to a steady level, which ends any waveform on it.

        A line that is not wired can be set only to its idle level.
        """
        if label not in self.port_of:
            if level != self._idle.get(label):
                raise Capability.WAVEFORM.missing(f"{label} is not wired to an adapter")
            return
        port = self.port_of[label]
        port_has_other_stream = any(
            stream.port is port for line, stream in self._streams.items() if line != label
        )
        # Pin 0 is the clock of that stream, so setting it ends the stream.
        if port_has_other_stream and port.pins[label] != CLOCK_PIN:
            raise Capability.WAVEFORM.missing(f"{label} shares its port with a running waveform")
        self._stop_stream_on(port, {label: level})
        moving_line = label if port.levels[label] != level else ""
        marker_level = self._trigger_with(port, moving_line)
        port.set({label: level} | marker_level)

    def trigger(self) -> None:
        """Raise the marker, if an oscilloscope waits for that."""
        if self.armed_at is not None:
            self.toggle_marker()

    def _trigger_with(self, port: Port, line: str) -> dict[str, int]:
        """Trigger a waiting oscilloscope for a stimulus that is about to go out on `port`.

        If the marker is on that port, it is not raised here. Its level is returned instead, for the
        caller to send in the same USB transfer as the stimulus.
        """
        if self.armed_at is None:
            return {}
        self.triggered_on = line
        if self.port_of[MARKER] is not port:
            self.trigger()
            return {}
        self.armed_at = None
        self.marker_edges += 1
        return {MARKER: 1}

    def toggle_marker(self) -> None:
        """Toggle the marker, and wait until the adapter has done so.

        On a port with a stream, the marker is queued behind the waveform, and the stream is fed
        during the wait.
        """
        port = self.port_of[MARKER]
        queued = [stream.queued_until for stream in self._streams.values() if stream.port is port]
        self.armed_at = None
        self.marker_edges += 1
        port.set({MARKER: 1 - port.levels[MARKER]}, wait=not queued)
        if queued:
            self.wait(queued[0] - self._clock.now())

    def play(self, waveform: Trace) -> None:
        """Play one line's waveform once. Raise StimulusSpoiled if the capture differs from it."""
        if len(waveform.lines) != 1:
            raise Capability.WAVEFORM.missing("one burst on several lines")
        [(name, line)] = waveform.lines.items()
        last_edge = int(line.edges[-1]) if len(line.edges) else 0
        last_phase = (waveform.end - last_edge) * waveform.timebase.tick
        if not len(line.edges):
            self.set(name, line.initial)
            self.wait(last_phase)
            return

        port = self._pattern_port(name)
        pattern = patterns.one_shot(waveform, name, self.byte_gap)
        self._stop_stream_on(port)
        # A capture toggles the marker, which would trigger an armed oscilloscope too early.
        since = self.armed_at or self._capture(None).end
        starts_with_edge = port.levels[name] != pattern.first
        port.prepare(pattern.divisor)
        marker_level = self._trigger_with(port, name if starts_with_edge else "")
        port.shift(pattern.data, marker_level)
        self.wait(pattern.seconds)
        port.drain()
        self.wait(last_phase)

        # A first phase that begins with no edge cannot be measured.
        expected = pattern.phases if starts_with_edge else pattern.phases[1:]
        self._check_burst(name, self._capture(since), expected)

    def _check_burst(self, name: str, trace: Trace, expected: Floats) -> None:
        edges = trace[name].edges
        if len(edges) != len(expected) + 1:
            raise StimulusSpoiled(
                f"{len(edges)} of {len(expected) + 1} edges on {name} reached the analyzer; "
                "check its probe"
            )
        seen = np.diff(edges) * trace.timebase.tick
        self._compare(name, seen, expected, trace.timebase.resolution)

    def fit(self, waveform: Trace) -> tuple[str, PatternPort, Pattern]:
        """Return the data line, the port and the pattern that would repeat a waveform.

        Raises:
            MissingCapability: The rig cannot make the waveform.
        """

        def cannot_carry_data(line: str) -> bool:
            return line not in self.port_of or self.port_of[line].pins[line] == CLOCK_PIN

        name, *others = sorted(waveform.lines, key=cannot_carry_data)
        port = self._pattern_port(name)
        if len(others) > 1 or any(port.pins.get(line) != CLOCK_PIN for line in others):
            raise Capability.WAVEFORM.missing(f"{others[0]} on pin 0 of the port that has {name}")
        clock = others[0] if others else None
        pattern = patterns.repeating(waveform, name, clock, self.byte_gap, port.buffer_bytes)
        return name, port, pattern

    def repeat(self, waveform: Trace) -> None:
        """Start repeating a waveform on a port's pin 1, with its clock, if any, on pin 0."""
        name, port, pattern = self.fit(waveform)
        old = self._streams.get(name)
        if old and old.pattern.clocked != pattern.clocked:
            self._stop_stream_on(port)
        since = self._capture(None).end
        self.check_streams()
        port.prepare(pattern.divisor, pattern.clocked)
        # A new waveform is queued behind the old, so that the line never pauses between them.
        backlog = max(old.queued_until - self._clock.now(), 0) if old else 0
        stream = _Stream(
            port=port,
            waveform=waveform,
            pattern=pattern,
            period=float(pattern.phases.sum()),
            queued_until=self._clock.now() + backlog,
            checked_until=since,
        )
        self._streams[name] = stream
        self.wait(backlog + _HANDOVER_SECONDS if backlog else 0.0)
        stream.checked_until = self._capture(None).end

    def check_streams(self) -> None:
        """Raise StimulusSpoiled if any phase of a stream was wrong since the last check."""
        for name, stream in self._streams.items():
            trace = self._capture(stream.checked_until)
            line = trace[name]
            wanted = _expected_phases(stream.pattern, line)
            ticks = np.diff(line.edges, prepend=stream.checked_until, append=trace.end)
            seen = ticks * trace.timebase.tick
            # The window cuts the first and the last phase, so these may be short, but not long.
            # A line that has stopped therefore fails too.
            seen[[0, -1]] = np.maximum(seen[[0, -1]], wanted[[0, -1]])
            self._compare(name, seen, wanted, trace.timebase.resolution + _COMMAND_GAP)
            if len(line.edges):
                stream.checked_until = int(line.edges[-1]) - 1

    def check_levels(self, trace: Trace) -> None:
        """Raise BenchFault unless each steady line ends the trace at the level that is driven."""
        streaming_ports = [stream.port for stream in self._streams.values()]
        for label, port in self.port_of.items():
            if label not in trace.lines or label == MARKER:
                continue
            if port in streaming_ports or port.parked:
                continue
            if trace[label].final != port.levels[label]:
                raise BenchFault(
                    f"the analyzer does not see the level driven on {label}; run `hil bench check`"
                )

    def stop_streams(self) -> list[Trace]:
        """End every repeating waveform, and return them so that they can be started again."""
        waveforms = [stream.waveform for stream in self._streams.values()]
        for stream in list(self._streams.values()):
            self._stop_stream_on(stream.port, dict.fromkeys(stream.waveform.lines, 0))
        return waveforms

    def forget_streams(self) -> None:
        """Stop feeding and checking the repeating waveforms. What is queued still plays."""
        self._streams = {}
        self.armed_at = None

    def _stop_stream_on(self, port: Port, then: Mapping[str, int] | None = None) -> None:
        """End the stream on a port, if there is one, and leave the levels in `then`.

        The levels are queued right behind the waveform. Otherwise its last phase would last until
        the host sent them.
        """
        for name, stream in list(self._streams.items()):
            if stream.port is port:
                self.check_streams()
                del self._streams[name]
                stream.port.clocked = False
                port.set(then or {}, wait=False)
                self.wait(stream.queued_until - self._clock.now())
                stream.port.drain()

    def _queue_seconds(self, stream: _Stream) -> float:
        """Return how far ahead to keep a stream queued: nearly all that the adapter can hold."""
        pattern = stream.pattern
        buffered = 0.9 * stream.port.buffer_bytes * pattern.seconds / len(pattern.data)
        return min(_MAX_QUEUED_SECONDS, buffered)

    def _pattern_port(self, line: str) -> PatternPort:
        port = self.port_of.get(line)
        if not isinstance(port, PatternPort) or port.data_line != line:
            raise Capability.WAVEFORM.missing(f"{line} on pin 1 of a port of its own")
        return port

    def _compare(self, name: str, seen: Floats, wanted: Floats, uncertainty: float) -> None:
        """Raise StimulusSpoiled for the first phase whose captured length is not the wanted one."""
        allowed = 1.5 * uncertainty + self.byte_gap + _CLOCK_MISMATCH * wanted
        is_wrong = np.abs(seen - wanted) > allowed
        if is_wrong.any():
            first = int(is_wrong.argmax())
            raise StimulusSpoiled(
                f"a phase of {show(wanted[first], 's')} on {name} "
                f"lasted {show(seen[first], 's')}, as after a USB stall"
            )
