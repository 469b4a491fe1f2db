"""What I2C and SPI register drivers share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from hil.chips.datasheet import Datasheet
from hil.chips.drivers.base import Driver, Host
from hil.chips.facts import Field
from hil.chips.portable.register_map import Condition, FieldSpec, width_of
from hil.errors import Refused, unknown

if TYPE_CHECKING:
    from hil.chips.portable.register_map import Bits

_WAKE_TIME = 1e-3


class RegisterDriver(Driver):
    """Keeps what it wrote in `written`, so that changing a field needs no read."""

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
        if self.datasheet.interface.enable_pin:
            self.written.clear()
            super().shut_down()
            return
        outputs = self.datasheet.map.outputs.values()
        switches = [
            self._setting_for(output.enables[0], False) for output in outputs if output.enables
        ]
        dimmest = min(self.datasheet.codes, key=self.datasheet.fraction, default=0)
        levels = [
            (output.levels[0].bits, dimmest)
            for output in outputs
            if output.levels and not output.enables
        ]
        self._write_bits(switches + levels)
        self._update()

    def enable_bursts(self) -> None:
        """Set the bit that makes the pointer move on, in a part that has one."""
        if isinstance(increment := self.datasheet.map.access.increment, Condition):
            self._write_bits([self._setting_for(increment, True)])

    def turn_on(self) -> None:
        self.enable()
        if self.datasheet.sinks:
            self._light(self.datasheet.brightest if self.datasheet.codes else 0)

    def set_code(self, code: int) -> None:
        """Every sink on, at this step of its first level, and with any others at their most."""
        self.datasheet.fraction(code)
        self._light(code)

    def _light(self, code: int) -> None:
        outputs = self.datasheet.map.outputs.values()
        levels = [
            setting
            for output in outputs
            for place, factor in enumerate(output.levels)
            for setting in (
                (factor.bits, (1 << width_of(factor.bits)) - 1 if place else code),
                (factor.minus, 0),
            )
        ]
        conditions = [each for output in outputs for each in output.enables]
        conditions += [
            each for output in outputs for factor in output.levels[:1] for each in factor.when
        ]
        self._write_bits(levels + [self._setting_for(each, True) for each in conditions])
        self._update()

    def _setting_for(self, condition: Condition, holds: bool) -> tuple["Bits", int]:
        """Its bits, and the least value of them for which it holds or does not."""
        values = range(1 << min(width_of(condition.bits), 8))
        met = (
            (value in condition.codes if condition.codes else value != 0) != condition.negated
            for value in values
        )
        return condition.bits, list(met).index(holds)

    def _update(self) -> None:
        """On a part with an update latch."""
        register_map = self.datasheet.map
        frames = [
            bytes([code])
            for code, each in register_map.commands.items()
            if each.effect and each.effect.updates
        ]
        frames += [
            bytes([at, 0])
            for at, each in register_map.cells.items()
            if each.effect and each.effect.updates
        ]
        for frame in frames[:1]:
            self.send(frame)

    def write_fields(self, fields: Sequence[tuple[Field | None, int]]) -> None:
        """Other bits keep what this driver last wrote, else their default, else zero."""
        self._write_bits(
            [
                (((each.register.address, each.shift, each.width),), value)
                for each, value in fields
                if each
            ]
        )

    def _write_bits(self, settings: Sequence[tuple["Bits", int]]) -> None:
        self.write(self._merged({}, settings))

    def _merged(
        self, values: dict[str, int], settings: Sequence[tuple["Bits", int]]
    ) -> dict[str, int]:
        for bits, value in settings:
            for address, shift, width in reversed(bits):
                register = self.datasheet.register_at[address]
                before = values.get(
                    register.name, self.written.get(register.name, register.default or 0)
                )
                field = Field(register, shift, width)
                values[register.name] = (
                    field.into(before, value & field.largest) & register.writable
                )
                value >>= width
        return values

    def write(self, values: Mapping[str, int | str]) -> None:
        """Write registers and named fields, in as few transfers as the chip allows. A field takes a code's name too."""
        fields, register_map = self.datasheet.map.fields, self.datasheet.map
        settings = [
            (fields[name].bits, self._code(fields[name], value))
            for name, value in values.items()
            if name in fields
        ]
        whole = self._merged(
            {name: self._byte(name, value) for name, value in values.items() if name not in fields},
            settings,
        )
        access = register_map.access
        bursts = access.increment is not False and not isinstance(access.increment, Condition)
        bursts &= not access.frame_bytes and access.bus != "as2cwire"
        if whole and not access.register_byte:  # Each frame begins at the first register.
            last = max(self.datasheet.register(name).address for name in whole)
            earlier = (each for each in self.datasheet.registers.values() if each.address <= last)
            whole = {
                each.name: self.written.get(each.name, each.default or 0) for each in earlier
            } | whole
        runs: list[list[tuple[int, int]]] = []
        for name, value in whole.items():
            address = self.datasheet.register(name).address
            follows = runs and (
                access.pairs
                or address == register_map.following(runs[-1][-1][0], register_map.burst_flag)
            )
            if not (bursts and follows):
                runs.append([])
            runs[-1].append((address, self._byte(name, value)))
        for run in runs:
            if access.pairs:
                self.send(bytes(byte for pair in run for byte in pair))
            else:
                self.send(
                    bytes([register_map.header(run[0][0], len(run)), *(value for _, value in run)])
                )
            effects = (register_map.cells[address].effect for address, _ in run)
            if busy := max(effect.busy if effect else 0 for effect in effects):
                self.host.wait(busy)
        self.written.update(whole)

    def _byte(self, name: str, value: int | str) -> int:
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
        by_name, size = (
            {name: code for code, name in field.codes.items()},
            1 << width_of(field.bits),
        )
        if isinstance(value, str) and value not in by_name:
            raise Refused(str(unknown(f"code of {field.name}", value, by_name)))
        number, least = (
            by_name[value] if isinstance(value, str) else value,
            -size // 2 if field.signed else 0,
        )
        if not least <= number < least + size:
            raise Refused(f"{field.name} cannot be {value}: give {least} to {least + size - 1}")
        return int(number % size)

    def read(self, name: str) -> int:
        """One register, without the bits that it does not have, or a named field."""
        sheet = self.datasheet
        if field := sheet.map.fields.get(name):
            values = {
                address: self.read(sheet.register_at[address].name)
                for address, _, _ in sorted(field.bits)
            }
            return sheet.map.number(field, values) or 0
        return self.read_burst(name, 1)[0] & sheet.register(name).mask

    def read_burst(self, name: str, count: int) -> bytes:
        """`count` registers from this one on, in one transfer and unmasked."""
        if not self.datasheet.map.access.readable:
            raise Refused(f"{self.datasheet.part} takes only writes")
        return self.fetch(
            self.datasheet.map.header(self.datasheet.register(name).address, count), count
        )

    def command(self, name: str) -> None:
        """Send one of the part's one-byte commands, and wait for as long as it may then be busy."""
        commands = {
            command.name: (code, command.effect)
            for code, command in self.datasheet.map.commands.items()
        }
        if name not in commands:
            raise Refused(str(unknown(f"{self.datasheet.part} command", name, commands)))
        code, effect = commands[name]
        self.send(bytes([code]))
        if effect:
            self.written.clear()
            self.host.wait(effect.busy)

    def send(self, payload: bytes) -> None:
        """A write transfer: a register's address and what follows it, unchecked."""
        raise NotImplementedError

    def fetch(self, register: int, count: int) -> bytes:
        """A read transfer: `count` bytes from a register's address on, unchecked."""
        raise NotImplementedError
