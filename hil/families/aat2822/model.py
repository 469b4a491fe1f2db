"""The emulated AAT282x. The base model's converter is the backlight; the rails are added here."""

from enum import StrEnum
from functools import partial

from hil.chips.models.clock import Timer
from hil.chips.models.pwm import PwmModel
from hil.errors import unknown
from hil.families.aat2822.rails import FEEDBACK_PINS, facts, rail_voltage
from hil.trace.trace import nanoseconds


class Aat2822Quirk(StrEnum):
    """What the datasheet leaves open. The values seed the draw, so they must stay as they are."""

    WAITS_FOR_BOTH_ENABLES = "waits for both enables"


class PanelModel(PwmModel):
    """EN starts three rails in turn, and a lasting fault on a feedback pin latches them off."""

    def idle_inputs(self) -> dict[str, int]:
        return {"en": 0, "wen": 0, "pwm": 0} if self.sheet.sinks else {"en": 0}

    def idle_outputs(self) -> dict[str, int]:
        """As from comparators on the board: high while the rail is up."""
        return {rail.lower(): 0 for rail in FEEDBACK_PINS}

    def prepare(self) -> None:
        super().prepare()
        self._persistence = Timer(self.clock, self.latch_off)
        self._started: dict[str, int] = {}

    def tune(self) -> None:
        super().tune()
        self._rail_start = self.soft_start
        self.soft_start = nanoseconds(self.figure("backlight-start", otherwise=0))

    @property
    def enabled(self) -> bool:
        return super().enabled or bool(self._started)

    @property
    def lit(self) -> bool:
        return all(self.outputs.values()) or any(self.current(sink) for sink in self.leds)

    def reset(self) -> None:
        super().reset()
        self.latched = self._faulting = False
        self._persistence.cancel()
        self.stop_rails()

    def on_power(self) -> None:
        self.held_off = bool(self.pins["en"]) and not self.starts_tied
        for pin, level in self.pins.items():
            if level:
                self.on_edge(pin, 1)

    def wake(self) -> None:
        """WDIM wakes nothing."""

    def on_edge(self, pin: str, level: int) -> None:
        if pin == "pwm":
            super().on_edge(pin, level)
            return
        both_low = not self.pins["en"] and not self.pins.get("wen")
        if both_low or (
            not self.pins["en"] and not self.specimen.does(Aat2822Quirk.WAITS_FOR_BOTH_ENABLES)
        ):
            self.latched = self.held_off = False
        if pin == "wen":
            self.awake_since = self.clock.now if level and not self.latched else None
        self.on_surroundings()

    def set_temperature(self, celsius: float, zone: str = "") -> None:
        running = self.enabled
        super().set_temperature(celsius, zone)
        self.held_off |= running and self.overheated.tripped and self.latches_on_heat

    def order(self) -> list[str]:
        """The rails' names as they start, in upper case."""
        return [rail.upper() for rail in facts(self.sheet).order]

    def rails_wanted(self) -> bool:
        """Whether the rails should run: powered and enabled, with no latched fault and no overheating."""
        return bool(
            self.powered
            and self.pins["en"]
            and not (self.latched or self.held_off or self.overheated.tripped)
        )

    def on_surroundings(self) -> None:
        if not self.rails_wanted():
            self.stop_rails()
        elif not self._started:
            gap = nanoseconds(
                self.specimen.between(
                    "time between rails", 0, self.sheet.number("rail_time") / 10, 0
                )
            )
            for place, rail in enumerate(self.order()):
                self._started[rail] = start = self.clock.now + round(
                    place * (1.06 * self._rail_start + gap)
                )
                up = start + round(self.sheet.shared_facts.rail_up / 0.95 * self._rail_start)
                self.clock.at(up, partial(self._come_up, rail, start))
        faulting = bool(self._started) and any(
            self.past_trip(pin) for pin in FEEDBACK_PINS.values()
        )
        if faulting != self._faulting:
            self._faulting = faulting
            if faulting:
                self._persistence.start(
                    nanoseconds(
                        self.sheet.number("fault_time")
                        * self.specimen.between("persistence", 0.01, 0.95, 0.08)
                    )
                )
            else:
                self._persistence.cancel()

    def latch_off(self) -> None:
        """A fault has lasted, so the backlight stops, and the rails do until EN or the supply is cycled."""
        self.latched, self.awake_since = True, None
        self.on_surroundings()

    def stop_rails(self) -> None:
        """Drop every rail at once."""
        self._started = {}
        for rail in self.outputs:
            self.emit(rail, 0)

    def force(self, node: str, volts: float | None) -> None:
        inputs = [
            *FEEDBACK_PINS,
            *FEEDBACK_PINS.values(),
            *(["OP+", "VCOM"] if self.sheet.has("vcom-offset") else []),
            *self.sheet.method_nodes,
        ]
        if node not in inputs:
            raise unknown("analog input", node, inputs)
        super().force(node, volts)

    def feedback(self, rail: str) -> float:
        """The volts at which this chip holds a rail's feedback pin."""
        key = f"{FEEDBACK_PINS[rail].lower()}-voltage"
        level, typical = self.figure(key), self.sheet.requirement(key).typical or 0
        drift = self.figure("fb-line") * (self.supply - self.sheet.supply) if rail == "AVDD" else 0
        if not self.specimen.is_drawn:
            drift = (
                abs(drift) if level <= typical else -abs(drift)
            )  # A corner stays in its band on any supply.
        return level * (1 + drift)

    def sink_share(self, sink: str) -> float:
        per_volt = self.specimen.between("backlight line", -1, 1, 1) * self.parameter(
            "backlight-line"
        )
        return super().sink_share(sink) * (1 + per_volt * (self.supply - self.sheet.supply))

    def rail_progress(self, rail: str) -> float:
        """How far a rail has come in its soft start, from 0 to 1."""
        return max(self.ramp(self._started.get(rail), self._rail_start), 0)

    def voltage(self, node: str) -> float:
        if node in FEEDBACK_PINS:
            idle = max(self.supply - 0.3, 0) if node == "AVDD" else 0
            settled = rail_voltage(self.sheet, node, self.feedback(node), self.figure("reference"))
            return idle + (settled - idle) * self.rail_progress(node)
        if node == "REF":
            return self.figure("reference") if self._started else 0.0
        if node == "VLED" and self.sheet.sinks:
            return self.boost_output(
                self.ramp(self.awake_since, self.soft_start) if self.converting else 0
            )
        if node == "VCOM" and self.sheet.has("vcom-offset"):
            supply = self.voltage("AVDD")
            lowest, highest = (
                self.figure("vcom-low", low=0),
                supply - self.figure("vcom-high", low=0),
            )
            return min(
                max(self.forced.get("OP+", supply / 2) + self.figure("vcom-offset"), lowest),
                highest,
            )
        raise unknown("voltage", node, [*FEEDBACK_PINS, "REF", "VLED", "VCOM"])

    def supply_current(self) -> float:
        if not self._started:
            return super().supply_current()
        idle = self.forced.get("FB", 0) > self.feedback("AVDD")
        return super().supply_current() + (self.figure("quiescent-current") if idle else 10e-3)

    def _come_up(self, rail: str, start: int) -> None:
        if self._started.get(rail) == start:
            self.emit(rail.lower(), 1)

    def past_trip(self, pin: str) -> bool:
        """Whether a feedback pin is held on the faulty side of its trip level."""
        if pin not in self.forced:
            return False
        return (self.forced[pin] > self.figure(f"{pin.lower()}-trip")) == (pin == "FBN")


MODEL = PanelModel
