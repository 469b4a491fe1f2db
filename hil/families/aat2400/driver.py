"""The commands that a test sends to an AAT2400 with its AAT2401, or to an AAT2401 alone.

The registers are written over SPI. The sinks conduct only while VSYNC runs, so this driver also
generates VSYNC and GSCLK. A frame is one period of VSYNC.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from hil.buses.waveforms import pattern
from hil.chips.drivers.spi import SpiDriver
from hil.chips.facts import Field
from hil.errors import Refused
from hil.families.aat2400 import layout
from hil.trace.trace import Line, Trace, nanoseconds

# Our choices, in hertz, within the datasheet's F_VSYNC (55 to 250 Hz) and F_GSCLK (1 MHz).
DEFAULT_VSYNC = 200.0
_DEFAULT_GSCLK = 500e3
# Our choices for the waveforms. VSYNC is high for a tenth of a frame.
_VSYNC_DUTY = 0.1
_MIN_CLOCKS_PER_FRAME = 4
# A written value shows in the next whole frame, which ends within two frames.
_SETTLE_FRAMES = 2
# Our choices for `lasting_faults`. A frame is long if it lasts over four short-detection times.
_LONG_FRAME_RATIO = 4
_SLOTS_IN_LONG_FRAME = 5
_SLOTS_IN_SHORT_FRAME = 13
_MAX_READS_PER_SLOT = 12
_CAPTURE_DELAY = 0.1  # Seconds that a bench may need to capture a read.
_GOLDEN_STEP = 0.382  # Steps of this fraction of a frame spread evenly over the frame.


class Aat2400(SpiDriver):
    """The driver of one AAT2400 pair. Mappings are keyed by sink name, as in {"CS7": 1158}."""

    _enabled = False
    _locked = False  # Whether the chip has had time to follow the present VSYNC.
    _on_gsclk = False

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
        """Return a driver for the device at `address` on the same bus."""
        return type(self)(self.host, self.datasheet, address)

    def enable(self) -> None:
        super().enable()
        self._enabled = True
        self._await_lock()

    def shut_down(self) -> None:
        super().shut_down()
        self._enabled = False
        self._locked = False

    def turn_on(self) -> None:
        self.enable()
        if self.frame_period is None:
            self.start_frames()
        self.set_gray_scale(dict.fromkeys(self.datasheet.sinks, self.longest_on))
        self.set_code(self.datasheet.brightest)
        self._await_outputs()

    def move_outputs(self) -> Iterator[str]:
        yield from super().move_outputs()
        self.set_channels([])
        self.start_frames()
        self.set_gray_scale(dict.fromkeys(self.datasheet.sinks, self.counts // 2))
        for sink in self.datasheet.sinks:
            yield sink
            self.set_channels([sink])
            self._await_outputs()

    def _await_outputs(self) -> None:
        """Wait until the sinks have run a whole frame with the values that were last written."""
        self.host.wait(_SETTLE_FRAMES * (self.frame_period or 0))

    def start_frames(self) -> None:
        """Start frames of 4,096 counts, timed by the PLL or by GSCLK according to `mode`."""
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
        """Repeat `frame`, a trace of VSYNC and perhaps GSCLK, and wait until the chip follows.

        The trace is not checked against the datasheet, so a test can send illegal timing.
        """
        self.host.repeat(frame)
        self.frame_period = frame.end * 1e-9
        self._on_gsclk = "gsclk" in frame.lines
        self._locked = False
        self._await_lock()

    def _await_lock(self) -> None:
        """Wait until the chip follows VSYNC, unless it already does or VSYNC is not running."""
        if self._locked or not self.frame_period:
            return
        wait_time = _SETTLE_FRAMES * self.frame_period
        if not self._on_gsclk:
            wait_time += self.datasheet.number("lock_time")
        self.host.wait(wait_time)
        self._locked = self._enabled  # A chip in shutdown has to lock when it is enabled.

    def start_vsync(self, frequency: float = DEFAULT_VSYNC, gsclk: float | None = None) -> None:
        """Start VSYNC, and wait until the chip follows it.

        Args:
            frequency: The frequency of VSYNC, in hertz.
            gsclk: The frequency of GSCLK in hertz, or None to use the chip's PLL.

        Raises:
            Refused: The timing is outside the datasheet's limits.
        """
        gsclk_is_valid = gsclk is None or gsclk >= _MIN_CLOCKS_PER_FRAME * frequency
        if not (frequency > 0 and gsclk_is_valid):
            raise Refused("VSYNC must be above zero, and GSCLK at least four times as fast")
        period = 1 / frequency
        if gsclk is None:
            self.require("vsync.frequency", frequency)
            low_time = (1 - _VSYNC_DUTY) * period
            high_time = _VSYNC_DUTY * period
            waveform = pattern("vsync", [(0, low_time), (1, high_time)])
        else:
            self.require("short-frames", period)
            half_clock = 0.5 / gsclk
            self.require("gsclk.t_high", half_clock)
            clocks = round(gsclk / frequency)
            waveform = self.clocked_frame(clocks, high=half_clock, low=half_clock)
        self.play_frames(waveform)

    @staticmethod
    def clocked_frame(clocks: int, high: float, low: float, lead: float | None = None) -> Trace:
        """Return a trace of one frame of VSYNC and GSCLK, for `play_frames`.

        Args:
            clocks: The number of GSCLK periods in the frame.
            high: The high time of GSCLK, in seconds.
            low: The low time of GSCLK, in seconds.
            lead: The seconds by which VSYNC rises before the third rising edge of GSCLK.
                By default VSYNC rises on the falling edge before it.
        """
        high_ns = nanoseconds(high)
        low_ns = nanoseconds(low)
        period = high_ns + low_ns
        rises = np.arange(clocks, dtype=np.int64) * period + low_ns
        # Interleave to [rise, fall, rise, ...]. The last fall is where the frame repeats.
        edges = np.column_stack([rises, rises + high_ns]).ravel()
        gsclk = Line(0, edges[:-1])

        lead_ns = low_ns if lead is None else nanoseconds(lead)
        vsync_rise = int(rises[2]) - lead_ns
        clocks_while_high = max(int(clocks * _VSYNC_DUTY), 1)
        vsync_fall = vsync_rise + clocks_while_high * period
        vsync = Line(0, np.array([vsync_rise, vsync_fall]))

        frame = pattern("vsync", [(0, clocks * period * 1e-9)])
        return Trace({"vsync": vsync, "gsclk": gsclk}, 0, frame.end, frame.timebase)

    def set_dot(self, values: Mapping[str, int]) -> None:
        """Set each sink's current while it conducts. `values` are 0 to 255 (Table 1)."""
        self.write({f"DOT{self._number(sink)}": value for sink, value in values.items()})

    def set_gray_scale(self, values: Mapping[str, int]) -> None:
        """Set each sink's on time in a frame. `values` are 0 to 4095 counts (Tables 2 and 3)."""
        self._write_words("GS", values)

    def set_delay(self, values: Mapping[str, int]) -> None:
        """Set each sink's delay from VSYNC. `values` are 0 to 4095 counts (Tables 4 and 5)."""
        self._write_words("DLY", values)

    def set_channels(self, lit: Iterable[str]) -> None:
        """Switch on the sinks named in `lit`, and switch the others off (Tables 6 and 7)."""
        wanted = {self._number(sink) for sink in lit}
        switches: list[tuple[Field | None, int]] = []
        for name, sink in self.datasheet.sinks.items():
            is_on = layout.number(name) in wanted
            switches.append((sink.enable, int(is_on)))
        self.write_fields(switches)

    def set_reporting(self, masks: Mapping[str, str]) -> None:
        """Choose which faults of each sink the FAULT pin reports (Tables 17 to 20).

        Args:
            masks: For each sink, "both", "short only", "open only" or "none".
        """
        meanings = layout.meanings(self.datasheet, "CS16_REPORTING")
        fields = []
        for sink, mask in masks.items():
            self._number(sink)  # Refuses an unknown sink.
            if mask not in meanings:
                raise Refused(f"{mask!r} is no reporting mask; choose from {', '.join(meanings)}")
            field = layout.fault_field(self.datasheet, "FAULT_REPORTING", sink)
            fields.append((field, meanings.index(mask)))
        self.write_fields(fields)

    def report_warnings(self, wanted: bool) -> None:
        """Make the FAULT pin report thermal warnings if `wanted`. It always reports a shutdown."""
        value = 0 if wanted else layout.CONFIG_BIT
        digits = layout.chips(self.datasheet).values()
        self.write({f"OTMP{digit}": value for digit in digits})

    def faults(self) -> dict[str, str]:
        """Read the fault registers once, and return "open" or "short" for each faulty sink."""
        sheet = self.datasheet
        fields = {sink: layout.fault_field(sheet, "FAULT", sink) for sink in sheet.sinks}
        # The fault registers are adjacent, so one burst reads them all.
        names = list(dict.fromkeys(field.register.name for field in fields.values()))
        burst = self.read_burst(names[0], len(names))
        values = dict(zip(names, burst, strict=True))

        faults = {}
        for sink, field in fields.items():
            code = field.of(values[field.register.name])
            if code:
                faults[sink] = layout.meanings(sheet, f"{sink}_FAULT")[code]
        return faults

    def lasting_faults(self) -> dict[str, str]:
        """Return the faults that are flagged for most of a frame.

        One read is not enough, because a short flag means nothing in a sink's first millisecond
        of conduction. The frame is divided into slots, and the faults are read in each slot.

        Raises:
            Refused: VSYNC is not running.
        """
        period = self.frame_period
        if period is None:
            raise Refused("faults are watched only while VSYNC runs; call start_vsync")
        reads = self._read_faults_across_frame(period)
        times_flagged: Counter[tuple[str, str]] = Counter()
        for faults in reads:
            times_flagged.update(faults.items())

        lasting = {}
        for (sink, fault), count in times_flagged.items():
            if count > len(reads) / 2:
                lasting[sink] = fault
        return lasting

    def _read_faults_across_frame(self, period: float) -> list[dict[str, str]]:
        """Return one result of `faults` for each slot of the frame that a read fell into.

        A host cannot choose exactly when a read happens, so the capture shows where it fell.
        """
        # The first millisecond is a larger part of a short frame, which needs finer slots.
        if period > _LONG_FRAME_RATIO * self.datasheet.limit("short-time").high:
            slots = _SLOTS_IN_LONG_FRAME
        else:
            slots = _SLOTS_IN_SHORT_FRAME

        # A phase is a position in the frame, from 0 to 1.
        reads: dict[int, dict[str, str]] = {}
        phase_step = 0.0
        for attempt in range(_MAX_READS_PER_SLOT * slots):
            # A read may clear a flag, so let a whole frame pass to set it again.
            self.host.wait((1 + phase_step % 1) * period)
            faults = self.faults()
            lag = self.host.lag("vsync", "cs", 2 * period + _CAPTURE_DELAY)
            if lag is None:  # The bench cannot capture the read, so assume that the aim was right.
                phase = attempt / slots
            else:
                phase = lag / period
            slot = int(phase * slots) % slots
            reads[slot] = faults

            missing = set(range(slots)) - set(reads)
            if not missing:
                break
            # Aim at the middle of an empty slot. Each miss moves the aim somewhere new.
            misses = attempt + 1 - len(reads)
            target_phase = (min(missing) + 0.5) / slots
            phase_step = target_phase - phase + _GOLDEN_STEP * misses
        return list(reads.values())

    def temperatures(self) -> dict[str, str]:
        """Return "normal", "warning" or "shutdown" for the "master" and the "slave"."""
        meanings = layout.meanings(self.datasheet, "SLAVE_TEMPERATURE")
        states = {}
        for chip, digit in layout.chips(self.datasheet).items():
            code = self.read(f"OTMP{digit}") & layout.TEMPERATURE_BITS
            states[chip] = meanings[code]
        return states

    def detect_shorts(self, sinks: Iterable[str] | None = None) -> set[str]:
        """Return the shorted sinks, found by the datasheet's procedure (Fault Reporting).

        The sinks are unmasked and conduct for over 1 ms, and the faults are read while they still
        conduct. The registers are restored afterwards.

        Args:
            sinks: The sinks in use, if some are tied off. By default all are checked.

        Raises:
            Refused: VSYNC is not running, or its frames are too short.
        """
        shortest_frame = 2 * self.datasheet.limit("short-time").high
        if self.frame_period is None or self.frame_period < shortest_frame:
            raise Refused(
                "short detection needs VSYNC running, with frames of 2 ms or more; call start_vsync"
            )
        used = list(self.datasheet.sinks if sinks is None else sinks)
        saved = {}
        for name in self.datasheet.registers:
            if name.startswith(("GS", "CTL", "FAULT_REPORTING")):
                saved[name] = self.read(name)

        self.set_reporting(dict.fromkeys(used, "both"))
        self.set_gray_scale(dict.fromkeys(used, self.longest_on))
        self.set_channels(used)
        self._await_outputs()
        shorted = {sink for sink, fault in self.lasting_faults().items() if fault == "short"}
        self.write(saved)
        return shorted

    def _write_words(self, row: str, values: Mapping[str, int]) -> None:
        """Write 12-bit values to the LSB and MSB registers of `row`, "GS" or "DLY"."""
        registers: dict[str, int] = {}
        for sink, value in values.items():
            name = f"{row}{self._number(sink)}"
            if not 0 <= value < self.counts:
                raise Refused(f"{name} cannot be {value}: give 0 to {self.counts - 1}")
            registers[f"{name}_LSB"] = value & 0xFF
            registers[f"{name}_MSB"] = value >> 8
        self.write(registers)

    def _number(self, sink: str) -> int:
        """Return the number that `sink` has in register names, or refuse an unknown sink."""
        sheet = self.datasheet
        if sink not in sheet.sinks:
            choices = ", ".join(sheet.sinks)
            raise Refused(f"{sheet.part} has no sink {sink!r}; choose from {choices}")
        return layout.number(sink)


clocked_frame = Aat2400.clocked_frame
DRIVER = Aat2400
