"""Inserts interrupts into a driver's calls, and measures for how long the driver masks them.

A "chance" is a moment at which an interrupt can come. There is one before each hardware access
while interrupts are not masked, and they are numbered in order. Delays need none, because an
interrupt in a delay has the same effect as one at the next access.

There are two kinds of interrupt. A scheduled interrupt only takes time. The user's handler (the
ISR) runs a statement of the driver. Times are virtual nanoseconds.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from hil.benches.emulator.circuit import Circuit

Place = tuple[int, str]
"""The index of a call and a position in it, such as (1, "after edge 3, with en high")."""


@dataclass(frozen=True)
class Interrupt:
    """An interrupt that occurred. `call` is the index of the call, and `place` says where in it."""

    begin: int
    length: int
    call: int
    place: str
    is_isr: bool = False


class McuInterrupts:
    """The interrupts of one run.

    Args:
        circuit: The emulated circuit, whose time an interrupt advances.
        schedule: For each chance that gets an interrupt, the length of that interrupt.
        isr_at: The chance at which the user's handler runs. Its chances are counted separately.

    Attributes:
        isr: Runs a Python driver's handler. Other drivers ask `isr_is_due` and run their own.
        place: Where the driver is in its present call, in words for a failure message.
        places: The place of each chance so far.
        isr_places: The place of each chance for the user's handler so far.
        occurred: The interrupts so far.
        masked_since: When the driver masked interrupts, or None while they are not masked.
        longest_masked: The longest time for which interrupts were masked.
    """

    def __init__(self, circuit: Circuit, schedule: Mapping[int, int], isr_at: int | None) -> None:
        self.schedule = schedule
        self.isr_at = isr_at
        self.isr: Callable[[], None] | None = None
        self.place = ""
        self.places: list[Place] = []
        self.isr_places: list[Place] = []
        self.occurred: list[Interrupt] = []
        self.masked_since: int | None = None
        self.longest_masked = 0
        self._circuit = circuit
        self._call = -1  # The index of the present call. The set-up is call 0.
        self._in_isr = False

    def begin_call(self) -> None:
        """Move on to the driver's next call."""
        self._call += 1
        self.place = "at the start"

    def allow(self) -> None:
        """Let any interrupt that is due run now, unless interrupts are masked."""
        if self.masked_since is not None or self._in_isr:
            return
        if self.isr and self.isr_is_due():
            self._in_isr = True
            self.isr()
            self._in_isr = False
        length = self.note_chance()
        if length:
            self._circuit.advance(length)

    def mask(self, masked: bool) -> None:
        """Mask or unmask interrupts. Calls do not nest."""
        self.allow()
        now = self._circuit.clock.now
        if self.masked_since is not None:
            self.longest_masked = max(self.longest_masked, now - self.masked_since)
        if not masked:
            self.masked_since = None
        elif self.masked_since is None:
            self.masked_since = now

    def note_chance(self) -> int:
        """Count a chance, and return the length of the interrupt scheduled at it, or 0."""
        chance = len(self.places)
        self.places.append((self._call, self.place))
        length = self.schedule.get(chance, 0)
        if length:
            now = self._circuit.clock.now
            self.occurred.append(Interrupt(now, length, self._call, self.place))
        return length

    def isr_is_due(self) -> bool:
        """Count a chance for the user's handler, and return whether it runs now."""
        if self.isr_at is None or self._call < 1:  # The handler never interrupts the set-up.
            return False
        chance = len(self.isr_places)
        self.isr_places.append((self._call, self.place))
        if chance != self.isr_at:
            return False
        now = self._circuit.clock.now
        self.occurred.append(Interrupt(now, 0, self._call, self.place, is_isr=True))
        return True
