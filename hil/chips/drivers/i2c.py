"""The driver of a register device on I2C."""

from collections.abc import Iterator
from contextlib import contextmanager

from hil.buses.waveforms import I2cMaster, I2cMessage, I2cTiming
from hil.chips.drivers.registers import RegisterDriver
from hil.chips.portable.register_map import GENERAL_CALL, SOFTWARE_RESET
from hil.errors import ChipFailure
from hil.trace.builder import TraceBuilder
from hil.trace.trace import nanoseconds

_STANDARD_MODE_HERTZ = 100e3  # From the I2C specification.
# Our own choice: a phase in seconds that is slow enough for any part.
_SLOW = 10e-6
_SLOW_TIMING = I2cTiming(_SLOW, _SLOW, _SLOW / 4, _SLOW, _SLOW, _SLOW, _SLOW)
_ACKNOWLEDGE_CLOCK = 8  # The index of a byte's ninth clock.


class I2cDriver(RegisterDriver):
    """Writes and reads registers over I2C. Every transfer raises `ChipFailure` on a NACK.

    Attributes:
        timing: If set, it replaces the bench's default I2C timing.
    """

    timing: I2cTiming | None = None

    def use_mode(self, mode: str) -> None:
        super().use_mode(mode)
        self.host.set_bus_clock(_STANDARD_MODE_HERTZ if mode == "standard" else None)

    def send(self, payload: bytes) -> None:
        if not self.datasheet.interface.register_byte:
            payload = payload[1:]
        self._transfer(I2cMessage(self.address or 0, payload))

    def fetch(self, register: int, count: int) -> bytes:
        address = self.address or 0
        interface = self.datasheet.interface
        if not interface.register_byte:
            # Every read begins at the first register, so read the earlier ones and drop them.
            addresses = range(min(self.datasheet.register_at), register, interface.step)
            earlier = sum(self.datasheet.map.size(each) for each in addresses)
            return self._transfer(I2cMessage(address, read=earlier + count))[earlier:]
        set_pointer = I2cMessage(address, bytes([register]), stop=False)
        return self._transfer(set_pointer, I2cMessage(address, read=count))

    def general_call_reset(self) -> None:
        """Reset every chip on the bus that obeys a general call, and wait for `settle`."""
        self._transfer(I2cMessage(GENERAL_CALL, bytes([SOFTWARE_RESET])))
        self.written.clear()
        self.host.wait(self.datasheet.settle)

    @contextmanager
    def driving(self, line: str, level: int) -> Iterator[None]:
        """Hold the `line` SDA at the `level` 0, by pausing while the chip acknowledges."""
        if line != "sda" or level:
            yield
            return
        builder = TraceBuilder({"scl": 1, "sda": 1})
        I2cMaster(builder, _SLOW_TIMING).transfer(I2cMessage(self.address or 0))
        builder.advance(nanoseconds(_SLOW))
        frame = builder.trace()
        acknowledge = int(frame["scl"].rises[_ACKNOWLEDGE_CLOCK])
        with self._paused_at(frame, acknowledge - nanoseconds(_SLOW / 2)):
            yield

    def _transfer(self, *messages: I2cMessage) -> bytes:
        replies = self.host.i2c(*messages, timing=self.timing)
        if not all(reply.acknowledged for reply in replies):
            first = messages[0]
            raise ChipFailure(
                f"{self.datasheet.part} at 0x{first.address:02X} "
                f"did not acknowledge {first.data.hex(' ')}"
            )
        return replies[-1].data
