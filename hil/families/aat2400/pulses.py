"""The PWM engine of the emulated AAT2400 (datasheet, PWM Timing).

Each rise of VSYNC starts a frame. A sink turns on after DLY counts, and conducts for GS counts.
A count is 1/4096 of the frame on the PLL, or one period of GSCLK if that runs. For speed, the
model schedules each sink's two edges and does not step through the counts. Times are nanoseconds.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from hil.chips.models.base import LONG_AGO
from hil.chips.models.spi import SpiModel
from hil.families.aat2400 import layout
from hil.families.aat2400.quirks import Aat2400Quirk
from hil.trace.trace import NO_TICKS, Ticks, nanoseconds

_TIMING_RULES = (
    "vsync.t_high",
    "vsync.t_low",
    "vsync.t_su",
    "vsync.t_h",
    "gsclk.t_high",
    "gsclk.t_low",
)
_FAR_AHEAD = 2**62  # The time of an edge that the host has not sent yet.

# Assumptions of the emulator, not figures from the datasheet.
# A GSCLK edge this near the start of a frame selects the external clock. Older edges are discarded.
_CLOCK_HORIZON = 100_000
# The PLL locks within this fraction of the `lock_time` setting.
_MAX_LOCK_FRACTION = 0.9
# The PLL has to lock again when the period changes by more than this fraction.
_RELOCK_CHANGE = 0.05
# The PLL's phase may be off by this many counts, which is within the datasheet's jitter.
_MAX_PHASE_ERROR = 3
# At low codes, dot correction may be this fraction away from linear.
_MAX_NONLINEARITY = 0.08


class PulsingModel(SpiModel):
    """An SPI chip whose sinks conduct once a frame, after their delay and for their gray scale.

    Attributes:
        conducting: For each sink that conducts now, the time at which it turned on.
    """

    counted_pins = ("gsclk",)
    modes = ("pll", "gsclk")
    _external = False  # Whether GSCLK times the present frame.

    @property
    def mode(self) -> str:
        return "gsclk" if self._external else "pll"

    def idle_inputs(self) -> dict[str, int]:
        return {**super().idle_inputs(), "vsync": 0, "gsclk": 0}

    def idle_outputs(self) -> dict[str, int]:
        # A sink's pin is low while it conducts, so it idles high.
        return {**super().idle_outputs(), **dict.fromkeys(self.sheet.sinks, 1)}

    def prepare(self) -> None:
        super().prepare()
        self._draw_variation()
        self._look_up_registers()
        self._counts = layout.facts(self.sheet).counts_per_frame
        self._share_cache: dict[int, float] = {}
        # GSCLK's rises are numbered from the first ever. Only the recent ones are stored.
        self._clock_rises = NO_TICKS
        self._clocks_dropped = 0
        self._generation = 0  # Counts resets, which cancel the edges that are scheduled.
        self.conducting: dict[str, int] = {}

    def _draw_variation(self) -> None:
        """Choose this chip's values for what the datasheet does not specify."""
        specimen = self.specimen
        longest_lock = _MAX_LOCK_FRACTION * self.sheet.number("lock_time")
        self._lock_time = nanoseconds(specimen.between("lock time", 0, longest_lock, 0))
        # The counts that are added to each delay, keyed by whether GSCLK runs.
        pll_lag = round(specimen.between("phase", -_MAX_PHASE_ERROR, _MAX_PHASE_ERROR, 0))
        gsclk_lag = int(specimen.does(Aat2400Quirk.COUNTS_FROM_SECOND_EDGE))
        self._lag = {False: pll_lag, True: gsclk_lag}
        self._nonlinearity = specimen.between("bow", -_MAX_NONLINEARITY, _MAX_NONLINEARITY, 0)

    def _look_up_registers(self) -> None:
        """Find each sink's registers once, because they are read for every pulse."""
        self._timing_addresses: dict[str, list[int]] = {}
        self._switches: dict[str, tuple[int, int]] = {}  # The address and the bit mask.
        self._dot_addresses: dict[str, int] = {}
        for name, sink in self.sheet.sinks.items():
            number = layout.number(name)
            timing = (f"DLY{number}_LSB", f"DLY{number}_MSB", f"GS{number}_LSB", f"GS{number}_MSB")
            self._timing_addresses[name] = [
                self.sheet.register(register).address for register in timing
            ]
            if sink.enable:
                self._switches[name] = (sink.enable.register.address, 1 << sink.enable.shift)
            if sink.level:
                self._dot_addresses[name] = sink.level.register.address

    def tune(self) -> None:
        super().tune()
        self._shortest = {rule: self.tolerates(rule)[0] for rule in _TIMING_RULES}
        self._pll_period_range = self.tolerates("vsync.frequency")

    def reset(self) -> None:
        super().reset()
        self._generation += 1
        self._frame_start = LONG_AGO
        self._vsync_rose = LONG_AGO
        self._vsync_fell = LONG_AGO
        self._pll_period = 0
        self._pll_since = 0  # When the PLL began to lock to its present period.
        # Actions that are due at a GSCLK rise that has not come yet, with the number of that rise.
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
        elif now - self._vsync_fell >= self._shortest["vsync.t_low"]:
            self._vsync_rose = now
            # The frame begins only once VSYNC has been high for long enough.
            recognized_at = now + int(self._shortest["vsync.t_high"])
            self.clock.at(recognized_at, partial(self._begin_frame_at, now))

    def count_edges(self, pin: str, rises: Ticks, falls: Ticks) -> None:
        # Pad the falls so that rise i lies between around[i] and around[i + 1]:
        # rises = [10, 30] and falls = [20] give around = [long ago, 20, far ahead].
        around = np.concatenate([[LONG_AGO], falls, [_FAR_AHEAD]])
        if len(falls) and len(rises) and falls[0] < rises[0]:
            around = around[1:]
        high_times = around[1 : len(rises) + 1] - rises
        low_times = rises - around[: len(rises)]
        min_high = self._shortest["gsclk.t_high"]
        min_low = self._shortest["gsclk.t_low"]
        counted = rises[(high_times >= min_high) & (low_times >= min_low)]

        stale = int(np.searchsorted(self._clock_rises, self.clock.now - _CLOCK_HORIZON))
        self._clocks_dropped += stale
        self._clock_rises = np.append(self._clock_rises[stale:], counted)
        waiting = self._awaiting_clock
        self._awaiting_clock = []
        for count, action in waiting:
            self._on_clock(count, action)

    def pulse_of(self, sink: str, external: bool) -> tuple[int, int]:
        """Return the counts from VSYNC at which the sink turns on and off."""
        registers = self.registers
        delay_lsb, delay_msb, gray_lsb, gray_msb = self._timing_addresses[sink]
        delay = (registers[delay_msb] << 8) | registers[delay_lsb]
        gray_scale = (registers[gray_msb] << 8) | registers[gray_lsb]
        on = delay + self._lag[external]
        if on < 0:
            on = 0
        return on, on + gray_scale

    def sink_enabled(self, sink: str) -> bool:
        # The base class gives the same answer, but is too slow to run for every pulse.
        address, bit = self._switches[sink]
        return (self.registers[address] & bit) != 0

    def locks_to(self, period: int, external: bool) -> bool:
        """Return whether the sinks pulse in a frame of this `period`. On GSCLK they always do."""
        if abs(period - self._pll_period) > period * _RELOCK_CHANGE:
            self._pll_since = self.clock.now
        self._pll_period = period
        if external:
            return True
        shortest, longest = self._pll_period_range
        has_locked = self.clock.now - self._pll_since >= self._lock_time
        return has_locked and shortest <= period <= longest

    def step_share(self, code: int) -> float:
        # The datasheet gives accuracy only at full scale, so lower codes may be off the line.
        if code not in self._share_cache:
            share = super().step_share(code)
            self._share_cache[code] = share * (1 + self._nonlinearity * (1 - share))
        return self._share_cache[code]

    def switch(self, sink: str, on: bool) -> None:
        """Turn a sink on or off, and move its pin."""
        if on:
            self.conducting.setdefault(sink, self.clock.now)
        else:
            self.conducting.pop(sink, None)
        self.emit(sink, int(not on))

    def write(self, address: int, value: int) -> None:
        super().write(address, value)
        for sink in list(self.conducting):
            if not self.sink_enabled(sink):
                self.switch(sink, False)

    def sink_share(self, sink: str) -> float:
        if sink not in self.conducting or not self.sink_enabled(sink):
            return 0.0
        dot_correction = self.registers[self._dot_addresses[sink]]
        return self.step_share(dot_correction)

    def _begin_frame_at(self, start: int) -> None:
        """Start the frame of the VSYNC rise at `start`, unless that pulse was too short."""
        rose_again = self._vsync_rose != start
        fell_too_soon = start < self._vsync_fell < self.clock.now
        if rose_again or fell_too_soon:
            return
        period = start - self._frame_start
        self._frame_start = start
        self._external = self._gsclk_runs_near(start)
        if self.locks_to(period, self._external):
            self._schedule_pulses(start, period, self._external)

    def _schedule_pulses(self, start: int, period: int, external: bool) -> None:
        """Schedule both edges of each enabled sink, for the frame that begins at `start`."""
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
        setup = self._shortest["vsync.t_su"]
        hold = self._shortest["vsync.t_h"]
        times = (start - hold + 1, start, start + setup)
        within_hold, after_start, after_setup = self._clock_rises.searchsorted(times).tolist()
        index: int = after_setup
        if within_hold < after_start:  # An edge came just before VSYNC, within the hold time.
            index = within_hold
        return self._clocks_dropped + index

    def _on_clock(self, count: int, action: Callable[[], None]) -> None:
        """Run `action` at GSCLK edge number `count`, which the host may not have sent yet."""
        index = count - self._clocks_dropped
        if index < len(self._clock_rises):
            self.clock.at(int(self._clock_rises[index]), action)
        else:
            self._awaiting_clock.append((count, action))

    def _move_sinks(self, generation: int, frame: int, moves: list[tuple[str, bool]]) -> None:
        """Make the `moves` of a frame, each a sink and whether it turns on.

        A pulse may run on into the next frame. Its end must not cut off the next frame's pulse.
        """
        if generation != self._generation:  # The chip was reset after these were scheduled.
            return
        for sink, on in moves:
            if on and self.sink_enabled(sink):
                self._frame_of_pulse[sink] = frame
                self.switch(sink, True)
            elif self._frame_of_pulse.get(sink) == frame:
                self.switch(sink, False)
