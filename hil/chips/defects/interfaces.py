"""Defects of the four kinds of interface, for any part that has the requirement."""

from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defects
from hil.chips.models.base import Model
from hil.chips.models.i2c import I2cModel
from hil.chips.models.registers import RegisterModel
from hil.chips.models.s2cwire import S2cModel

DEFECTS = Defects()
DEFECTS.past_limits("latch-time", "off-time", "turn-on-delay")
DEFECTS.too_strict("s2c.t_low", "s2c.t_high", "s2c.rate", "pwm.frequency")
DEFECTS.too_strict("i2c.f_scl", "i2c.t_low", "i2c.t_high", "i2c.t_hd_sta", "i2c.t_su_sta", "i2c.t_su_dat")
DEFECTS.too_strict("i2c.t_su_sto", "i2c.t_buf")
DEFECTS.too_strict("i2c.t_hd_dat", "pwm.frequency", side="max")
DEFECTS.too_strict("spi.t_high", "spi.t_low", "spi.t_su_sdi", "spi.t_h_sdi", "spi.t_su_cs")


def _hasty(rule: str, timeout: str) -> type[Model]:
    class Hasty(Model):
        def figure(self, key: str, low: float | None = None, otherwise: float | None = None) -> float:
            return 0.96 * self.sheet.limit(rule).high if key == timeout else super().figure(key, low, otherwise)

    Hasty.__name__ = "Early" + timeout.partition("-")[0].title()
    return Hasty


DEFECTS.add("s2c.t_high", "latches inside the longest legal high")(_hasty("s2c.t_high", "latch-time"))
DEFECTS.add("s2c.t_low", "shuts down inside the longest legal low")(_hasty("s2c.t_low", "off-time"))
DEFECTS.add("pwm.t_low", "shuts down inside the longest legal low")(_hasty("pwm.t_low", "off-time"))


@DEFECTS.add("counting", "adds each burst to the last one, or the reverse if set to count on")
class RelativeCount(S2cModel):
    """Keeps its count at a latch where a good chip clears it, and the reverse."""

    def latch(self) -> None:
        count = self.count
        super().latch()
        self.count = 0 if self.count else count


@DEFECTS.add("latch-time", "closes its count in time, but applies the code 100 us after the limit")
class LateCurrent(S2cModel):
    """Only the current shows it, as the counting is right."""

    def latch(self) -> None:
        old = self.code
        super().latch()
        new, self.code = self.code, old
        late = round(self.sheet.limit("latch-time").high * 1e9) + 100_000
        self.clock.at(self.clock.now + late, lambda: setattr(self, "code", new if self.awake_since is not None else 0))


@DEFECTS.add("wake-edge", "does not count the waking edge")
class WakesUncounted(S2cModel):
    """Its first code after a shutdown is one too low."""

    def wake(self) -> None:
        super().wake()
        self.count -= 1


@DEFECTS.add("wake-edge", "keeps its count through a shutdown")
class CountSurvivesShutdown(S2cModel):
    """Edges that were not latched before a shutdown add to the next burst."""

    def fall_asleep(self) -> None:
        count = getattr(self, "count", 0)
        super().fall_asleep()
        self.count = count


@DEFECTS.add("wrap-around", "stops at the last step")
class Saturates(S2cModel):
    """A count past the last step does not wrap to the first."""

    def code_of(self, count: int) -> int:
        return min(count, len(self.sheet.codes))


@DEFECTS.add("holding", "drifts back to full scale after half a second")
class ForgetsCode(S2cModel):
    """Each latch sets a timer that puts the code back to 1."""

    def latch(self) -> None:
        super().latch()
        self.clock.at(self.clock.now + 500_000_000, lambda: setattr(self, "code", min(self.code, 1)))


class _Dimmed(Model):
    """Knows the duty of the last cycle on the PWM line."""

    duty = 1.0
    _rise = _fall = 0

    def drive(self, pin: str, level: int) -> None:
        super().drive(pin, level)
        if pin == ("pwm" if "pwm" in self.pins else "en"):
            now = self.clock.now
            if level and self._fall > self._rise:
                self.duty = (self._fall - self._rise) / (now - self._rise)
            self._rise, self._fall = (now, self._fall) if level else (self._rise, now)


@DEFECTS.add("duty-law", "is 25 % low around half duty")
class BentDutyLaw(_Dimmed):
    """Right at both ends, and wrong only from 45 % to 55 % duty."""

    def sink_share(self, sink: str) -> float:
        return super().sink_share(sink) * (0.75 if 0.45 < self.duty < 0.55 else 1)


@DEFECTS.add("pwm.duty", "goes dark at the least duty")
class DarkAtLeastDuty(_Dimmed):
    """Gives no current until the duty is 4 % above its minimum."""

    def sink_share(self, sink: str) -> float:
        return super().sink_share(sink) * (self.duty > 1.04 * self.sheet.limit("pwm.duty").low)


@DEFECTS.add("spi.f_sclk", "cannot follow the fastest clock that all its limits allow")
class SlowSpi(Model):
    """Needs a period 4 % longer than the clock, phase and data limits together demand."""

    def tolerates(self, rule: str) -> tuple[float, float]:
        least, most = super().tolerates(rule)
        if rule != "spi.f_sclk":
            return least, most
        phases = (2 * self.interval_limits(f"spi.{name}")[0] for name in ("t_high", "t_low", "t_su_sdi", "t_h_sdi"))
        return 1.04 * max(self.interval_limits(rule)[0], *phases) + 1, most


def _has_defaults(sheet: Datasheet) -> bool:
    return any(register.default is not None for register in sheet.registers.values())


@DEFECTS.add("address", "ignores one address bit")
class AnswersNeighbour(RegisterModel):
    """Also answers the address that differs from its own in bit 2."""

    def answers_to(self, address: int) -> bool:
        return super().answers_to(address) or super().answers_to(address ^ 4)


@DEFECTS.add("write-only", "drives data in a read")
class AnswersReads(I2cModel):
    """Acknowledges its address with the read bit set, which a write-only part must not."""

    def accept_address(self, byte: int) -> bool:
        return self.answers_to(byte >> 1)


@DEFECTS.add("register-defaults", "has one bit wrong in one default", _has_defaults)
class WrongDefault(RegisterModel):
    """Flips the lowest writable bit of the last writable register that has a default."""

    def reset(self) -> None:
        super().reset()
        last = [r for r in self.sheet.registers.values() if r.default is not None and r.writable and not r.reserved][-1]
        self.registers[last.address] ^= last.writable & -last.writable


@DEFECTS.add("register-access", "has one register bit stuck low")
class StuckBit(RegisterModel):
    """The lowest writable bit of the middle writable register cannot be set."""

    def write(self, address: int, value: int) -> None:
        writable = [r for r in self.sheet.registers.values() if r.writable and not r.reserved]
        victim = writable[len(writable) // 2]
        super().write(address, value & ~(victim.writable & -victim.writable) if address == victim.address else value)


@DEFECTS.add("bursts", "stays on one register through a burst")
class BurstStandsStill(RegisterModel):
    """Its register pointer never moves on."""

    def following(self, address: int) -> int:
        return address
