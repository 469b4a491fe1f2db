"""Decodes and checks a capture of an AAT2400.

`SpiProtocol` follows the registers. This module describes their values in words, computes the
mean currents, and checks VSYNC and GSCLK.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from hil.chips.datasheet import Datasheet
from hil.chips.facts import Register
from hil.chips.portable.register_tracker import FrameResult
from hil.chips.protocols.base import Currents, Event, in_milliamps, milliamps
from hil.chips.protocols.registers import Registers
from hil.chips.protocols.spi import SpiProtocol
from hil.families.aat2400 import layout
from hil.families.aat2400.frame_timing import FrameTiming
from hil.families.aat2400.vsync_watchdog import VsyncWatchdog, is_lit
from hil.text import plural
from hil.trace.trace import Trace
from hil.verdict.tally import Tally


class Aat2400Protocol(SpiProtocol):
    """Judges the SPI bus, VSYNC and GSCLK. A capture may have VSYNC or GSCLK without the bus."""

    told_in = "value"
    allows_bulk_writes = True

    @classmethod
    def roles(cls, sheet: Datasheet) -> tuple[str, ...]:
        return (*super().roles(sheet), "vsync", "gsclk", "fault")

    @classmethod
    def missing(cls, sheet: Datasheet, present: Collection[str]) -> tuple[str, ...]:
        has_frame_signals = "vsync" in present or "gsclk" in present
        if has_frame_signals and "clk" not in present:
            return ()
        return super().missing(sheet, present)

    def prepare(self) -> None:
        super().prepare()
        self._frames = FrameTiming(self.sheet)
        self._watchdog = VsyncWatchdog()
        self._counts_per_frame = layout.facts(self.sheet).counts_per_frame
        # Each register's kind and number: "GS7_LSB" gives ("GS", "7").
        self._rows = {name: re.findall(r"(\D+)(\d*)", name)[0] for name in self.sheet.registers}
        self._fault_pin: bool | None = None

    def feed(self, piece: Trace) -> None:
        self.measure(self._frames.feed(piece))
        if "fault" in self.lines:
            self._fault_pin = not piece["fault"].final
        if "vsync" in self.lines:
            changes = self._frames.pauses(piece)
            for tick, since, longest in changes:
                self.at(tick, partial(self._on_vsync, tick, since, longest))
            # Writes may be taken in bulk only while the watchdog need not see each one.
            vsync_runs_throughout = not changes and self._watchdog.since is None
            self.skims = self.can_skim and vsync_runs_throughout
        super().feed(piece)
        self._check_watchdog(piece.end)

    def finish(self) -> None:
        self.measure(self._frames.finish())
        super().finish()
        if self._frames.on_gsclk:
            self.tallies["reg.range"] = Tally(self.sheet.rules["reg.range"], self.timebase)
        tally = self.tally("vsync.missing")
        was_watched = "vsync" in self.lines and bool(self.followers())
        if tally and not tally.count and was_watched:
            tally.passed()  # With no finding, the whole capture counts as one pass.

    def notes(self) -> list[str]:
        notes = super().notes()
        ignored = self._frames.ignored_clock_edges
        if ignored:
            notes.append(
                f"{plural(ignored, 'edge')} of GSCLK taken for crosstalk; "
                "the setting timebase=gsclk judges them"
            )
        return notes

    def find(self, rule: str, begin: int, end: int, detail: str) -> None:
        # The advised range of gray scale and delay applies only on the PLL.
        if rule == "reg.range" and self._frames.on_gsclk:
            return
        super().find(rule, begin, end, detail)

    def on_enable(self, tick: int, high: bool) -> None:
        super().on_enable(tick, high)
        self._update_watchdog(tick)

    def on_account(self, device: int, start: int, end: int, account: FrameResult) -> None:
        super().on_account(device, start, end, account)
        self._update_watchdog(end)

    def _on_vsync(self, tick: int, since: int | None, longest: float) -> None:
        """Handle the start of a pause of VSYNC, or its end if `since` is None."""
        self._check_watchdog(tick)
        if since is None:
            self._watchdog.end()
            text = "VSYNC runs again"
        else:
            self._watchdog.begin(since, longest, self._is_lit())
            text = "VSYNC has stopped: currents unknown"
        self.state_changed(None, tick, tick)
        if not (self.narrating and self._is_lit()):
            return
        for device, tracker in self.followers():
            fields = {"address": self.addresses[device]}
            self.emit(Event(tick, tick, "vsync", text, fields, self.currents(tracker.values)))

    def _update_watchdog(self, tick: int) -> None:
        """During a pause of VSYNC, record whether any sink is on from `tick`."""
        if self._watchdog.since is not None:
            self._check_watchdog(tick)
            self._watchdog.light(tick, self._is_lit())

    def _check_watchdog(self, tick: int) -> None:
        since = self._watchdog.overdue(tick)
        if since is not None:
            self.find("vsync.missing", since, tick, "VSYNC stands still while a sink is on")

    def _is_lit(self) -> bool:
        return self.enabled and any(is_lit(tracker) for _, tracker in self.followers())

    def currents(self, registers: Mapping[int, int]) -> Currents:
        """Return each sink's mean amperes over a frame, or None where they are unknown."""
        sheet = self.sheet
        vsync_runs = self._watchdog.since is None
        means: dict[str, float | None] = dict.fromkeys(sheet.sinks)
        for sink, peak in sheet.register_currents(registers).items():
            gray_scale = layout.word(sheet, f"GS{layout.number(sink)}", registers)
            if peak == 0 or gray_scale == 0 or self._is_flagged_open(sink, registers):
                means[sink] = 0.0
            elif vsync_runs and peak is not None and gray_scale is not None:
                means[sink] = peak * self._fraction_of_frame(gray_scale)
        return means

    def _is_flagged_open(self, sink: str, registers: Mapping[int, int]) -> bool:
        field = self.sheet.map.fields[f"{sink}_FAULT"]
        code = self.sheet.map.number(field, registers)
        meaning: str | None = field.codes.get(code)
        return meaning == "open"

    def device_state(self, device: int, known: Registers) -> dict[str, Any]:
        addr1, addr0 = layout.straps(self.sheet, self.addresses[device])
        return super().device_state(device, known) | {
            "straps": {"ADDR1": addr1, "ADDR0": addr0},
            "peak_ma": in_milliamps(self.sheet.register_currents(known)),
            "fault_pin": self._fault_pin,
        }

    def describe(
        self, accesses: Sequence[tuple[Register, int]], read: bool, state: Mapping[int, int]
    ) -> Iterator[str]:
        prefix = "read " if read else ""
        texts = []
        for register, value in accesses:
            texts.append(prefix + self._describe_access(register, value, read, state))
        # The LSB and the MSB of one value have the same text, which is given once.
        return iter(dict.fromkeys(texts))

    def _describe_access(
        self, register: Register, value: int, read: bool, state: Mapping[int, int]
    ) -> str:
        sheet = self.sheet
        name = register.name
        row, number = self._rows[name]
        if row == "DOT":
            return f"{name} = {value}: {milliamps(sheet.full_scale * sheet.fraction(value))}"
        if row in ("GS", "DLY"):
            counts = layout.word(sheet, row + number, state)
            if counts is not None:
                meaning = "on" if row == "GS" else "of a frame late"
                percent = self._fraction_of_frame(counts) * 100
                return f"{row}{number} = {counts}: {percent:.1f} % {meaning}"
        if row == "CTL":
            return f"{name}: {self._describe_switches(int(number), value)}"
        if row in ("FAULT", "FAULT_REPORTING"):
            return f"{name}: {self._describe_fault_bits(row, int(number), value)}"
        if row == "OTMP":
            chip = "master" if number == "1" else "slave"
            return f"{name}: {chip} {self._describe_thermal_bits(value, read)}"
        return f"{name} = 0x{value:02X}"

    def _describe_switches(self, number: int, value: int) -> str:
        """List the sinks that `value` switches on in CTL1 or CTL2, whose digit is `number`."""
        count = layout.SINKS_PER_CTL_REGISTER
        first_sink = count * (number - 1) + 1
        lit = [f"CS{first_sink + bit}" for bit in range(count) if (value >> bit) & 1]
        if not lit:
            return "all off"
        return f"{' '.join(lit)} on"

    def _describe_fault_bits(self, row: str, number: int, value: int) -> str:
        """List the faulty sinks of a FAULT register, or the masks of a FAULT_REPORTING one."""
        is_mask = row == "FAULT_REPORTING"
        # All sinks share the same codes, and every part of the family has CS16.
        field_name = "CS16_REPORTING" if is_mask else "CS16_FAULT"
        meanings = layout.meanings(self.sheet, field_name)
        first_sink = layout.SINKS_PER_FAULT_REGISTER * (number - 1) + 1
        phrases = []
        for offset in range(layout.SINKS_PER_FAULT_REGISTER):
            code = (value >> (layout.FAULT_CODE_WIDTH * offset)) & layout.FAULT_CODE_MASK
            if code or is_mask:
                phrases.append(f"CS{first_sink + offset} {meanings[code]}")
        if not phrases:
            return meanings[0]
        return ", ".join(phrases)

    def _describe_thermal_bits(self, value: int, read: bool) -> str:
        reported = "shutdown only" if value & layout.CONFIG_BIT else "warning and shutdown"
        if not read:  # The temperature bits are read-only.
            return f"reports {reported}"
        meanings = layout.meanings(self.sheet, "SLAVE_TEMPERATURE")
        return f"temperature {meanings[value & layout.TEMPERATURE_BITS]}, reports {reported}"

    def _fraction_of_frame(self, counts: int) -> float:
        return counts / self._counts_per_frame


PROTOCOL = Aat2400Protocol
