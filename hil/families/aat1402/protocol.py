"""The AAT1402's step, times the duty on its PWM pin. A PWM pin that was not captured is taken as tied high."""

from typing import Any

from hil.chips.datasheet import Datasheet
from hil.chips.protocols.base import Event, in_milliamps, milliamps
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

    def feed(self, piece: Trace) -> None:
        super().feed(piece)
        if self._dimming:
            self._told_duty = self._told_duty if piece.start else piece["pwm"].initial
            self._dimming.feed(piece)

    def drain(self) -> list[Event]:
        events = super().drain()
        for event in events:
            code = event.fields.get("code", self._told_code)
            self._told_code = UNKNOWN if code is None else code
            self._told_duty = event.fields.get("duty", self._told_duty)
            event.currents = self.currents(self._told_code, self._told_duty)
            self._tell_the_product(event)
        return events

    def _tell_the_product(self, event: Event) -> None:
        """Each line's own words hold only while the other leaves the current whole."""
        code, duty = self._told_code, self._told_duty
        if code == UNKNOWN or not event.text.endswith((" mA", " at code 1")):
            return
        current = milliamps(self.sheet.full_scale * (code and self.sheet.fraction(code)) * duty)
        if "duty" in event.fields and code != 1:
            because = f"at code {code}" if code else "as it is shut down"
            event.bare, event.text = event.text, f"{event.text.rpartition(': ')[0]}: {current} {because}"
        elif "code" in event.fields and duty < 1:
            because = f"at {duty * 100:.1f} % duty" if duty else "as PWM is low"
            event.bare, event.text = event.text, f"{event.text.rpartition(', ')[0]}, {current} {because}"

    def devices(self) -> list[dict[str, Any]]:
        [device] = super().devices()
        if not self._dimming:
            return [device]
        duty = self._dimming.decoder.duty
        return [device | {"duty": round(duty, 6), "current_ma": in_milliamps(self.currents(self.code, duty))}]


PROTOCOL = Aat1402Protocol
