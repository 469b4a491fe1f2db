"""The emulated chip as a firmware test's intent sees it."""

from hil.chips.models.registers import RegisterModel
from hil.chips.models.s2cwire import S2cModel
from hil.errors import InputError
from hil.firmware.mcu import Mcu
from hil.trace.quantity import show


class Code(int):
    """A field's value, which is also equal to its `name`."""

    name = ""
    __hash__ = int.__hash__

    def __eq__(self, other: object) -> bool:
        return other == self.name if isinstance(other, str) else int(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other


class ChipState:
    """What an intent looks at, once the last call has settled."""

    def __init__(self, mcu: Mcu) -> None:
        self._mcu = mcu
        self._chip = mcu.circuit.chip
        self.datasheet = self._chip.sheet
        self.seen: dict[str, str] = {}

    @property
    def code(self) -> int:
        """The latched S²Cwire code, or 0 in shutdown."""
        if not isinstance(self._chip, S2cModel):
            raise InputError(
                f"{self.datasheet.part} has no S²Cwire code; look at chip.register() or chip.current()"
            )
        code = self._chip.code
        self.seen["the code"] = str(code)
        return code

    def register(self, name: str) -> int:
        """The byte or the named field that the chip holds, with no bus traffic, so a write-only part shows it too.

        A field's value is also equal to the name of its code.
        """
        register_map = self.datasheet.map
        field = register_map.fields.get(name)
        address = field.bits[0][0] if field else self.datasheet.register(name).address
        assert isinstance(self._chip, RegisterModel)
        if field:
            code = Code(register_map.number(field, self._chip.registers) or 0)
            code.name = field.codes.get(code, "")
            self.seen[name] = code.name or str(int(code))
            return code
        mirrors = register_map.cells[address].mirrors is not None
        value = self._chip.read(address) if mirrors else self._chip.registers[address]
        self.seen[name] = f"0x{value:02X}"
        return value

    def current(self, sink: str) -> float:
        """A sink's amperes, as the mean over a cycle of any PWM."""
        amps = self._mcu.mean_current(sink)
        self.seen[f"the current of {sink}"] = show(amps, "A")
        return amps

    def level(self, line: str) -> int:
        """0 or 1, as it is on the wire."""
        self.seen[line] = "high" if self._mcu.circuit.get(line) else "low"
        return self._mcu.circuit.get(line)
