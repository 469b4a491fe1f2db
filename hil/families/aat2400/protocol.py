"""AAT2400 traffic: byte pairs joined into values, and faults in words."""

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
    """Also judges VSYNC and GSCLK, which a capture may have without the bus."""

    told_in = "value"
    allows_bulk_writes = True

    @classmethod
    def roles(cls, sheet: Datasheet) -> tuple[str, ...]:
        return (*super().roles(sheet), "vsync", "gsclk", "fault")

    @classmethod
    def missing(cls, sheet: Datasheet, present: Collection[str]) -> tuple[str, ...]:
        frames_only = {"vsync", "gsclk"} & set(present) and "clk" not in present
        return () if frames_only else super().missing(sheet, present)

    def prepare(self) -> None:
        super().prepare()
        self._frames = FrameTiming(self.sheet)
        self._stillness = VsyncWatchdog()
        self._counts_per_frame = layout.facts(self.sheet).counts_per_frame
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
            self.skims = self.can_skim and not changes and self._stillness.since is None
        super().feed(piece)
        self._judge_stillness(piece.end)

    def finish(self) -> None:
        self.measure(self._frames.finish())
        super().finish()
        if self._frames.on_gsclk:
            self.tallies["reg.range"] = Tally(self.sheet.rules["reg.range"], self.timebase)
        missing = self.tally("vsync.missing")
        if missing and not missing.count and "vsync" in self.lines and self.followers():
            missing.passed()  # With no finding, the whole capture is one good case.

    def notes(self) -> list[str]:
        notes = super().notes()
        if ignored := self._frames.ignored_clock_edges:
            notes.append(
                f"{plural(ignored, 'edge')} of GSCLK taken for crosstalk; --set timebase=gsclk judges them"
            )
        return notes

    def find(self, rule: str, begin: int, end: int, detail: str) -> None:
        if rule != "reg.range" or not self._frames.on_gsclk:
            super().find(rule, begin, end, detail)

    def on_enable(self, tick: int, high: bool) -> None:
        super().on_enable(tick, high)
        self._follow_the_light(tick)

    def on_account(self, device: int, start: int, end: int, account: FrameResult) -> None:
        super().on_account(device, start, end, account)
        self._follow_the_light(end)

    def _on_vsync(self, tick: int, since: int | None, longest: float) -> None:
        self._judge_stillness(tick)
        if since is None:
            self._stillness.end()
        else:
            self._stillness.begin(since, longest, self._is_lit())
        for device, follower in self.followers() if self.narrating and self._is_lit() else ():
            text = "VSYNC runs again" if since is None else "VSYNC has stopped: currents unknown"
            fields = {"address": self.addresses[device]}
            self.emit(Event(tick, tick, "vsync", text, fields, self.currents(follower.values)))

    def _follow_the_light(self, tick: int) -> None:
        if self._stillness.since is not None:
            self._judge_stillness(tick)
            self._stillness.light(tick, self._is_lit())

    def _judge_stillness(self, tick: int) -> None:
        if (since := self._stillness.overdue(tick)) is not None:
            self.find("vsync.missing", since, tick, "VSYNC stands still while a sink is on")

    def _is_lit(self) -> bool:
        return self.enabled and any(is_lit(follower) for _, follower in self.followers())

    def currents(self, registers: Mapping[int, int]) -> Currents:
        """The mean over a frame."""
        sheet, means = self.sheet, {}
        for sink, peak in sheet.register_currents(registers).items():
            gray = layout.word(sheet, f"GS{layout.number(sink)}", registers)
            fault = sheet.map.fields[f"{sink}_FAULT"]
            if 0 in (peak, gray) or fault.codes.get(sheet.map.number(fault, registers)) == "open":
                means[sink] = 0.0
            elif peak is not None and gray is not None and self._stillness.since is None:
                means[sink] = peak * self._share(gray)
        return {sink: means.get(sink) for sink in sheet.sinks}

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
        texts = [self._words(register, value, read, state) for register, value in accesses]
        return (("read " if read else "") + text for text in dict.fromkeys(texts))

    def _words(self, register: Register, value: int, read: bool, state: Mapping[int, int]) -> str:
        sheet, name = self.sheet, register.name
        row, n = self._rows[name]
        if row == "DOT":
            return f"{name} = {value}: {milliamps(sheet.full_scale * sheet.fraction(value))}"
        if row in ("GS", "DLY") and (word := layout.word(sheet, row + n, state)) is not None:
            return f"{row}{n} = {word}: {self._share(word) * 100:.1f} % {'on' if row == 'GS' else 'of a frame late'}"
        if row == "CTL":
            lit = [f"CS{8 * int(n) - 7 + bit}" for bit in range(8) if value >> bit & 1]
            return f"{name}: {' '.join(lit)} on" if lit else f"{name}: all off"
        if row in ("FAULT", "FAULT_REPORTING"):
            meanings = layout.meanings(sheet, "CS16_FAULT" if row == "FAULT" else "CS16_REPORTING")
            codes = {f"CS{4 * int(n) - 3 + place}": value >> 2 * place & 3 for place in range(4)}
            told = [
                f"{sink} {meanings[code]}" for sink, code in codes.items() if code or row != "FAULT"
            ]
            return f"{name}: {', '.join(told) or meanings[0]}"
        if row == "OTMP":
            temperature = (
                f"temperature {layout.meanings(sheet, 'SLAVE_TEMPERATURE')[value & 3]}, "
                if read
                else ""
            )
            pin = "shutdown only" if value & layout.CONFIG_BIT else "warning and shutdown"
            return f"{name}: {'master' if n == '1' else 'slave'} {temperature}reports {pin}"
        return f"{name} = 0x{value:02X}"

    def _share(self, counts: int) -> float:
        return counts / self._counts_per_frame


PROTOCOL = Aat2400Protocol
