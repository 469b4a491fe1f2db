"""Faulty AAT2400 models, in addition to the defects that all families share.

`DEFECTS.add` names the requirement whose test must catch the defect. The sizes of the errors are
our own choice. Times are in nanoseconds.
"""

from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defects
from hil.chips.models.base import Led
from hil.families.aat2400.layout import ADDRESS_STEP
from hil.families.aat2400.model import OPEN, SHORT, Aat2400Model
from hil.trace.trace import Ticks

CTL_ADDRESSES = (0xC0, 0xC2)  # Datasheet, Tables 6 and 7.
COUNTS_PER_FRAME = 4096  # Datasheet, PWM Timing.

DEFECTS = Defects()
DEFECTS.past_limits("vccio", "thermal-warning", "warning-hysteresis", "short-time", "open-on-time")
DEFECTS.too_strict("vsync.frequency", "vsync.t_high", "vsync.t_low", "vsync.t_su", "vsync.t_h")
DEFECTS.too_strict("gsclk.t_high", "gsclk.t_low")
DEFECTS.too_strict("vsync.frequency", side="max")


def _has_master(sheet: Datasheet) -> bool:
    """Return whether the part is an AAT2400 with its AAT2401, and not an AAT2401 alone."""
    return "CTL1" in sheet.registers


@DEFECTS.add("address-space-end", "wraps to address 0 at the end of a burst")
class BurstWraps(Aat2400Model):
    """A burst that runs past the last address goes on into the first registers."""

    def following(self, address: int) -> int:
        return (address + ADDRESS_STEP) & 0xFF


@DEFECTS.add("register-access", "lets a write set the fault registers")
class WritableFaults(Aat2400Model):
    """Only FAULT4 keeps what is written to it."""

    def write(self, address: int, value: int) -> None:
        super().write(address, value)
        if address == self.sheet.register("FAULT4").address:
            self.registers[address] = value


@DEFECTS.add("shared-bus", "at BEh, also takes the writes for A0h")
class Crosstalk(Aat2400Model):
    """Shows only with both of those addresses on one bus."""

    def answers_to(self, address: int) -> bool:
        if self.address == 0xBE and address == 0xA0:
            return True
        return super().answers_to(address)


@DEFECTS.add("channels", "swaps the switches of CS11 and CS12", ungated="sink")
class SwappedSwitches(Aat2400Model):
    """Shows only when one of CS11 and CS12 is on without the other."""

    def sink_enabled(self, sink: str) -> bool:
        swapped = {"CS11": "CS12", "CS12": "CS11"}
        return super().sink_enabled(swapped.get(sink, sink))


@DEFECTS.add("gray-scale", "ignores bit 9 of the gray scale on CS14", ungated="sink")
class GrayBitLost(Aat2400Model):
    """CS14 is on for 512 counts too few whenever that bit is set."""

    def pulse_of(self, sink: str, external: bool) -> tuple[int, int]:
        on, off = super().pulse_of(sink, external)
        if sink == "CS14":
            gray_scale = (off - on) & ~(1 << 9)
            return on, on + gray_scale
        return on, off


@DEFECTS.add("gray-scale-zero", "conducts for one count at a gray scale of zero")
class GlowsAtZero(Aat2400Model):
    """No enabled sink's pulse is shorter than one count."""

    def pulse_of(self, sink: str, external: bool) -> tuple[int, int]:
        on, off = super().pulse_of(sink, external)
        return on, max(off, on + 1)


@DEFECTS.add("delay", "is five counts late on CS16", ungated="sink")
class LateDelay(Aat2400Model):
    """The pulse of CS16 moves, and keeps its length."""

    def pulse_of(self, sink: str, external: bool) -> tuple[int, int]:
        on, off = super().pulse_of(sink, external)
        if sink == "CS16":
            extra_counts = 5
            return on + extra_counts, off + extra_counts
        return on, off


@DEFECTS.add("delay", "gives CS10 the delay of CS9", ungated="sink")
class SharedDelay(Aat2400Model):
    """The pulse of CS10 keeps its own length, but begins together with the pulse of CS9."""

    def pulse_of(self, sink: str, external: bool) -> tuple[int, int]:
        on, off = super().pulse_of(sink, external)
        if sink == "CS10":
            gray_scale = off - on
            cs9_on, _ = super().pulse_of("CS9", external)
            return cs9_on, cs9_on + gray_scale
        return on, off


@DEFECTS.add("thermal-shutdown", "has a slave that shuts down at 123 °C")
class CoolSlave(Aat2400Model):
    """Only the slave's threshold is wrong. The master shuts down at the right temperature."""

    def tune(self) -> None:
        super().tune()
        self.hot["slave"].adjust(rising=123, hysteresis=self.figure("thermal-hysteresis"))


