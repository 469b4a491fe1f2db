"""The base class of emulated register devices.

It holds the registers and the pointer. The model of each bus turns edges into bytes for it.
"""

from hil.chips.facts import Register
from hil.chips.models.base import Corner, Model
from hil.chips.models.process_variation import Quirk
from hil.chips.portable.register_map import ANY_VALUE, Effect, from_bcd, holds, value_of
from hil.trace.trace import nanoseconds

# What a register with no stated default holds. It differs by corner, so that a test fails if it
# relies on the value.
_UNSTATED = {Corner.MIN: 0x00, Corner.TYP: 0xA5, Corner.MAX: 0xFF}
# The pointer's value while it points at no register.
END = -1
# An assumption of the emulator: a chip needs this share of the longest busy or wake time.
_BUSY_SHARE = 0.9


class RegisterModel(Model):
    """An emulated chip with registers. A low enable or a loss of power restores their defaults.

    A family overrides `write` and `read` for registers with special behaviour, and `sink_share` if
    the register map cannot express its currents. `Model` lists the other methods.

    Attributes:
        registers: The value of each register, by address.
        busy_until: The time until which the chip is busy with a command.
    """

    _listens_from = busy_until = 0

    def reset(self) -> None:
        super().reset()
        self.restore_defaults()

    def restore_defaults(self) -> None:
        """Set all registers to their power-on values."""
        self.registers = {
            address: self._power_on_value(register) & register.mask
            for address, register in self.sheet.register_at.items()
        }
        self._clear_invalid_digits()
        self._latched = dict(self.registers) if self.sheet.map.is_latched else None
        self._pointer, self._flags, self._expects_header = END, 0, True
        # The bytes of the pointer's register that were received so far, or are still to be sent.
        self._received = bytearray()
        self._unsent = b""
        self._in_command_data = False

    def _clear_invalid_digits(self) -> None:
        """Give each BCD field a valid number, as a register with no default may have any bits."""
        for field in self.sheet.map.fields.values():
            if field.bcd and from_bcd(value_of(field.bits, self.registers) or 0) is None:
                for address, shift, width in field.bits:
                    self.registers[address] &= ~(((1 << width) - 1) << shift)

    @property
    def in_force(self) -> dict[int, int]:
        """The registers as the sinks see them. With an update latch, they may be out of date."""
        if self._latched is None:
            return self.registers
        cells = self.sheet.map.cells
        unlatched = {
            address: self.registers[address] for address in cells if cells[address].at_once
        }
        return self._latched | unlatched

    def _power_on_value(self, register: Register) -> int:
        if register.default is not None:
            return register.default
        byte = round(self.specimen.between(register.name, 0, 0xFF, _UNSTATED.get(self.corner, 0)))
        return register.from_bytes(bytes([byte]) * register.size)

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
        """Start the chip. The soft start begins now, and the bus works after the wake time."""
        self.awake_since = self.clock.now
        longest = _BUSY_SHARE * self.sheet.wait_setting("wake_time", 0)
        wake_time = self.specimen.between("wake time", 0, longest, usual=0)
        self._listens_from = self.clock.now + nanoseconds(wake_time)

    def disable(self) -> None:
        """Reset the chip as its enable falls. A random chip may keep its registers."""
        before_reset = self.registers
        self.reset()
        if self.specimen.does(Quirk.KEEPS_REGISTERS_WHILE_DISABLED):
            self.registers = before_reset

    def on_bus_edge(self, pin: str, level: int) -> None:
        """Handle a `pin` other than the enable changing to `level` while the chip is awake."""
        raise NotImplementedError

    def answers_to(self, address: int) -> bool:
        """Return whether `address`, without the read bit, is this chip's device address."""
        return address == self.address

    def begin_transfer(self) -> None:
        """Prepare for the bytes that follow the device address of a frame for this chip."""
        # A register of which the last frame wrote only a part keeps its old value.
        self._received.clear()
        self._unsent = b""
        self._in_command_data = False
        self._expects_header = self.sheet.map.access.register_byte
        if not self._expects_header:
            self._pointer = min(self.registers)

    def take_header(self, byte: int) -> None:
        """Take a register `byte`. If it is a command, another register byte may follow."""
        command = self.sheet.map.command(byte)
        if command:
            self.act(command.effect, ANY_VALUE)
            if command.takes_data:
                self._pointer, self._expects_header, self._in_command_data = END, False, True
        else:
            self._pointer, self._flags = self.sheet.map.select(byte)
            self._expects_header = False

    def take_byte(self, byte: int) -> None:
        """Take the next `byte` of a write."""
        if self._expects_header:
            self.take_header(byte)
            return
        value = byte
        register = self.sheet.register_at.get(self._pointer)
        if register and register.size > 1:
            self._received.append(byte)
            if len(self._received) < register.size:
                return
            value = register.from_bytes(bytes(self._received))
            self._received.clear()
        self.write(self._pointer, value)
        self.move_on()

    def next_byte(self) -> int:
        """Return the next byte of a read. A wide register is read once, at its first byte."""
        register = self.sheet.register_at.get(self._pointer)
        if not register or register.size == 1:
            return self.read(self._pointer)
        if not self._unsent:
            self._unsent = register.to_bytes(self.read(self._pointer))
        return self._unsent[0]

    def byte_was_sent(self) -> None:
        """Go on to the register's next byte, or else to the next register."""
        self._unsent = self._unsent[1:]
        if not self._unsent:
            self.move_on()

    def move_on(self) -> None:
        """Advance the register pointer after a value was written or read."""
        register_map = self.sheet.map
        if self._in_command_data:
            return
        if register_map.is_pair(self._flags):
            self._pointer, self._expects_header = END, True
        elif register_map.moves(self._flags, self.registers):
            self._pointer = self.following(self._pointer)

    def write(self, address: int, value: int) -> None:
        """Write `value` to the writable bits at `address`. An unlisted address is ignored."""
        cell = self.sheet.map.cells.get(address)
        if cell and holds(cell.writable_when, self.registers):
            storage = address if cell.mirrors is None else cell.mirrors
            read_only_bits = self.registers[storage] & ~cell.writable
            self.registers[storage] = read_only_bits | (value & cell.writable)
            if cell.effect:
                self.act(cell.effect, value)

    def act(self, effect: Effect | None, value: int) -> None:
        """Carry out the side `effect` of a command, or of a write of `value`."""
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
        """Return the value that a read of `address` gives. An unlisted address reads zero."""
        cell = self.sheet.map.cells.get(address)
        if not cell or cell.mirrors is None:
            return self.registers.get(address, 0)
        own_bits = 0 if cell.unless is None else self.registers[cell.unless]
        return (self.registers[cell.mirrors] & ~own_bits) | (self.registers[address] & own_bits)

    def following(self, address: int) -> int:
        """Return the register after `address` in a burst, or `END` if there is none."""
        if address == END:
            return END
        following = self.sheet.map.following(address, self._flags)
        return END if following is None else following

    def sink_enabled(self, sink: str) -> bool:
        """Return whether the registers switch `sink` on. A sink with no enable bit is always on."""
        return bool(holds(self.sheet.map.outputs[sink].enables, self.in_force))

    def sink_share(self, sink: str) -> float:
        if not self.sink_enabled(sink):
            return 0.0
        return self.sheet.map.level(sink, self.in_force, self._share_at) or 0.0

    def _share_at(self, code: int) -> float:
        if code in self.sheet.codes:
            return self.step_share(code)
        # A code outside a step table is off. Without a table, a code past the range saturates.
        return 0.0 if self.sheet.steps else 1.0
