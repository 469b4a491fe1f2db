"""AAT2400 traffic: byte pairs joined into values, and faults in words."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hil.chips.datasheet import Datasheet
from hil.chips.facts import Register
from hil.chips.protocols.base import Currents, in_milliamps, milliamps
from hil.chips.protocols.registers import UNKNOWN, Registers, Transfers
from hil.chips.protocols.spi import SpiProtocol
from hil.families.aat2400 import layout
from hil.families.aat2400.frame_timing import FrameTiming
from hil.trace.trace import Ticks, Trace
from hil.verdict.tally import Tally

_OTHER_HALF = 0x02  # A word's two registers differ in this address bit.


class Aat2400Protocol(SpiProtocol):
    """Also judges VSYNC and GSCLK, which a capture may have without the bus."""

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
        self._is_half = np.zeros(256, np.bool_)
        self._is_half[[r.address for name, r in self.sheet.registers.items() if name.endswith("SB")]] = True
        self._fault_pin: bool | None = None

    def feed(self, piece: Trace) -> None:
        self.measure(self._frames.feed(piece))
        if "fault" in self.lines:
            self._fault_pin = not piece["fault"].final
        super().feed(piece)

    def finish(self) -> None:
        super().finish()
        if self._frames.on_gsclk:
            self.tallies["reg.range"] = Tally(self.sheet.rules["reg.range"], self.timebase)

    def review(self, transfers: Transfers) -> None:
        if self._frames.on_gsclk:
            return
        index = np.flatnonzero(
            self._is_half[transfers.register] & (transfers.judged & ~transfers.read)[transfers.frame]
        )
        frame, register, value = transfers.frame[index], transfers.register[index], transfers.value[index]
        is_low = register & _OTHER_HALF == 0
        paired = np.append(is_low[:-1] & (frame[1:] == frame[:-1]), False)[: len(index)]
        first = np.flatnonzero(~np.append(False, paired)[:-1])
        other = np.append(value, UNKNOWN)[first + 1]
        lone = ~paired[first]
        if lone.any():
            other[lone] = self._other_halves(transfers, index[first[lone]])
        first, other = first[other != UNKNOWN], other[other != UNKNOWN]
        words = np.where(is_low[first], other << 8 | value[first], value[first] << 8 | other)
        limit = self.sheet.limit("reg.range")
        self.observe(
            "reg.range",
            (words != 0) & ~limit.contains(words, words),
            transfers.start[frame[first]],
            transfers.end[frame[first]],
            lambda k: f"{self.name(int(register[first[k]]))[:-4]} = {words[k]}, outside {limit}",
        )

    def _other_halves(self, transfers: Transfers, index: Ticks) -> Ticks:
        """For accesses to one half of a word, what the other half last held."""
        device, count = transfers.device[transfers.frame], len(transfers.frame)
        cells = device * 256 + transfers.register
        history = np.sort(cells * count + np.arange(count))
        wanted = cells[index] ^ _OTHER_HALF
        latest = np.append(-1, history)[np.searchsorted(history, wanted * count + index)]
        found = latest // count == wanted
        values = np.where(found, transfers.value[latest % count], self.values.ravel()[wanted])
        garbled = np.sort(
            (transfers.device * len(transfers.start) + np.arange(len(transfers.start)))[transfers.garbled]
        )
        since, until = (
            device[index] * len(transfers.start) + frame
            for frame in (np.where(found, transfers.frame[latest % count], 0), transfers.frame[index])
        )
        return np.where(np.searchsorted(garbled, since) == np.searchsorted(garbled, until), values, UNKNOWN)

    def currents(self, registers: Mapping[int, int]) -> Currents:
        """The mean over a frame."""
        means: dict[str, float | None] = {}
        for sink, peak in self.sheet.register_currents(registers).items():
            gray = layout.word(self.sheet, f"GS{layout.number(sink)}", registers)
            if 0 in (peak, gray):
                means[sink] = 0.0
            elif peak is None or gray is None:
                means[sink] = None
            else:
                means[sink] = peak * self._share(gray)
        return means

    def device_state(self, device: int, known: Registers) -> dict[str, Any]:
        addr1, addr0 = layout.straps(self.sheet, self.addresses[device])
        return super().device_state(device, known) | {
            "straps": {"ADDR1": addr1, "ADDR0": addr0},
            "peak_ma": in_milliamps(self.sheet.register_currents(known)),
            "fault_pin": self._fault_pin,
        }

    def describe(self, accesses: Sequence[tuple[Register, int]], read: bool, state: Mapping[int, int]) -> Iterator[str]:
        texts = (self._words(register, value, read, state) for register, value in accesses)
        return (("read " if read else "") + text for text in dict.fromkeys(texts))

    def _words(self, register: Register, value: int, read: bool, state: Mapping[int, int]) -> str:
        sheet, name = self.sheet, register.name
        row, n = re.findall(r"(\D+)(\d*)", name)[0]
        if row == "DOT":
            return f"{name} = {value}: {milliamps(sheet.full_scale * sheet.fraction(value))}"
        if row in ("GS", "DLY") and (word := layout.word(sheet, row + n, state)) is not None:
            return f"{row}{n} = {word}: {self._share(word) * 100:.1f} % {'on' if row == 'GS' else 'of a frame late'}"
        if row == "CTL":
            lit = [f"CS{8 * int(n) - 7 + bit}" for bit in range(8) if value >> bit & 1]
            return f"{name}: {' '.join(lit)} on" if lit else f"{name}: all off"
        if row in ("FAULT", "FAULT_REPORTING"):
            meanings = layout.facts(sheet).faults if row == "FAULT" else layout.facts(sheet).reporting
            codes = {f"CS{4 * int(n) - 3 + place}": value >> 2 * place & 3 for place in range(4)}
            told = [f"{sink} {meanings[code]}" for sink, code in codes.items() if code or row != "FAULT"]
            return f"{name}: {', '.join(told) or meanings[0]}"
        if row == "OTMP":
            temperature = f"temperature {layout.facts(sheet).temperatures[value & 3]}, " if read else ""
            pin = "shutdown only" if value & layout.CONFIG_BIT else "warning and shutdown"
            return f"{name}: {'master' if n == '1' else 'slave'} {temperature}reports {pin}"
        return f"{name} = 0x{value:02X}"

    def _share(self, counts: int) -> float:
        return counts / layout.facts(self.sheet).counts_per_frame


PROTOCOL = Aat2400Protocol
