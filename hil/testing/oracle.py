"""Defines `Oracle`, which predicts from a datasheet what a chip may show after any history."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from hil.chips.datasheet import Datasheet
from hil.chips.models.base import Led
from hil.testing.margins import protected_output
from hil.verdict.limit import Limit


class Oracle(ABC):
    """Tracks what a `Scenario` does to a chip, and says what the chip may then show.

    Write an oracle from the datasheet, without reading the emulator's model, so that each checks
    the other. This class tracks the chip's surroundings. A subclass adds the chip's own state, such
    as its registers. It defines `currents`, `is_shut_down` and `lose_power`, and may override
    `voltages`, `peak`, `heat`, `cool` and `set_led`.

    Args:
        sheet: The part's datasheet.
        supply: The supply in volts at power-on.

    Attributes:
        sheet: The part's datasheet.
        supply: The present supply in volts.
        hot: Whether the chip is above its thermal shutdown.
        leds: The state of the LED string on each sink.
        regulated: The outputs whose voltage no load moves. They are also watched during each step.
    """

    regulated: Sequence[str] = ()

    def __init__(self, sheet: Datasheet, supply: float) -> None:
        self.sheet = sheet
        self.supply = supply
        self.hot = False
        self.leds: dict[str, Led] = dict.fromkeys(sheet.sinks, Led.OK)

    @abstractmethod
    def currents(self, sink: str) -> Sequence[Limit]:
        """Return a limit for each mean current that the datasheet now allows on `sink`.

        The chip passes if any one of them holds.
        """

    @abstractmethod
    def is_shut_down(self) -> bool:
        """Return whether the chip must be drawing only its shutdown current."""

    @abstractmethod
    def lose_power(self) -> None:
        """Record that the supply went off and came back, while every logic line kept its level."""

    def voltages(self) -> Mapping[str, Sequence[Limit]]:
        """Return the limits for each output's voltage.

        As with `currents`, one limit of each output must hold.
        """
        return {}

    def peak(self, sink: str) -> float:
        """Return the most amperes that `sink` may carry. Override it if PWM chops the current."""
        limits = [limit.backstop or limit for limit in self.currents(sink)]
        return max(limit.high for limit in limits)

    def heat(self, zone: str = "") -> None:
        """Record that the chip went above its thermal shutdown.

        Args:
            zone: Which chip is hot, in a part that consists of several. "" means the whole part.
        """
        self.hot = True

    def cool(self) -> None:
        """Record that the chip is back at room temperature."""
        self.hot = False

    def set_led(self, sink: str, state: Led) -> None:
        """Record the new `state` of the LED string on `sink`: open, shorted, tied off or good."""
        self.leds[sink] = state

    def surroundings(self) -> object:
        """Return a snapshot of the supply, heat and LED strings.

        A change in them may briefly upset a converter, so a step that changes the snapshot is
        judged less strictly.
        """
        return self.supply, self.hot, dict(self.leds)

    def steady_voltages(self) -> dict[str, Limit]:
        """Return the limit of each `regulated` output that is certainly up.

        Such an output has only one limit in `voltages`, with both a minimum and a maximum.
        """
        if not self.regulated:
            return {}
        steady = {}
        for node, limits in self.voltages().items():
            if node not in self.regulated or len(limits) != 1:
                continue
            [limit] = limits
            if limit.min is not None and limit.max is not None:
                steady[node] = limit
        return steady

    def up_to(self, amperes: float) -> Limit:
        """Return the limit for a sink that may carry anything from nothing to `amperes`."""
        return Limit(self.sheet.dark.low, amperes + self.sheet.dark.high, "A")

    def protected(self) -> Limit:
        """Return the limit for an output that an open string holds at over-voltage protection."""
        return protected_output(self.sheet)

    def not_above_protection(self) -> Limit:
        """Return the limit for an output that may be anywhere up to over-voltage protection."""
        return Limit(None, self.protected().max, "V")
