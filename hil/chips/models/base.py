"""The base class of all emulated chips.

It has what they all share: a supply, a temperature, LED strings, a converter and their protections.
"""

import math
from collections.abc import Callable
from enum import StrEnum
from typing import ClassVar

from hil.chips.datasheet import Datasheet
from hil.chips.models.clock import Clock
from hil.chips.models.converter import Converter
from hil.chips.models.figures import Figures
from hil.chips.models.process_variation import ROOM_TEMPERATURE as ROOM_TEMPERATURE
from hil.chips.models.process_variation import Corner as Corner
from hil.chips.models.process_variation import ProcessVariation, Quirk
from hil.chips.pins import PinKind
from hil.errors import unknown
from hil.trace.trace import Ticks, nanoseconds
from hil.verdict.limit import Limit, Standing

# The time of an edge that has not happened yet, in nanoseconds. It satisfies any minimum interval.
LONG_AGO = -(10**15)
# Assumptions of the emulator, for a part whose datasheet gives no such figures.
_USUAL_SHUTDOWN_CELSIUS = 150
_USUAL_HYSTERESIS_CELSIUS = 15
_SHARE_AFTER_SOFT_START = 0.95

_INPUT_KINDS = (PinKind.ENABLE, PinKind.PWM, PinKind.SYNC, PinKind.CLOCK)


class Led(StrEnum):
    """The state of the LED string on a sink. An unused sink is tied off as its datasheet says."""

    OK = "ok"
    OPEN = "open"
    SHORT = "short"
    UNUSED = "unused"


NO_CURRENT = (Led.OPEN, Led.UNUSED)


class Comparator:
    """A comparator that trips at `rising`, and releases at `hysteresis` below that."""

    def __init__(self, rising: float = math.inf, hysteresis: float = 0.0) -> None:
        self.tripped = False
        self.adjust(rising, hysteresis)

    def adjust(self, rising: float, hysteresis: float) -> None:
        """Set the threshold `rising` and its `hysteresis`. They apply from the next `update`."""
        self._rising = rising
        self._falling = rising - hysteresis

    def update(self, value: float) -> bool:
        """Take a new input `value`, and return whether the comparator is tripped now."""
        if self.tripped:
            self.tripped = value > self._falling
        else:
            self.tripped = value >= self._rising
        return self.tripped


