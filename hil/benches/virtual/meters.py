"""The virtual rig's multimeters, with range-dependent shunts, clipping of peaks, and mains hum."""

import math
from collections.abc import Callable
from typing import ClassVar

from hil.benches.virtual.scpi import NUMBER, Commands, Instrument, OutOfRange, nothing, within
from hil.chips.models.clock import Clock
from hil.trace.trace import nanoseconds

_FUNCTION = r"(CURR|VOLT):DC"
_OVER_RANGE = 1.2  # The input clips at this multiple of the range.
_HUM = 0.002  # The amplitude of the hum as a fraction of the range. It is our assumption.
_OVERLOAD_READING = 9.9e37  # SCPI's number for infinity.


class VirtualMeter(Instrument):
    """A Keysight 34465A, and the base of the other meters.

    A reading takes virtual time. While `remaining` is not zero, the `World` averages `value` and
    passes the result to `integrate`.

    Attributes:
        shunts: The ohms of each current range. Few are from datasheets; most are high estimates.
        cycles: The integration times that it accepts, in power line cycles.
        apertures: The shortest and longest integration time in seconds, or None for no aperture.
        gain_error: The fraction by which it reads high.
        remaining: The nanoseconds until the current reading is complete.
    """

    identity = "Keysight Technologies,34465A,#,A.03.01"
    shunts: ClassVar[dict[float, float]] = {
        1e-5: 1e3,
        1e-4: 1e3,
        1e-3: 100,
        0.01: 2.7,
        0.1: 2.7,
        1: 0.7,
        3: 0.7,
    }
    voltage_ranges: ClassVar[tuple[float, ...]] = (0.1, 1, 10, 100, 1000)
    cycles: ClassVar[tuple[float, ...]] = (0.02, 0.06, 0.2, 1, 10, 100)
    apertures: ClassVar[tuple[float, float] | None] = (200e-6, 1)

    def __init__(self, clock: Clock) -> None:
        self.inputs: dict[str, Callable[[], float]] = {}  # By "CURR" or "VOLT".
        self.changed: Callable[[], object] = lambda: None
        self.gain_error, self.mains = 0.0, 50.0
        self.readings_left: int | None = None
        self.remaining = 0
        # As autoranging left it, after a reading of nothing.
        self._function = "CURR"
        self._range = min(self.shunts)
        self._seconds = 0.2
        self._total = 0.0
        super().__init__(clock)

    @property
    def shunt(self) -> float:
        """The ohms between its current terminals."""
        return self.shunts[self._range] if self._function == "CURR" else min(self.shunts.values())

    def commands(self) -> Commands:
        commands: dict[str, Callable[..., None]] = {
            rf"CONF:{_FUNCTION} {NUMBER}": self._configure,
            rf"{_FUNCTION}:RANG {NUMBER}": self._set_range,
            rf"{_FUNCTION}:NPLC {NUMBER}": self._set_cycles,
            r"READ\?": self._begin,
            r"\*CLS": nothing,
        }
        if self.apertures:
            commands[rf"{_FUNCTION}:APER {NUMBER}"] = self._set_aperture
        return commands

    def value(self) -> float:
        """Return the input at this moment, clipped to the range."""
        read = self.inputs.get(self._function)
        if read is None:
            return 0.0
        full_scale = _OVER_RANGE * self._range
        return min(max(read(), -full_scale), full_scale)

    def integrate(self, mean: float, duration: int) -> None:
        """Add `duration` nanoseconds at `mean` to the reading, and answer if it is complete."""
        self._total += mean * duration
        self.remaining -= duration
        if self.remaining:
            return
        mean = self._total / nanoseconds(self._seconds)
        if abs(mean) > 0.999 * _OVER_RANGE * self._range:
            reading = _OVERLOAD_READING
        else:
            fraction = (1 + self.gain_error) * mean / self._range + _HUM * self._mean_hum()
            reading = round(fraction, 7) * self._range
        self.answer(f"{reading:+.8E}")

    def _mean_hum(self) -> float:
        """Return the mean of a unit sine at mains frequency over the reading that just ended."""
        omega = 2 * math.pi * self.mains
        end = self.clock.now * 1e-9
        start = end - self._seconds
        return (math.cos(omega * start) - math.cos(omega * end)) / (omega * self._seconds)

    def _ranges(self, function: str) -> list[float]:
        return list(self.shunts if function == "CURR" else self.voltage_ranges)

    def _configure(self, function: str, wanted: str) -> None:
        self._function, self._seconds = function, 10 / self.mains
        self._set_range(function, wanted)

    def _set_range(self, function: str, wanted: str) -> None:
        ranges = self._ranges(function)
        within(wanted, 0, ranges[-1])
        if function == self._function:
            self._range = next(top for top in ranges if top >= float(wanted))
            self.changed()

    def _set_cycles(self, function: str, cycles: str) -> None:
        if float(cycles) not in self.cycles:
            raise OutOfRange
        self._seconds = float(cycles) / self.mains

    def _set_aperture(self, function: str, seconds: str) -> None:
        self._seconds = within(seconds, *(self.apertures or (0, 0)))

    def _begin(self) -> None:
        if self.readings_left is not None:
            self.silent = self.readings_left == 0
            self.readings_left = max(self.readings_left - 1, 0)
        self._total = 0.0
        self.remaining = nanoseconds(self._seconds)
        self.is_busy = True


