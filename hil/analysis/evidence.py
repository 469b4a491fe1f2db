"""Gathers the waveform excerpts and the currents for the page of `hil check`, in bounded memory."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from hil.analysis.judging import Analysis, Judgement
from hil.analysis.labels import Label, labels
from hil.chips.protocols.base import Event
from hil.text import in_runs
from hil.trace.quantity import show
from hil.trace.trace import Timebase, Trace, join
from hil.verdict.tally import Case

# A time in seconds, and the current from then on in amperes, or None if it is unknown.
_Point = tuple[float, float | None]
Series = Sequence[_Point]
# A device's address and the name of one of its sinks. The address None stands for every device.
_Sink = tuple[int | None, str]
# The waveform at each rule's worst case, and the labels of its bytes, both by the rule's id.
Excerpts = tuple[dict[str, Trace], dict[str, list[Label]]]

# These limits are our choice. An excerpt stops growing at this many edges.
_MAX_EDGES = 200_000
# Bytes can be labelled only from their frame's start, so this many edges are kept on each side.
_CONTEXT_EDGES = 1500
# A series of currents is thinned when it has more points than this.
_MAX_POINTS = 4000
# A limit is drawn only if it is less than this many times the measured time.
_NEAR_LIMIT = 12


def window(case: Case, timebase: Timebase) -> tuple[int, int]:
    """Return the first and last tick of a picture that shows a case, and any limit near it."""
    length = case.end - case.begin
    if case.value is None:
        # A case of no length is a rail coming up, which takes milliseconds.
        padding = 0.15 * length or timebase.ticks(10e-3)
    else:
        bounds = [ticks for _, ticks in bounds_of(case, timebase)]
        if length:
            bounds = [ticks for ticks in bounds if ticks < _NEAR_LIMIT * length]
        padding = 2.5 * max([length, *bounds]) or timebase.ticks(2e-6)
    return case.begin - int(padding) - 2, case.end + int(padding) + 2


def bounds_of(case: Case, timebase: Timebase) -> list[tuple[str, float]]:
    """Return a label and a length in ticks for each bound of a time or a frequency."""
    limit = case.limit
    if limit.unit not in ("s", "Hz"):
        return []
    bounds = []
    for name, bound in (("min", limit.min), ("max", limit.max)):
        if bound:
            seconds = bound if limit.unit == "s" else 1 / bound
            bounds.append((f"{name} {show(bound, limit.unit)}", timebase.ticks(seconds)))
    return bounds


class ExcerptCollector:
    """Keeps the waveform around each rule's worst case, while a capture is read again."""

    def __init__(self, result: Judgement) -> None:
        self._sheet = result.datasheet
        # A demand of a board file, such as an end state, is no datasheet rule and has no waveform.
        self._windows = {
            rule: window(tally.worst, result.timebase)
            for rule, tally in result.rules.items()
            if tally.worst and rule in self._sheet.rules
        }
        self._collected: dict[str, list[Trace]] = {rule: [] for rule in self._windows}
        self._unfinished = set(self._windows)
        # The last edges before the current piece, as context for a window that begins in it.
        self._history: list[Trace] = []

    @property
    def is_done(self) -> bool:
        """Whether the rest of the capture need not be read."""
        return not self._unfinished

    def add(self, piece: Trace) -> None:
        """Take the next piece of the capture."""
        piece = piece.without_samples()
        for rule in list(self._unfinished):
            start, end = self._windows[rule]
            if start >= piece.end:
                continue
            pieces = [*(self._collected[rule] or self._history), piece]
            if _is_complete(pieces, start, end):
                self._unfinished.remove(rule)
                pieces = [_with_context(join(pieces), start, end)]
            self._collected[rule] = pieces
        if self.is_done:
            return
        # A large piece has enough context by itself, and is not worth copying.
        recent = join([*self._history, piece]) if piece.edge_count < _MAX_EDGES // 20 else piece
        self._history = [_with_context(recent, piece.end, piece.end)]

    def excerpts(self) -> Excerpts:
        """Return the waveform and the labels at each rule's worst case."""
        waveforms = {}
        byte_labels = {}
        for rule, collected in self._collected.items():
            if collected:
                trace = _with_context(join(collected), *self._windows[rule])
                waveforms[rule] = trace.between(*self._windows[rule])
                byte_labels[rule] = labels(self._sheet, trace)
        return waveforms, byte_labels


def excerpts(result: Judgement, pieces: Iterable[Trace]) -> Excerpts:
    """Read the capture again, and return the waveform and labels at each rule's worst case."""
    collector = ExcerptCollector(result)
    for piece in pieces:
        collector.add(piece)
        if collector.is_done:
            break
    return collector.excerpts()


