"""The driver of an AS²Cwire part."""

from hil.buses.waveforms import burst, pattern
from hil.chips.drivers.registers import RegisterDriver
from hil.chips.drivers.s2cwire import PulseDriver
from hil.chips.schema import AS2C_MOST_DATA
from hil.errors import Refused


class As2cDriver(RegisterDriver, PulseDriver):
    """Writes a register as two bursts on EN/SET: one for the address, and one for the value."""

    @property
    def enable_lines(self) -> tuple[str, ...]:
        return ("en",)

    def shut_down(self) -> None:
        self.written.clear()
        PulseDriver.shut_down(self)

    def send(self, payload: bytes) -> None:
        values = payload[1::2]  # Addresses and values alternate.
        if not all(1 <= value <= AS2C_MOST_DATA for value in values):
            raise Refused(f"an AS²Cwire value is 1 to {AS2C_MOST_DATA} edges")
        phases = [
            phase
            for edges in payload
            for phase in burst(edges, self.pulse, self.pulse, self.latch_wait)
        ]
        self.host.play(pattern("en", phases))
