"""An emulated SPI register device. Timing that it cannot follow makes it drop the rest of the frame."""

from hil.buses.spi import SpiFormat
from hil.chips.models.base import LONG_AGO
from hil.chips.models.registers import END, RegisterModel

_TIMES = ("f_sclk", "t_high", "t_low", "t_su_sdi", "t_h_sdi", "t_su_cs")


class SpiModel(RegisterModel):
    """Follows the bus bit by bit, and applies each byte of a write as it ends."""

    def idle_inputs(self) -> dict[str, int]:
        return {"clk": SpiFormat(self.sheet.interface.mode).idle_clock, "mosi": 0, "cs": 1, **super().idle_inputs()}

    def idle_outputs(self) -> dict[str, int]:
        return {"miso": 1}

    def prepare(self) -> None:
        self._sampling_level = int(SpiFormat(self.sheet.interface.mode).samples_on_rise)
        self._header = 2 if self.sheet.interface.addresses else 1

    def tune(self) -> None:
        super().tune()
        self._least = {name: self.tolerates(f"spi.{name}")[0] for name in _TIMES}

    def reset(self) -> None:
        super().reset()
        self._begin_frame(listening=False)

    def _begin_frame(self, listening: bool) -> None:
        self._listening = listening
        self._selected = self.clock.now
        self._toggled = self._sampled = self._moved = LONG_AGO
        self._bits = self._shift = 0
        self._reading = False
        self._pointer = END
        self.emit("miso", 1)

    def on_bus_edge(self, pin: str, level: int) -> None:
        if pin == "cs":
            self._begin_frame(listening=not level)
        if not self._listening:
            return
        now, least = self.clock.now, self._least
        if pin == "mosi":
            self._moved = now
            self._listening = now - self._sampled >= least["t_h_sdi"]
        elif pin == "clk":
            self._listening = now - self._toggled >= least["t_low" if level else "t_high"]
            self._listening &= not self.sheet.interface.mode & 1 or now - self._selected >= least["t_su_cs"]
            self._toggled = now
            if level != self._sampling_level:
                self._present()
            elif (
                self._listening
                and now - self._moved >= least["t_su_sdi"]
                and now - self._sampled >= least["f_sclk"]
                and now - self._selected >= least["t_su_cs"]
            ):
                self._sampled = now
                self._sample()
            else:
                self._listening = False

    def _sample(self) -> None:
        self._shift = (self._shift << 1 | self.pins["mosi"]) & 0xFF
        self._bits += 1
        if self._bits & 7:
            return
        count, read_bit = self._bits >> 3, self.sheet.interface.read_bit
        if count == 1:
            self._reading = bool(self._shift & read_bit)
            self._pointer = self._shift & ~read_bit
            self._listening = self._header == 1 or self.answers_to(self._pointer)
        elif count == self._header:
            self._pointer = self._shift
        else:
            if not self._reading:
                self.write(self._pointer, self._shift)
            self._pointer = self.following(self._pointer)

    def _present(self) -> None:
        if self._reading and self._bits >= 8 * self._header:
            if not self._bits & 7:
                self._outgoing = self.read(self._pointer)
            self.emit("miso", self._outgoing >> 7 - (self._bits & 7) & 1)
