"""Driving an SPI register device."""

from hil.buses.waveforms import SpiTiming
from hil.chips.drivers.registers import RegisterDriver


class SpiDriver(RegisterDriver):
    """Each frame begins with the device's address, if it has one. Set `timing` to replace the bench's own."""

    timing: SpiTiming | None = None

    def send(self, payload: bytes) -> None:
        self._transfer(payload, self.datasheet.map.access.write_bit)

    def fetch(self, register: int, count: int) -> bytes:
        return self._transfer(bytes([register]) + bytes(count), self.datasheet.map.access.read_bit)[-count:]

    def _transfer(self, payload: bytes, direction: int) -> bytes:
        frame = bytearray([] if self.address is None else [self.address])
        frame += payload[not self.datasheet.interface.register_byte :]
        frame[0] |= direction
        return self.host.spi(bytes(frame) * int(self.datasheet.board.get("chain", 1)), self.timing)
