"""Decodes and checks a capture of an AAT1402.

The LED current is the S²Cwire step times the duty on the PWM pin. If the PWM pin was not
captured, it is assumed to be tied high.
"""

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
        self._dimming: Dimming | None = None
        if "pwm" in self.lines:
            self._dimming = Dimming(self, "pwm", suffix=" at code 1")
        # The code and the duty as of the last event that `drain` returned.
        self._last_code = UNKNOWN
        self._last_duty = 1.0
        self._combined_current = CombinedCurrent(self.sheet)

    def feed(self, piece: Trace) -> None:
        super().feed(piece)
        if self._dimming:
            is_first_piece = piece.start == 0
            if is_first_piece:
                self._last_duty = piece["pwm"].initial
                self._combined_current = CombinedCurrent(self.sheet, self._last_duty)
            self._dimming.feed(piece)

    def finish(self) -> None:
        if self._dimming:
            self._dimming.finish()
        super().finish()

    def notes(self) -> list[str]:
        notes = super().notes()
        if self._dimming:
            return notes + self._dimming.notes()
        return [*notes, "PWM was not captured, so the current assumes that it is high"]

    def drain(self) -> list[Event]:
        """Return the pending events, each with the current that the step and the duty give."""
        events = super().drain()
        for event in events:
            code = event.fields.get("code", self._last_code)
            self._last_code = UNKNOWN if code is None else code
            self._last_duty = event.fields.get("duty", self._last_duty)
            event.currents = self.currents(self._last_code, self._last_duty)
            self._combined_current.correct(event)
        return events

    def devices(self) -> list[dict[str, Any]]:
        [device] = super().devices()
        if not self._dimming:
            return [device]
        duty = self._dimming.decoder.duty
        current_ma = in_milliamps(self.currents(self.code, duty))
        return [device | {"duty": round(duty, 6), "current_ma": current_ma}]


PROTOCOL = Aat1402Protocol
