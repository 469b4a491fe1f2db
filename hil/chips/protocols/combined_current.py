"""Works out the LED current of a part on which a PWM line and a second line both set it.

The second line is an enable or an S²Cwire input. The decoder of each line sees only its own line,
so the current that it states can be too high.
"""

from dataclasses import replace

from hil.chips.datasheet import Datasheet
from hil.chips.events import (
    Action,
    DutyChange,
    Enable,
    Event,
    Hold,
    Latch,
    Scale,
    Shutdown,
    UnknownCode,
)
from hil.chips.pins import PinKind


def _second_enable(sheet: Datasheet) -> str:
    further = [role for role in sheet.roles_of(PinKind.ENABLE) if role != "en"]
    return further[0] if further else ""


class CombinedCurrent:
    """Follows the events of both lines in order of time, and corrects the currents that they state.

    Args:
        sheet: The part.
        duty: The level of the PWM line at the start of the capture.
        enabled: The level of the backlight's enable at the start of the capture.
        enable: The role of that enable. The default is the part's second enable, if it has one.
    """

    def __init__(
        self, sheet: Datasheet, duty: float = 1, enabled: bool = True, enable: str = ""
    ) -> None:
        self._sheet = sheet
        self._duty = duty
        self._enabled = enabled
        self._enable = enable or _second_enable(sheet)
        self._code: int | None = None

    def correct(self, event: Event) -> None:
        """Take the next event, and update its action and text if the other line lowers it."""
        action = event.action
        if action is None and self._enable in event.fields:
            # A user's protocol may build its events without an action.
            action = Enable(self._enable, bool(event.fields[self._enable]))

        match action:
            case Enable() if action.line == self._enable:
                self._enabled = action.high
            case Shutdown():
                self._code = 0
            case UnknownCode():
                self._code = None
            case Latch():
                self._code = action.code
                if self._duty < 1:
                    self._replace_action(event, replace(action, duty=self._duty))
            case DutyChange() | Hold():
                self._duty = action.duty
                if scale := self._lowered_scale():
                    self._replace_action(event, replace(action, scale=scale))

    retell = correct  # The name in earlier releases.

    def _lowered_scale(self) -> Scale | None:
        """Return how the other line lowers the current, or None if it is not known to lower it."""
        if not self._enabled:
            return Scale(off_because=f"{self._enable.upper()} is low")
        if self._code == 0:
            return Scale(off_because="it is shut down")
        if self._code is None or self._code == 1:
            return None
        return Scale(self._sheet.fraction(self._code), f" at code {self._code}")

    def _replace_action(self, event: Event, action: Action) -> None:
        event.action = action
        event.text = action.text(self._sheet)
