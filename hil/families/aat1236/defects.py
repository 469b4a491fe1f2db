"""Wrong AAT1236s, besides the defects that families share."""

from hil.chips.defects.defect import Defects
from hil.families.aat1236.model import Aat1236Model

DEFECTS = Defects()


@DEFECTS.add("pairs", "increments the register instead of taking pairs")
class AutoIncrement(Aat1236Model):
    """Takes every byte after the first as a value, for one register after another."""

    def commit(self, payload: list[int]) -> None:
        for offset, value in enumerate(payload[1:]):
            self.write(payload[0] + offset, value)


@DEFECTS.add("groups", "swaps the two groups' steps")
class SwappedGroups(Aat1236Model):
    """The two nibbles of BR_CTRL change places as it is written."""

    def write(self, address: int, value: int) -> None:
        super().write(address, (value << 4 | value >> 4) & 0xFF if address == 0 else value)


@DEFECTS.add("channels", "swaps the switches of A1 and A3", ungated="sink")
class MirroredSwitches(Aat1236Model):
    """Shows only when one of A1 and A3 is on without the other."""

    def sink_enabled(self, sink: str) -> bool:
        return super().sink_enabled({"A1": "A3", "A3": "A1"}.get(sink, sink))


@DEFECTS.add("unused-channels", "does not notice that B2 is tied off")
class MissesUnusedSink(Aat1236Model):
    """Takes a tied-off B2 for an open string, and so goes into over-voltage."""

    def wake(self) -> None:
        super().wake()
        self.tied_off.discard("B2")


@DEFECTS.add("any-history", "clears BR_CTRL when all sinks are switched off")
class ForgetsSteps(Aat1236Model):
    """They come back at full scale."""

    def write(self, address: int, value: int) -> None:
        super().write(address, value)
        if address == 1 and not value & 0x1F:
            super().write(0, 0)


@DEFECTS.add("output-off", "passes its input on in shutdown")
class NoDisconnect(Aat1236Model):
    """As a boost converter with no input switch does."""

    def boost_output(self, progress: float) -> float:
        return super().boost_output(progress) if self.converting else max(self.supply - 0.3, 0)


@DEFECTS.add("any-history", "blanks one group for 1 ms when the other's step changes")
class BlanksTheOtherGroup(Aat1236Model):
    """Every settled current is right."""

    _blanked, _until = "", 0

    def write(self, address: int, value: int) -> None:
        changed = self.registers[0] ^ value
        if address == 0 and bool(changed & 0x0F) != bool(changed & 0xF0):
            self._blanked, self._until = "B" if changed & 0x0F else "A", self.clock.now + 1_000_000
        super().write(address, value)

    def sink_share(self, sink: str) -> float:
        return (
            0.0
            if sink[0] == self._blanked and self.clock.now < self._until
            else super().sink_share(sink)
        )


@DEFECTS.add("any-history", "forgets its steps after a second with every sink off")
class ForgetsWhenIdle(Aat1236Model):
    """They come back on at full scale."""

    _idle_since: int | None = None

    def write(self, address: int, value: int) -> None:
        if self._idle_since is not None and self.clock.now - self._idle_since > 1_000_000_000:
            super().write(0, 0)
        super().write(address, value)
        self._idle_since = self.clock.now if address == 1 and not value & 0x1F else None
