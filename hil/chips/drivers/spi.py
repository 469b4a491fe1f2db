"""Driving an SPI register device."""

from hil.buses.waveforms import SpiTiming
from hil.chips.drivers.registers import RegisterDriver


class SpiDriver(RegisterDriver):
    """Each frame begins with the device's address, if it has one. Set `timing` to replace the bench's own."""

    timing: SpiTiming | None = None

    def send(self, payload: bytes) -> None:
        self.host.spi(self._device() + payload, self.timing)

    def fetch(self, register: int, count: int) -> bytes:
        header = bytearray([*self._device(), register])
        header[0] |= self.datasheet.interface.read_bit
        return self.host.spi(bytes(header) + bytes(count), self.timing)[len(header) :]

    def _device(self) -> bytes:
        return b"" if self.address is None else bytes([self.address])
