"""An emulated I2C register device. It drops a frame whose timing it cannot follow."""

from hil.chips.models.base import LONG_AGO
from hil.chips.models.process_variation import Quirk
from hil.chips.models.registers import RegisterModel
from hil.chips.portable.register_map import GENERAL_CALL, SOFTWARE_RESET, holds
from hil.chips.protocols.i2c import unstretched_low
from hil.chips.rules.i2c import TIMING

# In nanoseconds: the 100 kHz of the I2C specification's standard mode, less a margin of 1 %.
_STANDARD_MODE_PERIOD = 9_900
_DATA_CLOCKS = 8
_ACKNOWLEDGE_CLOCK = 9


class I2cModel(RegisterModel):
    """Follows SCL and SDA bit by bit, and applies a write only when its frame ends.

    A subclass can override `accept_address`, `byte_to_send` and `commit`, and the methods that
    `RegisterModel` lists.
    """

    modes = ("fast", "standard")
    _period = 0

    @property
    def mode(self) -> str:
        return "standard" if self._period >= _STANDARD_MODE_PERIOD else "fast"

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
        # The times of the last SCL edges, the last change of data, and the last START and STOP.
        self._rose = self._fell = self._moved = self._started = self._stopped = LONG_AGO
        # The first change of data since SCL fell, which ends the hold time.
        self._first_move: int | None = None
        self._drop_frame()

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
            if self._first_move is None:
                self._first_move = now

    def accept_address(self, byte: int) -> bool:
        """Return whether to acknowledge the address `byte`, whose lowest bit marks a read."""
        if self.clock.now < self.busy_until:
            return False
        if not self.answers_to(byte >> 1):
            return not byte & 1 and self.takes_writes_to(byte >> 1)
        if not byte & 1:
            return True
        return self.sheet.interface.readable or self.specimen.does(Quirk.ACKNOWLEDGES_A_READ)

    def takes_writes_to(self, address: int) -> bool:
        """Return whether the chip listens to `address`, which it shares with other chips."""
        access = self.sheet.map.access
        if address in access.group_addresses:
            return bool(holds(access.group_when, self.registers))
        return address == GENERAL_CALL and bool(access.general_call_reset)

    def byte_to_send(self) -> int:
        """Return the next byte of a read. A chip that cannot be read leaves SDA high."""
        return self.next_byte() if self.sheet.interface.readable else 0xFF

    def commit(self, payload: list[int]) -> None:
        """Apply the bytes in `payload`, once the write's STOP or repeated START has come."""
        self.begin_transfer()
        for byte in payload:
            self.take_byte(byte)

    def _is_general_call(self, address_byte: int) -> bool:
        return address_byte == GENERAL_CALL and bool(self.sheet.interface.general_call_reset)

    def _check_interval(self, name: str, interval: int) -> bool:
        """Return whether the chip tolerates an interval, and drop the frame if it does not."""
        least, most = self._windows[name]
        if least <= interval <= most:
            return True
        self._drop_frame()
        return False

    def _drop_frame(self) -> None:
        # The bytes received so far, with the address. It is None until the next START.
        self._bytes: list[int] | None = None
        self._clocks = self._shift = 0
        self._sending = False
        # Releasing SDA while SCL is high would make a STOP.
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
        timing_is_good = self._check_interval(name, now - since)
        if self._bytes and self._bytes[1:] and not self._sending:
            if not self._is_general_call(self._bytes[0]):
                self.commit(self._bytes[1:])
            elif self._bytes[1:] == [SOFTWARE_RESET]:
                self.restore_defaults()
        self._drop_frame()
        if is_stop:
            self._stopped = now
        elif timing_is_good:
            self._bytes = []
            self._started = now

    def _on_rise(self, now: int) -> None:
        previous, self._rose = self._rose, now
        if self._bytes is None:
            return
        self._check_interval("t_low", now - self._fell)
        if previous > self._started:
            self._period = now - previous
            self._check_interval("f_scl", now - previous)
        if self._first_move is not None:
            self._check_interval("t_su_dat", now - self._moved)
            if now - self._fell <= self._unstretched_low:
                self._check_interval("t_hd_dat", self._first_move - self._fell)
        self._clocks += 1
        if self._clocks <= _DATA_CLOCKS:
            self._shift = ((self._shift << 1) | self.pins["sda"]) & 0xFF
        elif self._sending and self.pins["sda"]:
            # The host's NACK ends the read.
            self._drop_frame()

    def _on_fall(self, now: int) -> None:
        self._fell = now
        if self._bytes is not None:
            if self._rose > self._started:
                self._check_interval("t_high", now - self._rose)
            else:
                self._check_interval("t_hd_sta", now - self._started)

        level = 1
        if self._bytes is not None and self._clocks == _DATA_CLOCKS and not self._sending:
            if self._bytes or self.accept_address(self._shift):
                self._bytes.append(self._shift)
                level = 0  # Acknowledge.
            else:
                self._drop_frame()
        elif self._bytes and self._clocks == _ACKNOWLEDGE_CLOCK:
            is_read = bool(self._bytes[0] & 1)
            if is_read and not self._sending:
                self.begin_transfer()
            self._clocks = 0
            self._sending = is_read
            if is_read:
                self._outgoing = self.byte_to_send()
                self.byte_was_sent()

        if self._sending and self._clocks < _DATA_CLOCKS:
            level = (self._outgoing >> (7 - self._clocks)) & 1
        self.emit("sda", level)
        self._first_move = None  # The chip's own change of SDA is not the host's data.
