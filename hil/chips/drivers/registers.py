"""The base class of the drivers for register devices, on I2C, SPI and AS²Cwire.

It turns the names of registers and fields into bytes, by the part's register map. The driver of
each bus then moves those bytes, in `send` and `fetch`.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from hil.chips.datasheet import Datasheet
from hil.chips.drivers.base import Driver, Host
from hil.chips.facts import Field, Register
from hil.chips.portable.register_map import Condition, FieldSpec, value_of, width_of
from hil.errors import ChipFailure, Refused, unknown

if TYPE_CHECKING:
    from hil.chips.portable.register_map import Bits

# Our own choice of the seconds to wait after EN rises, for a part that states no `wake_time`.
_WAKE_TIME = 1e-3

# A value for some bits, which may span several registers.
_Setting = tuple["Bits", int]
# The (address, value) pairs that go into one transfer.
_Run = list[tuple[int, int]]


class RegisterDriver(Driver):
    """Writes and reads a chip's registers and fields by name.

        chip.write({"CTRL": 0x80, "mode": "fast"})
        assert chip.read("CTRL") & 0x80

    The arguments `host`, `datasheet` and `address` are those of `Driver`.

    Attributes:
        written: The last value written to each register, by name. With it, a field can be changed
            without a read, which a write-only chip would not allow.
    """

    def __init__(self, host: Host, datasheet: Datasheet, address: int | None = None) -> None:
        super().__init__(host, datasheet, address)
        self.written: dict[str, int] = {}

    @property
    def enable_lines(self) -> tuple[str, ...]:
        return ("en",) if self.datasheet.interface.enable_pin else ()

    def enable(self) -> None:
        """Raise EN and wait for `wake_time`, on a part that has the pin."""
        if self.datasheet.interface.enable_pin:
            self.host.set_line("en", 1)
            self.host.wait(self.datasheet.wait_setting("wake_time", _WAKE_TIME))

    def shut_down(self) -> None:
        """Pull EN low. On a part without that pin, switch off or dim every sink instead."""
        if self.datasheet.interface.enable_pin:
            self.written.clear()
            super().shut_down()
            return

        dimmest = min(self.datasheet.codes, key=self.datasheet.fraction, default=0)
        switches: list[_Setting] = []
        levels: list[_Setting] = []
        for output in self.datasheet.map.outputs.values():
            if output.enables:
                switches.append(self._setting_for(output.enables[0], holds=False))
            elif output.levels:
                levels.append((output.levels[0].bits, dimmest))
        self._write_bits(switches + levels)
        self._send_update()

    def enable_bursts(self) -> None:
        """Turn auto-increment on, in a part that has a register bit for it."""
        increment = self.datasheet.map.access.increment
        if isinstance(increment, Condition):
            self._write_bits([self._setting_for(increment, holds=True)])

    def join_group(self) -> None:
        """Make the chip listen to its group addresses, in a part whose registers decide that."""
        conditions = self.datasheet.map.access.group_when
        self._write_bits([self._setting_for(condition, holds=True) for condition in conditions])

    def turn_on(self) -> None:
        self.enable()
        if self.datasheet.sinks:
            self._set_all_sinks(self.datasheet.brightest if self.datasheet.codes else 0)

    def set_code(self, code: int) -> None:
        """Turn every sink on at the step `code`, with any further dimming at its maximum.

        Raises:
            Refused: The part has no such code.
        """
        self.datasheet.fraction(code)  # This raises for an unknown code.
        self._set_all_sinks(code)

    def _set_all_sinks(self, code: int) -> None:
        outputs = self.datasheet.map.outputs.values()
        settings: list[_Setting] = []
        for output in outputs:
            for index, factor in enumerate(output.levels):
                maximum = (1 << width_of(factor.bits)) - 1
                settings.append((factor.bits, code if index == 0 else maximum))
                settings.append((factor.minus, 0))

        conditions = [condition for output in outputs for condition in output.enables]
        for output in outputs:
            if output.levels:
                conditions += output.levels[0].when
        settings += [self._setting_for(condition, holds=True) for condition in conditions]
        self._write_bits(settings)
        self._send_update()

    def _setting_for(self, condition: Condition, holds: bool) -> _Setting:
        """Return a condition's bits, with their lowest value for which its result is `holds`."""
        must_match = holds != condition.negated
        if not condition.codes:
            return condition.bits, int(must_match)
        if must_match:
            return condition.bits, min(condition.codes)
        others = set(range(len(condition.codes) + 1)) - set(condition.codes)
        return condition.bits, min(others)

    def _send_update(self) -> None:
        """Make the sinks take up the new values, on a part with an update latch."""
        register_map = self.datasheet.map
        for code, command in register_map.commands.items():
            if command.effect and command.effect.updates:
                self.send_command(code)
                return
        for address, cell in register_map.cells.items():
            if cell.effect and cell.effect.updates:
                self.send(bytes([address]) + bytes(cell.size))
                return

    def write_fields(self, fields: Sequence[tuple[Field | None, int]]) -> None:
        """Write `fields`, given as (field, value) pairs. A field that is None is skipped.

        The other bits of each register keep what this driver last wrote. Before any write, they
        get their default, or else zero.
        """
        settings: list[_Setting] = []
        for field, value in fields:
            if field:
                bits = ((field.register.address, field.shift, field.width),)
                settings.append((bits, value))
        self._write_bits(settings)

    def _write_bits(self, settings: Sequence[_Setting]) -> None:
        self.write(self._merged({}, settings))

    def _merged(self, values: dict[str, int], settings: Sequence[_Setting]) -> dict[str, int]:
        """Put `settings` into the registers in `values`, and return `values`."""
        for bits, value in settings:
            # Begin with the least significant part, and shift each part out of the value.
            for address, shift, width in reversed(bits):
                register = self.datasheet.register_at[address]
                before = values.get(register.name, self._last_value(register))
                field = Field(register, shift, width)
                after = field.into(before, value & field.largest)
                values[register.name] = after & register.writable
                value >>= width
        return values

    def _last_value(self, register: Register) -> int:
        return self.written.get(register.name, register.default or 0)

    def write(self, values: Mapping[str, int | str]) -> None:
        """Write registers and fields, in as few transfers as the chip allows.

        Args:
            values: The value for each register or field, by name. A field also takes the name of
                one of its codes.

        Raises:
            InputError: The part has no register or field of that name.
            Refused: A value does not fit, or a register may not be written.
        """
        fields = self.datasheet.map.fields
        settings = [
            (fields[name].bits, self._code(fields[name], value))
            for name, value in values.items()
            if name in fields
        ]
        registers = {
            name: self._checked(name, value) for name, value in values.items() if name not in fields
        }
        registers = self._merged(registers, settings)
        if registers and not self.datasheet.map.access.register_byte:
            registers = self._with_earlier_registers(registers)

        for run in self._split_into_runs(registers):
            self._send_run(run)
        self.written.update(registers)

    def _with_earlier_registers(self, values: dict[str, int]) -> dict[str, int]:
        """Add the registers before these, for a part whose frames begin at the first register."""
        last_address = max(self.datasheet.register(name).address for name in values)
        earlier = {
            register.name: self._last_value(register)
            for register in self.datasheet.registers.values()
            if register.address <= last_address
        }
        return earlier | values

    def _split_into_runs(self, values: dict[str, int]) -> list[_Run]:
        """Group the writes, in their order, into runs that one transfer can carry."""
        access = self.datasheet.map.access
        can_increment = access.increment is not False and not isinstance(
            access.increment, Condition
        )
        allows_bursts = can_increment and not access.frame_bytes and access.bus != "as2cwire"

        runs: list[_Run] = []
        for name, value in values.items():
            address = self.datasheet.register(name).address
            if not (allows_bursts and runs and self._continues(runs[-1], address)):
                runs.append([])
            runs[-1].append((address, self._checked(name, value)))
        return runs

    def _continues(self, run: _Run, address: int) -> bool:
        register_map = self.datasheet.map
        if register_map.access.pairs:
            return True
        last_address, _ = run[-1]
        return address == register_map.following(last_address, register_map.burst_flag)

    def _send_run(self, run: _Run) -> None:
        register_map = self.datasheet.map
        payload = bytearray()
        for address, value in run:
            if register_map.access.pairs:
                payload.append(address)
            elif not payload:
                payload.append(register_map.header(address, len(run)))
            payload += self.datasheet.register_at[address].to_bytes(value)
        self.send(bytes(payload))

        effects = [register_map.cells[address].effect for address, _ in run]
        busy_seconds = max((effect.busy for effect in effects if effect), default=0)
        if busy_seconds:
            self.host.wait(busy_seconds)

    def _checked(self, name: str, value: int | str) -> int:
        """Return `value` if it may be written to the register `name`, or else raise Refused."""
        register = self.datasheet.register(name)
        if register.reserved or not register.writable:
            raise Refused(f"{name} may not be written ({register.source})")
        if isinstance(value, str) or value < 0 or value & ~register.writable:
            shown = repr(value) if isinstance(value, str) else hex(value)
            raise Refused(
                f"{shown} does not fit {name}, whose writable bits are {register.writable:#04x}"
            )
        return value

    def _code(self, field: FieldSpec, value: int | str) -> int:
        """Return the bits for a field's value, which is a number or the name of a code."""
        if isinstance(value, str):
            codes = {name: code for code, name in field.codes.items()}
            if value not in codes:
                raise Refused(str(unknown(f"code of {field.name}", value, codes)))
            number = codes[value]
        else:
            number = value

        if field.bcd:
            whole_digits, spare_bits = divmod(width_of(field.bits), 4)
            most = (1 << spare_bits) * 10**whole_digits - 1
            if not 0 <= number <= most:
                raise Refused(f"{field.name} cannot be {value}: give 0 to {most}")
            return int(str(number), 16)

        size = 1 << width_of(field.bits)
        least = -size // 2 if field.signed else 0
        if not least <= number < least + size:
            raise Refused(f"{field.name} cannot be {value}: give {least} to {least + size - 1}")
        return int(number % size)  # This gives the two's complement of a negative number.

    def read(self, name: str) -> int:
        """Return the value of the register or field `name`. Bits that do not exist are zero.

        Raises:
            InputError: The part has no register or field of that name.
            Refused: The part cannot be read.
            ChipFailure: A BCD field has a digit over 9.
        """
        sheet = self.datasheet
        if field := sheet.map.fields.get(name):
            values = {
                address: self.read(sheet.register_at[address].name)
                for address, _, _ in sorted(field.bits)
            }
            number = sheet.map.number(field, values)
            if number is None:
                raise ChipFailure(f"{name} reads 0x{value_of(field.bits, values):02X}, not BCD")
            return number
        register = sheet.register(name)
        return register.from_bytes(self.read_burst(name, 1)) & register.mask

    def read_burst(self, name: str, count: int) -> bytes:
        """Read `count` registers in one transfer, from the register `name` on.

        Returns:
            The bytes as the chip sent them, including bits that the registers do not have.

        Raises:
            Refused: The part cannot be read.
        """
        if not self.datasheet.map.access.readable:
            raise Refused(f"{self.datasheet.part} takes only writes")
        address = self.datasheet.register(name).address
        return self.fetch(self.datasheet.map.header(address, count), self._length(address, count))

    def _length(self, first: int, count: int) -> int:
        """Return the number of bytes in a burst of `count` values, from the address `first` on."""
        register_map = self.datasheet.map
        length = 0
        address: int | None = first
        for _ in range(count):
            if address is None:
                length += 1
                continue
            length += register_map.size(address)
            if register_map.access.increment is not False:
                address = register_map.following(address, register_map.burst_flag)
        return length

    def command(self, name: str) -> None:
        """Send the one-byte command `name`, and wait for as long as the chip may then be busy.

        Raises:
            Refused: The part has no such command.
        """
        commands = {
            command.name: (code, command.effect)
            for code, command in self.datasheet.map.commands.items()
        }
        if name not in commands:
            raise Refused(str(unknown(f"{self.datasheet.part} command", name, commands)))
        code, effect = commands[name]
        self.send_command(code)
        if effect:
            self.written.clear()
            self.host.wait(effect.busy)

    def send_command(self, code: int) -> None:
        """Send the command whose byte is `code`, unchecked."""
        self.send(bytes([code]))

    def send(self, payload: bytes) -> None:
        """Send one write, unchecked. `payload` is a register byte and the bytes after it."""
        raise NotImplementedError

    def fetch(self, register: int, count: int) -> bytes:
        """Read `count` bytes in one transfer, unchecked, from the address `register` on."""
        raise NotImplementedError
