"""The AAT1402's step, times the duty on its PWM pin. A PWM pin that was not captured is taken as tied high."""

from typing import Any

from hil.chips.datasheet import Datasheet
from hil.chips.protocols.base import Event, in_milliamps
from hil.chips.protocols.combined_current import CombinedCurrent
from hil.chips.protocols.pwm import Dimming
from hil.chips.protocols.s2cwire import UNKNOWN, S2cProtocol
from hil.trace.trace import Trace


class Aat1402Protocol(S2cProtocol):
    """Judges EN/SET and the PWM pin, either of which may be missing from the capture."""

    @classmethod
    def roles(cls, sheet: Datasheet) -> tuple[str, ...]:
        return ("en", "pwm")

    def prepare(self) -> None:
        super().prepare()
        self._dimming = Dimming(self, "pwm", suffix=" at code 1") if "pwm" in self.lines else None
        self._told_code, self._told_duty = UNKNOWN, 1.0
        self._product = CombinedCurrent(self.sheet)

    def feed(self, piece: Trace) -> None:
        super().feed(piece)
        if self._dimming:
            if not piece.start:
                self._told_duty = piece["pwm"].initial
                self._product = CombinedCurrent(self.sheet, self._told_duty)
            self._dimming.feed(piece)

    def finish(self) -> None:
        if self._dimming:
            self._dimming.finish()
        super().finish()

    def notes(self) -> list[str]:
        if not self._dimming:
            return [
                *super().notes(),
                "PWM was not captured, so the current assumes that it is high",
            ]
        return super().notes() + self._dimming.notes()

    def drain(self) -> list[Event]:
        events = super().drain()
        for event in events:
            code = event.fields.get("code", self._told_code)
            self._told_code = UNKNOWN if code is None else code
            self._told_duty = event.fields.get("duty", self._told_duty)
            event.currents = self.currents(self._told_code, self._told_duty)
            self._product.correct(event)
        return events

    def devices(self) -> list[dict[str, Any]]:
        [device] = super().devices()
        if not self._dimming:
            return [device]
        duty = self._dimming.decoder.duty
        return [
            device
            | {"duty": round(duty, 6), "current_ma": in_milliamps(self.currents(self.code, duty))}
        ]


PROTOCOL = Aat1402Protocol
