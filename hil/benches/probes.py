"""The measuring half of `Bench`: meters and oscilloscope, and the logic analyzer.

Each method also notes in the journal that the test observed the chip, because a test that observed
nothing does not pass.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from hil.benches.backend import BenchBackend, Peaks, ScopeRecord
from hil.benches.capability import Capability
from hil.benches.recorder import BackendCall, Recorder
from hil.benches.state import BenchState
from hil.chips.catalog import pins_of
from hil.chips.datasheet import Datasheet
from hil.errors import Inconclusive
from hil.trace.quantity import show
from hil.trace.trace import Line, Trace
from hil.verdict.limit import Measurement

Span = tuple[float, float]

# These values are our own choices, and not from a datasheet.
_WIDEST_SPAN_VOLTS = 50.0
_SHORTEST_RECORD = 1e-6
_COARSEST_PEAK_STEP = 200e-6  # A transient may hide between samples that are further apart.
_DEFAULT_FULL_SCALE_AMPS = 0.1
# The top of the oscilloscope's screen, as a multiple of the value that each comment names.
_SINK_HEADROOM = 1.6  # A sink's full-scale current.
_SUPPLY_CURRENT_HEADROOM = 8  # The full-scale current of all sinks together.
_OVP_HEADROOM = 1.15  # The output voltage at which the overvoltage protection trips.
_OUTPUT_HEADROOM = 2.2  # The supply's absolute maximum rating.


class _ScopeRequest(NamedTuple):
    """A node to record, and the record to fill in."""

    record: ScopeRecord
    node: str
    unit: str
    span: Span


class AnalogProbes:
    """The meters and the oscilloscope. `Bench` documents the methods."""

    def __init__(self, bench: BenchState, backend: BenchBackend, recorder: Recorder) -> None:
        self._bench = bench
        self._backend = backend
        self._recorder = recorder

    def settle(self) -> None:
        """Wait for the part's settling time, if the chip was disturbed since the last such wait."""
        recorder = self._recorder
        if recorder.is_settled:
            return
        sheet = self._bench.datasheet
        seconds = sheet.settling_time
        if recorder.may_change_mode:
            seconds = max(seconds, sheet.wait_setting("mode_time", 0))
        recorder.record(self._backend.wait, seconds)
        recorder.is_settled = True
        recorder.may_change_mode = False

    def measure(self, node: str, unit: str) -> Measurement:
        """Return a node's settled mean current ("A") or voltage ("V")."""
        self.settle()
        measured = self._recorder.read(self._backend.measure, node, unit)
        self._bench.journal.observed = True
        return measured

    def sink_currents(self) -> dict[str, Measurement]:
        """Return the settled mean current of every sink."""
        self.settle()
        sinks = list(self._bench.datasheet.sinks)
        measured = self._recorder.read(self._backend.measure_each, sinks, "A")
        self._bench.journal.observed |= bool(measured)
        return dict(zip(sinks, measured, strict=True))

    @contextmanager
    def scope(
        self, node: str, unit: str, step: float, length: float | None, span: Span | None
    ) -> Iterator[ScopeRecord]:
        """Record one node while the block runs."""
        backend = self._backend
        record = ScopeRecord(step)
        screen = span or _usual_span(self._bench.datasheet, node, unit)
        self._bench.journal.shot = (node, unit, record)
        if length is None and not backend.fast:
            with self._recorded_on_replay([_ScopeRequest(record, node, unit, screen)]):
                yield record
        else:
            self._recorder.record(backend.arm, record, node, unit, length, screen)
            try:
                yield record
            except BaseException:
                if backend.fast:
                    backend.read(record)  # The report of the failure shows the record so far.
                raise
            self._recorder.record(backend.read, record)
        self._bench.journal.observed = True
        if record.clipped and not span:
            raise Inconclusive(
                f"{node} left the oscilloscope's screen, which showed up to {show(screen[1], unit)}"
            )

    @contextmanager
    def peaks(self, nodes: Sequence[str], step: float) -> Iterator[dict[str, Peaks]]:
        """Find the extremes of several nodes, until the chip settles after the block."""
        sheet = self._bench.datasheet
        units = {node: "A" if node in sheet.sinks or node == "IIN" else "V" for node in nodes}
        if Capability.EVERY_NODE in self._backend.capabilities:
            watch = self._backend.peaks(units, step)
        else:
            watch = self._peaks_on_scope(units)
        with watch as results:
            yield results
            self.settle()
        self._bench.journal.observed |= bool(nodes)

    @contextmanager
    def _peaks_on_scope(self, units: dict[str, str]) -> Iterator[dict[str, Peaks]]:
        """Find each node's extremes from an oscilloscope record, as a rig has no peak detector."""
        sheet = self._bench.datasheet
        requests = [
            _ScopeRequest(ScopeRecord(0.0), node, unit, _usual_span(sheet, node, unit))
            for node, unit in units.items()
        ]
        results: dict[str, Peaks] = {}
        with self._recorded_on_replay(requests):
            yield results
        for request in requests:
            record = request.record
            lowest, highest = min(record.values), max(record.values)
            results[request.node] = Peaks(lowest, highest, record.noise, record.accuracy)
            if record.step > _COARSEST_PEAK_STEP:
                what = f"transients were sampled every {show(record.step, 's', 2)}"
                self._bench.journal.fall_short(what, Capability.LONGER_RECORD)

    @contextmanager
    def _recorded_on_replay(self, requests: list[_ScopeRequest]) -> Iterator[None]:
        """Time the block, and then replay the history since power-on once for each request."""
        backend = self._backend
        if Capability.SCOPE not in backend.capabilities:
            raise Capability.SCOPE.missing()
        block_start = len(self._recorder.history)
        began = backend.now()
        yield
        length = max(backend.now() - began, _SHORTEST_RECORD)
        before = self._recorder.history[:block_start]
        block = self._recorder.history[block_start:]
        for record, node, unit, span in requests:
            arm = BackendCall(backend.arm, (record, node, unit, length, span), {})
            read = BackendCall(backend.read, (record,), {})
            self._recorder.replay([*before, arm, *block, read])