class Model:
    """An emulated chip, which a bench knows only by its pins.

    The chip begins unpowered, and all its times are nanoseconds.

    A family's `model.py` extends the model of its bus, such as `S2cModel`, and names its class
    `MODEL`. The subclass overrides the methods below, and calls `super()` in each. It needs no
    `__init__`. A chip is built in this order:

    1. `idle_inputs` and `idle_outputs` give its pins. Only `sheet`, `corner`, `clock` and `address`
       exist by then.
    2. `prepare` sets up what lasts through a loss of power, such as timers.
    3. `tune` reads figures from the datasheet. It runs again when the supply or temperature moves.
    4. `reset` sets the state that a loss of power clears. It runs again when power comes or goes.

    Events come to `on_power`, `on_edge` and `on_surroundings`. Move an output pin with `emit`.

    What a bench measures comes from `sink_share`, `converting`, `in_over_voltage`, `boost_output`
    and `supply_current`. For a further node, override `current`, `voltage` or `force`.

    A defect changes a figure by overriding `figure`, `tolerates`, `sink_gain`, `step_share` or
    `lockout_thresholds`.

        class GatedModel(S2cModel):
            def sink_share(self, sink):
                return super().sink_share(sink) * self.pins["led_en"]

    Args:
        sheet: The part, on its board.
        corner: Where the chip's figures lie within the datasheet's limits.
        clock: The emulator's clock.
        address: The chip's bus address, if it has one.
    """

    # Pins whose edges the chip only counts. They come as arrays, to `count_edges`.
    counted_pins: ClassVar[tuple[str, ...]] = ()
    # What `mode` can be.
    modes: ClassVar[tuple[str, ...]] = ()
    # The family's own methods whose first argument is a sink. A defect that overrides one of them
    # can be limited to a single sink.
    sink_methods: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self, sheet: Datasheet, corner: Corner, clock: Clock, address: int | None = None
    ) -> None:
        self.sheet = sheet
        self.corner = corner
        self.clock = clock
        self.address = address
        self.pins = self.idle_inputs()
        self.outputs = self.idle_outputs()
        self.on_output: Callable[[str], object] = lambda pin: None
        self.supply = 0.0
        self.leds = dict.fromkeys(sheet.sinks, Led.OK)
        self.forced: dict[str, float] = {}
        # For each pin with a current source: the amperes into it, and the source's voltage limit.
        self.injected: dict[str, tuple[float, float]] = {}
        self.powered = False
        self.awake_since: int | None = None
        self.temperature = ROOM_TEMPERATURE
        self.specimen = ProcessVariation(sheet, corner)
        self.overheated = Comparator()
        self.held_off = False
        # Unless recovery is guaranteed, a chip may stay off after overheating until a shutdown.
        must_recover = (
            sheet.has("thermal-recovery")
            and sheet.limit("thermal-recovery").standing is Standing.GUARANTEED
        )
        self.latches_on_heat = not must_recover and self.specimen.does(Quirk.LATCHES_ON_HEAT)
        self._lockout = Comparator()
        # The two underscores keep these apart from the attributes of users' subclasses.
        self.__figures = Figures(self)
        self.__converter = Converter(self)

        self.__take_shared_figures()  # A family's `prepare` may read them.
        self.prepare()
        self.tune()
        self.reset()

    # Methods that the bench calls.

    def idle_inputs(self) -> dict[str, int]:
        """Return the input pins, at the levels where a board keeps the chip off.

        This gives the pins in [pins] that are not on the bus, all low. The model of each bus adds
        the pins of that bus.
        """
        declared = self.sheet.declared_pins.values()
        return {pin.role: 0 for pin in declared if pin.kind in _INPUT_KINDS and not pin.on_bus}

    def idle_outputs(self) -> dict[str, int]:
        """Return the output pins, at their levels while the chip is off."""
        return {}

    def drive(self, pin: str, level: int) -> None:
        """Set the input `pin` to `level`. An unpowered chip only remembers the level."""
        self.pins[pin] = level
        if self.powered:
            self.on_edge(pin, level)

    def count_edges(self, pin: str, rises: Ticks, falls: Ticks) -> None:
        """Take the times of the coming `rises` and `falls` of a `pin` in `counted_pins`."""

    def set_supply(self, volts: float) -> None:
        """Set the supply to `volts`. Crossing the lockout threshold either way resets the chip."""
        self.supply = volts
        self.drift()
        if self._lockout.update(volts) != self.powered:
            self.powered = not self.powered
            self.reset()
            if self.powered:
                self.on_power()
        self.on_surroundings()

    def set_temperature(self, celsius: float, zone: str = "") -> None:
        """Set the junction to `celsius` at once. Only a part with several zones uses `zone`."""
        self.temperature = celsius
        self.drift()
        is_overheated = self.overheated.update(celsius)
        if is_overheated and self.latches_on_heat and self.awake_since is not None:
            self.held_off = True
        self.on_surroundings()

    def set_led(self, sink: str, state: Led) -> None:
        """Put the LED string on `sink` into `state`.

        Raises:
            InputError: The part has no such sink.
        """
        if sink not in self.leds:
            raise unknown("sink", sink, self.leds)
        self.leds[sink] = state
        self.on_surroundings()

    def force(self, node: str, volts: float | None) -> None:
        """Hold the analog pin `node` at `volts`, or release it if that is None."""
        if volts is None:
            self.forced.pop(node, None)
        else:
            self.forced[node] = volts
        self.on_surroundings()

    def current(self, node: str) -> float:
        """Return the present amperes in `node`, which is a sink or "IIN" for the supply.

        Raises:
            InputError: The chip has no such node.
        """
        if node not in self.leds:
            if node != "IIN":
                raise unknown("current", node, [*self.leds, "IIN"])
            return self.supply_current()
        if self.leds[node] in NO_CURRENT or not self.converting:
            return 0.0
        share = self.sink_share(node)
        if not share:
            return 0.0
        progress = self.ramp(self.awake_since, self.soft_start)
        return self.sheet.full_scale * self._gains[node] * share * progress

    def voltage(self, node: str) -> float:
        """Return the mean voltage of `node`, without its `ripple`.

        Raises:
            InputError: The chip has no such node.
        """
        if node != self.sheet.output:
            raise unknown("voltage", node, filter(None, [self.sheet.output]))
        if not self.converting:
            return self.boost_output(0)
        return self.boost_output(self.ramp(self.awake_since, self.soft_start))

    def ripple(self, node: str) -> float:
        """Return how many volts `node` is from its mean. Only an output in over-voltage swings."""
        if node != self.sheet.ovp_output or not self.in_over_voltage:
            return 0.0
        return self.__converter.ripple()

    # The chip's behaviour, which subclasses override.

    def prepare(self) -> None:
        """Set up what lasts through a loss of power."""

    def tune(self) -> None:
        """Read the chip's figures. This runs again whenever the supply or temperature changes."""
        self.__take_shared_figures()

    def __take_shared_figures(self) -> None:
        self.__figures.refresh()
        self.soft_start = nanoseconds(self.figure("soft-start", otherwise=0))
        self._lockout.adjust(*self.lockout_thresholds())
        self.overheated.adjust(
            rising=self.figure("thermal-shutdown", otherwise=_USUAL_SHUTDOWN_CELSIUS),
            hysteresis=self.figure("thermal-hysteresis", otherwise=_USUAL_HYSTERESIS_CELSIUS),
        )
        self._gains = {sink: self.sink_gain(index) for index, sink in enumerate(self.sheet.sinks)}

    def drift(self) -> None:
        """Call `tune` again if the supply or the temperature has changed."""
        if self.__figures.follow_surroundings():
            self.tune()

    def reset(self) -> None:
        """Clear the state that does not survive when power comes or goes."""
        self.awake_since = None
        self.held_off = False

    def on_power(self) -> None:
        """Handle the supply coming up. An enable that is already high counts as rising."""
        if self.pins.get("en") and self.starts_tied:
            self.on_edge("en", 1)

    @property
    def starts_tied(self) -> bool:
        """Whether the chip starts if its enable is already high when the supply rises."""
        may_need_an_edge = (
            self.sheet.has("tied-enable")
            and self.sheet.limit("tied-enable").standing is not Standing.GUARANTEED
        )
        return not (may_need_an_edge and self.specimen.does(Quirk.NEEDS_AN_ENABLE_EDGE))

    def on_edge(self, pin: str, level: int) -> None:
        """Handle the input `pin` changing to `level` while the chip has power."""
        raise NotImplementedError

    def on_surroundings(self) -> None:
        """Handle a change of the supply, the temperature, an LED string or a forced voltage."""

    def sink_share(self, sink: str) -> float:
        """Return the share of full scale that `sink` is set to at this moment."""
        raise NotImplementedError

    def emit(self, pin: str, level: int) -> None:
        """Drive the output `pin` to `level`, and notify the circuit if that is a change."""
        if self.outputs[pin] != level:
            self.outputs[pin] = level
            self.on_output(pin)

    @property
    def converting(self) -> bool:
        """Whether the converter runs: the chip is awake, and not overheated."""
        return self.awake_since is not None and not self.overheated.tripped and not self.held_off

    @property
    def enabled(self) -> bool:
        """Whether the host has switched on any of the chip's converters."""
        return self.awake_since is not None

    @property
    def lit(self) -> bool:
        """Whether any output is doing its work at this moment."""
        return any(self.current(sink) for sink in self.leds) if self.leds else self.enabled

    @property
    def mode(self) -> str:
        """The entry of `modes` that the chip is in."""
        return ""

    def ramp(self, since: int | None, duration: int) -> float:
        """Return the progress, from 0 to 1, of a soft start that began at the time `since`.

        The progress rises linearly, and reaches 0.95 after `duration`.
        """
        if since is None:
            return 0.0
        progress = _SHARE_AFTER_SOFT_START * (self.clock.now - since)
        if duration == 0 or progress >= duration:
            return 1.0
        return progress / duration

    # The converter.

    @property
    def in_over_voltage(self) -> bool:
        """Whether an open string has driven the output up to its protection."""
        return (
            self.converting and self.sheet.has("ovp-threshold") and Led.OPEN in self.leds.values()
        )

    def boost_output(self, progress: float) -> float:
        """Return the output's mean voltage, at a `progress` of the soft start from 0 to 1."""
        return self.__converter.output(progress)

    def supply_current(self) -> float:
        """Return the amperes that the chip draws from its supply, awake or shut down."""
        if self.awake_since is not None:
            return self.__converter.input_current()
        if not self.supply:
            return 0.0
        return self.figure("shutdown-current", low=0, otherwise=0)

    # This chip's own figures.

    def figure(self, key: str, low: float | None = None, otherwise: float | None = None) -> float:
        """Return this chip's value for a requirement.

        Args:
            key: The requirement's key, such as "off-time".
            low: Stands in for a minimum that the datasheet does not give.
            otherwise: The value for a part that lacks the requirement.

        Raises:
            InputError: The part lacks the requirement, and `otherwise` is None.
        """
        return self.__figures.figure(key, low, otherwise)

    def parameter(self, key: str) -> float:
        """Return this chip's value for the requirement `key`, which has a measuring method.

        For a logic threshold, the value is the voltage at which the pin switches.
        """
        return self.__figures.parameter(key)

    def at_corner(self, limit: Limit, typical: float | None = None, key: str = "") -> float:
        """Return this chip's value within a limit.

        Args:
            limit: The range in which the value lies.
            typical: The value of a typical chip. The default is the middle of the range.
            key: The requirement whose drift with supply and temperature the value follows.
        """
        return self.__figures.at_corner(limit, typical, key)

    def tolerates(self, rule: str) -> tuple[float, float]:
        """Return the shortest and longest interval for `rule` at which this chip still works.

        At the `max` corner, they are the datasheet's limits.
        """
        return self.__figures.tolerates(rule)

    def interval_limits(self, rule: str) -> tuple[float, float]:
        """Return the limits of `rule` in nanoseconds. For a rate, they are those of its period."""
        limit = self.sheet.rule_limit(rule)
        if limit.unit == "Hz":
            longest = 1e9 / limit.min if limit.min else math.inf
            return 1e9 / limit.high, longest
        return max(limit.low, 0) * 1e9, limit.high * 1e9

    def lockout_thresholds(self) -> tuple[float, float]:
        """Return the supply voltage at which the chip starts, and the hysteresis.

        A part with no undervoltage lockout stops somewhere below its supply range.
        """
        return self.__figures.lockout_thresholds()

    def sink_gain(self, index: int) -> float:
        """Return the ratio of actual to nominal current, for the sink at `index`."""
        return self.__figures.sink_gain(index)

    def step_share(self, code: int) -> float:
        """Return the share of full scale that this chip gives at `code`.

        At the random corner, it strays from the table within the rounding of the table's figures.
        """
        return self.__figures.step_share(code)
