"""AS²Cwire: a burst of over 16 edges is a register's address, and the next, of up to 16, its value."""

from collections import Counter
from typing import Any

from hil.buses.infer import infer_s2cwire
from hil.buses.s2cwire import Bursts, S2cDecoder
from hil.chips.datasheet import Datasheet
from hil.chips.protocols.base import Event
from hil.chips.protocols.registers import RegisterProtocol
from hil.chips.protocols.s2cwire import s2c_limits
from hil.chips.schema import AS2C_MOST_DATA
from hil.text import plural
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
        self._unfollowed: Counter[str] = Counter()

    def feed(self, piece: Trace) -> None:
        self.watch_sampling(piece, "en", "s2c.t_low", "s2c.t_high")
        for bursts in self._decoder.feed(piece):
            self._take_bursts(bursts)
        self.catch_up()

    def finish(self) -> None:
        for bursts in self._decoder.finish():
            self._take_bursts(bursts)
        if self._selected:
            self._unfollowed["with an address, whose value the capture does not include"] += 1
        self.catch_up()
        super().finish()

    def notes(self) -> list[str]:
        return super().notes() + [
            f"{plural(count, 'burst')} {why}" for why, count in self._unfollowed.items()
        ]

    def _take_bursts(self, bursts: Bursts) -> None:
        self.measure(bursts.timing)
        follower = self.follower(0)
        for burst in bursts.records():
            edges, start, end = burst["edges"], burst["start"], burst["end"]
            self.enabled = burst["ending"] != "shutdown"
            if not self.enabled:
                if edges:
                    self._unfollowed["followed by a shutdown, and never latched"] += 1
                self._drop_the_address(end)
                follower.reset()
                self._is_lost = False
                self.emit(
                    Event(
                        start,
                        end,
                        "shutdown",
                        "shut down",
                        {},
                        dict.fromkeys(self.sheet.sinks, 0.0),
                    )
                )
            elif not edges:
                continue
            elif not (burst["complete"] and burst["clean"]) or (
                self._is_lost and edges <= AS2C_MOST_DATA
            ):
                self._unfollowed[
                    f"{_why_unfollowed(burst)}, after which the registers are unknown"
                ] += 1
                follower.forget()
                self._selected, self._is_lost = None, not (burst["complete"] and burst["clean"])
            elif edges > AS2C_MOST_DATA:
                self._drop_the_address(start)
                self._selected, self._is_lost, self._start = edges, False, start
            else:
                sent = [self._selected or min(self.sheet.register_at), edges]
                self.on_account(
                    0,
                    self._start if self._selected else start,
                    end,
                    follower.take(sent, None, False, 0),
                )
                self._selected = None

    def _drop_the_address(self, end: int) -> None:
        if self._selected:
            self.on_account(
                0, self._start, end, self.follower(0).take([self._selected], None, False, 0)
            )
        self._selected = None


def _why_unfollowed(burst: dict[str, Any]) -> str:
    if not burst["complete"]:
        return "cut by the capture"
    return "with a value for an unknown address" if burst["clean"] else "with timing out of limits"
