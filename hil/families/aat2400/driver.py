"""The host's side of an AAT2400 with its AAT2401, or of an AAT2401 alone."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from hil.buses.waveforms import pattern
from hil.chips.drivers.spi import SpiDriver
from hil.errors import Refused
from hil.families.aat2400 import layout
from hil.trace.trace import Line, Trace, nanoseconds

DEFAULT_VSYNC = 200.0
_DEFAULT_GSCLK = 500e3
_MOST_LOOKS, _CAPTURE_DELAY = 12, 0.1


class Aat2400(SpiDriver):
    """Methods that take a mapping take it from sink names, such as {"CS7": 1158}."""

    _enabled = _locked = _on_gsclk = False

    @property
    def counts(self) -> int:
        """How many steps of gray scale or delay make one frame on the PLL."""
        return layout.facts(self.datasheet).counts_per_frame

    @property
    def longest_on(self) -> int:
        """The largest gray scale that the datasheet advises on the PLL."""
        return int(self.datasheet.limit("reg.range").high)

    @property
    def on_duty(self) -> float:  # type: ignore[override]
        return self.longest_on / self.counts

    def at(self, address: int) -> "Aat2400":
        """The driver of another device on the same bus."""
        return type(self)(self.host, self.datasheet, address)

    def enable(self) -> None:
        super().enable()
        self._enabled = True
        self._await_lock()

    def shut_down(self) -> None:
        super().shut_down()
        self._enabled = self._locked = False

    def turn_on(self) -> None:
        self.enable()
        if self.frame_period is None:
            self.start_frames()
        self.set_gray_scale(dict.fromkeys(self.datasheet.sinks, self.longest_on))
        self.set_code(self.datasheet.brightest)
        self.host.wait(2 * (self.frame_period or 0))

    def move_outputs(self) -> Iterator[str]:
        yield from super().move_outputs()
        self.set_channels([])
        self.start_frames()
        self.set_gray_scale(dict.fromkeys(self.datasheet.sinks, self.counts // 2))
        for sink in self.datasheet.sinks:
            yield sink
            self.set_channels([sink])
            self.host.wait(2 * (self.frame_period or 0))

    def start_frames(self) -> None:
        """VSYNC of 4,096 counts a frame, on the PLL or with a GSCLK as its mode says."""
        if self.mode == "gsclk":
            self.start_vsync(_DEFAULT_GSCLK / self.counts, _DEFAULT_GSCLK)
        else:
            self.start_vsync()

    def stop_frames(self) -> None:
        """Hold VSYNC and GSCLK low."""
        for line in ("vsync", "gsclk"):
            self.host.set_line(line, 0)
        self.frame_period = None

    def play_frames(self, frame: Trace) -> None:
        """Repeat one frame of VSYNC, and perhaps of GSCLK, with no check of it, and wait until the chip follows."""
        self.host.repeat(frame)
        self.frame_period, self._on_gsclk, self._locked = (
            frame.end * 1e-9,
            "gsclk" in frame.lines,
            False,
        )
        self._await_lock()

    def _await_lock(self) -> None:
        if self.frame_period and not self._locked:
            self.host.wait(
                2 * self.frame_period
                + (0 if self._on_gsclk else self.datasheet.number("lock_time"))
            )
            self._locked = self._enabled

    def start_vsync(self, frequency: float = DEFAULT_VSYNC, gsclk: float | None = None) -> None:
        """VSYNC until the next command, on the PLL or with a GSCLK, and the wait for the chip to follow it."""
        if not frequency > 0 or (gsclk is not None and not gsclk >= 4 * frequency):
            raise Refused("VSYNC must be above zero, and GSCLK at least four times as fast")
        period = 1 / frequency
        if gsclk is None:
            self.require("vsync.frequency", frequency)
            waveform = pattern("vsync", [(0, 0.9 * period), (1, 0.1 * period)])
        else:
            self.require("short-frames", period)
            self.require("gsclk.t_high", 0.5 / gsclk)
            waveform = self.clocked_frame(round(gsclk / frequency), 0.5 / gsclk, 0.5 / gsclk)
        self.play_frames(waveform)

    @staticmethod
    def clocked_frame(clocks: int, high: float, low: float, lead: float | None = None) -> Trace:
        """One frame of GSCLK. VSYNC rises `lead` before the third rising clock; by default on the falling one."""
        high_ns, low_ns = nanoseconds(high), nanoseconds(low)
        period = high_ns + low_ns
        rises = np.arange(clocks, dtype=np.int64) * period + low_ns
        edges = np.column_stack([rises, rises + high_ns]).ravel()[:-1]
        rise = int(rises[2]) - (low_ns if lead is None else nanoseconds(lead))
        vsync = Line(0, np.array([rise, rise + max(clocks // 10, 1) * period]))
        frame = pattern("vsync", [(0, clocks * period * 1e-9)])
        return Trace({"vsync": vsync, "gsclk": Line(0, edges)}, 0, frame.end, frame.timebase)

    def set_dot(self, values: Mapping[str, int]) -> None:
        """Write DOT registers, which set each sink's current while it conducts."""
        self.write({f"DOT{self._number(sink)}": value for sink, value in values.items()})

    def set_gray_scale(self, values: Mapping[str, int]) -> None:
        """Write both halves of GS registers: the counts for which each sink conducts in a frame."""
        self._write_words("GS", values)

    def set_delay(self, values: Mapping[str, int]) -> None:
        """Write both halves of DLY registers: the counts from VSYNC until each sink turns on."""
        self._write_words("DLY", values)

    def set_channels(self, lit: Iterable[str]) -> None:
        """Write the CTL registers so that these sinks are on and the others off."""
        wanted = {self._number(sink) for sink in lit}
        self.write_fields(
            [
                (sink.enable, int(layout.number(name) in wanted))
                for name, sink in self.datasheet.sinks.items()
            ]
        )

    def set_reporting(self, masks: Mapping[str, str]) -> None:
        """What the FAULT pin reports for each sink: "both", "short only", "open only" or "none"."""
        sheet, meanings = self.datasheet, layout.meanings(self.datasheet, "CS16_REPORTING")
        for sink, mask in masks.items():
            self._number(sink)
            if mask not in meanings:
                raise Refused(f"{mask!r} is no reporting mask; choose from {', '.join(meanings)}")
        self.write_fields(
            [
                (layout.fault_field(sheet, "FAULT_REPORTING", s), meanings.index(m))
                for s, m in masks.items()
            ]
        )

    def report_warnings(self, wanted: bool) -> None:
        """Whether the FAULT pin reports the thermal warning as well as the shutdown."""
        self.write(
            {
                f"OTMP{n}": 0 if wanted else layout.CONFIG_BIT
                for n in layout.chips(self.datasheet).values()
            }
        )

    def faults(self) -> dict[str, str]:
        """The sinks that are "open" or "short" at this moment."""
        sheet = self.datasheet
        fields = {sink: layout.fault_field(sheet, "FAULT", sink) for sink in sheet.sinks}
        names = list(dict.fromkeys(field.register.name for field in fields.values()))
        values = dict(zip(names, self.read_burst(names[0], len(names)), strict=True))
        codes = {sink: field.of(values[field.register.name]) for sink, field in fields.items()}
        return {
            sink: layout.meanings(sheet, f"{sink}_FAULT")[code]
            for sink, code in codes.items()
            if code
        }

    def lasting_faults(self) -> dict[str, str]:
        """Those that show for most of a frame, as a short's flag means nothing in a sink's first millisecond.

        A host cannot choose where in a frame its read falls, so it reads until the capture shows one in each part of
        the frame. A frame lies between two reads, since a read may clear a flag.
        """
        if (period := self.frame_period) is None:
            raise Refused("faults are watched only while VSYNC runs; call start_vsync")
        parts = 5 if period > 4 * self.datasheet.limit("short-time").high else 13
        looks: dict[int, dict[str, str]] = {}
        onward = 0.0
        for attempt in range(_MOST_LOOKS * parts):
            self.host.wait((1 + onward % 1) * period)
            found, lag = self.faults(), self.host.lag("vsync", "cs", 2 * period + _CAPTURE_DELAY)
            phase = attempt / parts if lag is None else lag / period
            looks[int(phase * parts) % parts] = found
            if not (missing := set(range(parts)) - set(looks)):
                break
            # Aim at a part that is missing, and once that has failed, elsewhere each time.
            onward = (min(missing) + 0.5) / parts - phase + 0.382 * (attempt + 1 - len(looks))
        seen = Counter(fault for found in looks.values() for fault in found.items())
        return dict(fault for fault, count in seen.items() if 2 * count > len(looks))

    def temperatures(self) -> dict[str, str]:
        """For "master" and "slave": "normal", "warning" or "shutdown"."""
        meanings = layout.meanings(self.datasheet, "SLAVE_TEMPERATURE")
        return {
            chip: meanings[self.read(f"OTMP{n}") & 3]
            for chip, n in layout.chips(self.datasheet).items()
        }

    def detect_shorts(self, sinks: Iterable[str] | None = None) -> set[str]:
        """The datasheet's procedure: unmask, conduct for over 1 ms, and read the faults while still conducting.

        Give the sinks in use if some are tied off. The registers are put back afterwards.
        """
        if (
            self.frame_period is None
            or self.frame_period < 2 * self.datasheet.limit("short-time").high
        ):
            raise Refused(
                "short detection needs VSYNC running, with frames of 2 ms or more; call start_vsync"
            )
        used = list(self.datasheet.sinks if sinks is None else sinks)
        touched = [
            name
            for name in self.datasheet.registers
            if name.startswith(("GS", "CTL", "FAULT_REPORTING"))
        ]
        saved = {name: self.read(name) for name in touched}
        self.set_reporting(dict.fromkeys(used, "both"))
        self.set_gray_scale(dict.fromkeys(used, self.longest_on))
        self.set_channels(used)
        self.host.wait(2 * self.frame_period)
        shorted = {sink for sink, fault in self.lasting_faults().items() if fault == "short"}
        self.write(saved)
        return shorted

    def _write_words(self, row: str, values: Mapping[str, int]) -> None:
        halves: dict[str, int] = {}
        for sink, value in values.items():
            if not 0 <= value < self.counts:
                raise Refused(
                    f"{row}{self._number(sink)} cannot be {value}: give 0 to {self.counts - 1}"
                )
            halves |= {
                f"{row}{self._number(sink)}_LSB": value & 0xFF,
                f"{row}{self._number(sink)}_MSB": value >> 8,
            }
        self.write(halves)

    def _number(self, sink: str) -> int:
        if sink not in self.datasheet.sinks:
            raise Refused(
                f"{self.datasheet.part} has no sink {sink!r}; choose from {', '.join(self.datasheet.sinks)}"
            )
        return layout.number(sink)


clocked_frame = Aat2400.clocked_frame
DRIVER = Aat2400