def _usual_span(sheet: Datasheet, node: str, unit: str) -> Span:
    """Return an oscilloscope range that leaves room for a faulty chip's overshoot."""
    if unit == "A":
        full_scale = sheet.full_scale or _DEFAULT_FULL_SCALE_AMPS
        if node in sheet.sinks:
            return 0, _SINK_HEADROOM * full_scale
        return 0, _SUPPLY_CURRENT_HEADROOM * max(len(sheet.sinks), 1) * full_scale
    if node == sheet.ovp_output and sheet.has("ovp-threshold"):
        return 0, _OVP_HEADROOM * sheet.limit("ovp-threshold").high * sheet.ovp_ratio
    if node == sheet.output:
        return 0, _OUTPUT_HEADROOM * sheet.supply_rating
    return -_WIDEST_SPAN_VOLTS, _WIDEST_SPAN_VOLTS


class LogicProbes:
    """The logic analyzer. `Bench` documents the methods."""

    def __init__(self, bench: BenchState, backend: BenchBackend, recorder: Recorder) -> None:
        self._bench = bench
        self._backend = backend
        self._recorder = recorder

    def level(self, line: str) -> int | None:
        """Return a line's level at this moment, or None if it is not probed."""
        if line not in self._backend.probed():
            return None
        self._note_lines_read([line])
        return self._recorder.read(self._backend.level, line)

    def lag(self, first: str, second: str, within: float) -> float | None:
        """Return the time from a rise of `first` to the last fall of `second`, if both occurred."""
        if not {first, second} <= set(self._backend.probed()):
            return None
        self._note_lines_read([first, second])
        trace = self._recorder.read(self._backend.recent, [first, second], within)
        falls = trace[second].falls
        if not len(falls):
            return None
        rises = trace[first].rises
        earlier_rises = rises[rises <= falls[-1]]
        if not len(earlier_rises):
            return None
        return trace.timebase.seconds(falls[-1] - earlier_rises[-1])

    def capture(self) -> Trace:
        """Return every line since power-on, without counting that as an observation by the test."""
        trace = self._recorder.read(self._backend.trace)
        return replace(trace, synthetic=self._backend.emulated)

    def trace(self) -> Trace:
        """Return every line since power-on."""
        trace = self.capture()
        self._note_lines_read(trace.lines)
        return trace

    def line(self, name: str) -> Line:
        """Return one line since power-on."""
        lines = self.capture().lines
        if name not in lines:
            raise Capability.PROBE.missing(name)
        self._note_lines_read([name])
        return lines[name]

    def watch(self, seconds: float, lines: Sequence[str]) -> Trace:
        """Wait, and return the lines over the time of the wait."""
        for line in lines:
            if line not in self._backend.probed():
                raise Capability.PROBE.missing(line)
        self._note_lines_read(lines)
        self._recorder.record(self._backend.wait, seconds)
        return self._recorder.read(self._backend.recent, lines, seconds)

    @contextmanager
    def watching(self, lines: Sequence[str]) -> Iterator[list[Trace]]:
        """Give a list that, after the block, holds the lines over the time that the block took."""
        backend = self._backend
        if Capability.EVERY_NODE not in backend.capabilities:
            raise Capability.EVERY_NODE.missing()
        results: list[Trace] = []
        began = backend.now()
        yield results
        self._note_lines_read(lines)
        results.append(backend.recent(lines, backend.now() - began))

    @cached_property
    def _stimulus_lines(self) -> set[str]:
        """The lines that only the bench drives."""
        inputs, outputs = pins_of(self._bench.datasheet)
        return inputs.keys() - outputs.keys()

    def _note_lines_read(self, lines: Iterable[str]) -> None:
        """Mark the chip as observed, unless the lines only carry the bench's own stimulus."""
        journal = self._bench.journal
        if not journal.observed:
            journal.observed = not self._stimulus_lines.issuperset(lines)
