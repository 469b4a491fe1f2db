"""The emulator as a `BenchBackend`: ideal instruments that have every capability."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

from hil.benches.backend import BenchBackend, Peaks, PowerOn, ScopeRecord
from hil.benches.capability import Capability
from hil.benches.emulator.circuit import Circuit
from hil.benches.emulator.default_timing import i2c_timing, spi_timing
from hil.benches.emulator.peaks import PeakDetector
from hil.benches.emulator.spi import exchange
from hil.buses.spi import SpiFormat
from hil.buses.waveforms import I2cMaster, I2cMessage, I2cReply, I2cTiming, SpiMaster, SpiTiming
from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.models.base import ROOM_TEMPERATURE, Corner, Led, Model
from hil.chips.models.parametric import reader
from hil.chips.models.spi import SpiModel
from hil.errors import unknown
from hil.trace.trace import Trace, nanoseconds
from hil.verdict.limit import Measurement

# Idle lines for longer than any off timeout, so that the record itself shows the chip shut down.
_LEAD_IN = 1.2e-3
_IDLE_AFTER_I2C = 5e-6  # Seconds, of our own choosing.


class Emulator(BenchBackend):
    """Ideal instruments around a `Circuit`, which each `begin` builds anew."""

    emulated = fast = True
    capabilities = frozenset(Capability)
    circuit: Circuit

    def __init__(self, name: str, corner: Corner, defect: Defect | None) -> None:
        self.name = name
        self.instruments = {"all": "ideal, in virtual time"}
        self._corner = corner
        self._defect = defect
        # Each repeating waveform, with the nanosecond at which its current cycle ends.
        self._repeating: dict[int, tuple[Trace, int]] = {}
        self._recording: set[int] = set()  # The id() of each ScopeRecord that is being filled.
        self._detectors: list[PeakDetector] = []

    def begin(self, sheet: Datasheet, addresses: Sequence[int | None], power: PowerOn) -> None:
        self.circuit = Circuit(sheet, self._corner, self._defect, addresses)
        self._repeating = {}
        self._i2c_timing = i2c_timing(sheet)
        self._spi_timing = spi_timing(sheet)
        if power.temperature != ROOM_TEMPERATURE:
            self.set_temperature(power.temperature, "")
        if power.tied:
            self.wait(_LEAD_IN)
        for line in power.tied:
            self.circuit.set(line, 1)
        self.set_supply(power.supply)
        self.wait(_LEAD_IN)

    def end(self) -> None:
        pass

    def now(self) -> float:
        return self.circuit.clock.now * 1e-9

    def trace(self) -> Trace:
        return self.circuit.trace()

    def probed(self) -> Collection[str]:
        return self.circuit.levels.keys()

    def recent(self, lines: Sequence[str], seconds: float) -> Trace:
        return self.circuit.recent(lines, nanoseconds(seconds))

    def level(self, line: str) -> int:
        self.wait(0)  # Run whatever is due at this moment.
        if line in self.circuit.chip.counted_pins:
            # Such a line's edges are stored in bulk, so only the trace has its level in
            # mid-waveform.
            return super().level(line)
        return self.circuit.get(line)

    def set_bus_clock(self, hertz: float | None) -> None:
        self._i2c_timing = i2c_timing(self.circuit.chip.sheet, hertz)

    def set_line(self, line: str, level: int) -> None:
        self._stop_repeating([line])
        self.circuit.set(line, level)

    def wait(self, seconds: float) -> None:
        self.circuit.advance(nanoseconds(seconds))

    def play(self, waveform: Trace) -> None:
        self._stop_repeating(list(waveform.lines))
        self.circuit.schedule(waveform)
        self.circuit.advance(waveform.end)

    def repeat(self, waveform: Trace) -> None:
        self._stop_repeating(list(waveform.lines))
        clock = self.circuit.clock
        # The key must be new, or a pending cycle of a stopped waveform would carry on under it.
        key = clock.now + 1 + max(self._repeating, default=0)
        steps = self.circuit.steps_of(waveform)

        def start_cycle(first: bool = False) -> None:
            if first or key in self._repeating:
                self._repeating[key] = (waveform, clock.now + waveform.end)
                self.circuit.begin(steps)
                clock.at(clock.now + waveform.end, start_cycle)

        start_cycle(first=True)

    def i2c(self, messages: Sequence[I2cMessage], timing: I2cTiming | None) -> list[I2cReply]:
        self._restart_detectors()
        master = I2cMaster(self.circuit, timing or self._i2c_timing)
        replies = [master.transfer(message) for message in messages]
        self.wait(_IDLE_AFTER_I2C)
        return replies

    def spi(
        self, data: bytes, timing: SpiTiming | None, bits: int | None = None, selected: bool = True
    ) -> bytes:
        self._restart_detectors()
        spi_format = SpiFormat(self.circuit.chip.sheet.interface.mode)
        timing = timing or self._spi_timing
        is_whole_frame = bits is None and selected
        if is_whole_frame and isinstance(self.circuit.chip, SpiModel):
            return exchange(self.circuit, bytes(data), timing, spi_format)
        return SpiMaster(self.circuit, timing, spi_format).transfer(data, bits, selected)

    def measure(self, node: str, unit: str) -> Measurement:
        return self.measure_each([node], unit)[0]

    def measure_each(self, nodes: Sequence[str], unit: str) -> list[Measurement]:
        # Average over one cycle of the slowest repeating waveform, such as a PWM input.
        period = max((waveform.end for waveform, _ in self._repeating.values()), default=0)
        means = self.circuit.means([self._reader(node, unit) for node in nodes], period)
        return [Measurement(mean, 0, unit, node) for node, mean in zip(nodes, means, strict=True)]

    def set_supply(self, volts: float) -> None:
        for chip in self.circuit.chips:
            chip.set_supply(volts)
        self._restart_detectors()

    def set_temperature(self, celsius: float, zone: str) -> None:
        for chip in self.circuit.chips:
            chip.set_temperature(celsius, zone)
        self._restart_detectors()

    def set_led(self, sink: str, state: Led) -> None:
        chip, name = self._locate(sink)
        chip.set_led(name, state)
        self._restart_detectors()

    def force(self, node: str, volts: float | None) -> None:
        self.circuit.force(node, volts)
        self._restart_detectors()

    def force_current(self, node: str, amperes: float, most_volts: float) -> None:
        self.circuit.force_current(node, amperes, most_volts)
        self._restart_detectors()

    def set_logic_level(self, line: str, level: int, volts: float) -> None:
        self.circuit.set_logic_level(line, level, volts)

    def arm(
        self,
        shot: ScopeRecord,
        node: str,
        unit: str,
        length: float | None,
        span: tuple[float, float],
    ) -> None:
        chip, name = self._locate(node)
        clock = self.circuit.clock
        step = max(nanoseconds(shot.step), 1)
        read = reader(chip, name, unit, ripple=True)
        self._recording.add(id(shot))

        def sample() -> None:
            if id(shot) in self._recording:
                shot.times.append(clock.now * 1e-9)
                shot.values.append(read())
                clock.at(clock.now + step, sample)

        sample()

    def read(self, shot: ScopeRecord) -> None:
        self._recording.discard(id(shot))

    @contextmanager
    def peaks(self, units: Mapping[str, str], step: float) -> Iterator[dict[str, Peaks]]:
        readers = {node: self._reader(node, unit) for node, unit in units.items()}
        detector = PeakDetector(self.circuit.clock, readers, nanoseconds(step))
        self._detectors.append(detector)
        detector.restart()
        try:
            yield detector.peaks
        finally:
            detector.stop()
            self._detectors.remove(detector)

    def _restart_detectors(self) -> None:
        """Make the peak detectors sample finely again, because a stimulus begins."""
        for detector in self._detectors:
            detector.restart()

    def _stop_repeating(self, lines: list[str]) -> None:
        """Stop any waveform on these lines. It finishes its cycle, so as to leave no runt pulse."""
        for key, (waveform, cycle_end) in list(self._repeating.items()):
            if any(line in waveform.lines for line in lines):
                del self._repeating[key]
                self.circuit.clock.run_until(max(cycle_end, self.circuit.clock.now))
        self._restart_detectors()

    def _reader(self, node: str, unit: str) -> Callable[[], float]:
        chip, name = self._locate(node)
        return reader(chip, name, unit)

    def _locate(self, node: str) -> tuple[Model, str]:
        """Return the chip that has a node, and the node's name on that chip.

        With several chips on the bus, "A4:CS3" is the node CS3 of the chip at address 0xA4.
        """
        address, _, name = node.rpartition(":")
        if not address:
            return self.circuit.chip, name
        chips = {f"{chip.address or 0:02X}": chip for chip in self.circuit.chips}
        if address.upper() not in chips:
            raise unknown("address", address, chips)
        return chips[address.upper()], name
