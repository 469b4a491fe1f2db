"""`Driver` is the base class of all drivers, and `Host` is what a driver needs from a bench."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from hil.buses.waveforms import I2cMessage, I2cReply, I2cTiming, SpiTiming
from hil.chips.datasheet import Datasheet
from hil.chips.pins import PinKind
from hil.errors import Refused, unknown
from hil.trace.quantity import show
from hil.trace.trace import Line, Trace

# Our own choices: a margin of 10 % on the datasheet's times, and a wait where it gives none.
TIME_MARGIN = 1.1
_DEFAULT_OFF_SECONDS = 100e-6


class Host(Protocol):
    """The methods of a `Bench` that a driver uses to make stimulus."""

    def set_line(self, line: str, level: int) -> None:
        """Hold `line` at `level`. This ends any waveform that repeats on the line."""

    def level(self, line: str) -> int | None:
        """Return the present level of `line`, or None if it is not probed."""

    def lag(self, first: str, second: str, within: float) -> float | None:
        """Return the seconds from the last rise of `first` to the last fall of `second`.

        The result is None unless both edges came `within` that many seconds.
        """

    def set_bus_clock(self, hertz: float | None) -> None:
        """Set the I2C clock of transfers with no timing to `hertz`. None restores the default."""

    def wait(self, seconds: float) -> None:
        """Let `seconds` pass, while any repeating waveform goes on."""

    def play(self, waveform: Trace) -> None:
        """Play `waveform` once. Its lines keep their last levels."""

    def repeat(self, waveform: Trace) -> None:
        """Repeat `waveform` until its lines are driven otherwise."""

    def i2c(self, *messages: I2cMessage, timing: I2cTiming | None = None) -> list[I2cReply]:
        """Send `messages` with `timing` or the bench's default, and return a reply for each."""

    def spi(self, data: bytes, timing: SpiTiming | None = None) -> bytes:
        """Send `data` in one frame with `timing` or the bench's default, and return MISO."""


class Driver:
    """Controls one chip through a bench. Tests get it as the `chip` fixture.

    A family's `driver.py` extends the driver of its bus, such as `I2cDriver`, and names its class
    `DRIVER`. It adds the chip's own operations. The generic tests call `after_power_on`, `turn_on`,
    `shut_down` and `enable_lines`, so override those where the bus's defaults do not fit.

        class GatedDriver(S2cDriver):
            def after_power_on(self):
                self.host.set_line("led_en", 1)

    Args:
        host: The bench that makes the stimulus.
        datasheet: The part.
        address: The chip's bus address. The default is the first that the part can have.

    Raises:
        Refused: The part cannot have that address.
    """

    # The share of the time for which `turn_on` makes the sinks conduct.
    on_duty = 1.0
    # The interface mode in which the chip is driven, such as "standard", if it has modes.
    mode = ""
    # The seconds of a frame while the driver repeats frames on a sync pin, and otherwise None.
    frame_period: float | None = None

    def __init__(self, host: Host, datasheet: Datasheet, address: int | None = None) -> None:
        addresses = datasheet.interface.addresses
        if address is not None and address not in addresses:
            choices = ", ".join(f"0x{choice:02X}" for choice in addresses) or "none"
            raise Refused(
                f"{datasheet.part} cannot have the address 0x{address:02X}; "
                f"its addresses are {choices}"
            )
        if address is None and addresses:
            address = addresses[0]
        self.host = host
        self.datasheet = datasheet
        self.address = address

    @property
    def enable_lines(self) -> tuple[str, ...]:
        """The lines that a board with no host would tie to the supply."""
        return ("en",)

    def use_mode(self, mode: str) -> None:
        """Drive the chip in `mode` from now on.

        Raises:
            Refused: The datasheet's interface does not list that mode.
        """
        if mode not in self.datasheet.interface.modes:
            raise Refused(str(unknown("mode", mode, self.datasheet.interface.modes)))
        self.mode = mode

    def after_power_on(self) -> None:
        """Set any further pin that the chip needs before it obeys its bus, such as an enable.

        A bench calls this before each test, because the generic tests know only the bus's lines.
        """

    def turn_on(self) -> None:
        """Bring every output to full scale, from any state."""
        raise NotImplementedError

    def shut_down(self) -> None:
        """Hold EN low for longer than the chip's off time."""
        self.host.set_line("en", 0)
        if self.datasheet.has("off-time"):
            self.host.wait(TIME_MARGIN * self.datasheet.limit("off-time").high)
        else:
            self.host.wait(_DEFAULT_OFF_SECONDS)

    def stop_frames(self) -> None:
        """Hold the part's sync pins low."""
        for line in self.datasheet.roles_of(PinKind.SYNC):
            self.host.set_line(line, 0)
        self.frame_period = None

    def move_outputs(self) -> Iterator[str]:
        """Make the chip toggle its output lines, so that a bench check can try their probes.

        Yields:
            The name of each line, just before the chip is made to toggle it.
        """
        return iter(())

    @contextmanager
    def driving(self, line: str, level: int) -> Iterator[None]:
        """Make the enabled chip hold its bus output `line` at `level` while the block runs.

        Tests of output levels use this. It does nothing for a line that is not part of the bus.
        """
        yield

    @contextmanager
    def _paused_at(self, frame: Trace, tick: int) -> Iterator[None]:
        """Play `frame` up to `tick`, run the block, and then play the rest."""
        self.host.play(frame.between(0, tick))
        yield
        rest = frame.between(tick, frame.end)
        lines = {name: Line(line.initial, line.edges - tick) for name, line in rest.lines.items()}
        self.host.play(Trace(lines, 0, frame.end - tick, frame.timebase))

    def require(self, key: str, value: float) -> None:
        """Check a value against the datasheet before it is sent.

        Args:
            key: The id of a rule or a requirement. Nothing is checked if the part lacks it.
            value: The value, in SI units.

        Raises:
            Refused: The value is outside the limits.
        """
        sheet = self.datasheet
        fact = sheet.rules.get(key) or sheet.requirements.get(key)
        if fact and not fact.limit.contains(value, value):
            raise Refused(
                f"{fact.title} of {show(value, fact.limit.unit)} is refused: "
                f"it must be {fact.limit} ({fact.source})"
            )
