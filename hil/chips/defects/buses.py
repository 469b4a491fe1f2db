"""Defects of I2C, SPI and registers, for any part that has the requirement."""

from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defects
from hil.chips.facts import Register
from hil.chips.models.base import Model
from hil.chips.models.i2c import I2cModel
from hil.chips.models.registers import RegisterModel
from hil.chips.models.spi import SpiModel
from hil.chips.rules import i2c

DEFECTS = Defects()
# The least data hold time is zero, so for that rule the defect is at the upper limit.
DEFECTS.too_strict(*(rule.id for rule in i2c.TIMING if rule.id != "i2c.t_hd_dat"))
DEFECTS.too_strict("i2c.t_hd_dat", side="max")
DEFECTS.too_strict("spi.t_high", "spi.t_low", "spi.t_su_sdi", "spi.t_h_sdi", "spi.t_su_cs")


@DEFECTS.add("spi.f_sclk", "cannot follow the fastest clock that all its limits allow")
class SlowSpi(Model):
    """Needs a period 4 % longer than the clock, phase and data limits together demand."""

    def tolerates(self, rule: str) -> tuple[float, float]:
        least, most = super().tolerates(rule)
        if rule != "spi.f_sclk":
            return least, most
        phases = (
            2 * self.interval_limits(f"spi.{name}")[0]
            for name in ("t_high", "t_low", "t_su_sdi", "t_h_sdi")
        )
        return 1.04 * max(self.interval_limits(rule)[0], *phases) + 1, most


def _writable_registers(sheet: Datasheet) -> list[Register]:
    registers = sheet.registers.values()
    return [register for register in registers if register.writable and not register.reserved]


def _lowest_bit(mask: int) -> int:
    return mask & -mask


def _has_defaults(sheet: Datasheet) -> bool:
    return any(register.default is not None for register in sheet.registers.values())


@DEFECTS.add("address", "ignores one address bit")
class AnswersNeighbour(RegisterModel):
    """Also answers the address that differs from its own in bit 2."""

    def answers_to(self, address: int) -> bool:
        return super().answers_to(address) or super().answers_to(address ^ 4)


@DEFECTS.add("write-only", "drives data in a read")
class AnswersReads(I2cModel):
    """Answers a read with its first register, which a write-only part must not."""

    def accept_address(self, byte: int) -> bool:
        return self.answers_to(byte >> 1)

    def byte_to_send(self) -> int:
        return next(iter(self.registers.values())) & 0x7F


@DEFECTS.add("register-defaults", "has one bit wrong in one default", _has_defaults)
class WrongDefault(RegisterModel):
    """Flips the lowest writable bit of the last writable register that has a default."""

    def reset(self) -> None:
        super().reset()
        writable = _writable_registers(self.sheet)
        victim = [register for register in writable if register.default is not None][-1]
        self.registers[victim.address] ^= _lowest_bit(victim.writable)


@DEFECTS.add("register-access", "has one register bit stuck low")
class StuckBit(RegisterModel):
    """The lowest writable bit of the middle writable register cannot be set."""

    def write(self, address: int, value: int) -> None:
        writable = _writable_registers(self.sheet)
        victim = writable[len(writable) // 2]
        if address == victim.address:
            value &= ~_lowest_bit(victim.writable)
        super().write(address, value)


@DEFECTS.add("bursts", "stays on one register through a burst")
class BurstStandsStill(RegisterModel):
    """Its register pointer never moves on."""

    def following(self, address: int) -> int:
        return address


@DEFECTS.add("standard-mode", "drops every frame at 100 kHz or slower", ungated="mode")
class FastModeOnly(I2cModel):
    """Acknowledges standard-mode frames, but does not apply their writes."""

    def commit(self, payload: list[int]) -> None:
        if self.mode != "standard":
            super().commit(payload)


@DEFECTS.add("repeated-start", "acknowledges and discards a write after a repeated START")
class DeafAfterRepeatedStart(I2cModel):
    """Applies a write only if its frame follows a STOP."""

    _busy = _repeated = False

    def on_bus_edge(self, pin: str, level: int) -> None:
        super().on_bus_edge(pin, level)
        if pin == "sda" and self.pins["scl"]:
            is_start = not level
            self._repeated = self._busy and is_start
            self._busy = is_start

    def commit(self, payload: list[int]) -> None:
        if not self._repeated:
            super().commit(payload)


@DEFECTS.add(
    "stray-traffic",
    "takes a register with no value as a write of zero",
    lambda sheet: sheet.interface.bus == "i2c",
)
class WritesWithoutValue(I2cModel):
    """Shows only if such a frame is sent to a chip whose registers are not zero."""

    def commit(self, payload: list[int]) -> None:
        super().commit([*payload, 0] if len(payload) == 1 else payload)


def _on_spi(sheet: Datasheet) -> bool:
    return sheet.interface.bus == "spi"


@DEFECTS.add("stray-traffic", "obeys frames while its select is high", _on_spi)
class IgnoresSelect(SpiModel):
    """Treats a rising chip select as the start of a new frame."""

    def on_bus_edge(self, pin: str, level: int) -> None:
        super().on_bus_edge(pin, 0 if pin == "cs" else level)


@DEFECTS.add("stray-traffic", "lets a cut-off byte spoil the next frame", _on_spi)
class KeepsCutBits(SpiModel):
    """The bits of an unfinished byte count toward the next frame's first."""

    def on_bus_edge(self, pin: str, level: int) -> None:
        left = self._bits & 7
        super().on_bus_edge(pin, level)
        if pin == "cs":
            self._bits = left


@DEFECTS.add("sdo-release", "holds SDO at its last level after a read")
class HoldsSdo(SpiModel):
    """Keeps driving SDO after chip select rises, until the next frame begins."""

    def on_bus_edge(self, pin: str, level: int) -> None:
        last = self.outputs["miso"]
        super().on_bus_edge(pin, level)
        if pin == "cs" and level:
            self.emit("miso", last)
