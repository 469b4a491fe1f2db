"""Driving an I2C register device."""

from collections.abc import Iterator
from contextlib import contextmanager

from hil.buses.waveforms import I2cMaster, I2cMessage, I2cTiming
from hil.chips.drivers.registers import RegisterDriver
from hil.errors import ChipFailure
from hil.trace.builder import TraceBuilder
from hil.trace.trace import nanoseconds

_STANDARD_MODE = 100e3
_SLOW = 10e-6


class I2cDriver(RegisterDriver):
    """A NACK is a ChipFailure. Set `timing` to replace the bench's own."""

    timing: I2cTiming | None = None

    def use_mode(self, mode: str) -> None:
        super().use_mode(mode)
        self.host.set_bus_clock(_STANDARD_MODE if mode == "standard" else None)

    def send(self, payload: bytes) -> None:
        self._transfer(
            I2cMessage(self.address or 0, payload[not self.datasheet.interface.register_byte :])
        )

    def fetch(self, register: int, count: int) -> bytes:
        address = self.address or 0
        if not self.datasheet.interface.register_byte:
            earlier = (register - min(self.datasheet.register_at)) // self.datasheet.interface.step
            return self._transfer(I2cMessage(address, read=earlier + count))[earlier:]
        return self._transfer(
            I2cMessage(address, bytes([register]), stop=False), I2cMessage(address, read=count)
        )

    @contextmanager
    def driving(self, line: str, level: int) -> Iterator[None]:
        """SDA is held low by stopping the clock in the acknowledge of the chip's address."""
        if line != "sda" or level:
            yield
            return
        builder = TraceBuilder({"scl": 1, "sda": 1})
        I2cMaster(builder, I2cTiming(_SLOW, _SLOW, _SLOW / 4, _SLOW, _SLOW, _SLOW, _SLOW)).transfer(
            I2cMessage(self.address or 0)
        )
        builder.advance(nanoseconds(_SLOW))
        frame = builder.trace()
        with self._paused_at(frame, int(frame["scl"].rises[8]) - nanoseconds(_SLOW / 2)):
            yield

    def _transfer(self, *messages: I2cMessage) -> bytes:
        replies = self.host.i2c(*messages, timing=self.timing)
        if not all(reply.acknowledged for reply in replies):
            first = messages[0]
            raise ChipFailure(
                f"{self.datasheet.part} at 0x{first.address:02X} did not acknowledge {first.data.hex(' ')}"
            )
        return replies[-1].data
