"""An emulated SPI register device. Timing that it cannot follow makes it drop the rest of the frame."""

from collections import deque

from hil.buses.spi import SpiFormat
from hil.chips.models.base import LONG_AGO
from hil.chips.models.registers import RegisterModel

_TIMES = ("f_sclk", "t_high", "t_low", "t_su_sdi", "t_h_sdi", "t_su_cs")


class SpiModel(RegisterModel):
    """Follows the bus bit by bit, and applies each byte of a write as it ends."""

    def idle_inputs(self) -> dict[str, int]:
        return {
            "clk": SpiFormat(self.sheet.interface.mode).idle_clock,
            "mosi": 0,
            "cs": 1,
            **super().idle_inputs(),
        }

    def idle_outputs(self) -> dict[str, int]:
        return {"miso": 1}

    def prepare(self) -> None:
        self._sampling_level = int(SpiFormat(self.sheet.interface.mode).samples_on_rise)
        by_edge = ("drive", "on_edge", "on_bus_edge", "emit")
        self._sees_no_edges = all(
            getattr(type(self), name) is getattr(SpiModel, name) for name in by_edge
        )
        self._word = deque([0] * self.sheet.interface.frame_bytes, self.sheet.interface.frame_bytes)

    def tune(self) -> None:
        super().tune()
        self._least = {name: self.tolerates(f"spi.{name}")[0] for name in _TIMES}
        self._longest_need = max(self._least.values())

    def reset(self) -> None:
        super().reset()
        self._begin_frame(listening=False)

    def _begin_frame(self, listening: bool) -> None:
        self._listening = listening
        self._selected = self.clock.now
        self._toggled = self._sampled = self._moved = LONG_AGO
        self._bits = self._shift = 0
        self._reading = False
        self.begin_transfer()
        self._outgoing = 0xFF
        self.emit("miso", 1)
        if listening and not self.sheet.interface.mode & 1:
            self._present()

    def on_bus_edge(self, pin: str, level: int) -> None:
        if pin == "clk":
            if not self._listening:
                return
            now, least = self.clock.now, self._least
            is_selected = now - self._selected >= least["t_su_cs"]
            self._listening = now - self._toggled >= least["t_low" if level else "t_high"]
            self._toggled = now
            if level != self._sampling_level:
                self._listening &= is_selected or not self.sheet.interface.mode & 1
                self._present()
            elif (
                self._listening
                and is_selected
                and now - self._moved >= least["t_su_sdi"]
                and now - self._sampled >= least["f_sclk"]
            ):
                self._sampled = now
                self._sample()
            else:
                self._listening = False
        elif pin == "mosi":
            if self._listening:
                self._moved = self.clock.now
                self._listening = self._moved - self._sampled >= self._least["t_h_sdi"]
        elif pin == "cs":
            if level and self._listening and self._bits and not self._bits & 7:
                for (
                    byte
                ) in self._word:  # A fixed frame is its last bytes, taken as the select rises.
                    self.take_byte(byte)
            self._begin_frame(listening=not level)
        else:
            self.on_other_edge(pin, level)

    def can_shift_bytes(self, half: int) -> bool:
        """Whether it follows a clock with phases of so many nanoseconds, and no subclass looks at single edges."""
        return self._sees_no_edges and half >= self._longest_need

    def shift_byte(self, byte: int, half: int) -> int:
        """Take the edges of all but a byte's last bit, which ended just now. Gives the levels of MISO over the byte."""
        self.pins["mosi"] = byte & 1
        if not self._listening:
            return 0xFF * self.outputs["miso"]
        self._shift, self._bits = byte >> 1, self._bits + 7
        self._toggled, self._sampled = self.clock.now, self.clock.now - half
        self.outputs["miso"] = self._outgoing & 1
        return self._outgoing

    def on_other_edge(self, pin: str, level: int) -> None:
        """An input that is neither the enable nor of the bus moved while the chip is awake."""

    def _sample(self) -> None:
        self._shift = (self._shift << 1 | self.pins["mosi"]) & 0xFF
        self._bits += 1
        if self._bits & 7:
            return
        register_map, byte = self.sheet.map, self._shift
        access = register_map.access
        if access.frame_bytes:
            self._word.append(byte)
        elif self._bits == 8 and access.addresses:
            self._reading = register_map.reads(byte)
            self._listening = self.answers_to(byte & ~(access.read_bit | access.write_bit))
        elif self._expects_header:
            self._reading = self._reading if access.addresses else register_map.reads(byte)
            self.take_header(byte)
        elif self._reading:
            self.move_on()
        else:
            self.take_byte(byte)

    def _present(self) -> None:
        if not self._bits & 7:
            status = self.sheet.map.access.status
            if self._reading and not self._expects_header:
                self._outgoing = self.read(self._pointer)
            else:
                self._outgoing = 0xFF if status is None else self.read(status)
        level = self._outgoing >> 7 - (self._bits & 7) & 1
        if level != self.outputs["miso"]:
            self.emit("miso", level)