@DEFECTS.add("overflow", "cuts an on time at the end of its frame")
class NoOverflow(Aat2400Model):
    """A delayed pulse stops at count 4096 instead of running on into the next frame."""

    def pulse_of(self, sink: str, external: bool) -> tuple[int, int]:
        on, off = super().pulse_of(sink, external)
        return on, min(off, COUNTS_PER_FRAME)


@DEFECTS.add("external-clock", "is on for one GSCLK period too long")
class ExtraClock(Aat2400Model):
    """On the PLL its pulses are right."""

    def pulse_of(self, sink: str, external: bool) -> tuple[int, int]:
        on, off = super().pulse_of(sink, external)
        if external:
            off += 1
        return on, off


@DEFECTS.add("gsclk.frequency", "misses every other edge of a GSCLK above 960 kHz")
class SlowCounter(Aat2400Model):
    """Its pulses are then twice as late and twice as long."""

    def count_edges(self, pin: str, rises: Ticks, falls: Ticks) -> None:
        shortest_period = 1040  # About 960 kHz.
        if len(rises) > 1 and rises[1] - rises[0] < shortest_period:
            rises = rises[::2]
        super().count_edges(pin, rises, falls)


@DEFECTS.add("short-frames", "skips frames shorter than 520 us")
class NeedsLongFrames(Aat2400Model):
    """Shows only on GSCLK, as the PLL takes no frame that short."""

    def locks_to(self, period: int, external: bool) -> bool:
        shortest_frame = 520_000
        return period >= shortest_frame and super().locks_to(period, external)


@DEFECTS.add("fault-registers", "shows a short on CS13 as an open")
class ShortReadsAsOpen(Aat2400Model):
    """Only FAULT4 is wrong; the FAULT pin and its masks still go by the short."""

    def read(self, address: int) -> int:
        value = super().read(address)
        cs13_bits = 0b11  # Datasheet, Table 14.
        is_fault4 = address == self.sheet.register("FAULT4").address
        if is_fault4 and (value & cs13_bits) == SHORT:
            return (value & ~cs13_bits) | OPEN
        return value


@DEFECTS.add("fault-registers", "hides masked faults from the registers too")
class MasksHideRegisters(Aat2400Model):
    """On a good chip, a masked fault leaves the FAULT pin alone but still shows in a register."""

    def read(self, address: int) -> int:
        all_faults = self.faults
        self.faults = {
            sink: fault for sink, fault in all_faults.items() if self.reported(sink, fault)
        }
        value = super().read(address)
        self.faults = all_faults
        return value


@DEFECTS.add("fault-masks", "has the two mask bits of CS10 swapped", ungated="sink")
class MaskBitsSwapped(Aat2400Model):
    """On CS10, masking an open hides a short, and the reverse."""

    def reported(self, sink: str, fault: int) -> bool:
        if sink == "CS10":
            fault ^= OPEN | SHORT  # OPEN becomes SHORT, and SHORT becomes OPEN.
        return super().reported(sink, fault)


@DEFECTS.add("fault-isolation", "turns a shorted sink's current down")
class ShortedSinkDims(Aat2400Model):
    """Gives 10 % less, where a good chip keeps regulating."""

    def sink_share(self, sink: str) -> float:
        share = super().sink_share(sink)
        if self.leds[sink] is Led.SHORT:
            return share * 0.9
        return share


@DEFECTS.add("unused-channels", "reports a tied-off sink as open though it is switched off")
class FlagsUnusedSink(Aat2400Model):
    """Shows only for CS16, and only in FAULT4."""

    def read(self, address: int) -> int:
        value = super().read(address)
        if self.leds["CS16"] is Led.UNUSED and address == self.sheet.register("FAULT4").address:
            value |= OPEN << 6  # CS16 has bits 7:6 (datasheet, Table 14).
        return value


@DEFECTS.add("thermal-reporting", "ignores the slave's Config bit")
class ConfigIgnored(Aat2400Model):
    """The slave's thermal warning always reaches the FAULT pin."""

    def warning_reported(self, address: int) -> bool:
        if address == self.sheet.register("OTMP2").address:
            return True
        return super().warning_reported(address)


@DEFECTS.add("thermal-reset", "keeps the slave's control register through a thermal shutdown")
class KeepsControl(Aat2400Model):
    """The slave's sinks stay switched on, as CTL2 is not cleared."""

    def cleared_by_heat(self) -> list[int]:
        ctl2 = self.sheet.register("CTL2").address
        return [address for address in super().cleared_by_heat() if address != ctl2]


@DEFECTS.add("thermal-reset", "clears both chips when either is hot", _has_master)
class ClearsBoth(Aat2400Model):
    """Heat in one chip switches off the other's sinks too."""

    def cleared_by_heat(self) -> list[int]:
        if not super().cleared_by_heat():
            return []
        return [self.sheet.register(name).address for name in ("CTL1", "CTL2")]


