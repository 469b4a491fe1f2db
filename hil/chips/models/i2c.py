"""An emulated I2C register device. Timing that it cannot follow makes it drop the frame."""

from hil.chips.models.base import LONG_AGO
from hil.chips.models.process_variation import Quirk
from hil.chips.models.registers import RegisterModel
from hil.chips.protocols.i2c import unstretched_low
from hil.chips.rules.i2c import TIMING

_STANDARD_PERIOD = 9_900


class I2cModel(RegisterModel):
    """Follows SCL and SDA bit by bit, and applies a write only when its frame ends."""

    modes = ("fast", "standard")
    _period = 0

    @property
    def mode(self) -> str:
        return "standard" if self._period >= _STANDARD_PERIOD else "fast"

    def idle_inputs(self) -> dict[str, int]:
        return {"scl": 1, "sda": 1, **super().idle_inputs()}

    def idle_outputs(self) -> dict[str, int]:
        return {"sda": 1}

    def tune(self) -> None:
        super().tune()
        self._windows = {rule.id.removeprefix("i2c."): self.tolerates(rule.id) for rule in TIMING}
        self._unstretched_low = unstretched_low(self.sheet) * 1e9 + 0.5

    def reset(self) -> None:
        super().reset()
        self._rose = self._fell = self._moved = self._started = self._stopped = LONG_AGO
        self._first_move: int | None = None
        self._drop()

    def on_bus_edge(self, pin: str, level: int) -> None:
        now = self.clock.now
        if pin == "scl" and level:
            self._on_rise(now)
        elif pin == "scl":
            self._on_fall(now)
        elif pin == "sda" and self.pins["scl"]:
            self._on_condition(now, is_stop=bool(level))
        elif pin == "sda":
            self._moved = now
            self._first_move = now if self._first_move is None else self._first_move

    def accept_address(self, byte: int) -> bool:
        """Whether to acknowledge this first byte, which has the read bit in it."""
        takes_reads = self.sheet.interface.readable or self.specimen.does(Quirk.ACKNOWLEDGES_A_READ)
        return (
            self.clock.now >= self.busy_until
            and self.answers_to(byte >> 1)
            and (takes_reads or not byte & 1)
        )

    def byte_to_send(self) -> int:
        """The next byte of a read. A chip that cannot be read leaves SDA alone."""
        return self.read(self._pointer) if self.sheet.interface.readable else 0xFF

    def commit(self, payload: list[int]) -> None:
        """Apply a write's bytes, once its STOP or repeated START has come."""
        self.begin_transfer()
        for byte in payload:
            self.take_byte(byte)

    def _follows(self, name: str, interval: int) -> bool:
        least, most = self._windows[name]
        if not least <= interval <= most:
            self._drop()
        return least <= interval <= most

    def _drop(self) -> None:
        self._bytes: list[int] | None = None
        self._clocks = self._shift = 0
        self._sending = False
        if not self.pins["scl"] or not self.powered:
            self.emit("sda", 1)

    def _on_condition(self, now: int, is_stop: bool) -> None:
        after_stop = self._stopped > self._rose
        if is_stop:
            name, since = "t_su_sto", self._rose
        elif after_stop:
            name, since = "t_buf", self._stopped
        else:
            name, since = "t_su_sta", self._rose
        followed = self._follows(name, now - since)
        if self._bytes and self._bytes[1:] and not self._sending:
            self.commit(self._bytes[1:])
        self._drop()
        if is_stop:
            self._stopped = now
        elif followed:
            self._bytes, self._started = [], now

    def _on_rise(self, now: int) -> None:
        previous, self._rose = self._rose, now
        if self._bytes is None:
            return
        self._follows("t_low", now - self._fell)
        if previous > self._started:
            self._period = now - previous
            self._follows("f_scl", now - previous)
        if self._first_move is not None:
            self._follows("t_su_dat", now - self._moved)
            if now - self._fell <= self._unstretched_low:
                self._follows("t_hd_dat", self._first_move - self._fell)
        self._clocks += 1
        if self._clocks <= 8:
            self._shift = (self._shift << 1 | self.pins["sda"]) & 0xFF
        elif self._sending and self.pins["sda"]:
            self._drop()

    def _on_fall(self, now: int) -> None:
        self._fell, self._first_move = now, None
        if self._bytes is not None:
            self._follows(
                *(
                    ("t_high", now - self._rose)
                    if self._rose > self._started
                    else ("t_hd_sta", now - self._started)
                )
            )
        level = 1
        if self._bytes is not None and self._clocks == 8 and not self._sending:
            if self._bytes or self.accept_address(self._shift):
                self._bytes.append(self._shift)
                level = 0
            else:
                self._drop()
        elif self._bytes and self._clocks == 9:
            if self._bytes[0] & 1 and not self._sending:
                self.begin_transfer()
            self._clocks, self._sending = 0, bool(self._bytes[0] & 1)
            if self._sending:
                self._outgoing = self.byte_to_send()
                self.move_on()
        if self._sending and self._clocks < 8:
            level = self._outgoing >> 7 - self._clocks & 1
        self.emit("sda", level)
        self._first_move = None  # The chip's own move is not the master's data.
