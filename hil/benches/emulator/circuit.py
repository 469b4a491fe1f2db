"""The wires between the host and the emulated chips, with a record of every edge on them.

A line is low if the host or any chip pulls it low. Time is in whole nanoseconds. Both the emulator
and the virtual rig drive their chips through a `Circuit`.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hil.chips.catalog import model_of
from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.models.base import Corner, Model
from hil.chips.models.clock import Clock
from hil.chips.models.parametric import logic_level
from hil.chips.pins import PinKind
from hil.errors import unknown
from hil.trace.trace import EXACT_NS, Line, Ticks, Trace, settled

# Actions that play a waveform, each after a delay in nanoseconds, or at once if that is None.
Steps = list[tuple[int | None, Callable[[], None]]]

# How `Circuit.means` samples. These are our own trade-offs between accuracy and speed.
_MIN_SLICES = 64  # A changing value is read at least this often over the whole interval.
_FINEST_SLICE_NS = 200
_SLICES_ALWAYS_CHECKED = 3  # The first slices are always checked for a changing value.
_LONG_GAP_SLICES = 8  # So is any gap between events that is longer than this many slices.


def _is_shared(sheet: Datasheet, output: str) -> bool:
    """Return whether several chips on one bus have this output on the same wire."""
    pin = sheet.pin(output)
    return pin.on_bus or pin.kind is PinKind.FAULT


def _merged(runs: list[Ticks]) -> Ticks:
    edges = np.concatenate(runs)
    edges.sort(kind="stable")  # A stable sort is quick on runs that are already sorted.
    return edges


class Circuit:
    """One chip for each of `addresses`, on one clock and one bus. The chips start unpowered.

    Attributes:
        chips: The chip models.
        chip: The first of them, which is usually the only one.
        driven: The level that the host drives on each input.
        levels: The level on each wire, whoever drives it.
    """

    def __init__(
        self,
        sheet: Datasheet,
        corner: Corner,
        defect: Defect | None = None,
        addresses: Sequence[int | None] = (None,),
    ) -> None:
        self._corner = corner
        self._defect = defect
        self.clock = Clock()
        self._make_chips(sheet, addresses)
        self.driven = self.chip.idle_inputs()
        self.levels = {**self.chip.outputs, **self.driven}
        # The record: each line's level at the start, and the times of its edges.
        self._initial = dict(self.levels)
        self._edges: dict[str, list[int]] = {line: [] for line in self.levels}
        # A counted pin carries a fast clock, whose edges are kept as one array per waveform.
        self._bulk_edges: dict[str, list[Ticks]] = {line: [] for line in self.chip.counted_pins}
        self._host_only = self.driven.keys() - self._pulled_by.keys()
        # The voltage of the low (0) or high (1) level, for lines on which a test has changed it.
        self._volts: dict[str, dict[int, float]] = {}
        if len(self.chips) > 1 and "scl" in self.driven:
            # This sends SCL through `_drive_chips`, which gives no chip the same edge twice.
            self._set_volts("scl", {})

    def _make_chips(self, sheet: Datasheet, addresses: Sequence[int | None]) -> None:
        model = model_of(sheet)
        if self._defect:
            model = self._defect.apply_to(model)

        self.chips: list[Model] = []
        for address in addresses:
            if address is None and sheet.interface.addresses:
                address = sheet.interface.addresses[0]
            self.chips.append(model(sheet, self._corner, self.clock, address))
        self.chip = self.chips[0]

        # The chips that can pull each output low.
        self._pulled_by = {
            line: self.chips if _is_shared(sheet, line) else [self.chip]
            for line in self.chip.outputs
        }
        shares_i2c = len(self.chips) > 1 and sheet.interface.bus == "i2c"
        for chip in self.chips:
            chip.on_output = self._resolve_after_clock if shares_i2c else self._resolve

    def _resolve_after_clock(self, line: str) -> None:
        """Resolve a chip's output, once all chips have seen the edge of SCL that caused it.

        Otherwise the other chips would take the first chip's acknowledge for a START.
        """
        self._drive_chips("scl", self.levels["scl"])
        self._resolve(line)

    def refit(self, sheet: Datasheet, address: int | None) -> None:
        """Replace the chip with an unpowered one that has other board settings or straps."""
        old = self.chip
        self._make_chips(sheet, [address])
        self.chip.pins, self.chip.leds = old.pins, old.leds
        self.chip.set_temperature(old.temperature)

    def force(self, node: str, volts: float | None) -> None:
        """Hold a pin at a voltage, or release it with None. A held input ignores its line."""
        self.chip.injected.pop(node, None)
        self.chip.force(node, volts)
        if node in self.driven:
            self._set_volts(node, {} if volts is None else dict.fromkeys((0, 1), volts))

    def force_current(self, node: str, amperes: float, most_volts: float) -> None:
        """Force a current into a pin, with the compliance voltage `most_volts`."""
        self.force(node, None)
        self.chip.injected[node] = (amperes, most_volts)

    def set_logic_level(self, line: str, level: int, volts: float) -> None:
        """Set the voltage of a line's low (0) or high (1) level."""
        if line not in self.driven:
            raise unknown("input line", line, self.driven)
        self._set_volts(line, {level: volts})

    def _set_volts(self, line: str, volts: dict[int, float]) -> None:
        self._volts[line] = volts
        self._host_only.discard(line)
        self._drive_chips(line, self.levels[line])

    def _drive_chips(self, line: str, level: int) -> None:
        """Pass a line's level to the chips, each of which applies its own input thresholds."""
        volts = self._volts.get(line, {}).get(level)
        for chip in self.chips:
            sensed = level if volts is None else logic_level(chip, line, volts, level)
            if sensed != chip.pins[line]:
                chip.drive(line, sensed)

    def set(self, line: str, level: int) -> None:
        """Drive an input from the host's side, which a chip may still hold low."""
        # This is `_resolve` inlined for the usual case, because it runs for every bus edge.
        if line in self._host_only:
            if level != self.levels[line]:
                self.levels[line] = self.driven[line] = level
                self._edges[line].append(self.clock.now)
                for chip in self.chips:
                    chip.drive(line, level)
            return
        if line not in self.driven:
            raise unknown("input line", line, self.driven)
        self.driven[line] = level
        self._resolve(line)

    def is_plain(self, *lines: str) -> bool:
        """Return whether the chips see these lines exactly as the host drives them."""
        return self._host_only.issuperset(lines)

    def record(self, line: str, times: Sequence[int]) -> None:
        """Add edges to the record, without passing them to the chips, which have had them."""
        self._edges[line].extend(times)
        if len(times) & 1:
            self.levels[line] ^= 1
            if line in self.driven:
                self.driven[line] ^= 1

    def get(self, line: str) -> int:
        """Return the level on the wire, whoever drives it."""
        return self.levels[line]

    def advance(self, nanoseconds: int) -> None:
        """Let time pass, running whatever falls due."""
        clock = self.clock
        time = clock.now + nanoseconds
        if clock.due and clock.due[0][0] <= time:
            clock.run_until(time)
        clock.now = time

    def schedule(self, waveform: Trace) -> None:
        """Begin a waveform now. It plays as time advances."""
        self.begin(self.steps_of(waveform))

    def steps_of(self, waveform: Trace) -> Steps:
        """Return the steps that play a waveform. `begin` can run them any number of times."""
        steps: Steps = []
        # Counted pins go first, so that a chip knows its clock before any edge that refers to it.
        names = sorted(waveform.lines, key=lambda name: name not in self._bulk_edges)
        for name in names:
            line = waveform.lines[name]
            steps.append((None, partial(self.set, name, line.initial)))
            if name in self._bulk_edges:
                steps.append((None, partial(self._play_in_bulk, name, line)))
                continue
            level = line.initial
            for edge in line.edges.tolist():
                level ^= 1
                steps.append((edge, partial(self.set, name, level)))
        return steps

    def begin(self, steps: Steps) -> None:
        """Take each step after its delay, or at once if it has none."""
        clock = self.clock
        for delay, step in steps:
            if delay is None:
                step()
            else:
                clock.at(clock.now + delay, step)

    def _play_in_bulk(self, name: str, line: Line) -> None:
        now = self.clock.now
        self._bulk_edges[name].append(line.edges + now)
        self.driven[name] = self.levels[name] = line.final
        for chip in self.chips:
            chip.count_edges(name, line.rises + now, line.falls + now)

    def means(self, readers: Sequence[Callable[[], float]], nanoseconds: int) -> list[float]:
        """Advance by `nanoseconds`, and return the mean of each reader over that time.

        The mean is integrated by the midpoint rule. Values are usually steady between two events of
        the clock, so one slice covers each gap. Once a value is seen to change within a gap, the
        slices become short. They are shortest just after an event, where a transient is steepest.
        """
        if not nanoseconds:
            return [read() for read in readers]
        clock = self.clock
        end = clock.now + nanoseconds
        widest_slice = nanoseconds // _MIN_SLICES + 1
        totals = [0.0] * len(readers)
        slices = 0
        last_event = clock.now
        is_changing = False

        while clock.now < end:
            start = clock.now
            next_event = min(clock.next_event or end, end)
            gap = next_event - start
            if gap > 0 and not is_changing:
                is_long_gap = gap > _LONG_GAP_SLICES * widest_slice
                if is_long_gap or slices < _SLICES_ALWAYS_CHECKED:
                    values_at_start = [read() for read in readers]
                    clock.run_until(start + min(_FINEST_SLICE_NS, gap) // 2)
                    is_changing = values_at_start != [read() for read in readers]

            stop = next_event
            if is_changing:
                width = max((start - last_event) // 2, _FINEST_SLICE_NS)
                stop = min(start + width, start + widest_slice, next_event)
            if stop > start:
                clock.run_until(max((start + stop) // 2, clock.now))
                for index, read in enumerate(readers):
                    totals[index] += read() * (stop - start)
                slices += 1
            clock.run_until(max(stop, clock.now))
            if stop == next_event:
                last_event = stop
        return [total / nanoseconds for total in totals]

    def recent(self, names: Sequence[str], nanoseconds: int) -> Trace:
        """Return the last `nanoseconds` of the record, at a cost that ignores its full length."""
        start = max(self.clock.now - nanoseconds, 0)
        end = self.clock.now + 1
        lines = {}
        for name in names:
            times = self._edges[name]
            runs = self._bulk_edges.get(name, [])
            old_edges = bisect_left(times, start)
            old_runs = bisect_left(runs, start, key=lambda run: run[-1] if len(run) else -1)
            edges = _merged([np.array(times[old_edges:], np.int64), *runs[old_runs:]])
            # Each edge that is left out has inverted the level once.
            left_out = old_edges + sum(map(len, runs[:old_runs]))
            level = self._initial[name] ^ (left_out & 1)
            lines[name] = settled(level, edges).between(start, end)
        return Trace(lines, start, end, EXACT_NS)

    def trace(self, forget: bool = False) -> Trace:
        """Return the record up to now. With `forget`, the next trace begins where this one ends."""
        now = self.clock.now
        # With `forget`, an edge at this very moment is left for the next trace.
        end = now if forget else now + 1
        lines = {}
        for name, times in self._edges.items():
            edges = np.array(times, np.int64)
            if self._bulk_edges.get(name):
                edges = _merged([edges, *self._bulk_edges[name]])
            lines[name] = settled(self._initial[name], edges).between(0, end)
            if forget:
                self._initial[name] = lines[name].final
                self._edges[name] = edges[edges >= now].tolist()
                self._bulk_edges.get(name, []).clear()
        return Trace(lines, 0, end, EXACT_NS)

    def forget(self) -> None:
        """Drop the record so far, to save memory when no trace will be asked for."""
        for name, times in self._edges.items():
            self._initial[name] ^= len(times) & 1
            times.clear()

    def _resolve(self, line: str) -> None:
        """Work out a wire's level from all that drive it, and pass on any change."""
        level = self.driven.get(line, 1)
        for chip in self._pulled_by.get(line, ()):
            level &= chip.outputs[line]
        if level == self.levels[line]:
            return
        self.levels[line] = level
        self._edges[line].append(self.clock.now)
        if line in self._volts:
            self._drive_chips(line, level)
        elif line in self.driven:
            for chip in self.chips:
                chip.drive(line, level)
