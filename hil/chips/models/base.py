"""What every emulated chip has: a supply, a temperature, LED strings, a converter, and their protections."""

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

LONG_AGO = -(10**15)
# Assumptions of the emulator, for a part whose datasheet gives no such figures.
_USUAL_SHUTDOWN_CELSIUS = 150
_USUAL_HYSTERESIS_CELSIUS = 15
_INPUT_KINDS = (PinKind.ENABLE, PinKind.PWM, PinKind.SYNC, PinKind.CLOCK)


class Led(StrEnum):
    """What is on a sink. An unused one is tied off as its datasheet says."""

    OK = "ok"
    OPEN = "open"
    SHORT = "short"
    UNUSED = "unused"


NO_CURRENT = (Led.OPEN, Led.UNUSED)


class Comparator:
    """Trips at `rising`, and lets go `hysteresis` below it."""

    def __init__(self, rising: float = math.inf, hysteresis: float = 0.0) -> None:
        self.tripped = False
        self.adjust(rising, hysteresis)

    def adjust(self, rising: float, hysteresis: float) -> None:
        """New thresholds, which count from the next input."""
        self._rising = rising
        self._falling = rising - hysteresis

    def update(self, value: float) -> bool:
        """Take a new input, and say whether it is tripped now."""
        self.tripped = value > self._falling if self.tripped else value >= self._rising
        return self.tripped


