"""Time as a driver sees it: its delays, its clock, and the cost of each hardware access.

Time is virtual and in nanoseconds. The driver's own code takes none, so a loop that polls the
clock is recognised and moved forward.
"""

from hil.benches.emulator.circuit import Circuit
from hil.firmware.failure_latch import FailureLatch
from hil.firmware.mcu_interrupts import McuInterrupts
from hil.trace.trace import nanoseconds

MICROSECOND = 1000
MILLISECOND = 1_000_000

# These are all our assumptions.
# After this many clock reads in a row the driver is in a waiting loop, and each further read jumps
# to the clock's next value. runtime.c has the same number.
_POLLS_IN_A_LOOP = 50
# After this many reads in a row of a clock that has stopped, the loop will never end.
_POLLS_WHEN_STUCK = 100
# Only the first few clock reads in a row are recorded, and are chances for an interrupt.
_RECORDED_POLLS = 3
_LONGEST_CALL = nanoseconds(3600)


class McuClock:
    """Advances the emulator's time on behalf of the driver.

    Args:
        circuit: The emulated circuit.
        interrupts: Gets a chance to interrupt before each hardware access.
        failures: Records a driver that waits for ever.
        pin_write: The seconds that each hardware access takes.
        wrap_at: The time at which the driver's clock wraps to zero.

    Attributes:
        call_starts: When each call began. The first call is the set-up.
        reads: When the driver read the clock.
        timed_spans: The start and end of each delay and transfer. The driver chose their lengths,
            so they do not depend on `pin_write`.
    """

    def __init__(
        self,
        circuit: Circuit,
        interrupts: McuInterrupts,
        failures: FailureLatch,
        pin_write: float,
        wrap_at: int,
    ) -> None:
        self.wrap_at = wrap_at
        self.call_starts: list[int] = []
        self.reads: list[int] = []
        self.timed_spans: list[tuple[int, int]] = []
        self._circuit = circuit
        self._interrupts = interrupts
        self._failures = failures
        self._access_time = nanoseconds(pin_write)
        self._polls = 0  # Clock reads since the driver last did anything else.

    @property
    def now(self) -> int:
        """The time since power-on. Unlike `read`, this takes no time."""
        return self._circuit.clock.now

    def access(self) -> None:
        """Spend the time of one hardware access, which an interrupt may precede."""
        self._interrupts.allow()
        self._advance(self._access_time)

    def delay(self, length: int) -> None:
        """Let `length` nanoseconds pass. A call of over an hour fails."""
        self.timed_spans.append((self.now, self.now + length))
        self._advance(length)

    def read(self, unit: int) -> int:
        """Return the time in units of `unit` nanoseconds. It is negative before `wrap_at`."""
        earlier_polls = self._polls
        if earlier_polls < _RECORDED_POLLS:
            self.reads.append(self.now)
            self.access()
        elif earlier_polls < _POLLS_IN_A_LOOP:
            self._advance(self._access_time)
        else:
            until_next_value = unit - (self.now - self.wrap_at) % unit
            self.delay(until_next_value)
        self._polls = earlier_polls + 1
        if earlier_polls:  # A waiting loop is a delay too.
            self.timed_spans.append((self.now - 1, self.now))

        masked_since = self._interrupts.masked_since
        if unit < MILLISECOND or masked_since is None:
            return (self.now - self.wrap_at) // unit
        # A millisecond clock is counted by an interrupt, so it stops while they are masked.
        if earlier_polls > _POLLS_WHEN_STUCK:
            raise self._failures.record(
                "the driver waits on millis() with interrupts masked, and then it stands still"
            )
        return (masked_since - self.wrap_at) // unit

    def _advance(self, length: int) -> None:
        time_left_in_call = _LONGEST_CALL - (self.now - self.call_starts[-1])
        if not 0 <= length <= time_left_in_call:
            raise self._failures.record(
                "the driver is still waiting after an hour of virtual time; did a delay underflow?"
            )
        self._polls = 0
        self._circuit.advance(length)
