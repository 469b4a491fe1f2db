"""Defines `Scenario`, a set of actions on a chip that are each checked against an `Oracle`.

`walks.py` runs the actions in different orders, and `oracle_checks.py` does the measuring.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from random import Random
from typing import Any, TypeVar

from hil.benches.bench import Bench
from hil.benches.capability import Capability
from hil.benches.chip import Chip
from hil.chips.datasheet import Datasheet
from hil.chips.models.base import Led
from hil.chips.models.process_variation import ROOM_TEMPERATURE
from hil.errors import ChipFailure, InputError
from hil.testing.margins import surely_hot
from hil.testing.oracle import Oracle
from hil.testing.oracle_checks import check_levels, checking_peaks

_Method = TypeVar("_Method", bound=Callable[[Any, Random], None])
_IS_POSSIBLE = "is_possible"  # The attribute by which `action` marks a method.
# These numbers are our own choices.
_DWELL_SECONDS = 60
_EMULATOR_WAIT_SECONDS = 3600
_RIG_WAIT_SECONDS = 1
_POWER_LOSS_SECONDS = (1e-3, 20e-3)
_STEPS_IN_A_MESSAGE = 3


def action(
    *needs: Capability, where: Callable[[Datasheet], object] = lambda sheet: True
) -> Callable[[_Method], _Method]:
    """Mark a method of a `Scenario` as an action that the walks may take.

    The method gets a `random.Random`, named `draw`. It must make every random choice with that, so
    that a run can be repeated.

    A method that overrides an action must be marked again, or it is no longer an action.

    Args:
        needs: What the bench must be able to do. On other benches the action is left out.
        where: A function of a part's datasheet. The action is taken only where it returns true.

    Returns:
        The decorator for the method.

    Raises:
        InputError: One of `needs` is not a `Capability`, as when the brackets are left out.
    """
    if not all(isinstance(need, Capability) for need in needs):
        raise InputError(
            "hil.action takes capabilities; "
            "write @hil.action() or @hil.action(hil.Capability.SUPPLY)"
        )

    def is_possible(bench: Bench) -> bool:
        return bench.has(*needs) and bool(where(bench.datasheet))

    def mark(method: _Method) -> _Method:
        setattr(method, _IS_POSSIBLE, is_possible)
        return method

    return mark


class Scenario(ABC):
    """A chip on the bench beside its `Oracle`. Run one with `pairwise_walk` or `random_walk`.

    This class has the actions that change the supply, the temperature and the LED strings.
    A subclass sets `oracle_class`, defines `light`, and adds the chip's commands as actions:

        @hil.action()
        def shut_down(self, draw):
            with self.step("a shutdown"):
                self.chip.shut_down()
                self.oracle.enabled = False

    It may also override `check_the_rest`, `await_start`, `watching_lines`, `rounds`, `is_chopped`,
    `is_at_rest`, `is_lit` and `longest_wait`.

    Args:
        bench: The bench that the scenario runs on. It is kept as `self.bench`.
        chip: The driver of a chip that was just powered. It is kept as `self.chip`.

    Attributes:
        sheet: The part's datasheet.
        sinks: The names of the part's current sinks.
        oracle: The instance of `oracle_class` that follows this chip.
        history: The description of each step since power-on.
        dwells: Whether the chip is left alone for a minute after each step. The walk sets it.
    """

    oracle_class: type[Oracle]

    def __init__(self, bench: Bench, chip: Chip) -> None:
        if not hasattr(self, "oracle_class"):
            raise InputError(
                f"{type(self).__name__} has no oracle; "
                "set its `oracle_class` to a subclass of hil.Oracle"
            )
        self.bench = bench
        self.chip = chip
        self.sheet = bench.datasheet
        self.sinks = list(self.sheet.sinks)
        self.oracle = self.oracle_class(self.sheet, bench.supply)
        self.history: list[str] = []
        self.dwells = False
        if "pwm.frequency" in self.sheet.rules:
            # Two pauses in dimming that happen to be as long as each other read as slow PWM, and a
            # random order of actions cannot avoid them. This excuses only the bench's own traffic;
            # test_pwm.py tests the chip's limit.
            bench.allow("pwm.frequency")

    # What a subclass defines or overrides.

    @abstractmethod
    def light(self, draw: Random) -> None:
        """Bring the chip from any state to a known one with every output on.

        The chip is cool and its LED strings are good. Any random choice must come from `draw`,
        so that a run can be repeated.
        """

    def check_the_rest(self) -> None:  # noqa: B027
        """Check what the chip has besides currents and voltages, such as its registers.

        It runs after each step.
        """

    def await_start(self) -> None:  # noqa: B027
        """Wait for whatever the chip needs after its supply has come up."""

    def watching_lines(self) -> AbstractContextManager[None]:
        """Return a context that watches the chip's logic lines during a step and its checks."""
        return nullcontext()

    @classmethod
    def rounds(cls, sheet: Datasheet) -> float:
        """Return how many times `pairwise_walk` tries each pair of actions on the part `sheet`.

        The tries are divided among the conditions of the test.
        """
        return 2

    @property
    def is_chopped(self) -> bool:
        """Whether the sinks conduct for only part of the time, as under PWM."""
        return False

    @property
    def is_at_rest(self) -> bool:
        """Whether no line moves, so that a long wait costs the emulator nothing."""
        return not self.is_chopped

    @property
    def is_lit(self) -> bool:
        """Whether `light` can be skipped. Override it for a chip that takes long to light."""
        return False

    def longest_wait(self) -> float:
        """Return the seconds for which the action `wait` leaves the chip alone."""
        return _EMULATOR_WAIT_SECONDS if self.bench.is_fast else _RIG_WAIT_SECONDS

    # What actions are written with.

    @classmethod
    def actions(cls, bench: Bench) -> list[str]:
        """Return the sorted names of the actions that are possible on `bench` and its part."""
        names = []
        for name in dir(cls):
            is_possible = getattr(getattr(cls, name), _IS_POSSIBLE, None)
            if is_possible and is_possible(bench):
                names.append(name)
        return names

    @contextmanager
    def step(self, description: str, quiet: bool = False, flashes: bool = False) -> Iterator[None]:
        """Run a block that does the same thing to the chip and the oracle, and compare the two.

        During the block, no sink may be brighter than it is before or after, and no other output
        may drop out.

        Args:
            description: What the block does, for the message of a failure.
            quiet: The block should change nothing, so even a flicker is a failure.
            flashes: The outputs may do anything during the block. Only their final levels are
                checked.

        Raises:
            ChipFailure: The chip differs from the oracle. The message names the steps that led
                there.
        """
        __tracebackhide__ = True
        self.history.append(description)
        lines: AbstractContextManager[None] = nullcontext()
        peaks: AbstractContextManager[None] = nullcontext()
        if self.bench.has(Capability.EVERY_NODE) and not flashes:
            lines = self.watching_lines()
            peaks = checking_peaks(self.bench, self.oracle, lambda: self.is_chopped, quiet)
        try:
            with lines:
                with peaks:
                    yield
                self.check_the_rest()
                check_levels(self.bench, self.oracle, self.is_chopped)
            if self.dwells and self.is_at_rest:
                self.bench.wait(_DWELL_SECONDS)
        except ChipFailure as failure:
            last_steps = ", then ".join(self.history[-_STEPS_IN_A_MESSAGE:])
            explained = failure.with_context(f"after {last_steps}")
            explained.add_note("Since power-on: " + "; ".join(self.history))
            raise explained from None

    def set_led(self, sink: str, state: Led) -> None:
        """Change an LED string, both on the bench and in the oracle. Call this inside a `step`.

        Args:
            sink: The sink that the string is on.
            state: The string's new state, such as `Led.OPEN`.
        """
        self.bench.set_led(sink, state)
        self.oracle.set_led(sink, state)

    def some_sink(self, draw: Random, state: Led) -> str | None:
        """Use `draw` to choose a sink whose string can be put in `state`, or return None."""
        choices: list[str | None] = [
            sink for sink in self.sinks if self.bench.can_set_led(sink, state)
        ]
        return draw.choice(choices or [None])

    def set_some_led(self, draw: Random, state: Led) -> None:
        """Take a step that puts a string, chosen with `draw`, in `state`, if the bench can."""
        sink = self.some_sink(draw, state)
        if sink:
            with self.step(f"{sink} {state}"):
                self.set_led(sink, state)

    def cool_down(self) -> None:
        """Take a step back to room temperature, if the chip is overheated."""
        if self.oracle.hot:
            with self.step("cooling"):
                self.bench.set_temperature(ROOM_TEMPERATURE)
                self.oracle.cool()

    # The actions that suit any chip.

    @action(Capability.SUPPLY, where=lambda sheet: sheet.has("supply-range"))
    def move_the_supply(self, draw: Random) -> None:
        """Set a supply that `draw` chooses in the part's range, usually at one of its ends."""
        span = self.sheet.limit("supply-range")
        # 0 is the bottom of the range, and 1 is the top.
        position = draw.choice([0, 0, 1, 1, draw.random(), draw.random()])
        wanted_volts = round(span.low + position * (span.high - span.low), 2)
        volts = self.bench.within_reach(wanted_volts)
        with self.step(f"a supply of {volts:.3g} V"):
            self.bench.set_supply(volts)
            self.oracle.supply = volts

    @action(Capability.INSTANT_HEAT)
    def move_the_temperature(self, draw: Random) -> None:
        """Set a temperature that `draw` chooses in the part's range, usually at one of its ends."""
        span = self.sheet.temperatures
        celsius = draw.choice([span.low, span.high, round(draw.uniform(span.low, span.high))])
        self.cool_down()
        with self.step(f"{celsius:g} °C"):
            self.bench.set_temperature(celsius)

    @action(Capability.INSTANT_HEAT, where=lambda sheet: sheet.has("thermal-shutdown"))
    def overheat(self, draw: Random) -> None:
        """Heat the chip into thermal shutdown, and leave it there. `draw` is not used."""
        with self.step("overheating"):
            self.bench.set_temperature(surely_hot(self.sheet))
            self.oracle.heat()

    @action(Capability.INSTANT_HEAT, where=lambda sheet: sheet.has("thermal-shutdown"))
    def overheat_and_cool(self, draw: Random) -> None:
        """Heat the chip into thermal shutdown, and cool it again. `draw` goes to `overheat`."""
        self.overheat(draw)
        self.cool_down()

    @action(Capability.LED_FAULTS, where=lambda sheet: sheet.sinks)
    def open_a_string(self, draw: Random) -> None:
        """Open one LED string, which `draw` chooses."""
        self.set_some_led(draw, Led.OPEN)

    @action(Capability.LED_FAULTS, where=lambda sheet: len(sheet.sinks) > 1)
    def short_a_string(self, draw: Random) -> None:
        """Short one LED string, which `draw` chooses."""
        self.set_some_led(draw, Led.SHORT)

    @action(Capability.SUPPLY, Capability.LEVEL_SHIFTERS)
    def lose_power(self, draw: Random) -> None:
        """Remove the supply for a short time that `draw` chooses. No logic line moves."""
        with self.step("a loss of power", flashes=True):
            self.bench.set_supply(0)
            self.bench.wait(draw.choice(_POWER_LOSS_SECONDS))
            self.bench.set_supply(self.oracle.supply)
            self.oracle.lose_power()
            self.await_start()

    @action()
    def wait(self, draw: Random) -> None:
        """Leave the chip alone for `longest_wait`. Nothing may change. `draw` is not used."""
        with self.step(f"a wait of {self.longest_wait():g} s", quiet=True):
            self.bench.wait(self.longest_wait())

    @action()
    def make_healthy(self, draw: Random) -> None:
        """Remove the heat and every LED fault, and send no command to help the chip recover.

        `draw` is not used.
        """
        self.cool_down()
        faulty = [
            sink for sink, state in self.oracle.leds.items() if state in (Led.OPEN, Led.SHORT)
        ]
        for sink in faulty:
            with self.step(f"fixing {sink}"):
                self.set_led(sink, Led.OK)

    @action()
    def start_afresh(self, draw: Random) -> None:
        """Remove every fault, and light the chip. `draw` goes to `make_healthy` and `light`."""
        self.make_healthy(draw)
        if not self.is_lit:
            self.light(draw)
