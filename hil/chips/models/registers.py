"""What emulated I2C and SPI register devices share."""

from hil.chips.facts import Register
from hil.chips.models.base import Corner, Model
from hil.chips.models.process_variation import Quirk
from hil.chips.portable.register_map import ANY_VALUE, Effect, holds
from hil.trace.trace import nanoseconds

# What a register with no stated default holds. It differs by corner, so that a test which counts on it fails.
_UNSTATED = {Corner.MIN: 0x00, Corner.TYP: 0xA5, Corner.MAX: 0xFF}
END = -1
_BUSY_SHARE = 0.9


class RegisterModel(Model):
    """Holds `registers` by address. A low enable or a loss of power puts back their defaults."""

    _listens_from = busy_until = 0

    def reset(self) -> None:
        super().reset()
        self.restore_defaults()

    def restore_defaults(self) -> None:
        """As at power-on, or on a reset by the host."""
        self.registers = {
            address: self._power_on_value(register) & register.mask
            for address, register in self.sheet.register_at.items()
        }
        self._latched = dict(self.registers) if self.sheet.map.is_latched else None
        self._pointer, self._flags, self._expects_header = END, 0, True

    @property
    def in_force(self) -> dict[int, int]:
        """The registers as the sinks have them, which on a part with an update latch is as they last were latched."""
        if self._latched is None:
            return self.registers
        return self._latched | {
            at: self.registers[at] for at, cell in self.sheet.map.cells.items() if cell.at_once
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
        longest = self.sheet.wait_setting("wake_time", 0)
        self._listens_from = self.clock.now + nanoseconds(
            self.specimen.between("wake time", 0, 0.9 * longest, 0)
        )

    def disable(self) -> None:
        """The enable fell. That resets the chip, but a drawn one may keep its registers."""
        held = self.registers
        self.reset()
        if self.specimen.does(Quirk.KEEPS_REGISTERS_WHILE_DISABLED):
            self.registers = held

    def on_bus_edge(self, pin: str, level: int) -> None:
        """An input other than the enable moved while the chip is awake."""
        raise NotImplementedError

    def answers_to(self, address: int) -> bool:
        """Whether a device address, without the read bit, is this chip's."""
        return address == self.address

    def begin_transfer(self) -> None:
        """A frame for this chip begins, and its device address is over."""
        self._expects_header = self.sheet.map.access.register_byte
        if not self._expects_header:
            self._pointer = min(self.registers)

    def take_header(self, byte: int) -> None:
        """A register byte, or a command, after which another such byte may come."""
        if command := self.sheet.map.command(byte):
            self.act(command.effect, ANY_VALUE)
        else:
            (self._pointer, self._flags), self._expects_header = self.sheet.map.select(byte), False

    def take_byte(self, byte: int) -> None:
        """The next byte of a write."""
        if self._expects_header:
            self.take_header(byte)
        else:
            self.write(self._pointer, byte)
            self.move_on()

    def move_on(self) -> None:
        """A value was written or read."""
        register_map = self.sheet.map
        if register_map.is_pair(self._flags):
            self._pointer, self._expects_header = END, True
        elif register_map.moves(self._flags, self.registers):
            self._pointer = self.following(self._pointer)

    def write(self, address: int, value: int) -> None:
        """Change a register's writable bits. An address that is not listed is ignored."""
        if cell := self.sheet.map.cells.get(address):
            home = address if cell.mirrors is None else cell.mirrors
            self.registers[home] = self.registers[home] & ~cell.writable | value & cell.writable
            if cell.effect:
                self.act(cell.effect, value)

    def act(self, effect: Effect | None, value: int) -> None:
        """Do what a command or a write sets off."""
        if not effect:
            return
        if effect.resets in (ANY_VALUE, value):
            self.restore_defaults()
        for destination, source in effect.copies:
            self.registers[destination] = (
                self.registers[source] & self.sheet.register_at[destination].mask
            )
        if effect.updates:
            self._latched = dict(self.registers)
        self.busy_until = self.clock.now + nanoseconds(_BUSY_SHARE * effect.busy)

    def read(self, address: int) -> int:
        """What the bus gets from a register; zero where none is listed."""
        cell = self.sheet.map.cells.get(address)
        if not cell or cell.mirrors is None:
            return self.registers.get(address, 0)
        own = 0 if cell.unless is None else self.registers[cell.unless]
        return self.registers[cell.mirrors] & ~own | self.registers[address] & own

    def following(self, address: int) -> int:
        """The next register of a burst. There is none after the last address."""
        following = None if address == END else self.sheet.map.following(address, self._flags)
        return END if following is None else following

    def sink_enabled(self, sink: str) -> bool:
        """Whether all its enables hold. A sink that has none is always enabled."""
        return bool(holds(self.sheet.map.outputs[sink].enables, self.in_force))

    def sink_share(self, sink: str) -> float:
        return (
            self.sink_enabled(sink) and self.sheet.map.level(sink, self.in_force, self._share_at)
        ) or 0.0

    def _share_at(self, code: int) -> float:
        codes = self.sheet.codes
        return self.step_share(code) if code in codes else 0.0 if self.sheet.steps else 1.0
