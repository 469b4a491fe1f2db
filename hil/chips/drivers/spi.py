"""Driving an SPI register device."""

from collections.abc import Iterator
from contextlib import contextmanager

from hil.buses.spi import SpiFormat
from hil.buses.waveforms import SpiMaster, SpiTiming
from hil.chips.drivers.registers import RegisterDriver
from hil.trace.builder import TraceBuilder
from hil.trace.trace import nanoseconds

_SLOW = 10e-6


class SpiDriver(RegisterDriver):
    """Each frame begins with the device's address, if it has one. Set `timing` to replace the bench's own."""

    timing: SpiTiming | None = None

    def send(self, payload: bytes) -> None:
        self._transfer(payload, self.datasheet.map.access.write_bit)

    def fetch(self, register: int, count: int) -> bytes:
        return self._transfer(bytes([register]) + bytes(count), self.datasheet.map.access.read_bit)[
            -count:
        ]

    def move_outputs(self) -> Iterator[str]:
        telling = [
            each.name
            for each in self.datasheet.registers.values()
            if each.default not in (None, 0xFF)
        ]
        if telling and self.datasheet.interface.readable:
            self.enable()
            yield "miso"
            self.read(telling[0])

    @contextmanager
    def driving(self, line: str, level: int) -> Iterator[None]:
        """MISO is held by stopping the clock in the read of a register whose bits are all at that level."""
        if line != "miso":
            yield
            return
        sheet = self.datasheet
        register = sheet.scratch_register
        self.write({register.name: register.writable * level})
        data = self._frame(
            bytes([sheet.map.header(register.address, 1), 0]), sheet.map.access.read_bit
        )
        form = SpiFormat(sheet.interface.mode)
        builder = TraceBuilder({"clk": form.idle_clock, "mosi": 0, "miso": 0, "cs": 1})
        SpiMaster(builder, SpiTiming(*[_SLOW] * 5), form).transfer(data)
        builder.advance(nanoseconds(_SLOW))
        frame = builder.trace().only(("clk", "mosi", "cs"))
        sampling = frame["clk"].rises if form.samples_on_rise else frame["clk"].falls
        with self._paused_at(
            frame, int(sampling[-(register.writable & -register.writable).bit_length()]) - 1000
        ):
            yield

    def _transfer(self, payload: bytes, direction: int) -> bytes:
        return self.host.spi(self._frame(payload, direction), self.timing)

    def _frame(self, payload: bytes, direction: int) -> bytes:
        frame = bytearray([] if self.address is None else [self.address])
        frame += payload[not self.datasheet.interface.register_byte :]
        frame[0] |= direction
        return bytes(frame) * int(self.datasheet.board.get("chain", 1))
