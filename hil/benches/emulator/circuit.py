"""Chips on wires: a line is low if the host or any chip pulls it low, and every change is recorded."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hil.chips.catalog import model_of
from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.models.base import Corner
from hil.chips.models.clock import Clock
from hil.chips.models.parametric import logic_level
from hil.chips.pins import PinKind
from hil.errors import unknown
from hil.trace.trace import EXACT_NS, Line, Ticks, Trace, settled

Steps = list[tuple[int | None, Callable[[], None]]]
_SLICES, _FINEST, _FIRST_LOOKS = 64, 200, 3


def _is_shared(sheet: Datasheet, output: str) -> bool:
    """Whether several chips on one bus have this output on one wire."""
    pin = sheet.pin(output)
    return pin.on_bus or pin.kind is PinKind.FAULT


def _merged(runs: list[Ticks]) -> Ticks:
    edges = np.concatenate(runs)
    edges.sort(kind="stable")  # Which is quick on runs that are each in order.
    return edges


class Circuit:
    """A chip for each of `addresses`, not yet powered, on one clock. `chip` is the first."""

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
        self._initial = dict(self.levels)
        self._flips: dict[str, list[int]] = {line: [] for line in self.levels}
        self._counted: dict[str, list[Ticks]] = {line: [] for line in self.chip.counted_pins}
        self._host_only = self.driven.keys() - self._pullers.keys()
        self._volts: dict[
            str, dict[int, float]
        ] = {}  # For lines whose low or high is not the usual one.

    def _make_chips(self, sheet: Datasheet, addresses: Sequence[int | None]) -> None:
        model = self._defect.apply_to(model_of(sheet)) if self._defect else model_of(sheet)
        default = sheet.interface.addresses[0] if sheet.interface.addresses else None
        self.chips = [
            model(sheet, self._corner, self.clock, default if each is None else each)
            for each in addresses
        ]
        self.chip = self.chips[0]
        self._pullers = {
            line: self.chips if _is_shared(sheet, line) else [self.chip]
            for line in self.chip.outputs
        }
        for chip in self.chips:
            chip.on_output = self._resolve

    def refit(self, sheet: Datasheet, address: int | None) -> None:
        """The one chip, unpowered, on another board or with other straps."""
        old = self.chip
        self._make_chips(sheet, [address])
        self.chip.pins, self.chip.leds = old.pins, old.leds
        self.chip.set_temperature(old.temperature)

    def force(self, node: str, volts: float | None) -> None:
        """Hold a pin at a voltage, or with None release whatever holds it. A logic pin no longer hears its line."""
        self.chip.injected.pop(node, None)
        self.chip.force(node, volts)
        if node in self.driven:
            self._set_volts(node, {} if volts is None else dict.fromkeys((0, 1), volts))

    def force_current(self, node: str, amperes: float, most_volts: float) -> None:
        """Push a current into a pin, with no more than so many volts."""
        self.force(node, None)
        self.chip.injected[node] = (amperes, most_volts)

    def set_logic_level(self, line: str, level: int, volts: float) -> None:
        """The voltage that stands for a low or a high on a line."""
        if line not in self.driven:
            raise unknown("input line", line, self.driven)
        self._set_volts(line, {level: volts})

    def _set_volts(self, line: str, volts: dict[int, float]) -> None:
        self._volts[line] = volts
        self._host_only.discard(line)
        self._tell(line, self.levels[line])

    def _tell(self, line: str, level: int) -> None:
        volts = self._volts.get(line, {}).get(level)
        for chip in self.chips:
            heard = level if volts is None else logic_level(chip, line, volts, level)
            if heard != chip.pins[line]:
                chip.drive(line, heard)

    def set(self, line: str, level: int) -> None:
        """Drive an input from the host's side, which a chip may still hold low."""
        if line in self._host_only:  # As below, but quicker: this runs for every edge of every bus.
            if level != self.levels[line]:
                self.levels[line] = self.driven[line] = level
                self._flips[line].append(self.clock.now)
                for chip in self.chips:
                    chip.drive(line, level)
            return
        if line not in self.driven:
            raise unknown("input line", line, self.driven)
        self.driven[line] = level
        self._resolve(line)

    def is_plain(self, *lines: str) -> bool:
        """Whether the chips hear these lines just as the host drives them."""
        return self._host_only.issuperset(lines)

    def record(self, line: str, flips: Sequence[int]) -> None:
        """Note edges that the chips know of already."""
        self._flips[line].extend(flips)
        if len(flips) & 1:
            self.levels[line] ^= 1
            if line in self.driven:
                self.driven[line] ^= 1

    def get(self, line: str) -> int:
        """The level on the wire, whoever drives it."""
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
        """What plays a waveform, which is worth keeping for one that repeats."""
        steps: Steps = []
        # Counted pins go first, so that a chip knows its clock before any edge that refers to it.
        for name, line in sorted(
            waveform.lines.items(), key=lambda item: item[0] not in self._counted
        ):
            steps.append((None, partial(self.set, name, line.initial)))
            if name in self._counted:
                steps.append((None, partial(self._count, name, line)))
            else:
                flips = enumerate(line.edges.tolist(), line.initial + 1)
                steps += [(edge, partial(self.set, name, level & 1)) for level, edge in flips]
        return steps

    def begin(self, steps: Steps) -> None:
        """Take each step after its delay, or at once if it has none."""
        clock = self.clock
        for delay, step in steps:
            if delay is None:
                step()
            else:
                clock.at(clock.now + delay, step)

    def _count(self, name: str, line: Line) -> None:
        now = self.clock.now
        self._counted[name].append(line.edges + now)
        self.driven[name] = self.levels[name] = line.final
        for chip in self.chips:
            chip.count_edges(name, line.rises + now, line.falls + now)

    def means(self, readers: Sequence[Callable[[], float]], nanoseconds: int) -> list[float]:
        """Advance, and average. Between two events a quantity is steady, or else it moves smoothly.

        Once it is seen to move, it is read in slices, which are finest just after each event.
        """
        if not nanoseconds:
            return [read() for read in readers]
        clock, totals = self.clock, [0.0] * len(readers)
        end, widest = clock.now + nanoseconds, nanoseconds // _SLICES + 1
        moves, count, event = False, 0, clock.now
        while (start := clock.now) < end:
            following = min(clock.next_event or end, end)
            if (
                following > start
                and not moves
                and (count < _FIRST_LOOKS or following - start > 8 * widest)
            ):
                at_first = [read() for read in readers]
                clock.run_until(start + min(_FINEST, following - start) // 2)
                moves = at_first != [read() for read in readers]
            stop = (
                min(start + min(max((start - event) // 2, _FINEST), widest), following)
                if moves
                else following
            )
            if stop > start:
                clock.run_until(max((start + stop) // 2, clock.now))
                totals = [
                    total + read() * (stop - start)
                    for total, read in zip(totals, readers, strict=True)
                ]
                count += 1
            clock.run_until(max(stop, clock.now))
            event = stop if stop == following else event
        return [total / nanoseconds for total in totals]

    def recent(self, names: Sequence[str], nanoseconds: int) -> Trace:
        """The end of the record, at a cost that does not grow with the rest of it."""
        end = self.clock.now + 1
        start, lines = max(end - 1 - nanoseconds, 0), {}
        for name in names:
            flips, rounds = self._flips[name], self._counted.get(name, [])
            earlier = bisect_left(flips, start)
            past = bisect_left(rounds, start, key=lambda edges: edges[-1] if len(edges) else -1)
            edges = _merged([np.array(flips[earlier:], np.int64), *rounds[past:]])
            level = self._initial[name] ^ (earlier + sum(map(len, rounds[:past]))) & 1
            lines[name] = settled(level, edges).between(start, end)
        return Trace(lines, start, end, EXACT_NS)

    def trace(self, forget: bool = False) -> Trace:
        """The record up to now. With `forget`, the next one begins where this one ends."""
        now, lines = self.clock.now, {}
        for name, flips in self._flips.items():
            edges = np.array(flips, np.int64)
            if self._counted.get(name):
                edges = _merged([edges, *self._counted[name]])
            lines[name] = settled(self._initial[name], edges).between(0, now + (not forget))
            if forget:
                self._initial[name] = lines[name].final
                self._flips[name] = edges[edges >= now].tolist()
                self._counted.get(name, []).clear()
        return Trace(lines, 0, now + (not forget), EXACT_NS)

    def forget(self) -> None:
        """Drop the record so far, where nobody will ask for it."""
        for name, flips in self._flips.items():
            self._initial[name] ^= len(flips) & 1
            flips.clear()

    def _resolve(self, line: str) -> None:
        level = self.driven.get(line, 1)
        for chip in self._pullers.get(line, ()):
            level &= chip.outputs[line]
        if level == self.levels[line]:
            return
        self.levels[line] = level
        self._flips[line].append(self.clock.now)
        if line in self._volts:
            self._tell(line, level)
        elif line in self.driven:
            for chip in self.chips:
                chip.drive(line, level)
