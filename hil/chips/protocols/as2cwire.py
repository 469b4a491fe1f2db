"""The protocol of an AS²Cwire part, whose registers are written by bursts of edges on one line.

A burst of more than 16 edges is a register's address. The next burst, of up to 16, is its value.
"""

from collections import Counter
from typing import Any

from hil.buses.infer import infer_s2cwire
from hil.buses.s2cwire import Bursts, S2cDecoder
from hil.chips.datasheet import Datasheet
from hil.chips.portable.register_tracker import RegisterTracker
from hil.chips.protocols.base import Event
from hil.chips.protocols.registers import RegisterProtocol
from hil.chips.protocols.s2cwire import s2c_limits
from hil.chips.schema import AS2C_MOST_DATA
from hil.text import plural
from hil.trace.trace import Trace


class As2cProtocol(RegisterProtocol):
    """Tracks the registers of an AS²Cwire part.

    A value with no address before it goes to the first register. A shutdown restores the defaults.
    """

    @classmethod
    def roles(cls, sheet: Datasheet) -> tuple[str, ...]:
        return ("en",)

    @classmethod
    def infer(cls, sheet: Datasheet, trace: Trace) -> dict[str, str]:
        return infer_s2cwire(trace, s2c_limits(sheet), with_pwm=False)

    def prepare(self) -> None:
        super().prepare()
        self._decoder = S2cDecoder(s2c_limits(self.sheet))
        self._selected: int | None = None  # The address that is waiting for its value.
        self._address_start = 0  # The tick at which that address began.
        self._may_have_missed_address = True
        self._skipped_bursts: Counter[str] = Counter()

    def feed(self, piece: Trace) -> None:
        self.watch_sampling(piece, "en", "s2c.t_low", "s2c.t_high")
        for bursts in self._decoder.feed(piece):
            self._take_bursts(bursts)
        self.catch_up()

    def finish(self) -> None:
        for bursts in self._decoder.finish():
            self._take_bursts(bursts)
        if self._selected:
            self._skipped_bursts["with an address, whose value the capture does not include"] += 1
        self.catch_up()
        super().finish()

    def notes(self) -> list[str]:
        return super().notes() + [
            f"{plural(count, 'burst')} {why}" for why, count in self._skipped_bursts.items()
        ]

    def _take_bursts(self, bursts: Bursts) -> None:
        self.measure(bursts.timing)
        tracker = self.follower(0)
        for burst in bursts.records():
            self.enabled = burst["ending"] != "shutdown"
            if not self.enabled:
                self._take_shutdown(burst, tracker)
            elif burst["edges"]:
                self._take_burst(burst, tracker)

    def _take_shutdown(self, burst: dict[str, Any], tracker: RegisterTracker) -> None:
        if burst["edges"]:
            self._skipped_bursts["followed by a shutdown, and never latched"] += 1
        self._drop_the_address(burst["end"])
        tracker.reset()
        self.state_changed(0, burst["start"], burst["end"])
        self._may_have_missed_address = False
        currents = dict.fromkeys(self.sheet.sinks, 0.0)
        self.emit(Event(burst["start"], burst["end"], "shutdown", "shut down", {}, currents))

    def _take_burst(self, burst: dict[str, Any], tracker: RegisterTracker) -> None:
        edges = burst["edges"]
        is_valid = burst["complete"] and burst["clean"]
        is_address = edges > AS2C_MOST_DATA

        if not is_valid or (self._may_have_missed_address and not is_address):
            reason = f"{_why_skipped(burst)}, after which the registers are unknown"
            self._skipped_bursts[reason] += 1
            tracker.forget()
            self.state_changed(0, burst["start"], burst["end"], is_intact=False)
            self._selected = None
            self._may_have_missed_address = not is_valid
        elif is_address:
            self._drop_the_address(burst["start"])
            self._selected = edges
            self._address_start = burst["start"]
            self._may_have_missed_address = False
        else:
            register = self._selected or min(self.sheet.register_at)
            start = self._address_start if self._selected else burst["start"]
            result = tracker.take([register, edges], answers=None, read=False, now=0)
            self.on_account(0, start, burst["end"], result)
            self.state_changed(0, start, burst["end"])
            self._selected = None

    def _drop_the_address(self, end: int) -> None:
        """Report an address that got no value, if there is one."""
        if self._selected:
            result = self.follower(0).take([self._selected], answers=None, read=False, now=0)
            self.on_account(0, self._address_start, end, result)
        self._selected = None


def _why_skipped(burst: dict[str, Any]) -> str:
    if not burst["complete"]:
        return "cut by the capture"
    if not burst["clean"]:
        return "with timing out of limits"
    return "with a value for an unknown address"
