"""The emulator as a station: it can do everything, exactly."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from hil.benches.capability import Capability
from hil.benches.emulator.circuit import Circuit
from hil.benches.emulator.timing import i2c_timing, spi_timing
from hil.benches.station import Shot, Station
from hil.buses.spi import SpiFormat
from hil.buses.waveforms import I2cMaster, I2cMessage, I2cReply, I2cTiming, SpiMaster, SpiTiming
from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.models.base import Corner, Led, Model
from hil.errors import unknown
from hil.trace.trace import Trace, nanoseconds
from hil.verdict.limit import Measurement

# Idle lines for longer than any off timeout, so that the record itself shows the chip shut down.
_LEAD_IN = 1.2e-3


class Emulator(Station):
    """Ideal instruments around a `Circuit`, which each `begin` builds anew."""

    emulated = fast = True
    capabilities = frozenset(Capability)
    circuit: Circuit

    def __init__(self, name: str, corner: Corner, defect: Defect | None) -> None:
        self.name = name
        self.instruments = {"all": "ideal, in virtual time"}
        self._corner = corner
        self._defect = defect
        self._repeating: dict[int, tuple[Trace, int]] = {}  # Each waveform, and when its present round ends.

    def begin(self, sheet: Datasheet, addresses: Sequence[int | None]) -> None:
        self.circuit = Circuit(sheet, self._corner, self._defect, addresses)
        self._repeating = {}
        self._i2c_timing, self._spi_timing = i2c_timing(sheet), spi_timing(sheet)
        self.set_supply(sheet.supply)
        self.wait(_LEAD_IN)

    def end(self) -> None:
        pass

    def trace(self) -> Trace:
        return self.circuit.trace()

    def set_line(self, line: str, level: int) -> None:
        self._release([line])
        self.circuit.set(line, level)

    def wait(self, seconds: float) -> None:
        self.circuit.advance(nanoseconds(seconds))

    def play(self, waveform: Trace) -> None:
        self._release(list(waveform.lines))
        self.circuit.schedule(waveform)
        self.circuit.advance(waveform.end)

    def repeat(self, waveform: Trace) -> None:
        self._release(list(waveform.lines))
        clock, key = self.circuit.clock, self.circuit.clock.now + 1 + max(self._repeating, default=0)

        def next_round(first: bool = False) -> None:
            if first or key in self._repeating:
                self._repeating[key] = (waveform, clock.now + waveform.end)
                self.circuit.schedule(waveform)
                clock.at(clock.now + waveform.end, next_round)

        next_round(first=True)

    def i2c(self, messages: Sequence[I2cMessage], timing: I2cTiming | None) -> list[I2cReply]:
        master = I2cMaster(self.circuit, timing or self._i2c_timing)
        replies = [master.transfer(message) for message in messages]
        self.wait(5e-6)
        return replies

    def spi(self, data: bytes, timing: SpiTiming | None) -> bytes:
        mode = self.circuit.chip.sheet.interface.mode
        return SpiMaster(self.circuit, timing or self._spi_timing, SpiFormat(mode)).transfer(data)

    def measure(self, node: str, unit: str) -> Measurement:
        period = max((waveform.end for waveform, _ in self._repeating.values()), default=0)
        return Measurement(self.circuit.mean(self._reader(node, unit), period), 0, unit, node)

    def set_supply(self, volts: float) -> None:
        for chip in self.circuit.chips:
            chip.set_supply(volts)

    def set_temperature(self, celsius: float, zone: str) -> None:
        self.circuit.chip.set_temperature(celsius, zone)

    def set_led(self, sink: str, state: Led) -> None:
        chip, name = self._locate(sink)
        chip.set_led(name, state)

    def force(self, node: str, volts: float | None) -> None:
        self.circuit.chip.force(node, volts)

    @contextmanager
    def scope(self, node: str, unit: str, step: float) -> Iterator[Shot]:
        shot, read, clock = Shot(step), self._reader(node, unit), self.circuit.clock
        running = True

        def sample() -> None:
            if running:
                shot.times.append(clock.now * 1e-9)
                shot.values.append(read() + (self.circuit.chip.ripple(node) if unit == "V" else 0))
                clock.at(clock.now + nanoseconds(step), sample)

        sample()
        try:
            yield shot
        finally:
            running = False

    def _release(self, lines: list[str]) -> None:
        """Let any waveform on these lines finish its round, so that it leaves no runt pulse."""
        for key, (waveform, round_end) in list(self._repeating.items()):
            if any(line in waveform.lines for line in lines):
                del self._repeating[key]
                self.circuit.clock.run_until(max(round_end, self.circuit.clock.now))

    def _reader(self, node: str, unit: str) -> Callable[[], float]:
        chip, name = self._locate(node)
        return lambda: chip.current(name) if unit == "A" else chip.voltage(name)

    def _locate(self, node: str) -> tuple[Model, str]:
        """With several chips on the bus, "A4:CS3" is a node of the one at address A4h."""
        address, _, name = node.rpartition(":")
        chips = {"": self.circuit.chip} | {f"{chip.address or 0:02X}": chip for chip in self.circuit.chips}
        if address.upper() not in chips:
            raise unknown("address", address, filter(None, chips))
        return chips[address.upper()], name
