"""What a driver needs from a bench, and what every driver offers."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from hil.buses.waveforms import I2cMessage, I2cReply, I2cTiming, SpiTiming
from hil.chips.datasheet import Datasheet
from hil.chips.pins import PinKind
from hil.errors import Refused, unknown
from hil.trace.quantity import show
from hil.trace.trace import Line, Trace


class Host(Protocol):
    """The part of a `Bench` that makes stimulus."""

    def set_line(self, line: str, level: int) -> None:
        """A steady level, which ends any waveform that repeats on the line."""

    def level(self, line: str) -> int | None:
        """A line's level at this moment, or None if it is not probed."""

    def lag(self, first: str, second: str, within: float) -> float | None:
        """How long before one line last fell another had last risen, if both were `within` so many seconds."""

    def set_bus_clock(self, hertz: float | None) -> None:
        """The I2C clock of transfers that state no timing; with None, the bench's own."""

    def wait(self, seconds: float) -> None:
        """Let time pass, while any repeating waveform goes on."""

    def play(self, waveform: Trace) -> None:
        """Play a waveform once. Its lines keep their last levels."""

    def repeat(self, waveform: Trace) -> None:
        """Start a waveform that goes on until its lines are driven otherwise."""

    def i2c(self, *messages: I2cMessage, timing: I2cTiming | None = None) -> list[I2cReply]:
        """Send the messages in turn, and give a reply for each."""

    def spi(self, data: bytes, timing: SpiTiming | None = None) -> bytes:
        """Send `data` in one frame, and give what MISO carried."""


class Driver:
    """The host's side of one chip. `address` is by default the first that the part can have."""

    # The share of the time for which `turn_on` makes the sinks conduct.
    on_duty = 1.0
    # Which of the interface's `modes` it is driven in, where it has any.
    mode = ""
    # The seconds of a frame while the driver repeats frames on a sync pin, and otherwise None.
    frame_period: float | None = None

    def __init__(self, host: Host, datasheet: Datasheet, address: int | None = None) -> None:
        addresses = datasheet.interface.addresses
        if address is not None and address not in addresses:
            choices = ", ".join(f"0x{each:02X}" for each in addresses) or "none"
            raise Refused(
                f"{datasheet.part} cannot have the address 0x{address:02X}; its addresses are {choices}"
            )
        self.host = host
        self.datasheet = datasheet
        self.address = addresses[0] if address is None and addresses else address

    @property
    def enable_lines(self) -> tuple[str, ...]:
        """The lines that a board with no host would tie to the supply."""
        return ("en",)

    def use_mode(self, mode: str) -> None:
        """Drive the chip in one of its interface's `modes` from now on."""
        if mode not in self.datasheet.interface.modes:
            raise Refused(str(unknown("mode", mode, self.datasheet.interface.modes)))
        self.mode = mode

    def after_power_on(self) -> None:
        """Set any further pin that must be high before the chip obeys its bus, such as a second enable.

        A bench calls this before each test, because the generic tests know only the lines of the bus.
        """

    def turn_on(self) -> None:
        """Bring every output to full scale, from any state."""
        raise NotImplementedError

    def shut_down(self) -> None:
        """EN low, for longer than the off timeout."""
        self.host.set_line("en", 0)
        self.host.wait(
            1.1 * self.datasheet.limit("off-time").high
            if self.datasheet.has("off-time")
            else 100e-6
        )

    def stop_frames(self) -> None:
        """Hold the part's sync pins low."""
        for line in self.datasheet.roles_of(PinKind.SYNC):
            self.host.set_line(line, 0)
        self.frame_period = None

    def move_outputs(self) -> Iterator[str]:
        """Have the chip move what it can of its own lines, to try their probes. Gives them in the order they move."""
        return iter(())

    @contextmanager
    def driving(self, line: str, level: int) -> Iterator[None]:
        """Have the enabled chip hold an output of its bus at this level while the block runs. Others need nothing."""
        yield

    @contextmanager
    def _paused_at(self, frame: Trace, tick: int) -> Iterator[None]:
        """Play a frame up to a tick, and the rest of it after the block."""
        self.host.play(frame.between(0, tick))
        yield
        rest = {
            name: Line(line.initial, line.edges - tick)
            for name, line in frame.between(tick, frame.end).lines.items()
        }
        self.host.play(Trace(rest, 0, frame.end - tick, frame.timebase))

    def require(self, key: str, value: float) -> None:
        """Refuse a value outside the limits of a rule or requirement."""
        sheet = self.datasheet
        fact = sheet.rules.get(key) or sheet.requirements.get(key)
        if fact and not fact.limit.contains(value, value):
            raise Refused(
                f"{fact.title} of {show(value, fact.limit.unit)} is refused: it must be {fact.limit} ({fact.source})"
            )