def _is_complete(pieces: list[Trace], start: int, end: int) -> bool:
    """Return whether the pieces reach far enough past the window, or already hold too much."""
    last = pieces[-1]
    if last.start >= end:
        return True
    if end < last.end and last.between(end, last.end).edge_count >= _CONTEXT_EDGES:
        return True
    edges = sum(piece.between(start, end).edge_count for piece in pieces if start < piece.end)
    return edges > _MAX_EDGES


def _with_context(trace: Trace, start: int, end: int) -> Trace:
    """Cut the trace to `start` and `end`, with up to _CONTEXT_EDGES of any line on each side."""
    first, last = trace.start, trace.end
    for line in trace.lines.values():
        earlier, later = np.searchsorted(line.edges, (start, end)).tolist()
        if earlier > _CONTEXT_EDGES:
            first = max(first, int(line.edges[earlier - _CONTEXT_EDGES]))
        if later + _CONTEXT_EDGES < len(line.edges):
            last = min(last, int(line.edges[later + _CONTEXT_EDGES]))
    return trace.between(first, last)


def sampled_currents(analysis: Analysis) -> Iterator[Event]:
    """Run the analysis, and yield each device's currents at the end of each piece."""
    for tick in analysis.steps():
        for device in analysis.protocol.devices():
            currents = {
                sink: None if milliamps is None else milliamps * 1e-3
                for sink, milliamps in device.get("current_ma", {}).items()
            }
            yield Event(tick, tick, "state", "", {"address": device.get("address")}, currents)


def current_lanes(events: Iterable[Event], tick: float) -> dict[str, Series]:
    """Return the lanes of a chart of currents by their labels. `tick` is in seconds."""
    recorder = CurrentRecorder(tick)
    recorder.add(events)
    return recorder.lanes()


class CurrentRecorder:
    """Collects the changes of each sink's current from a part's events. `tick` is in seconds.

    Attributes:
        is_thinned: Whether there were so many changes that only each moment's extremes are kept.
    """

    def __init__(self, tick: float) -> None:
        self.is_thinned = False
        self._tick = tick
        self._changes: dict[_Sink, list[_Point]] = {}

    def add(self, events: Iterable[Event]) -> None:
        """Take the next events."""
        for event in events:
            address = event.fields.get("address")
            for sink, amps in (event.currents or {}).items():
                for series in self._affected(address, sink):
                    if amps != series[-1][1]:
                        series.append((event.end * self._tick, amps))
                    if len(series) > _MAX_POINTS:
                        series[1:-1] = _thinned(series[1:-1])
                        self.is_thinned = True

    def lanes(self) -> dict[str, Series]:
        """Return each lane by its label.

        Sinks of one device that always carry the same current share a lane. A sink whose current is
        never known has none.
        """
        has_addresses = any(address is not None for address, _ in self._changes)
        groups: dict[tuple[int | None, Series], list[str]] = {}
        for (address, sink), series in self._changes.items():
            is_only_a_template = has_addresses and address is None
            if len(series) > 1 and not is_only_a_template:
                groups.setdefault((address, tuple(series)), []).append(sink)
        has_several_devices = len({address for address, _ in groups}) > 1
        lanes = {}
        for (address, points), sinks in groups.items():
            prefix = f"{address or 0:02X}: " if has_several_devices else ""
            lanes[prefix + in_runs(sinks)] = points
        return lanes

    def _affected(self, address: int | None, sink: str) -> list[list[_Point]]:
        # An event with no address, such as EN going low, affects every device. A device that
        # appears later starts from a copy of those events.
        template = self._changes.setdefault((None, sink), [(0.0, None)])
        if address is None:
            return [series for (_, name), series in self._changes.items() if name == sink]
        if (address, sink) not in self._changes:
            self._changes[address, sink] = list(template)
        return [self._changes[address, sink]]


def _thinned(series: Series) -> Series:
    """Keep the lowest, the highest and the last point of each time bin, so no flash is lost."""
    duration = series[-1][0] or 1
    bins: dict[int, list[_Point]] = {}
    for point in series:
        # At three points for each bin, this leaves half of _MAX_POINTS.
        index = int(point[0] / duration * _MAX_POINTS / 6)
        bins.setdefault(index, []).append(point)
    thinned = []
    for points in bins.values():
        kept = {points[-1], min(points, key=_height), max(points, key=_height)}
        thinned += sorted(kept, key=lambda point: point[0])
    return thinned


def _height(point: _Point) -> float:
    _, amps = point
    return -1 if amps is None else amps
