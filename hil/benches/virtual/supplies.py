"""The virtual rig's supplies, source-measure units and loads, whose outputs ramp slowly."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

from hil.benches.virtual.scpi import NUMBER, Commands, Instrument, OutOfRange, nothing, within
from hil.chips.models.clock import Clock
from hil.trace.trace import nanoseconds

_RAMP_STEPS = 4  # A ramp is simulated as a staircase of this many steps.


@dataclass
class Output:
    """One channel of a supply, a source or a load.

    Attributes:
        volts: The voltage that is set.
        limit: The current limit, or the compliance voltage while a current is forced.
        amperes: The current that is forced, or None if the output is a voltage source.
        on: Whether the output is switched on.
        level: The voltage at this moment, which ramps towards `volts`.
        ramps: The number of ramps begun so far. A new ramp cancels the previous one.
        changed: Called whenever `level` or `amperes` changes.
        sense: Returns what the channel's own meter reads, in "V" or "A".
    """

    volts: float = 0.0
    limit: float = 0.1
    amperes: float | None = None
    on: bool = False
    level: float = 0.0
    ramps: int = 0
    changed: Callable[[], object] = field(default=lambda: None)
    sense: Callable[[str], float] = field(default=lambda unit: 0.0)


class Supply(Instrument):
    """A generic SCPI supply, for a bench file that no real model suits, and the base of the rest.

    `ratings` has each channel's maximum volts and amperes. `rise` and `fall` are in seconds.
    """

    identity = "aat-hil,Simulated supply,#,1"
    ratings: ClassVar[tuple[tuple[float, float], ...]] = ((60, 10),) * 8
    four_quadrant: ClassVar[bool] = False
    # From Rigol's figures for an output with no load.
    rise: ClassVar[float] = 0.045
    fall: ClassVar[float] = 0.4

    def __init__(self, clock: Clock) -> None:
        self.outputs = [Output() for _ in self.ratings]
        self._selected = len(self.ratings)  # Whichever was used last.
        super().__init__(clock)

    def commands(self) -> Commands:
        return {
            r"INST:NSEL (\d+)": self._select,
            rf"(?:SOUR:)?VOLT {NUMBER}": self._set_volts,
            rf"(?:SOUR:)?CURR {NUMBER}": self._set_limit,
            r"OUTP(?::STAT)? (ON|OFF|1|0)": self._switch,
            r"MEAS:(VOLT|CURR)\?": self._measure,
            r"\*CLS": nothing,
        }

    def _select(self, channel: str) -> None:
        self._selected = int(within(channel, 1, len(self.outputs)))

    def _index_of(self, channel: str | None) -> int:
        return int(within(channel or str(self._selected), 1, len(self.outputs))) - 1

    def _set_volts(self, volts: str, channel: str | None = None) -> None:
        index = self._index_of(channel)
        highest = self.ratings[index][0]
        lowest = -highest if self.four_quadrant else 0
        self.outputs[index].volts = within(volts, lowest, highest)
        self._ramp(self.outputs[index])

    def _set_limit(self, amperes: str, channel: str | None = None) -> None:
        index = self._index_of(channel)
        self.outputs[index].limit = within(amperes, 0, self.ratings[index][1])

    def _switch(self, state: str, channel: str | None = None) -> None:
        output = self.outputs[self._index_of(channel)]
        output.on = state in ("ON", "1")
        self._ramp(output)

    def _measure(self, quantity: str, channel: str | None = None) -> str:
        output = self.outputs[self._index_of(channel)]
        unit = "V" if quantity == "VOLT" else "A"
        reading = output.sense(unit) if output.on else 0
        return f"{reading:.4f}"

    def _ramp(self, output: Output) -> None:
        """Schedule the steps that take the output from its present level to its set one."""
        start = output.level
        target = output.volts if output.on else 0.0
        output.ramps += 1
        ramp = output.ramps

        def step_to(level: float) -> None:
            if ramp == output.ramps:
                output.level = level
                output.changed()

        now = self.clock.now
        if start == target:
            # The board must still learn that the output was switched on or off.
            self.clock.at(now, partial(step_to, target))
            return
        duration = nanoseconds(self.rise if abs(target) > abs(start) else self.fall)
        for step in range(1, _RAMP_STEPS):
            level = start + (target - start) * step / _RAMP_STEPS
            self.clock.at(now + duration * step // _RAMP_STEPS, partial(step_to, level))
        self.clock.at(now + duration, partial(step_to, target))


class Dp832(Supply):
    """A Rigol DP832."""

    identity = "RIGOL TECHNOLOGIES,DP832,#,00.01.11"
    no_error = '0,"No error"'
    ratings = ((32, 3.2), (32, 3.2), (5.3, 3.2))


class Hmc8043(Supply):
    """A Rohde & Schwarz HMC8043, with three channels."""

    identity = "Rohde&Schwarz,HMC8043,#,HW42000000,SW01.400"
    no_error = '0,"No error"'
    ratings: ClassVar[tuple[tuple[float, float], ...]] = ((32.05, 3),) * 3


class Hmc8042(Hmc8043):
    """A Rohde & Schwarz HMC8042, with two channels."""

    identity = "Rohde&Schwarz,HMC8042,#,HW42000000,SW01.400"
    ratings = ((32.05, 5),) * 2


class Hmc8041(Hmc8043):
    """A Rohde & Schwarz HMC8041, with one channel and no command to select it."""

    identity = "Rohde&Schwarz,HMC8041,#,HW42000000,SW01.400"
    ratings = ((32.05, 10),)

    def commands(self) -> Commands:
        return {
            pattern: handler
            for pattern, handler in super().commands().items()
            if not pattern.startswith("INST")
        }


class E36312a(Supply):
    """A Keysight E36312A, whose commands may also end in a channel list such as (@1)."""

    identity = "Keysight Technologies,E36312A,#,2.1.0-1.0.4-1.12"
    ratings = ((6.18, 5.15), (25.75, 1.03), (25.75, 1.03))

    def commands(self) -> Commands:
        listed = {
            rf"{pattern},? ?\(@(\d)\)": handler
            for pattern, handler in super().commands().items()
            if "INST" not in pattern
        }
        return {**super().commands(), **listed}


class Spd3303x(Supply):
    """A Siglent SPD3303X. Each command names its channel, and is lost if it comes too soon."""

    identity = "Siglent Technologies,SPD3303X,#,1.01.01.02.07R2,V3.0"
    no_error = "0  No Error"
    least_gap = 20_000_000
    ratings = ((32, 3.2),) * 2

    def commands(self) -> Commands:
        return {
            rf"CH(\d):VOLT {NUMBER}": lambda channel, volts: self._set_volts(volts, channel),
            rf"CH(\d):CURR {NUMBER}": lambda channel, amperes: self._set_limit(amperes, channel),
            r"OUTP CH(\d),(ON|OFF)": lambda channel, state: self._switch(state, channel),
            r"MEAS:(VOLT|CURR)\? CH(\d)": self._measure,
        }


class Keithley2400(Supply):
    """A Keithley 2400 source-measure unit.

    It reads only while its output is on, and answers with a list of values. For the quantity that
    it sources it reports the set point, unless it was told to measure that too.
    """

    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,#,C27   Feb  4 2004 14:58:04/A02  /K/H"
    no_error = '0,"No error"'
    ratings = ((210, 1.05),)
    four_quadrant = True
    rise = fall = 0.001
    _elements = ("VOLT", "CURR", "RES", "TIME", "STAT")
    _senses_both = False
    _set_amperes = 0.0

    def commands(self) -> Commands:
        return {
            r"SOUR:FUNC (VOLT|CURR)": self._choose,
            rf"SOUR:VOLT:LEV {NUMBER}": self._set_volts,
            rf"SOUR:CURR:LEV {NUMBER}": self._set_current,
            rf"SENS:CURR:PROT {NUMBER}": self._set_limit,
            rf"SENS:VOLT:PROT {NUMBER}": lambda volts: setattr(
                self.outputs[0], "limit", within(volts, 2e-4, 210)
            ),
            r'SENS:FUNC "VOLT","CURR"': lambda: setattr(self, "_senses_both", True),
            r"FORM:ELEM ([A-Z,]+)": lambda names: setattr(self, "_elements", names.split(",")),
            r"(?:SOUR|SENS):(?:VOLT|CURR):RANG:AUTO 1|SENS:FUNC:CONC ON|TRIG:COUN 1|\*CLS": nothing,
            r"OUTP(?::STAT)? (ON|OFF|1|0)": self._switch,
            r"READ\?": self._read,
        }

    def _choose(self, function: str) -> None:
        self.outputs[0].amperes = self._set_amperes if function == "CURR" else None

    def _set_current(self, amperes: str) -> None:
        self._set_amperes = within(amperes, -1.05, 1.05)
        output = self.outputs[0]
        if output.amperes is not None:
            output.amperes = self._set_amperes
            output.changed()

    def _read(self) -> str:
        output = self.outputs[0]
        if not output.on:
            raise OutOfRange
        if self._senses_both or output.amperes is not None:
            volts = output.sense("V")
        else:
            volts = output.volts
        values = {
            "VOLT": volts,
            "CURR": output.sense("A"),
            "RES": 9.91e37,
            "TIME": 1.0,
            "STAT": 21508,
        }
        return ",".join(f"{value:+.6E}" for name, value in values.items() if name in self._elements)


class Dl3021(Supply):
    """A Rigol DL3021 electronic load."""

    identity = "RIGOL TECHNOLOGIES,DL3021,#,00.01.05.00.01"
    no_error: ClassVar[str | None] = '0,"No error"'
    ratings = ((150, 40),)

    def commands(self) -> Commands:
        return {
            r"SOUR:FUNC CURR(?:ENT)?": nothing,
            rf"SOUR:CURR:LEV:IMM {NUMBER}": self._draw,
            r"SOUR:INP:STAT (ON|OFF)": self._switch,
            r"MEAS:(VOLT|CURR)\?": self._measure,
        }

    def _draw(self, amperes: str) -> None:
        self.outputs[0].amperes = -within(amperes, 0, 30)
        self.outputs[0].changed()


class Sdl1020x(Dl3021):
    """A Siglent SDL1020X-E electronic load, which has no error query."""

    identity = "Siglent Technologies,SDL1020X-E,#,1.1.1.23R4"
    no_error = None


SUPPLIES: dict[str, type[Supply]] = {
    "DP832": Dp832,
    "HMC8043": Hmc8043,
    "HMC8042": Hmc8042,
    "HMC8041": Hmc8041,
    "E36312A": E36312a,
    "SPD3303X": Spd3303x,
    "2400": Keithley2400,
    "plain": Supply,
}
LOADS: dict[str, type[Supply]] = {"DL3021": Dl3021, "SDL1020X": Sdl1020x}
