"""The `[simulation]` table of a virtual rig: its instruments' models, uncertain timing, and faults to inject."""

from collections.abc import Mapping

from hil.chips.schema import StrictTable
from hil.trace.quantity import parse
from hil.trace.trace import nanoseconds


class Simulation(StrictTable, frozen=True, kw_only=True):
    """Ticks are those of the adapter's engine: 60 MHz, or 12 MHz with its divide-by-5.

    With no model named for the `supply` or a `source`, it is the first that can do what the bench file asks.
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
        """Each line that a fault is put on, after its key."""
        named = [
            ("loose", self.loose),
            ("unpulled", self.unpulled),
            *(("swapped", each) for each in self.swapped or ()),
        ]
        return [(key, line) for key, line in named if line]

    def has_come(self, time: str, now: int) -> bool:
        """Whether a time such as "2 s" is reached at `now` nanoseconds. An empty one never is."""
        return bool(time) and now >= nanoseconds(parse(time, "s"))

    def stall_of(self, pattern: int) -> int:
        """The three patterns that calibrate the adapter are spared."""
        return (
            nanoseconds(parse(self.stall, "s"))
            if self.stall_every and pattern > 3 and not pattern % self.stall_every
            else 0
        )

    def probed(self, channels: Mapping[str, int]) -> dict[str, int]:
        """The channel that each line's probe is really on, after the swap and without the loose one."""
        other = dict(zip(self.swapped, self.swapped[::-1], strict=True)) if self.swapped else {}
        return {
            line: channels.get(other.get(line, line), channel)
            for line, channel in channels.items()
            if line != self.loose
        }
