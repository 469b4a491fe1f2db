"""The emulated PWM engine. It computes when each sink turns on and off, and steps through no clock ticks."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import filterfalse

import numpy as np

from hil.chips.models.base import LONG_AGO
from hil.chips.models.spi import SpiModel
from hil.families.aat2400 import layout
from hil.families.aat2400.quirks import Aat2400Quirk
from hil.trace.trace import NO_TICKS, Ticks, nanoseconds

_RULES = (
    "vsync.frequency",
    "vsync.t_high",
    "vsync.t_low",
    "vsync.t_su",
    "vsync.t_h",
    "gsclk.t_high",
    "gsclk.t_low",
)
# A GSCLK edge this near a frame's start selects the external clock, and older edges are of no more use.
_CLOCK_HORIZON = 100_000


class PulsingModel(SpiModel):
    """Each sink conducts once a frame, after its delay and for its gray scale."""

    counted_pins = ("gsclk",)
    modes = ("pll", "gsclk")
    _external = False

    @property
    def mode(self) -> str:
        return "gsclk" if self._external else "pll"

    def idle_inputs(self) -> dict[str, int]:
        return {**super().idle_inputs(), "vsync": 0, "gsclk": 0}

    def idle_outputs(self) -> dict[str, int]:
        """A sink's pin is low while it conducts."""
        return {**super().idle_outputs(), **dict.fromkeys(self.sheet.sinks, 1)}

    def prepare(self) -> None:
        super().prepare()
        specimen = self.specimen
        self._lock_time = nanoseconds(
            specimen.between("lock time", 0, 0.9 * self.sheet.number("lock_time"), 0)
        )
        # By whether GSCLK runs: the PLL's phase may wander, and the first edge of GSCLK may count or not.
        self._lag = {
            False: round(specimen.between("phase", -3, 3, 0)),
            True: int(specimen.does(Aat2400Quirk.COUNTS_FROM_SECOND_EDGE)),
        }
        self._bow = specimen.between("bow", -0.08, 0.08, 0)
        self._words = {
            sink: [
                self.sheet.register(f"{row}{layout.number(sink)}_{half}").address
                for row in ("DLY", "GS")
                for half in ("LSB", "MSB")
            ]
            for sink in self.sheet.sinks
        }
        self._switches = {
            name: (sink.enable.register.address, 1 << sink.enable.shift)
            for name, sink in self.sheet.sinks.items()
            if sink.enable
        }
        self._dots = {
            name: sink.level.register.address
            for name, sink in self.sheet.sinks.items()
            if sink.level
        }
        self._shares: dict[int, float] = {}
        self._counts = layout.facts(self.sheet).counts_per_frame
        self._clock_rises = NO_TICKS
        self._clocks_dropped = 0
        self._generation = 0
        self.conducting: dict[str, int] = {}  # Since when.

    def tune(self) -> None:
        super().tune()
        self._needs = {rule: self.tolerates(rule) for rule in _RULES}

    def reset(self) -> None:
        super().reset()
        self._generation += 1
        self._frame_start = self._vsync_rose = self._vsync_fell = LONG_AGO
        self._pll_period = self._pll_since = 0
        self._awaiting_clock: list[tuple[int, Callable[[], None]]] = []
        self._pulse: dict[str, int] = {}  # The frame whose pulse each sink is in.
        for sink in list(self.conducting):
            self.switch(sink, False)

    def on_other_edge(self, pin: str, level: int) -> None:
        now = self.clock.now
        if pin != "vsync":
            return
        if not level:
            self._vsync_fell = now
        elif now - self._vsync_fell >= self._needs["vsync.t_low"][0]:
            self._vsync_rose = now
            self.clock.at(
                now + int(self._needs["vsync.t_high"][0]), partial(self._begin_frame_at, now)
            )

    def count_edges(self, pin: str, rises: Ticks, falls: Ticks) -> None:
        falls_first = bool(len(falls) and len(rises) and falls[0] < rises[0])
        around = np.concatenate([[LONG_AGO], falls, [2**62]])[int(falls_first) :]
        high, low = around[1 : len(rises) + 1] - rises, rises - around[: len(rises)]
        counted = rises[
            (high >= self._needs["gsclk.t_high"][0]) & (low >= self._needs["gsclk.t_low"][0])
        ]
        stale = int(np.searchsorted(self._clock_rises, self.clock.now - _CLOCK_HORIZON))
        self._clocks_dropped += stale
        self._clock_rises = np.append(self._clock_rises[stale:], counted)
        waiting, self._awaiting_clock = self._awaiting_clock, []
        for count, action in waiting:
            self._on_clock(count, action)

    def pulse_of(self, sink: str, external: bool) -> tuple[int, int]:
        """The counts from VSYNC at which the sink turns on and off."""
        held, (delay_low, delay_high, gray_low, gray_high) = self.registers, self._words[sink]
        on = (held[delay_high] << 8 | held[delay_low]) + self._lag[external]
        on = on if on > 0 else 0
        return on, on + (held[gray_high] << 8 | held[gray_low])

    def sink_enabled(self, sink: str) -> bool:
        """The same as for any register device, but quicker: this runs for every pulse."""
        address, bit = self._switches[sink]
        return self.registers[address] & bit != 0

    def locks_to(self, period: int, external: bool) -> bool:
        """Whether a frame of `period` nanoseconds gets its pulses: on GSCLK always, on the PLL only in range."""
        shortest, longest = self._needs["vsync.frequency"]
        if abs(period - self._pll_period) > period / 20:
            self._pll_since = self.clock.now
        self._pll_period = period
        return external or (
            shortest <= period <= longest and self.clock.now - self._pll_since >= self._lock_time
        )

    def step_share(self, code: int) -> float:
        """Accuracy is stated at full scale alone, so a drawn chip's law is a little bent."""
        if code not in self._shares:
            share = super().step_share(code)
            self._shares[code] = share * (1 + self._bow * (1 - share))
        return self._shares[code]

    def switch(self, sink: str, on: bool) -> None:
        """Begin or end a sink's conducting, and move its pin."""
        if on:
            self.conducting.setdefault(sink, self.clock.now)
        else:
            self.conducting.pop(sink, None)
        self.emit(sink, int(not on))

    def write(self, address: int, value: int) -> None:
        super().write(address, value)
        for sink in list(filterfalse(self.sink_enabled, self.conducting)):
            self.switch(sink, False)

    def sink_share(self, sink: str) -> float:
        conducts = sink in self.conducting and self.sink_enabled(sink)
        return self.step_share(self.registers[self._dots[sink]]) if conducts else 0.0

    def _begin_frame_at(self, start: int) -> None:
        if self._vsync_rose != start or start < self._vsync_fell < self.clock.now:
            return
        period, self._frame_start = start - self._frame_start, start
        rises = self._clock_rises
        near = (
            rises.searchsorted((start - _CLOCK_HORIZON, start + _CLOCK_HORIZON))
            if len(rises)
            else (0, 0)
        )
        self._external = external = bool(near[1] > near[0])
        if not self.locks_to(period, external):
            return
        # A clock edge too near VSYNC falls on its wrong side.
        setup, hold = (self._needs[rule][0] for rule in ("vsync.t_su", "vsync.t_h"))
        marks = (start - hold + 1, start, start + setup)
        before, first, clear = rises.searchsorted(marks).tolist() if external else (0, 0, 0)
        first_count = self._clocks_dropped + (before if before < first else clear)
        # Sinks that move together share one event.
        moves: dict[int, list[tuple[str, bool]]] = defaultdict(list)
        for sink in filter(self.sink_enabled, self.sheet.sinks):
            on, off = self.pulse_of(sink, external)
            if off > on:
                moves[on].append((sink, True))
                moves[off].append((sink, False))
        for count, together in moves.items():
            action = partial(self._move_sinks, self._generation, start, together)
            if external and count:
                self._on_clock(first_count + count - 1, action)
            else:
                self.clock.at(start + count * period // self._counts, action)

    def _on_clock(self, count: int, action: Callable[[], None]) -> None:
        if count - self._clocks_dropped < len(self._clock_rises):
            self.clock.at(int(self._clock_rises[count - self._clocks_dropped]), action)
        else:
            self._awaiting_clock.append((count, action))

    def _move_sinks(self, generation: int, frame: int, moves: list[tuple[str, bool]]) -> None:
        for sink, on in moves if generation == self._generation else ():
            if on and self.sink_enabled(sink):
                self._pulse[sink] = frame
                self.switch(sink, True)
            elif self._pulse.get(sink) == frame:
                self.switch(sink, False)
