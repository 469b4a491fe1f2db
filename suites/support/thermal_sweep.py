"""Heating a lit chip through its thermal thresholds and cooling it again, noting what changes.

Tests do not run a sweep themselves. They get its results from `thermal.thermal_record`.
"""

from dataclasses import dataclass, field

from hil import Capability, ChipFailure, Measurement, surely_hot

from .power import is_running, witnesses

ROOM_CELSIUS = 25
# These figures are our own choices. The emulator moves one degree at a time. A temperature forcer
# is slow, so it starts higher, takes larger steps, and soon goes straight back to room temperature.
FORCER_FIRST_CELSIUS = 105
FORCER_STEP = 10
FORCER_STEPS_DOWN = 5
MOST_STEPS_DOWN = 199


@dataclass
class ThermalRecord:
    """What one sweep saw. A flag names something that heat causes, such as "CS1 stopped".

    Attributes:
        code: The code at which the chip was lit, or None if the part has no codes.
        set_at: The temperature at which each flag was set, while heating.
        cleared_at: The temperature at which each flag cleared, while cooling.
        hot_currents: Each sink's current at the highest temperature.
        hot_enables: The registers that enable the sinks, as read at the highest temperature.
        recovered_currents: Each sink's current back at room temperature, with no command sent.
        failure: The failure that ended the sweep early, if there was one.
    """

    code: int | None = None
    set_at: dict = field(default_factory=dict)
    cleared_at: dict = field(default_factory=dict)
    hot_currents: dict = field(default_factory=dict)
    hot_enables: dict = field(default_factory=dict)
    recovered_currents: dict = field(default_factory=dict)
    failure: ChipFailure | None = None

    def rising_threshold(self, bench, flag):
        """Return the temperature at which a flag was set. If it never was, the test ends here."""
        __tracebackhide__ = True
        if flag not in self.set_at:
            celsius = surely_hot(bench.datasheet)
            with bench.fresh():
                # A rig that may not get this hot skips the test here, and gives the reason.
                bench.set_temperature(celsius)
                raise ChipFailure(f"even at {celsius:g} °C it is not so that {flag}")
        return self.set_at[flag]

    def falling_threshold(self, bench, flag):
        """Return the temperature at which a flag cleared. If it never did, the test ends here."""
        __tracebackhide__ = True
        self.rising_threshold(bench, flag)
        if flag not in self.cleared_at:
            raise ChipFailure(f"{flag} even at {ROOM_CELSIUS} °C")
        return self.cleared_at[flag]

    def hysteresis(self, bench, flag):
        """Return how many degrees below its rising threshold a flag cleared."""
        __tracebackhide__ = True
        return self.rising_threshold(bench, flag) - self.falling_threshold(bench, flag)


def promises_recovery(sheet):
    """Return whether the datasheet says that the chip runs again by itself once it has cooled."""
    return sheet.has("thermal-recovery") and sheet.limit("thermal-recovery").standing != "open"


class ThermalSweep:
    """Fills a `ThermalRecord` by watching the chip's outputs.

    For a chip that also reports its temperature, a subclass overrides `read_flags`, and perhaps
    `light`, `prepare_restart` and `record_class`.
    """

    record_class = ThermalRecord

    def __init__(self, bench):
        self.bench = bench
        self.sheet = bench.datasheet
        self.chip = None
        self.uses_forcer = not bench.has(Capability.INSTANT_HEAT)
        self.step = FORCER_STEP if self.uses_forcer else 1
        self.record = self.record_class()
        if self.sheet.steps:
            # This is below full scale, so that a chip which recovers to full scale is noticed.
            self.record.code = self.sheet.codes[len(self.sheet.codes) // 4]

    def run(self, chip):
        """Light the chip, heat it until every flag is set, and cool it to room temperature."""
        self.chip = chip
        self.light()
        flags = self._heat()
        self.record.hot_currents = self._currents()
        if self.sheet.interface.readable:
            sinks = self.sheet.sinks.values()
            names = {sink.enable.register.name for sink in sinks if sink.enable}
            self.record.hot_enables = {name: chip.read(name) for name in sorted(names)}
        self._cool(flags)
        if promises_recovery(self.sheet):
            self.record.recovered_currents = self._currents()

    def light(self):
        """Turn the chip on, at the record's code."""
        self.chip.turn_on()
        if self.record.code is not None:
            self.chip.set_code(self.record.code)

    def prepare_restart(self):
        """Do what a chip that has been in thermal shutdown needs before it can be lit again."""
        self.chip.shut_down()

    def read_flags(self):
        """Return whether each flag is set now, by its name."""
        code = self.record.code
        share = 1 if code is None else self.sheet.fraction(code)
        return {
            f"{witness} stopped": not is_running(self.bench, witness, share)
            for witness in witnesses(self.bench)
        }

    def _heat(self):
        """Raise the temperature step by step, and return the flags at the highest one."""
        bench = self.bench
        first = FORCER_FIRST_CELSIUS if self.uses_forcer else self.sheet.temperatures.high
        # On a rig, the bench's range ends at the part's absolute maximum.
        hottest = min(surely_hot(self.sheet), bench.temperatures.high)
        flags = self.read_flags()
        already_set = [flag for flag, is_set in flags.items() if is_set]
        if already_set:
            raise ChipFailure(f"{already_set[0]} at {bench.temperature:g} °C")

        while not all(flags.values()) and bench.temperature < hottest:
            previous = bench.temperature
            celsius = min(max(previous + self.step, first), hottest)
            bench.set_temperature(celsius)
            flags = self.read_flags()
            for flag, is_set in flags.items():
                if is_set and flag not in self.record.set_at:
                    self.record.set_at[flag] = self._between(previous, celsius, flag)
        return flags

    def _cool(self, flags):
        """Lower the temperature step by step until the flags clear, and end at room temperature."""
        bench = self.bench
        record = self.record
        for steps_taken in range(MOST_STEPS_DOWN):
            if not any(flags.values()) or bench.temperature <= ROOM_CELSIUS:
                break
            previous = bench.temperature
            celsius = previous - self.step
            if self.uses_forcer and steps_taken >= FORCER_STEPS_DOWN:
                celsius = ROOM_CELSIUS
            bench.set_temperature(celsius)
            if not promises_recovery(self.sheet) and not self._runs_again():
                self._restart()
            flags = self.read_flags()
            for flag, is_set in flags.items():
                if not is_set and flag in record.set_at and flag not in record.cleared_at:
                    record.cleared_at[flag] = self._between(previous, celsius, flag)
        bench.set_temperature(ROOM_CELSIUS)

    def _runs_again(self):
        cleared = self.record.cleared_at
        return all(f"{witness} stopped" in cleared for witness in witnesses(self.bench))

    def _restart(self):
        """Try to light the chip again. While it is still too hot, it may not answer."""
        self.bench.allow("dev.nack")
        self.prepare_restart()
        try:
            self.light()
        except ChipFailure:
            return

    def _between(self, previous, celsius, flag):
        """Return the measurement of a threshold that lies between two temperatures."""
        uncertainty = abs(celsius - previous) / 2 + self.bench.accuracy("temperature", celsius)
        return Measurement((celsius + previous) / 2, uncertainty, "C", flag)

    def _currents(self):
        if not self.bench.has(Capability.CURRENT):
            return {}
        return self.bench.currents()