@DEFECTS.add("thermal-boost", "keeps boosting when the master is hot")
class BoostsWhenHot(Aat2400Model):
    """Its converter runs whenever it is awake."""

    @property
    def converting(self) -> bool:
        return self.awake_since is not None


@DEFECTS.add("vccio", "loses VCCIO and SDO below 15 V", ungated="supply")
class VccioDropsOut(Aat2400Model):
    """Below that supply every read returns zero, but writes still work."""

    _DROPOUT_VOLTS = 15

    def voltage(self, node: str) -> float:
        if node == "VCCIO" and self.supply < self._DROPOUT_VOLTS:
            return 0.0
        return super().voltage(node)

    def read(self, address: int) -> int:
        if self.supply < self._DROPOUT_VOLTS:
            return 0
        return super().read(address)


@DEFECTS.add("any-history", "clears a gray scale's MSB when its LSB is written")
class LsbClearsMsb(Aat2400Model):
    """A burst that writes the LSB and then the MSB hides this defect."""

    def write(self, address: int, value: int) -> None:
        super().write(address, value)
        register = self.sheet.register_at.get(address)
        if register and register.name.startswith("GS") and register.name.endswith("LSB"):
            super().write(address + ADDRESS_STEP, 0)


@DEFECTS.add(
    "register-defaults", "reads back its defaults, but lights every sink until CTL is written"
)
class LitUntilWritten(Aat2400Model):
    """The registers read correctly, so only a measurement of the currents shows this defect."""

    _written = False

    def reset(self) -> None:
        self._written = False
        super().reset()

    def write(self, address: int, value: int) -> None:
        if address in CTL_ADDRESSES:
            self._written = True
        super().write(address, value)

    def sink_enabled(self, sink: str) -> bool:
        return not self._written or super().sink_enabled(sink)


@DEFECTS.add("thermal-reset", "has no thermal shutdown while Config is 1")
class ConfigMasksShutdown(Aat2400Model):
    """On a good chip, the Config bit only keeps the thermal warning off the FAULT pin."""

    def cleared_by_heat(self) -> list[int]:
        if not self.warning_reported(self.sheet.register("OTMP2").address):
            return []
        return super().cleared_by_heat()


@DEFECTS.add("external-clock", "on GSCLK gives every sink the first one's gray scale and delay")
class OneCounterOnGsclk(Aat2400Model):
    """On the PLL, each sink has its own gray scale and delay."""

    def pulse_of(self, sink: str, external: bool) -> tuple[int, int]:
        if external:
            first_sink = next(iter(self.leds))
            return super().pulse_of(first_sink, external)
        return super().pulse_of(sink, external)


@DEFECTS.add("open-on-time", "needs 200 us to see an open on CS13", ungated="sink")
class SlowOpenOnOneSink(Aat2400Model):
    """The other sinks need 10 us."""

    def inspect(self, sink: str, since: int) -> None:
        detection_time = 200_000
        if sink == "CS13" and self.clock.now - since < detection_time:
            return
        super().inspect(sink, since)


@DEFECTS.add("any-history", "lets go of FAULT while CSB is low")
class FaultPinLetsGo(Aat2400Model):
    """Between SPI transfers, the FAULT pin is right."""

    def emit(self, pin: str, level: int) -> None:
        if pin == "fault" and not self.pins["cs"]:
            level = 1
        super().emit(pin, level)

    def on_bus_edge(self, pin: str, level: int) -> None:
        super().on_bus_edge(pin, level)
        if pin == "cs":
            self._update_pin()


@DEFECTS.add(
    "any-history", "drops every sink's pulse in the frame after a write to a dot correction"
)
class WriteDropsAFrame(Aat2400Model):
    """Every later frame is right."""

    _DROP_TIME = 10_000_000
    _drops_until = 0

    def write(self, address: int, value: int) -> None:
        super().write(address, value)
        register = self.sheet.register_at.get(address)
        if register and register.name.startswith("DOT"):
            self._drops_until = self.clock.now + self._DROP_TIME

    def pulse_of(self, sink: str, external: bool) -> tuple[int, int]:
        if self.clock.now < self._drops_until:
            return 0, 0
        return super().pulse_of(sink, external)


@DEFECTS.add("fault-masks", "lets a masked fault hide those on higher sinks", ungated="sink")
class FirstFaultOnly(Aat2400Model):
    """A single fault is reported correctly, so a test needs two faults at once."""

    def reported(self, sink: str, fault: int) -> bool:
        faulty_sinks = [name for name in self.leds if name in self.faults]
        if faulty_sinks and sink != faulty_sinks[0]:
            return False
        return super().reported(sink, fault)
