"""The part of a bench that looks at the chip: currents, voltages, transients and logic lines."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

from hil.benches.capability import Capability
from hil.benches.recorder import Actions
from hil.benches.station import Peaks, Shot
from hil.chips.catalog import pins_of
from hil.errors import Inconclusive
from hil.trace.quantity import Quantity, parse, show
from hil.trace.trace import Line, Trace
from hil.verdict.limit import Measurement

Span = tuple[float, float]
_MOST_VOLTS = 50.0
# A transient may hide between samples that are further apart.
_FINE_ENOUGH = 200e-6


class Probes(Actions):
    """Times are numbers in seconds, or text such as "500us"."""

    def current(self, node: str) -> Measurement:
        """The settled mean current of a sink, of the supply as "IIN", or into a pin that is forced."""
        return self._measure(node, "A")

    def currents(self) -> dict[str, Measurement]:
        """The settled mean current of every sink."""
        self.settle()
        sinks = list(self.datasheet.sinks)
        measured = self._act(lambda: self.station.measure_each(sinks, "A"), replayed=False, disturbs=False)
        self.journal.observed |= bool(measured)
        return dict(zip(sinks, measured, strict=True))

    def voltage(self, node: str) -> Measurement:
        """The settled mean voltage of an output or another node."""
        return self._measure(node, "V")

    @contextmanager
    def scope(
        self, node: str, unit: str, step: Quantity, length: Quantity | None = None, span: Span | None = None
    ) -> Iterator[Shot]:
        """Record a voltage ("V") or a current ("A") while the block runs, every `step` if the bench can.

        A rig fills the shot in after the block, for `length` from the block's first stimulus. Without one, it powers
        the chip again and repeats the test so far, once it knows the block's length. Values beyond `span` are clipped.
        """
        shot, window = Shot(parse(step, "s")), span or self._usual_span(node, unit)
        self.journal.shot = (node, unit, shot)
        if length is None and not self.station.fast:
            with self._repeated([(shot, node, unit, window)]):
                yield shot
        else:
            seconds = None if length is None else parse(length, "s")
            self._act(lambda: self.station.arm(shot, node, unit, seconds, window), disturbs=False)
            try:
                yield shot
            except BaseException:
                if self.station.fast:
                    self.station.read(shot)
                raise
            self._act(lambda: self.station.read(shot), disturbs=False)
        self.journal.observed = True
        if shot.clipped and not span:
            raise Inconclusive(f"{node} left the oscilloscope's screen, which showed up to {show(window[1], unit)}")

    @contextmanager
    def peaks(self, *nodes: str, step: Quantity = 100) -> Iterator[dict[str, Peaks]]:
        """The `lowest` and `highest` of sinks' currents and outputs' voltages, until the chip settles after the block.

        On the emulator samples are close after each stimulus, and never further apart than `step`. A rig powers the
        chip again and repeats the test so far for each node, and fills the peaks in after the block.
        """
        units = {node: "A" if node in self.datasheet.sinks or node == "IIN" else "V" for node in nodes}
        if self.has(Capability.EVERY_NODE):
            with self.station.peaks(units, parse(step, "s")) as seen:
                yield seen
                self.settle()
            self.journal.observed |= bool(nodes)
            return
        seen, shots = {}, {node: Shot(0.0) for node in nodes}
        with self._repeated([(shots[node], node, unit, self._usual_span(node, unit)) for node, unit in units.items()]):
            yield seen
            self.settle()
        self.journal.observed |= bool(nodes)
        for node, shot in shots.items():
            seen[node] = Peaks(min(shot.values), max(shot.values), shot.noise, shot.accuracy)
            if shot.step > _FINE_ENOUGH:
                self.fall_short(f"transients were sampled every {show(shot.step, 's', 2)}", Capability.LONGER_RECORD)

    @contextmanager
    def _repeated(self, records: list[tuple[Shot, str, str, Span]]) -> Iterator[None]:
        """Run the block to learn how long it takes, and then the whole history once more for each record."""
        if not self.has(Capability.SCOPE):
            raise Capability.SCOPE.missing()
        station, first, began = self.station, len(self._history), self.station.now()
        yield
        length = max(station.now() - began, 1e-6)
        for record in records:

            def repeat(record: tuple[Shot, str, str, Span] = record) -> None:
                shot, node, unit, span = record
                for action in self._history[:first]:
                    action()
                station.arm(shot, node, unit, length, span)
                for action in self._history[first:]:
                    action()
                station.read(shot)

            self._attempt(repeat)

    def _usual_span(self, node: str, unit: str) -> Span:
        sheet = self.datasheet
        if unit == "A":
            return 0, (1.6 if node in sheet.sinks else 8 * max(len(sheet.sinks), 1)) * (sheet.full_scale or 0.1)
        if node == sheet.ovp_output and sheet.has("ovp-threshold"):
            return 0, 1.15 * sheet.limit("ovp-threshold").high * sheet.ovp_ratio
        return (0, 2.2 * sheet.supply_rating) if node == sheet.output else (-_MOST_VOLTS, _MOST_VOLTS)

    @property
    def probed(self) -> Collection[str]:
        """The logic lines that the bench can see."""
        return self.station.probed()

    def level(self, line: str) -> int | None:
        """A line's level at this moment, or None if it is not probed."""
        if line not in self.probed:
            return None
        self._note_lines_read([line])
        return self._act(lambda: self.station.level(line), replayed=False, disturbs=False)

    def lag(self, first: str, second: str, within: Quantity) -> float | None:
        """How long before the `second` line last fell the `first` had last risen, if both were `within` this time."""
        if not {first, second} <= set(self.probed):
            return None
        self._note_lines_read([first, second])
        seconds = parse(within, "s")
        trace = self._act(lambda: self.station.recent([first, second], seconds), replayed=False, disturbs=False)
        falls, rises = trace[second].falls[-1:], trace[first].rises
        earlier = rises[rises <= falls[0]] if len(falls) else falls
        return trace.timebase.seconds(falls[0] - earlier[-1]) if len(earlier) else None

    def trace(self) -> Trace:
        """Every logic line since the chip was powered."""
        trace = self._whole_trace()
        self._note_lines_read(trace.lines)
        return trace

    def watch(self, seconds: Quantity, *lines: str) -> Trace:
        """Wait, and give these lines over just that time."""
        for line in lines:
            if line not in self.probed:
                raise Capability.PROBE.missing(line)
        self._note_lines_read(lines)
        self.wait(seconds)
        return self._act(lambda: self.station.recent(lines, parse(seconds, "s")), replayed=False, disturbs=False)

    @contextmanager
    def watching(self, *lines: str) -> Iterator[list[Trace]]:
        """A list that, after the block, holds these lines over the time that it took. Only the emulator can."""
        if not self.has(Capability.EVERY_NODE):
            raise Capability.EVERY_NODE.missing()
        seen: list[Trace] = []
        began = self.station.now()
        yield seen
        self._note_lines_read(lines)
        seen.append(self.station.recent(lines, self.station.now() - began))

    def line(self, name: str) -> Line:
        """One logic line since the chip was powered. The test is skipped if it is not probed."""
        lines = self._whole_trace().lines
        if name not in lines:
            raise Capability.PROBE.missing(name)
        self._note_lines_read([name])
        return lines[name]

    def _whole_trace(self) -> Trace:
        trace = self._act(self.station.trace, replayed=False, disturbs=False)
        return replace(trace, synthetic=self.station.emulated)

    @cached_property
    def _stimulus_lines(self) -> set[str]:
        """The lines that only the bench drives."""
        inputs, outputs = pins_of(self.datasheet)
        return inputs.keys() - outputs.keys()

    def _note_lines_read(self, lines: Iterable[str]) -> None:
        """Reading back the bench's own stimulus is not an observation of the chip."""
        if not self.journal.observed:
            self.journal.observed = not self._stimulus_lines.issuperset(lines)

    def _measure(self, node: str, unit: str) -> Measurement:
        self.settle()
        measured = self._act(lambda: self.station.measure(node, unit), replayed=False, disturbs=False)
        self.journal.observed = True
        return measured
