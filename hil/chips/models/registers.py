"""What emulated I2C and SPI register devices share."""

from hil.chips.facts import Register
from hil.chips.models.base import Corner, Model
from hil.trace.trace import nanoseconds

# What a register with no stated default holds. It differs by corner, so that a test which counts on it fails.
_UNSTATED = {Corner.MIN: 0x00, Corner.TYP: 0xA5, Corner.MAX: 0xFF}
END = -1


class RegisterModel(Model):
    """Holds `registers` by address. A low enable or a loss of power puts back their defaults."""

    _listens_from = 0

    def idle_inputs(self) -> dict[str, int]:
        return {"en": 0} if self.sheet.interface.enable_pin else {}

    def reset(self) -> None:
        super().reset()
        self.registers = {
            address: self._power_on_value(register) & register.mask
            for address, register in self.sheet.register_at.items()
        }

    def _power_on_value(self, register: Register) -> int:
        if register.default is not None:
            return register.default
        return round(self.specimen.between(register.name, 0, 0xFF, _UNSTATED.get(self.corner, 0)))

    def on_power(self) -> None:
        if "en" not in self.pins or (self.pins["en"] and self.starts_tied):
            self.wake()

    def on_edge(self, pin: str, level: int) -> None:
        if pin == "en" and level:
            self.wake()
        elif pin == "en":
            self.disable()
        elif self.awake_since is not None and self.clock.now >= self._listens_from:
            self.on_bus_edge(pin, level)

    def wake(self) -> None:
        """The chip was enabled: the soft start begins, and soon the bus is heard."""
        self.awake_since = self.clock.now
        longest = self.sheet.patience("wake_time", 0)
        self._listens_from = self.clock.now + nanoseconds(self.specimen.between("wake time", 0, 0.9 * longest, 0))

    def disable(self) -> None:
        """The enable fell. That resets the chip, but a drawn one may keep its registers."""
        held = self.registers
        self.reset()
        if self.specimen.does("keeps its registers while disabled"):
            self.registers = held

    def on_bus_edge(self, pin: str, level: int) -> None:
        """An input other than the enable moved while the chip is awake."""
        raise NotImplementedError

    def answers_to(self, address: int) -> bool:
        """Whether a device address, without the read bit, is this chip's."""
        return address == self.address

    def write(self, address: int, value: int) -> None:
        """Change a register's writable bits. An address that is not listed is ignored."""
        if register := self.sheet.register_at.get(address):
            self.registers[address] = self.registers[address] & ~register.writable | value & register.writable

    def read(self, address: int) -> int:
        """What the bus gets from a register; zero where none is listed."""
        return self.registers.get(address, 0)

    def following(self, address: int) -> int:
        """The next register of a burst. There is none after the last address."""
        following = address + self.sheet.interface.step
        return END if address == END or following > 0xFF else following

    def sink_enabled(self, sink: str) -> bool:
        """Whether its switch bit is set. A sink that has none is always enabled."""
        enable = self.sheet.sinks[sink].enable
        return not enable or bool(enable.of(self.registers[enable.register.address]))

    def sink_share(self, sink: str) -> float:
        code = self.sheet.sink_code(self.sheet.sinks[sink], self.registers)
        return self.step_share(code) if code is not None and self.sink_enabled(sink) else 0.0
