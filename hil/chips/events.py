"""What a chip did, as typed values. Text is rendered from them, and no code reads the text back.

Both engines build the same types. The native protocols build them from frames, and the sigrok
engine builds them from the decoders' annotations:

    event = Event.of(start, end, Latch(edges=5, code=5), sheet)
    event.action.code    # 5
    event.text           # "5 edges: code 5, 87.1 %, 17.34 mA"

A register access has no type here. Its values are in `Event.fields`, and the family words it.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hil.chips.datasheet import Datasheet
from hil.text import plural
from hil.trace.quantity import show

Currents = Mapping[str, float | None]


def milliamps(current: float) -> str:
    """Return a current in amperes as text, such as "20.00 mA"."""
    return f"{current * 1e3:.2f} mA"


class Action(ABC):
    """The base of what an event can be about. A subclass overrides `kind`, `fields` and `text`."""

    @property
    @abstractmethod
    def kind(self) -> str:
        """The `kind` in the JSON of `hil decode`."""

    @abstractmethod
    def fields(self) -> dict[str, Any]:
        """Return the further keys in the JSON of `hil decode`."""

    @abstractmethod
    def text(self, sheet: Datasheet) -> str:
        """Return the line that a person reads."""


@dataclass(slots=True)
class Event:
    """Something that the chip did, from tick `start` to tick `end`.

    Attributes:
        kind: A word such as "latch", "write" or "fault".
        text: The line that a person reads.
        fields: Further keys for the JSON of `hil decode`.
        currents: Each sink's current after the event, in amperes, or None where it is unknown.
        action: The typed values, from which `Event.of` derives `kind`, `text` and `fields`.
    """

    start: int
    end: int
    kind: str
    text: str
    fields: dict[str, Any] = field(default_factory=dict)
    currents: Currents | None = None
    action: Action | None = None

    @classmethod
    def of(
        cls,
        start: int,
        end: int,
        action: Action,
        sheet: Datasheet,
        currents: Currents | None = None,
    ) -> "Event":
        """Return the event for an action.

        Args:
            start: The tick at which the event begins.
            end: The tick at which it ends.
            action: What the chip did.
            sheet: The part, whose figures appear in the text.
            currents: Each sink's current after the event.
        """
        return cls(start, end, action.kind, action.text(sheet), action.fields(), currents, action)


@dataclass(frozen=True)
class Latch(Action):
    """An S2Cwire burst set a step.

    Attributes:
        sure: False if the code rests on timing that the capture cannot decide.
        ended: False if the capture ends before the latch time is over.
        duty: The duty on the part's PWM pin, from 0 to 1, which lowers the current.
    """

    edges: int
    code: int
    sure: bool = True
    ended: bool = True
    duty: float = 1.0

    @property
    def kind(self) -> str:
        return "latch" if self.ended else "cut"

    def fields(self) -> dict[str, Any]:
        return {"edges": self.edges, "code": self.code}

    def headline(self) -> str:
        """Return the first part of the text, such as "5 edges: code 5"."""
        return f"{plural(self.edges, 'edge')}: code {self.code}"

    def effect(self, sheet: Datasheet) -> str:
        """Return the rest of the text, such as "87.1 %, 17.34 mA"."""
        share = sheet.fraction(self.code)
        text = f"{share * 100:.3g} %, {milliamps(sheet.full_scale * share * self.duty)}"
        if self.duty == 0:
            text += " as PWM is low"
        elif self.duty < 1:
            text += f" at {self.duty * 100:.1f} % duty"
        return text if self.sure else f"{text}?"

    def text(self, sheet: Datasheet) -> str:
        return f"{self.headline()}, {self.effect(sheet)}"


@dataclass(frozen=True)
class UnknownCode(Action):
    """An S2Cwire burst whose step cannot be known.

    Attributes:
        complete: False if the capture's start or end cuts the burst.
        undersampled: True if the capture may have missed edges.
        ended: False if the capture ends before the latch time is over.
    """

    edges: int
    complete: bool = True
    undersampled: bool = False
    ended: bool = True

    @property
    def kind(self) -> str:
        return "latch" if self.ended else "cut"

    def fields(self) -> dict[str, Any]:
        return {"edges": self.edges, "code": None}

    def text(self, sheet: Datasheet) -> str:
        text = f"{plural(self.edges, 'edge')}: code unknown"
        if not self.complete:
            return f"{text}, as the capture cuts the burst"
        if self.undersampled:
            return f"{text}, as edges may have been missed"
        return text


@dataclass(frozen=True)
class Shutdown(Action):
    """EN/SET stayed low for the off time. `edges` came before that, and were never latched."""

    edges: int = 0

    @property
    def kind(self) -> str:
        return "shutdown"

    def fields(self) -> dict[str, Any]:
        return {"edges": self.edges, "code": 0}

    def text(self, sheet: Datasheet) -> str:
        if self.edges:
            return f"{plural(self.edges, 'edge')} not latched; shut down"
        return "shut down"


@dataclass(frozen=True)
class Scale:
    """What a part's other line does to the current that its PWM line sets.

    Attributes:
        share: The part of full scale that flows at 100 % duty.
        suffix: Words that follow the current, such as " at code 5".
        off_because: Why no current flows at any duty, such as "WEN is low".
    """

    share: float = 1.0
    suffix: str = ""
    off_because: str = ""

    def current_text(self, sheet: Datasheet, duty: float) -> str:
        """Return the current at a duty, such as "8.67 mA at code 5"."""
        if self.off_because:
            return f"off, as {self.off_because}"
        return milliamps(sheet.full_scale * self.share * duty) + self.suffix


@dataclass(frozen=True)
class DutyChange(Action):
    """A PWM cycle differs from the last one. `duty` is from 0 to 1, and must not be rounded."""

    frequency: float
    duty: float
    scale: Scale = Scale()

    @property
    def kind(self) -> str:
        return "pwm"

    def fields(self) -> dict[str, Any]:
        return {"frequency": self.frequency, "duty": self.duty}

    def text(self, sheet: Datasheet) -> str:
        current = self.scale.current_text(sheet, self.duty)
        return f"PWM {show(self.frequency, 'Hz')}, {self.duty * 100:.1f} % duty: {current}"


@dataclass(frozen=True)
class Hold(Action):
    """A PWM line rests at one level. `shuts_down` says that a long low shuts this part down.

    `previous_phase` is the number of ticks for which the line had the other level before.
    """

    high: bool
    shuts_down: bool = False
    scale: Scale = Scale()
    previous_phase: int = 0

    @property
    def kind(self) -> str:
        return "hold"

    @property
    def duty(self) -> float:
        """1 for a high line, and 0 for a low one."""
        return float(self.high)

    def fields(self) -> dict[str, Any]:
        return {"duty": self.duty}

    def text(self, sheet: Datasheet) -> str:
        if self.high:
            return f"held high: {self.scale.current_text(sheet, 1)}"
        return "shut down" if self.shuts_down else "held low: off"


@dataclass(frozen=True)
class Enable(Action):
    """An enable pin moved. `line` is its role, such as "wen"."""

    line: str
    high: bool

    @property
    def kind(self) -> str:
        return "enable"

    def fields(self) -> dict[str, Any]:
        return {self.line: int(self.high)}

    def text(self, sheet: Datasheet) -> str:
        return f"{self.line.upper()} {'high' if self.high else 'low'}"


@dataclass(frozen=True)
class GeneralCallReset(Action):
    """An I2C general call reset every device of the part."""

    @property
    def kind(self) -> str:
        return "write"

    def fields(self) -> dict[str, Any]:
        return {"address": None, "registers": {}}

    def text(self, sheet: Datasheet) -> str:
        return "general call: reset"


@dataclass(frozen=True)
class Rail(Action):
    """A supply rail came up or went down. `line` is its role, such as "avdd"."""

    line: str
    up: bool

    @property
    def kind(self) -> str:
        return "rail"

    def fields(self) -> dict[str, Any]:
        return {self.line: int(self.up)}

    def text(self, sheet: Datasheet) -> str:
        return f"{self.line.upper()} {'up' if self.up else 'down'}"


@dataclass(frozen=True)
class Finding(Action):
    """A rule was violated. If `sure` is false, the capture is inconclusive about that."""

    rule: str
    detail: str
    sure: bool = True

    @property
    def kind(self) -> str:
        return "fault" if self.sure else "doubt"

    def fields(self) -> dict[str, Any]:
        return {"rule": self.rule}

    def text(self, sheet: Datasheet) -> str:
        return self.detail
