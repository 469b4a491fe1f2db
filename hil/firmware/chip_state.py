"""The emulated chip as a firmware test's intent sees it."""

from hil.chips.models.registers import RegisterModel
from hil.chips.models.s2cwire import S2cModel
from hil.errors import InputError
from hil.firmware.mcu import Mcu
from hil.trace.quantity import show


class Code(int):
    """A field's value. It compares equal to its number, and also to the `name` of its code."""

    name = ""
    __hash__ = int.__hash__

    def __eq__(self, other: object) -> bool:
        if isinstance(other, str):
            return other == self.name
        return int(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other


class ChipState:
    """The `chip` that an intent receives once the last call has settled.

    `seen` records what the intent looked at, for the failure message.
    """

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
                f"{self.datasheet.part} has no S²Cwire code; "
                "look at chip.register() or chip.current()"
            )
        code = self._chip.code
        self.seen["the code"] = str(code)
        return code

    def register(self, name: str) -> int:
        """Return the value of the register or field `name`.

        This makes no bus traffic, so it works on a write-only part. A field's value also compares
        equal to the name of its code.
        """
        register_map = self.datasheet.map
        field = register_map.fields.get(name)
        if field:
            assert isinstance(self._chip, RegisterModel)
            code = Code(register_map.number(field, self._chip.registers) or 0)
            code.name = field.codes.get(code, "")
            self.seen[name] = code.name or str(int(code))
            return code

        address = self.datasheet.register(name).address
        assert isinstance(self._chip, RegisterModel)
        if register_map.cells[address].mirrors is None:
            value = self._chip.registers[address]
        else:  # This register shows the contents of another.
            value = self._chip.read(address)
        self.seen[name] = f"0x{value:02X}"
        return value

    def current(self, sink: str) -> float:
        """Return the current of `sink` in amperes, averaged over a cycle of any PWM."""
        amps = self._mcu.mean_current(sink)
        self.seen[f"the current of {sink}"] = show(amps, "A")
        return amps

    def level(self, line: str) -> int:
        """Return the level of `line` on the wire, 0 or 1."""
        level = self._mcu.circuit.get(line)
        self.seen[line] = "high" if level else "low"
        return level
