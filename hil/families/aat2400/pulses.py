"""The PWM engine of the emulated AAT2400 (datasheet, PWM Timing).

Each rise of VSYNC starts a frame. A sink turns on after DLY counts, and conducts for GS counts.
A count is 1/4096 of the frame on the PLL, or one period of GSCLK if that runs. For speed, the
model schedules each sink's two edges and does not step through the counts. Times are nanoseconds.
"""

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

_TIMING_RULES = (
    "vsync.frequency",
    "vsync.t_high",
    "vsync.t_low",
    "vsync.t_su",
    "vsync.t_h",
    "gsclk.t_high",
    "gsclk.t_low",
)
# Our assumption: a GSCLK edge this near the start of a frame selects the external clock.
# Older edges are discarded.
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
        # Counts added to each delay, keyed by whether GSCLK runs. The PLL's phase may be off by the
        # jitter that the datasheet allows, and the first edge of GSCLK may count or not.
        self._lag = {
            False: round(specimen.between("phase", -3, 3, 0)),
            True: int(specimen.does(Aat2400Quirk.COUNTS_FROM_SECOND_EDGE)),
        }
        # Our assumption of how far dot correction may be from linear. See `step_share`.
        self._bow = specimen.between("bow", -0.08, 0.08, 0)
        self._timing_addresses = {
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
        self._dot_addresses = {
            name: sink.level.register.address
            for name, sink in self.sheet.sinks.items()
            if sink.level
        }
        self._shares: dict[int, float] = {}
        self._counts = layout.facts(self.sheet).counts_per_frame
        self._clock_rises = NO_TICKS
        self._clocks_dropped = 0
        self._generation = 0  # Counts resets, which cancel the edges that are scheduled.
        self.conducting: dict[str, int] = {}  # When each conducting sink turned on.

    def tune(self) -> None:
        super().tune()
        self._tolerated = {rule: self.tolerates(rule) for rule in _TIMING_RULES}

    def reset(self) -> None:
        super().reset()
        self._generation += 1
        self._frame_start = self._vsync_rose = self._vsync_fell = LONG_AGO
        self._pll_period = self._pll_since = 0
        self._awaiting_clock: list[tuple[int, Callable[[], None]]] = []
        self._frame_of_pulse: dict[str, int] = {}  # The frame whose pulse each sink is in.
        for sink in list(self.conducting):
            self.switch(sink, False)

    def on_other_edge(self, pin: str, level: int) -> None:
        now = self.clock.now
        if pin != "vsync":
            return
        if not level:
            self._vsync_fell = now
        elif now - self._vsync_fell >= self._tolerated["vsync.t_low"][0]:
            self._vsync_rose = now
            self.clock.at(
                now + int(self._tolerated["vsync.t_high"][0]), partial(self._begin_frame_at, now)
            )

    def count_edges(self, pin: str, rises: Ticks, falls: Ticks) -> None:
        # Pad the falls so that rise i lies between around[i] and around[i + 1]:
        # rises = [10, 30] and falls = [20] give around = [long ago, 20, far ahead].
        around = np.concatenate([[LONG_AGO], falls, [2**62]])
        if len(falls) and len(rises) and falls[0] < rises[0]:
            around = around[1:]
        high_times = around[1 : len(rises) + 1] - rises
        low_times = rises - around[: len(rises)]
        min_high = self._tolerated["gsclk.t_high"][0]
        min_low = self._tolerated["gsclk.t_low"][0]
        counted = rises[(high_times >= min_high) & (low_times >= min_low)]

        stale = int(np.searchsorted(self._clock_rises, self.clock.now - _CLOCK_HORIZON))
        self._clocks_dropped += stale
        self._clock_rises = np.append(self._clock_rises[stale:], counted)
        waiting, self._awaiting_clock = self._awaiting_clock, []
        for count, action in waiting:
            self._on_clock(count, action)

    def pulse_of(self, sink: str, external: bool) -> tuple[int, int]:
        """Return the counts from VSYNC at which the sink turns on and off."""
        registers = self.registers
        delay_lsb, delay_msb, gray_lsb, gray_msb = self._timing_addresses[sink]
        on = (registers[delay_msb] << 8 | registers[delay_lsb]) + self._lag[external]
        if on < 0:
            on = 0
        return on, on + (registers[gray_msb] << 8 | registers[gray_lsb])

    def sink_enabled(self, sink: str) -> bool:
        """The same as for any register device, but quicker: this runs for every pulse."""
        address, bit = self._switches[sink]
        return self.registers[address] & bit != 0

    def locks_to(self, period: int, external: bool) -> bool:
        """Return whether the sinks pulse in a frame of this `period`. On GSCLK they always do."""
        # Our assumption: the PLL has to lock again when the period changes by over 5 %.
        if abs(period - self._pll_period) > period / 20:
            self._pll_since = self.clock.now
        self._pll_period = period
        if external:
            return True
        shortest, longest = self._tolerated["vsync.frequency"]
        return shortest <= period <= longest and self.clock.now - self._pll_since >= self._lock_time

    def step_share(self, code: int) -> float:
        """Accuracy is stated at full scale alone, so a drawn chip's law is a little bent."""
        if code not in self._shares:
            share = super().step_share(code)
            self._shares[code] = share * (1 + self._bow * (1 - share))
        return self._shares[code]

    def switch(self, sink: str, on: bool) -> None:
        """Turn a sink on or off, and move its pin."""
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
        return self.step_share(self.registers[self._dot_addresses[sink]]) if conducts else 0.0

    def _begin_frame_at(self, start: int) -> None:
        """Start the frame of the VSYNC rise at `start`, unless that pulse was too short."""
        if self._vsync_rose != start or start < self._vsync_fell < self.clock.now:
            return
        period = start - self._frame_start
        self._frame_start = start
        external = self._external = self._gsclk_runs_near(start)
        if not self.locks_to(period, external):
            return

        # Sinks that switch at the same count share one event.
        moves: dict[int, list[tuple[str, bool]]] = defaultdict(list)
        for sink in filter(self.sink_enabled, self.sheet.sinks):
            on, off = self.pulse_of(sink, external)
            if off > on:
                moves[on].append((sink, True))
                moves[off].append((sink, False))
        first_clock = self._first_clock_of_frame(start) if external else 0
        for count, together in moves.items():
            action = partial(self._move_sinks, self._generation, start, together)
            if external and count:
                self._on_clock(first_clock + count - 1, action)
            else:
                self.clock.at(start + count * period // self._counts, action)

    def _gsclk_runs_near(self, time: int) -> bool:
        if not len(self._clock_rises):
            return False
        window = (time - _CLOCK_HORIZON, time + _CLOCK_HORIZON)
        first, past_last = self._clock_rises.searchsorted(window)
        return bool(past_last > first)

    def _first_clock_of_frame(self, start: int) -> int:
        """Return the number of the first GSCLK edge that counts in the frame at `start`.

        An edge that violates the set-up or hold time is counted on the wrong side of VSYNC.
        """
        setup = self._tolerated["vsync.t_su"][0]
        hold = self._tolerated["vsync.t_h"][0]
        times = (start - hold + 1, start, start + setup)
        within_hold, after_start, after_setup = self._clock_rises.searchsorted(times).tolist()
        index: int = within_hold if within_hold < after_start else after_setup
        return self._clocks_dropped + index

    def _on_clock(self, count: int, action: Callable[[], None]) -> None:
        """Run `action` at GSCLK edge number `count`, which the host may not have sent yet."""
        if count - self._clocks_dropped < len(self._clock_rises):
            self.clock.at(int(self._clock_rises[count - self._clocks_dropped]), action)
        else:
            self._awaiting_clock.append((count, action))

    def _move_sinks(self, generation: int, frame: int, moves: list[tuple[str, bool]]) -> None:
        if generation != self._generation:
            return
        for sink, on in moves:
            if on and self.sink_enabled(sink):
                self._frame_of_pulse[sink] = frame
                self.switch(sink, True)
            elif self._frame_of_pulse.get(sink) == frame:
                self.switch(sink, False)
