"""AS²Cwire: a burst of over 16 edges is a register's address, and the next, of up to 16, its value."""

from hil.buses.infer import infer_s2cwire
from hil.buses.s2cwire import Bursts, S2cDecoder
from hil.chips.datasheet import Datasheet
from hil.chips.protocols.base import Event
from hil.chips.protocols.registers import RegisterProtocol
from hil.chips.protocols.s2cwire import s2c_limits
from hil.chips.schema import AS2C_MOST_DATA
from hil.trace.trace import Trace


class As2cProtocol(RegisterProtocol):
    """A value with no address before it goes to the first register. A shutdown puts back the defaults."""

    @classmethod
    def roles(cls, sheet: Datasheet) -> tuple[str, ...]:
        return ("en",)

    @classmethod
    def infer(cls, sheet: Datasheet, trace: Trace) -> dict[str, str]:
        return infer_s2cwire(trace, s2c_limits(sheet), with_pwm=False)

    def prepare(self) -> None:
        super().prepare()
        self._decoder = S2cDecoder(s2c_limits(self.sheet))
        self._selected: int | None = None
        self._is_lost = True  # It is not known whether an address went before.
        self._start = 0

    def feed(self, piece: Trace) -> None:
        self.watch_sampling(piece, "en", "s2c.t_low", "s2c.t_high")
        for bursts in self._decoder.feed(piece):
            self._take_bursts(bursts)
        self.catch_up()

    def finish(self) -> None:
        for bursts in self._decoder.finish():
            self._take_bursts(bursts)
        self.catch_up()
        super().finish()

    def _take_bursts(self, bursts: Bursts) -> None:
        self.measure(bursts.timing)
        follower = self.follower(0)
        for burst in bursts.records():
            edges, start, end = burst["edges"], burst["start"], burst["end"]
            self.enabled = burst["ending"] != "shutdown"
            if not self.enabled:
                self._drop_the_address(end)
                follower.reset()
                self._is_lost = False
                self.tell(Event(start, end, "shutdown", "shut down", {}, dict.fromkeys(self.sheet.sinks, 0.0)))
            elif not edges:
                continue
            elif not (burst["complete"] and burst["clean"]) or (self._is_lost and edges <= AS2C_MOST_DATA):
                follower.forget()
                self._selected, self._is_lost = None, not (burst["complete"] and burst["clean"])
            elif edges > AS2C_MOST_DATA:
                self._drop_the_address(start)
                self._selected, self._is_lost, self._start = edges, False, start
            else:
                sent = [self._selected or min(self.sheet.register_at), edges]
                self.on_account(0, self._start if self._selected else start, end, follower.take(sent, None, False, 0))
                self._selected = None

    def _drop_the_address(self, end: int) -> None:
        if self._selected:
            self.on_account(0, self._start, end, self.follower(0).take([self._selected], None, False, 0))
        self._selected = None
