"""The driver of a register device on SPI."""

from collections.abc import Iterator
from contextlib import contextmanager

from hil.buses.spi import SpiFormat
from hil.buses.waveforms import SpiMaster, SpiTiming
from hil.chips.drivers.registers import RegisterDriver
from hil.trace.builder import TraceBuilder
from hil.trace.trace import nanoseconds

# Our own choices: a phase in seconds that is slow enough for any part, and how long before a
# sampling edge `driving` stops the clock.
_SLOW = 10e-6
_SLOW_TIMING = SpiTiming(_SLOW, _SLOW, _SLOW, _SLOW, _SLOW)
_PAUSE_LEAD_NANOSECONDS = 1000


class SpiDriver(RegisterDriver):
    """Writes and reads registers over SPI. Each frame begins with the device address, if any.

    Attributes:
        timing: If set, it replaces the bench's default SPI timing.
    """

    timing: SpiTiming | None = None

    def send(self, payload: bytes) -> None:
        self._transfer(payload, self.datasheet.map.access.write_bit)

    def send_command(self, code: int) -> None:
        register_map = self.datasheet.map
        write_bit = register_map.access.write_bit
        # If one code contains the write bit, the file gives each code as it is on the wire.
        codes_are_whole = any(other & write_bit for other in register_map.commands)
        if codes_are_whole and self.address is None:
            self._transfer(bytes([code]), 0)
        else:
            super().send_command(code)

    def fetch(self, register: int, count: int) -> bytes:
        payload = bytes([register]) + bytes(count)
        answer = self._transfer(payload, self.datasheet.map.access.read_bit)
        return answer[-count:]

    def move_outputs(self) -> Iterator[str]:
        # MISO idles high, so only the read of a value with a zero bit moves it.
        registers = self.datasheet.registers.values()
        names = [register.name for register in registers if register.default not in (None, 0xFF)]
        if names and self.datasheet.interface.readable:
            self.enable()
            yield "miso"
            self.read(names[0])

    @contextmanager
    def driving(self, line: str, level: int) -> Iterator[None]:
        """Hold the `line` MISO at `level`, by pausing in the read of a bit with that value."""
        if line != "miso":
            yield
            return
        sheet = self.datasheet
        register = sheet.scratch_register
        self.write({register.name: register.writable if level else 0})

        payload = bytes([sheet.map.header(register.address, 1)]) + bytes(register.size)
        data = self._frame(payload, sheet.map.access.read_bit)
        spi_format = SpiFormat(sheet.interface.mode)
        builder = TraceBuilder({"clk": spi_format.idle_clock, "mosi": 0, "miso": 0, "cs": 1})
        SpiMaster(builder, _SLOW_TIMING, spi_format).transfer(data)
        builder.advance(nanoseconds(_SLOW))
        frame = builder.trace().only(("clk", "mosi", "cs"))

        # Pause at the lowest writable bit. Bit 0 is sampled by the last edge, bit 1 by the one
        # before it, and so on.
        sampling_edges = frame["clk"].rises if spi_format.samples_on_rise else frame["clk"].falls
        writable_on_wire = int.from_bytes(register.to_bytes(register.writable), "big")
        lowest_bit = writable_on_wire & -writable_on_wire
        edge = int(sampling_edges[-lowest_bit.bit_length()])
        with self._paused_at(frame, edge - _PAUSE_LEAD_NANOSECONDS):
            yield

    def _transfer(self, payload: bytes, direction: int) -> bytes:
        return self.host.spi(self._frame(payload, direction), self.timing)

    def _frame(self, payload: bytes, direction: int) -> bytes:
        """Return the bytes on MOSI. Every chip of a daisy chain gets the same bytes."""
        frame = bytearray()
        if self.address is not None:
            frame.append(self.address)
        if self.datasheet.interface.register_byte:
            frame += payload
        else:
            frame += payload[1:]
        frame[0] |= direction
        return bytes(frame) * int(self.datasheet.board.get("chain", 1))
