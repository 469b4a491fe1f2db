"""The emulated AAT282x.

`PwmModel` provides the backlight and its boost converter. This module adds the three panel rails,
their fault latch and the VCOM buffer.
"""

from enum import StrEnum
from functools import partial

from hil.chips.models.clock import Timer
from hil.chips.models.pwm import PwmModel
from hil.errors import unknown
from hil.families.aat2822.rails import FEEDBACK_PINS, facts, rail_voltage
from hil.trace.trace import nanoseconds

# Assumptions of the emulator, not figures from the datasheet.
RAIL_SPACING = 1.06  # A rail starts this many soft-start times after the rail before it.
SOFT_START_LEVEL = 0.95  # The fraction of its voltage that a rail has after one soft-start time.
DIODE_DROP = 0.3  # While the boost converter is off, AVDD is this many volts below the supply.
SWITCHING_AMPS = 10e-3  # The supply current of the running rails.
# The pause between two rails is at most the `rail_time` setting divided by this.
_RAIL_GAP_DIVISOR = 10
# How long a fault must last to latch the chip off, as fractions of the `fault_time` setting.
# The datasheet (Operating Faults) gives no time.
_FAULT_DELAY_MIN = 0.01
_FAULT_DELAY_MAX = 0.95
_FAULT_DELAY_TYPICAL = 0.08


class Aat2822Quirk(StrEnum):
    """Behaviour that the datasheet leaves open. The values seed random draws: do not edit them."""

    WAITS_FOR_BOTH_ENABLES = "waits for both enables"


