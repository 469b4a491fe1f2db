"""An emulated SPI register device. After timing that it cannot follow, it drops the frame."""

from collections import deque

from hil.buses.spi import SpiFormat
from hil.chips.models.base import LONG_AGO
from hil.chips.models.registers import RegisterModel

_TIMES = ("f_sclk", "t_high", "t_low", "t_su_sdi", "t_h_sdi", "t_su_cs")


class SpiModel(RegisterModel):
    """Follows the bus bit by bit, and applies each byte of a write as it ends.

    A subclass overrides `on_other_edge` for further input pins, and the methods that
    `RegisterModel` lists.
    """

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
        # The fast path skips these methods, so it is off if a subclass overrides any of them.
        edge_methods = ("drive", "on_edge", "on_bus_edge", "emit")
        self._allows_whole_bytes = all(
            getattr(type(self), name) is getattr(SpiModel, name) for name in edge_methods
        )
        self._shifts_unselected = self.sheet.interface.shifts_unselected
        self._allows_whole_bytes &= not self._shifts_unselected
        # The shift register of a part whose frames have a fixed length.
        frame_bytes = self.sheet.interface.frame_bytes
        self._word = deque([0] * frame_bytes, maxlen=frame_bytes)

    def tune(self) -> None:
        super().tune()
        self._least = {name: self.tolerates(f"spi.{name}")[0] for name in _TIMES}
        self._shortest_safe_phase = max(self._least.values())

    def reset(self) -> None:
        super().reset()
        self._begin_frame(listening=self.sheet.interface.shifts_unselected)

    def _begin_frame(self, listening: bool) -> None:
        self._listening = listening
        self._selected = self.clock.now
        # The times of the last clock edge, the last sampling edge, and the last change of MOSI.
        self._toggled = self._sampled = self._moved = LONG_AGO
        self._bits = self._shift = 0
        self._reading = False
        self.begin_transfer()
        self._outgoing = 0xFF
        self.emit("miso", 1)
        # In modes 0 and 2, the first bit must be on MISO before the first clock edge.
        if listening and not self.sheet.interface.mode & 1:
            self._put_out_bit()

    def on_bus_edge(self, pin: str, level: int) -> None:
        # This runs for every edge, so the clock's branch is not a method of its own.
        if pin == "clk":
            if not self._listening:
                return
            now = self.clock.now
            least = self._least
            select_is_set_up = now - self._selected >= least["t_su_cs"]
            self._listening = now - self._toggled >= least["t_low" if level else "t_high"]
            self._toggled = now

            if level != self._sampling_level:
                # In modes 1 and 3, a shifting edge is the first edge after chip select.
                if not select_is_set_up and self.sheet.interface.mode & 1:
                    self._listening = False
                self._put_out_bit()
                return

            data_is_set_up = now - self._moved >= least["t_su_sdi"]
            period_is_long_enough = now - self._sampled >= least["f_sclk"]
            if self._listening and select_is_set_up and data_is_set_up and period_is_long_enough:
                self._sampled = now
                self._sample()
            else:
                self._listening = False
        elif pin == "mosi":
            if self._listening:
                self._moved = self.clock.now
                self._listening = self._moved - self._sampled >= self._least["t_h_sdi"]
        elif pin == "cs" and self._shifts_unselected:
            if level:
                self._load()
        elif pin == "cs":
            has_whole_bytes = self._bits > 0 and self._bits % 8 == 0
            if level and self._listening and has_whole_bytes:
                # A part with a fixed frame length takes the last bytes as chip select rises.
                for byte in self._word:
                    self.take_byte(byte)
            self._begin_frame(listening=not level)
        else:
            self.on_other_edge(pin, level)

    def _load(self) -> None:
        """Take the shift register's word, in a part that shifts at any level of chip select."""
        if self._listening:
            for byte in self._word:
                self.take_byte(byte)
        self._begin_frame(listening=True)

    def _shift_word(self, bit: int) -> None:
        word = (int.from_bytes(self._word, "big") << 1) | bit
        # The deque keeps only the last bytes, so the bit that is shifted out is dropped.
        self._word.extend(word.to_bytes(len(self._word) + 1, "big"))

    def can_skim(self, half: int) -> bool:
        """Return whether `skim` may be used with clock phases of `half` nanoseconds."""
        return self._allows_whole_bytes and half >= self._shortest_safe_phase

    def skim(self, byte: int, half: int) -> int:
        """Take the first seven bits of `byte` at once, and return the byte that MISO carries.

        This is the emulator's fast path. It drives the last bit edge by edge, so that the byte
        takes effect at the right time. `half` is the length of a clock phase.
        """
        self.pins["mosi"] = byte & 1
        if not self._listening:
            return 0xFF * self.outputs["miso"]
        self._shift = byte >> 1
        self._bits += 7
        self._toggled = self.clock.now
        self._sampled = self.clock.now - half
        self.outputs["miso"] = self._outgoing & 1
        return self._outgoing

    def on_other_edge(self, pin: str, level: int) -> None:
        """Handle a `pin` outside the bus and the enable changing to `level` while awake."""

    def _sample(self) -> None:
        if self._shifts_unselected:
            self._shift_word(self.pins["mosi"])
            return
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
            if not access.addresses:
                self._reading = register_map.reads(byte)
            self.take_header(byte)
        elif self._reading:
            self.byte_was_sent()
        else:
            self.take_byte(byte)

    def _put_out_bit(self) -> None:
        if not self._bits & 7:
            status = self.sheet.map.access.status
            if self._reading and not self._expects_header:
                self._outgoing = self.next_byte()
            else:
                self._outgoing = 0xFF if status is None else self.read(status)
        level = (self._outgoing >> (7 - self._bits % 8)) & 1
        if level != self.outputs["miso"]:
            self.emit("miso", level)
