"""Faulty AAT1236 models, in addition to the defects that all families share.

`DEFECTS.add` names the requirement whose test must catch the defect. The sizes of the errors are
our own choice. Times are in nanoseconds.
"""

from hil.chips.defects.defect import Defects
from hil.families.aat1236.model import Aat1236Model

DEFECTS = Defects()

# Datasheet, LED Brightness Control Register: bits 3:0 are group A's step, and bits 7:4 group B's.
BR_CTRL = 0x00
GROUP_A_BITS = 0x0F
GROUP_B_BITS = 0xF0
# Datasheet, Channel ON/OFF Control Register: bits 4:0 switch the five sinks.
CH_CTRL = 0x01
SWITCH_BITS = 0x1F


def _switches_all_off(address: int, value: int) -> bool:
    """Return whether writing `value` to `address` switches every sink off."""
    return address == CH_CTRL and (value & SWITCH_BITS) == 0


@DEFECTS.add("pairs", "increments the register instead of taking pairs")
class AutoIncrement(Aat1236Model):
    """Takes every byte after the first as a value, for one register after another."""

    def commit(self, payload: list[int]) -> None:
        values = payload[1:]
        for offset, value in enumerate(values):
            self.write(payload[0] + offset, value)


@DEFECTS.add("groups", "swaps the two groups' steps")
class SwappedGroups(Aat1236Model):
    """The two nibbles of BR_CTRL change places as it is written."""

    def write(self, address: int, value: int) -> None:
        if address == BR_CTRL:
            step_a = value & GROUP_A_BITS
            step_b = (value & GROUP_B_BITS) >> 4
            value = (step_a << 4) | step_b
        super().write(address, value)


@DEFECTS.add("channels", "swaps the switches of A1 and A3", ungated="sink")
class MirroredSwitches(Aat1236Model):
    """Shows only when one of A1 and A3 is on without the other."""

    def sink_enabled(self, sink: str) -> bool:
        swapped = {"A1": "A3", "A3": "A1"}
        return super().sink_enabled(swapped.get(sink, sink))


@DEFECTS.add("unused-channels", "does not notice that B2 is tied off")
class MissesUnusedSink(Aat1236Model):
    """Takes a tied-off B2 for an open string, and so goes into over-voltage."""

    def wake(self) -> None:
        super().wake()
        self.tied_off.discard("B2")


@DEFECTS.add("any-history", "clears BR_CTRL when all sinks are switched off")
class ForgetsSteps(Aat1236Model):
    """The sinks come back on at full scale."""

    def write(self, address: int, value: int) -> None:
        super().write(address, value)
        if _switches_all_off(address, value):
            super().write(BR_CTRL, 0)


@DEFECTS.add("output-off", "passes its input on in shutdown")
class NoDisconnect(Aat1236Model):
    """Behaves like a boost converter that has no input switch."""

    def boost_output(self, progress: float) -> float:
        if self.converting:
            return super().boost_output(progress)
        diode_drop = 0.3
        return max(self.supply - diode_drop, 0)


@DEFECTS.add("any-history", "blanks one group for 1 ms when the other's step changes")
class BlanksTheOtherGroup(Aat1236Model):
    """The settled currents are right, so only a test that watches the transient can see this."""

    _BLANK_TIME = 1_000_000
    _blanked_group = ""
    _blanked_until = 0

    def write(self, address: int, value: int) -> None:
        changed_bits = self.registers[BR_CTRL] ^ value
        a_changed = bool(changed_bits & GROUP_A_BITS)
        b_changed = bool(changed_bits & GROUP_B_BITS)
        if address == BR_CTRL and a_changed != b_changed:
            self._blanked_group = "B" if a_changed else "A"
            self._blanked_until = self.clock.now + self._BLANK_TIME
        super().write(address, value)

    def sink_share(self, sink: str) -> float:
        group = sink[0]  # "A" for the sink "A1".
        if group == self._blanked_group and self.clock.now < self._blanked_until:
            return 0.0
        return super().sink_share(sink)


@DEFECTS.add("any-history", "forgets its steps after a second with every sink off")
class ForgetsWhenIdle(Aat1236Model):
    """The sinks come back on at full scale."""

    _FORGETS_AFTER = 1_000_000_000
    _idle_since: int | None = None

    def write(self, address: int, value: int) -> None:
        now = self.clock.now
        if self._idle_since is not None and now - self._idle_since > self._FORGETS_AFTER:
            super().write(BR_CTRL, 0)
        super().write(address, value)
        if _switches_all_off(address, value):
            self._idle_since = now
        else:
            self._idle_since = None