class PanelModel(PwmModel):
    """An AAT282x. EN starts its three rails in turn, and WEN starts its backlight.

    Attributes:
        latched: Whether a lasting fault on a feedback pin has latched the chip off.
    """

    def idle_inputs(self) -> dict[str, int]:
        if self.sheet.sinks:
            return {"en": 0, "wen": 0, "pwm": 0}
        return {"en": 0}

    def idle_outputs(self) -> dict[str, int]:
        """Return a line for each rail. A comparator on the board holds it high while it is up."""
        return {rail.lower(): 0 for rail in FEEDBACK_PINS}

    def prepare(self) -> None:
        super().prepare()
        self._fault_timer = Timer(self.clock, self.latch_off)
        # When each rail's soft start begins. It is empty while the rails are off.
        self._start_times: dict[str, int] = {}

    def tune(self) -> None:
        super().tune()
        # The datasheet's soft start is for the rails. The base class applies its own to the sinks.
        self._rail_soft_start = self.soft_start
        self.soft_start = nanoseconds(self.figure("backlight-start", otherwise=0))

    @property
    def enabled(self) -> bool:
        return super().enabled or bool(self._start_times)

    @property
    def lit(self) -> bool:
        all_rails_are_up = all(self.outputs.values())
        return all_rails_are_up or any(self.current(sink) for sink in self.leds)

    def reset(self) -> None:
        super().reset()
        self.latched = False
        self._faulting = False
        self._fault_timer.cancel()
        self.stop_rails()

    def on_power(self) -> None:
        self.held_off = bool(self.pins["en"]) and not self.starts_tied
        for pin, level in self.pins.items():
            if level:
                self.on_edge(pin, 1)

    def wake(self) -> None:
        """Do nothing: an edge on WDIM does not wake this chip."""

    def on_edge(self, pin: str, level: int) -> None:
        if pin == "pwm":
            super().on_edge(pin, level)
            return
        if self._enables_clear_latch():
            self.latched = False
            self.held_off = False
        if pin == "wen":
            if level and not self.latched:
                self.awake_since = self.clock.now
            else:
                self.awake_since = None
        self.on_surroundings()

    def _enables_clear_latch(self) -> bool:
        """Return whether EN is low, and WEN too if this chip waits for both."""
        if self.pins["en"]:
            return False
        if not self.pins.get("wen"):
            return True
        return not self.specimen.does(Aat2822Quirk.WAITS_FOR_BOTH_ENABLES)

    def set_temperature(self, celsius: float, zone: str = "") -> None:
        was_running = self.enabled
        super().set_temperature(celsius, zone)
        if was_running and self.overheated.tripped and self.latches_on_heat:
            self.held_off = True

    def order(self) -> list[str]:
        """Return the rails' names in upper case, in their start-up order."""
        return [rail.upper() for rail in facts(self.sheet).order]

    def rails_wanted(self) -> bool:
        """Return whether the rails should run: powered, enabled, with no fault and not too hot."""
        is_blocked = self.latched or self.held_off or self.overheated.tripped
        return bool(self.powered and self.pins["en"] and not is_blocked)

    def on_surroundings(self) -> None:
        if not self.rails_wanted():
            self.stop_rails()
        elif not self._start_times:
            self._start_rails()
        self._update_fault_timer()

    def _start_rails(self) -> None:
        """Schedule each rail's soft start, and the moment at which its line goes high."""
        longest_gap = self.sheet.number("rail_time") / _RAIL_GAP_DIVISOR
        gap = nanoseconds(self.specimen.between("time between rails", 0, longest_gap, 0))
        spacing = RAIL_SPACING * self._rail_soft_start + gap
        up_level = self.sheet.shared_facts.rail_up
        rise_time = round(up_level / SOFT_START_LEVEL * self._rail_soft_start)
        for position, rail in enumerate(self.order()):
            start = self.clock.now + round(position * spacing)
            self._start_times[rail] = start
            self.clock.at(start + rise_time, partial(self._come_up, rail, start))

    def _update_fault_timer(self) -> None:
        """Run the timer of the latch while any feedback pin is past its trip level."""
        faulting = bool(self._start_times) and any(map(self.past_trip, FEEDBACK_PINS.values()))
        if faulting == self._faulting:
            return
        self._faulting = faulting
        if faulting:
            fraction = self.specimen.between(
                "persistence", _FAULT_DELAY_MIN, _FAULT_DELAY_MAX, _FAULT_DELAY_TYPICAL
            )
            self._fault_timer.start(nanoseconds(self.sheet.number("fault_time") * fraction))
        else:
            self._fault_timer.cancel()

    def latch_off(self) -> None:
        """Stop the backlight and the rails after a lasting fault, until EN or power is cycled."""
        self.latched = True
        self.awake_since = None
        self.on_surroundings()

    def stop_rails(self) -> None:
        """Drop every rail at once."""
        self._start_times = {}
        for rail in self.outputs:
            self.emit(rail, 0)

    def force(self, node: str, volts: float | None) -> None:
        inputs = [*FEEDBACK_PINS, *FEEDBACK_PINS.values()]
        if self.sheet.has("vcom-offset"):
            inputs += ["OP+", "VCOM"]
        inputs += self.sheet.method_nodes
        if node not in inputs:
            raise unknown("analog input", node, inputs)
        super().force(node, volts)

    def feedback(self, rail: str) -> float:
        """Return the voltage to which this chip regulates a rail's feedback pin."""
        key = f"{FEEDBACK_PINS[rail].lower()}-voltage"
        volts = self.figure(key)
        if rail != "AVDD":  # The datasheet gives line regulation only for FB.
            return volts
        drift = self.figure("fb-line") * (self.supply - self.sheet.supply)
        if not self.specimen.is_drawn:
            # A fixed corner drifts toward the typical value, to stay in its limits on any supply.
            typical = self.sheet.requirement(key).typical or 0
            drift = abs(drift)
            if volts > typical:
                drift = -drift
        return volts * (1 + drift)

    def sink_share(self, sink: str) -> float:
        # The current follows the supply either way, by up to the datasheet's line regulation.
        fraction = self.specimen.between("backlight line", -1, 1, 1)
        drift_per_volt = fraction * self.parameter("backlight-line")
        drift = drift_per_volt * (self.supply - self.sheet.supply)
        return super().sink_share(sink) * (1 + drift)

    def rail_progress(self, rail: str) -> float:
        """Return how far a rail is through its soft start, from 0 to 1."""
        return max(self.ramp(self._start_times.get(rail), self._rail_soft_start), 0)

    def voltage(self, node: str) -> float:
        if node in FEEDBACK_PINS:
            return self._rail_voltage(node)
        if node == "REF":
            if not self._start_times:
                return 0.0
            return self.figure("reference")
        if node == "VLED" and self.sheet.sinks:
            if not self.converting:
                return self.boost_output(progress=0)
            return self.boost_output(self.ramp(self.awake_since, self.soft_start))
        if node == "VCOM" and self.sheet.has("vcom-offset"):
            return self._vcom_voltage()
        raise unknown("voltage", node, [*FEEDBACK_PINS, "REF", "VLED", "VCOM"])

    def _rail_voltage(self, rail: str) -> float:
        """Return a rail's voltage, which ramps from its off level to what its divider sets."""
        off_volts = 0.0
        if rail == "AVDD":
            off_volts = max(self.supply - DIODE_DROP, 0)
        settled = rail_voltage(self.sheet, rail, self.feedback(rail), self.figure("reference"))
        return off_volts + (settled - off_volts) * self.rail_progress(rail)

    def _vcom_voltage(self) -> float:
        """Return the output of the buffer, which follows OP+ and is supplied from AVDD."""
        supply = self.voltage("AVDD")
        lowest = self.figure("vcom-low", low=0)
        highest = supply - self.figure("vcom-high", low=0)
        unclipped = self.forced.get("OP+", supply / 2) + self.figure("vcom-offset")
        return min(max(unclipped, lowest), highest)

    def supply_current(self) -> float:
        if not self._start_times:
            return super().supply_current()
        # FB held above its regulation level stops the converter from switching.
        if self.forced.get("FB", 0) > self.feedback("AVDD"):
            rail_amps = self.figure("quiescent-current")
        else:
            rail_amps = SWITCHING_AMPS
        return super().supply_current() + rail_amps

    def _come_up(self, rail: str, start: int) -> None:
        """Raise a rail's line, unless the soft start that began at `start` was cancelled."""
        if self._start_times.get(rail) == start:
            self.emit(rail.lower(), 1)

    def past_trip(self, pin: str) -> bool:
        """Return whether a feedback pin is held on the faulty side of its trip level."""
        if pin not in self.forced:
            return False
        is_above = self.forced[pin] > self.figure(f"{pin.lower()}-trip")
        if pin == "FBN":  # VGL is negative, so its feedback rises when the rail collapses.
            return is_above
        return not is_above


MODEL = PanelModel
