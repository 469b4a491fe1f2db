"""The `[simulation]` table of a virtual rig: instrument models, timing, and faults to inject."""

from collections.abc import Mapping

from hil.chips.schema import StrictTable
from hil.trace.quantity import parse
from hil.trace.trace import nanoseconds

# The rig calibrates its adapter with this many patterns, which are never stalled.
_CALIBRATION_PATTERNS = 3


class Simulation(StrictTable, frozen=True, kw_only=True):
    """The keys of the table. The default times and resistances are our assumptions.

    Attributes:
        supply: The model of the supply. If empty, the first that suits the bench file is used.
        source: The model of the sources on the pins, with the same default.
        mains: The real mains frequency, if it differs from the one in the rig's file.
        rise_time: How long a released I2C line takes to read as high.
        pull_down: The resistor that holds an enable low while the adapter's pin floats.
        timer_tick: The granularity of the host's sleeps.
        rail_stays_up: Keep the rail at its nominal voltage or above, once it has been powered.
        overflow_every: How long the logic analyzer runs before it overflows.
        spike_every: Add a spike to the captured clock of every nth frame.
        byte_stretch_ticks: The adapter's pause between bytes, in ticks of 60 MHz or 12 MHz.
        set_pins_ticks: The duration of the adapter's command to set pins, in the same ticks.
        stall_every: Let USB hold up every nth pattern, for the time `stall`.
        meter_readings: The number of readings after which a meter stops answering.
        swapped: Two lines whose probes are swapped.
        loose: A line whose probe has come off.
        unpulled: A line that floats high, because its pull-down is missing.
        last_state: A JSON file to which the final state of the board is written.
    """

    supply: str = ""
    source: str = ""
    load: str = "DL3021"
    meter: str = "34465A"
    scope: str = "DS1000Z"
    mains: str = ""
    relay_operate: str = "3 ms"
    relay_release: str = "8 ms"
    rise_time: str = "60 ns"
    pull_down: str = "3.3 kohm"
    timer_tick: str = "0 s"
    rail_stays_up: bool = False
    overflow_every: str = ""
    spike_every: int = 0
    byte_stretch_ticks: float = 2
    set_pins_ticks: float = 6
    stall_every: int = 0
    stall: str = "300 us"
    unplug_after: str = ""
    analyzer_stops_after: str = ""
    meter_readings: int | None = None
    swapped: tuple[str, str] | None = None
    loose: str = ""
    unpulled: str = ""
    lock: str = ""
    last_state: str = ""

    def named_lines(self) -> list[tuple[str, str]]:
        """Return (key, line) for each line that has a wiring fault."""
        named = [("loose", self.loose), ("unpulled", self.unpulled)]
        if self.swapped:
            named += [("swapped", line) for line in self.swapped]
        return [(key, line) for key, line in named if line]

    def has_come(self, time: str, now: int) -> bool:
        """Return whether `time`, such as "2 s", is reached at `now` ns. An empty time never is."""
        return bool(time) and now >= nanoseconds(parse(time, "s"))

    def stall_of(self, pattern: int) -> int:
        """Return the nanoseconds for which USB holds up pattern number `pattern`."""
        if not self.stall_every or pattern <= _CALIBRATION_PATTERNS:
            return 0
        if pattern % self.stall_every != 0:
            return 0
        return nanoseconds(parse(self.stall, "s"))

    def probed(self, channels: Mapping[str, int]) -> dict[str, int]:
        """Return the channel that each line's probe is really on, given the wiring faults."""
        actual = dict(channels)
        if self.swapped:
            first, second = self.swapped
            if first in channels and second in channels:
                actual[first], actual[second] = channels[second], channels[first]
        actual.pop(self.loose, None)
        return actual