class Model:
    """An emulated chip, which a bench knows only by its pins. It begins unpowered, and its times are nanoseconds.

    A family's `model.py` extends the model of its bus, such as `S2cModel`, and names its class `MODEL`. The subclass
    overrides the methods below, and calls `super()` in each. It needs no `__init__`.

    A chip is built in this order:

    1. `idle_inputs` and `idle_outputs` give its pins. Only `sheet`, `corner`, `clock` and `address` exist by then.
    2. `prepare` sets up what lasts through a loss of power, such as timers.
    3. `tune` reads figures from the datasheet. It runs again whenever the supply or the temperature moves.
    4. `reset` sets the state that a loss of power clears. It runs again whenever power comes or goes.

    Events come to `on_power`, `on_edge` and `on_surroundings`. Move an output pin with `emit`.

    What a bench measures comes from `sink_share`, `converting`, `in_over_voltage`, `boost_output` and
    `supply_current`. For a further node, override `current`, `voltage` or `force`.

    A defect moves a figure by overriding `figure`, `tolerates`, `sink_gain`, `step_share` or `lockout_thresholds`.

        class GatedModel(S2cModel):
            def sink_share(self, sink):
                return super().sink_share(sink) * self.pins["led_en"]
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
        self.injected: dict[
            str, tuple[float, float]
        ] = {}  # Amperes into a pin, and the most volts that drive them.
        self.powered = False
        self.awake_since: int | None = None
        self.temperature = ROOM_TEMPERATURE
        self.specimen = ProcessVariation(sheet, corner)
        self.overheated = Comparator()
        self.held_off = False
        # With no promise of recovery, a chip may stay off after overheating until it is shut down.
        promised = (
            sheet.has("thermal-recovery")
            and sheet.limit("thermal-recovery").standing is Standing.GUARANTEED
        )
        self.latches_on_heat = not promised and self.specimen.does(Quirk.LATCHES_ON_HEAT)
        self._lockout = Comparator()
        # The two underscores keep these apart from the attributes of users' subclasses.
        self.__figures = Figures(self)
        self.__converter = Converter(self)

        self.__take_shared_figures()  # A family's `prepare` may read them.
        self.prepare()
        self.tune()
        self.reset()

    # The bench's side.

    def idle_inputs(self) -> dict[str, int]:
        """Return the input pins, at the levels where a board keeps the chip off.

        This gives those of [pins] that are not on the bus, all low. The model of each bus adds the bus's own.
        """
        declared = self.sheet.declared_pins.values()
        return {pin.role: 0 for pin in declared if pin.kind in _INPUT_KINDS and not pin.on_bus}

    def idle_outputs(self) -> dict[str, int]:
        """The output pins, at their levels while the chip is off."""
        return {}

    def drive(self, pin: str, level: int) -> None:
        """An input pin moved. An unpowered chip only remembers the level."""
        self.pins[pin] = level
        if self.powered:
            self.on_edge(pin, level)

    def count_edges(self, pin: str, rises: Ticks, falls: Ticks) -> None:
        """The coming edges of a counted pin."""

    def set_supply(self, volts: float) -> None:
        """Crossing the lockout's threshold, either way, resets the chip."""
        self.supply = volts
        self.drift()
        if self._lockout.update(volts) != self.powered:
            self.powered = not self.powered
            self.reset()
            if self.powered:
                self.on_power()
        self.on_surroundings()

    def set_temperature(self, celsius: float, zone: str = "") -> None:
        """The junction's, at once. Only a part with several zones heeds `zone`."""
        self.temperature = celsius
        self.drift()
        if (
            self.overheated.update(celsius)
            and self.latches_on_heat
            and self.awake_since is not None
        ):
            self.held_off = True
        self.on_surroundings()

    def set_led(self, sink: str, state: Led) -> None:
        """Open, short, tie off or mend what is on a sink."""
        if sink not in self.leds:
            raise unknown("sink", sink, self.leds)
        self.leds[sink] = state
        self.on_surroundings()

    def force(self, node: str, volts: float | None) -> None:
        """Hold an analog pin at `volts`, or with None release it."""
        if volts is None:
            self.forced.pop(node, None)
        else:
            self.forced[node] = volts
        self.on_surroundings()

    def current(self, node: str) -> float:
        """The amperes at this moment in a sink, or from the supply as "IIN"."""
        if node not in self.leds:
            if node != "IIN":
                raise unknown("current", node, [*self.leds, "IIN"])
            return self.supply_current()
        if (
            self.leds[node] in NO_CURRENT
            or not self.converting
            or not (share := self.sink_share(node))
        ):
            return 0.0
        return (
            self.sheet.full_scale
            * self._gains[node]
            * share
            * self.ramp(self.awake_since, self.soft_start)
        )

    def voltage(self, node: str) -> float:
        """The mean, without `ripple`."""
        if node != self.sheet.output:
            raise unknown("voltage", node, filter(None, [self.sheet.output]))
        return self.boost_output(
            self.ramp(self.awake_since, self.soft_start) if self.converting else 0
        )

    def ripple(self, node: str) -> float:
        """An output in over-voltage swings between the protection's two thresholds."""
        if node != self.sheet.ovp_output or not self.in_over_voltage:
            return 0.0
        return self.__converter.ripple()

    # The chip's side.

    def prepare(self) -> None:
        """Set up what lasts through a loss of power."""

    def tune(self) -> None:
        """Take up the chip's figures: at first, and again whenever the supply or the temperature has moved them."""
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
        """Tune the chip again if its surroundings have moved."""
        if self.__figures.follow_surroundings():
            self.tune()

    def reset(self) -> None:
        """Power came or went."""
        self.awake_since = None
        self.held_off = False

    def on_power(self) -> None:
        """The supply came up, so an enable that is already high counts as rising."""
        if self.pins.get("en") and self.starts_tied:
            self.on_edge("en", 1)

    @property
    def starts_tied(self) -> bool:
        """Whether it starts with its enable high as the supply rises, which not every datasheet promises."""
        unpromised = (
            self.sheet.has("tied-enable")
            and self.sheet.limit("tied-enable").standing is not Standing.GUARANTEED
        )
        return not (unpromised and self.specimen.does(Quirk.NEEDS_AN_ENABLE_EDGE))

    def on_edge(self, pin: str, level: int) -> None:
        """An input pin moved while the chip has power."""
        raise NotImplementedError

    def on_surroundings(self) -> None:
        """The supply, the temperature, an LED or a forced voltage changed."""

    def sink_share(self, sink: str) -> float:
        """The share of full scale that the sink is set to at this moment."""
        raise NotImplementedError

    def emit(self, pin: str, level: int) -> None:
        """Drive an output pin, and tell the circuit if that changes it."""
        if self.outputs[pin] != level:
            self.outputs[pin] = level
            self.on_output(pin)

    @property
    def converting(self) -> bool:
        """Whether the converter runs: the chip is awake, and not overheated."""
        return self.awake_since is not None and not self.overheated.tripped and not self.held_off

    @property
    def enabled(self) -> bool:
        """Whether any of its converters has been told to run."""
        return self.awake_since is not None

    @property
    def lit(self) -> bool:
        """Whether any output is doing its work at this moment."""
        return any(self.current(sink) for sink in self.leds) if self.leds else self.enabled

    @property
    def mode(self) -> str:
        """Which of `modes` it is in."""
        return ""

    def ramp(self, since: int | None, duration: int) -> float:
        """Return the progress of a soft start that began at `since`. It reaches 0.95 after `duration`."""
        if since is None:
            return 0.0
        progress = 0.95 * (self.clock.now - since)
        return progress / duration if progress < duration != 0 else 1.0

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
        """Return the amperes from the supply: the shutdown current, or what the chip and its lit sinks draw."""
        if self.awake_since is not None:
            return self.__converter.input_current()
        return self.figure("shutdown-current", low=0, otherwise=0) if self.supply else 0.0

    # This chip's own figures.

    def figure(self, key: str, low: float | None = None, otherwise: float | None = None) -> float:
        """Return this chip's value for a requirement.

        Args:
            key: The requirement's key, such as "off-time".
            low: Stands in for a minimum that the datasheet does not give.
            otherwise: The value for a part that lacks the requirement. Without it, that raises InputError.
        """
        return self.__figures.figure(key, low, otherwise)

    def parameter(self, key: str) -> float:
        """Return this chip's value for a row that has a method. For a threshold, that is where the pin switches."""
        return self.__figures.parameter(key)

    def at_corner(self, limit: Limit, typical: float | None = None, key: str = "") -> float:
        """Return this chip's value within a limit, which drifts as the row `key` does. `typical` is else the middle."""
        return self.__figures.at_corner(limit, typical, key)

    def tolerates(self, rule: str) -> tuple[float, float]:
        """Return the shortest and longest interval that this chip follows. At `max`, they are the datasheet's."""
        return self.__figures.tolerates(rule)

    def interval_limits(self, rule: str) -> tuple[float, float]:
        """Return a rule's limits as nanoseconds. For a rate, return the limits of its period."""
        limit = self.sheet.rule_limit(rule)
        if limit.unit == "Hz":
            return 1e9 / limit.high, 1e9 / limit.min if limit.min else float("inf")
        return max(limit.low, 0) * 1e9, limit.high * 1e9

    def lockout_thresholds(self) -> tuple[float, float]:
        """Return the supply at which the chip starts, and the hysteresis. With no lockout, it stops below its range."""
        return self.__figures.lockout_thresholds()

    def sink_gain(self, index: int) -> float:
        """Return a sink's current over the nominal one. The sinks differ within their matching."""
        return self.__figures.sink_gain(index)

    def step_share(self, code: int) -> float:
        """Return the share of full scale that this chip gives at a code. A drawn chip strays within the rounding."""
        return self.__figures.step_share(code)