class Plain(VirtualMeter):
    """A meter with the same commands, whose identity no dialect recognises."""

    identity = "aat-hil,Simulated meter,#,1"


class Keysight34461a(VirtualMeter):
    """A Keysight 34461A, which has no aperture command."""

    identity = "Keysight Technologies,34461A,#,A.03.03"
    shunts: ClassVar[dict[float, float]] = {1e-4: 100, 1e-3: 100, 0.01: 5, 0.1: 5, 1: 0.7, 3: 0.7}
    cycles: ClassVar[tuple[float, ...]] = (0.02, 0.2, 1, 10, 100)
    apertures = None


class Sdm3055(Keysight34461a):
    """A Siglent SDM3055."""

    identity = "Siglent Technologies,SDM3055,#,1.01.01.22R1"
    shunts: ClassVar[dict[float, float]] = {
        2e-4: 100,
        2e-3: 100,
        0.02: 2.5,
        0.2: 2.5,
        2: 0.05,
        10: 0.03,
    }
    voltage_ranges = (0.2, 2, 20, 200, 1000)
    cycles = (0.3, 1, 10)


class Dmm6500(VirtualMeter):
    """A Keithley DMM6500, which has no CONF command."""

    identity = "KEITHLEY INSTRUMENTS,MODEL DMM6500,#,1.7.12b"
    no_error = '0,"No error;0;0 0"'
    shunts: ClassVar[dict[float, float]] = {
        1e-5: 1e4,
        1e-4: 1e3,
        1e-3: 100,
        0.01: 10,
        0.1: 1,
        1: 0.1,
        3: 0.1,
    }
    apertures = (10e-6, 0.24)

    def commands(self) -> Commands:
        return {
            **{
                pattern: handler
                for pattern, handler in super().commands().items()
                if not pattern.startswith("CONF")
            },
            rf'SENS:FUNC "{_FUNCTION}"': lambda function: self._configure(function, "1"),
            rf"{_FUNCTION}:RANG:AUTO 0": nothing,
        }


class Dm3058(Sdm3055):
    """A Rigol DM3058 in its own command set, with numbered ranges and three fixed rates."""

    identity = "RIGOL Technologies,DM3058,#,01.01.00.02.02.00"
    no_error = '0,"No error"'

    def commands(self) -> Commands:
        return {
            r"CMDSET RIGOL|\*CLS": nothing,
            rf"FUNC:{_FUNCTION}": lambda function: self._configure(function, "2"),
            rf"MEAS:{_FUNCTION} (\d)": self._choose_range,
            rf"RATE:{_FUNCTION} ([FMS])": self._set_rate,
            rf"MEAS:{_FUNCTION}\?": lambda function: self._begin(),
        }

    def _choose_range(self, function: str, index: str) -> None:
        ranges = self._ranges(function)
        self._set_range(function, str(ranges[int(within(index, 0, len(ranges) - 1))]))

    def _set_rate(self, function: str, rate: str) -> None:
        self._seconds = {"F": 0.2, "M": 2, "S": 16}[rate] / self.mains


METERS: dict[str, type[VirtualMeter]] = {
    "34465A": VirtualMeter,
    "34461A": Keysight34461a,
    "DMM6500": Dmm6500,
    "SDM3055": Sdm3055,
    "DM3058": Dm3058,
    "plain": Plain,
}
