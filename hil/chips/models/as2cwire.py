"""An emulated AS²Cwire part."""

from hil.chips.models.registers import RegisterModel
from hil.chips.models.s2cwire import S2cModel
from hil.chips.schema import AS2C_MOST_DATA


class As2cModel(S2cModel, RegisterModel):
    """An emulated chip whose registers are written by bursts of edges.

    A long burst selects a register, and a short burst writes it. With no register selected, a short
    burst writes the first register.
    """

    _selected: int | None = None

    def on_power(self) -> None:
        if self.pins["en"] and self.starts_tied:
            self.on_edge("en", 1)

    def latch(self) -> None:
        count, self.count = self.count, 0
        if count > AS2C_MOST_DATA:
            self._selected = count
        elif count:
            self.write(self._selected or min(self.registers), count)
            self._selected = None

    def fall_asleep(self) -> None:
        super().fall_asleep()
        self._selected = None
        self.restore_defaults()

    def sink_share(self, sink: str) -> float:
        return RegisterModel.sink_share(self, sink)
