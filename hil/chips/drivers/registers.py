"""What I2C and SPI register drivers share."""

from collections.abc import Mapping, Sequence

from hil.chips.datasheet import Datasheet
from hil.chips.drivers.base import Driver, Host
from hil.chips.facts import Field, Register
from hil.errors import Refused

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
        """Raise EN and wait 20 us, on a part that has the pin."""
        if self.datasheet.interface.enable_pin:
            self.host.set_line("en", 1)
            self.host.wait(self.datasheet.patience("wake_time", _WAKE_TIME))

    def shut_down(self) -> None:
        self.written.clear()
        if self.datasheet.interface.enable_pin:
            super().shut_down()
        else:
            self.write_fields([(sink.enable, 0) for sink in self.datasheet.sinks.values()])

    def turn_on(self) -> None:
        self.enable()
        if self.datasheet.codes:
            self.set_code(self.datasheet.brightest)

    def set_code(self, code: int) -> None:
        """Every sink on, at this step."""
        self.datasheet.fraction(code)
        sinks = self.datasheet.sinks.values()
        self.write_fields([*((sink.level, code) for sink in sinks), *((sink.enable, 1) for sink in sinks)])

    def write_fields(self, fields: Sequence[tuple[Field | None, int]]) -> None:
        """Other bits keep what this driver last wrote, else their default, else zero."""
        values: dict[str, int] = {}
        for field, value in fields:
            if field:
                register = field.register
                before = values.get(register.name, self.written.get(register.name, register.default or 0))
                values[register.name] = field.into(before, value) & register.writable
        self.write(values)

    def write(self, values: Mapping[str, int]) -> None:
        """Write registers by name, in as few transfers as the chip allows."""
        runs: list[list[tuple[Register, int]]] = []
        interface = self.datasheet.interface
        for name, value in values.items():
            register = self.datasheet.register(name)
            if register.reserved or not register.writable:
                raise Refused(f"{name} may not be written ({register.source})")
            if value < 0 or value & ~register.writable:
                raise Refused(f"{value:#x} does not fit {name}, whose writable bits are {register.writable:#04x}")
            if not runs or (
                interface.burst != "pairs" and register.address != runs[-1][-1][0].address + interface.step
            ):
                runs.append([])
            runs[-1].append((register, value))
        for run in runs:
            if interface.burst == "pairs":
                self.send(bytes(byte for register, value in run for byte in (register.address, value)))
            else:
                self.send(bytes([run[0][0].address, *(value for _, value in run)]))
        self.written.update(values)

    def read(self, name: str) -> int:
        """One register, without the bits that it does not have."""
        return self.read_burst(name, 1)[0] & self.datasheet.register(name).mask

    def read_burst(self, name: str, count: int) -> bytes:
        """`count` registers from this one on, in one transfer and unmasked."""
        if not self.datasheet.interface.readable:
            raise Refused(f"{self.datasheet.part} takes only writes")
        return self.fetch(self.datasheet.register(name).address, count)

    def send(self, payload: bytes) -> None:
        """A write transfer: a register's address and what follows it, unchecked."""
        raise NotImplementedError

    def fetch(self, register: int, count: int) -> bytes:
        """A read transfer: `count` bytes from a register's address on, unchecked."""
        raise NotImplementedError
