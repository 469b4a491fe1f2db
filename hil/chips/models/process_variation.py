"""Chooses which chip is emulated, out of all the chips that a datasheet allows.

The constants in this file are assumptions of the emulator.
"""

import random
from enum import StrEnum
from functools import lru_cache

from hil.chips.datasheet import Datasheet
from hil.chips.facts import Requirement
from hil.verdict.limit import Limit, Standing

ROOM_TEMPERATURE = 25.0
# The largest share of the way from typical to a limit. The rest leaves room for the uncertainty of
# a measurement, which would make a figure right at its limit inconclusive.
MAX_DEVIATION = 0.95
# The share of the way to a limit that the ends of the temperature and supply ranges move a figure.
_DRIFT = 0.25
# How far a random chip may be from a figure that is only typical: as a factor, or in degrees.
_UNGUARANTEED_FACTOR = 2.5
_UNGUARANTEED_DEGREES = 22
# How much the temperature and the supply each contribute to the drift.
_TEMPERATURE_WEIGHT = 0.7
_SUPPLY_WEIGHT = 0.3


class Corner(StrEnum):
    """Where an emulated chip's figures lie within the datasheet's limits.

    MIN and MAX put them just inside those limits. RANDOM draws each figure separately.
    """

    MIN = "min"
    TYP = "typ"
    MAX = "max"
    RANDOM = "random"


class Quirk(StrEnum):
    """Behaviours that datasheets do not specify, and that a chip at the random corner may have.

    A family may define further quirks. The values seed the random draw. Never reword one,
    or a seed that a user has recorded would mean another chip.
    """

    LATCHES_ON_HEAT = "latches on heat"
    NEEDS_AN_ENABLE_EDGE = "needs an edge on its enable"
    ACKNOWLEDGES_A_READ = "acknowledges a read"
    KEEPS_REGISTERS_WHILE_DISABLED = "keeps its registers while disabled"
    # The current follows the edges of an S²Cwire burst before they are latched.
    SHOWS_ITS_COUNT = "shows its count"
    # An S²Cwire count past the last step begins again at the first.
    WRAPS = "wraps"
    # The sinks go dark as the enable falls, and not only after the off time.
    TURNS_OFF_AT_ONCE = "turns off at once"


@lru_cache(4096)
def _draw(part: str, seed: int, name: str) -> float:
    """Return a number from 0 to 1. Half of all draws are exactly 0 or 1, where suites fail most."""
    number = random.Random(f"{part}/{seed}/{name}").uniform(-0.5, 1.5)
    return min(max(number, 0.0), 1.0)


class ProcessVariation:
    """Gives the values in which one chip differs from another.

    Each value has a name. At the random corner, the value is drawn from that name and the seed
    alone. A name is therefore part of what a seed means, and must stay as it is.
    """

    def __init__(self, sheet: Datasheet, corner: Corner) -> None:
        self._sheet = sheet
        self._corner = corner
        self.is_drawn = corner is Corner.RANDOM

    def between(self, name: str, low: float, high: float, usual: float) -> float:
        """Return `usual`, or at the random corner the value from `low` to `high` for `name`."""
        if not self.is_drawn:
            return usual
        return low + (high - low) * _draw(self._sheet.part, self._sheet.specimen, name)

    def does(self, behaviour: str) -> bool:
        """Return whether the chip has the quirk `behaviour`. Only a random chip can have one."""
        return self.between(behaviour, 0, 1, 0) > 0.5

    def place(self, name: str, stress: float) -> float:
        """Return where the figure `name` lies: -1 at its minimum, 0 at typical, 1 at its maximum.

        `stress`, from -1 to 1, makes the figure drift.
        """
        usual = {Corner.MIN: -1, Corner.MAX: 1}.get(self._corner, 0)
        at_rest = self.between(name, -1, 1, usual)
        # This draw reverses the drift with the supply too.
        drift = -stress if self.does(f"{name} falls with heat") else stress
        return MAX_DEVIATION * (at_rest * (1 - _DRIFT * abs(stress)) + _DRIFT * drift)

    def stress(self, row: Requirement | None, supply: float, temperature: float) -> float:
        """Return how near the supply and temperature are to the ends of their ranges, from -1 to 1.

        A condition that the test of `row` sweeps does not count, and nor does the supply of a row
        that is stated at the nominal supply.
        """
        sheet = self._sheet
        heat = _position_in_range(temperature, ROOM_TEMPERATURE, sheet.temperatures)
        volts = 0.0
        if sheet.has("supply-range"):
            volts = _position_in_range(supply, sheet.supply, sheet.limit("supply-range"))
        if row:
            conditions = row.conditions
            if conditions.sweeps == "temperature":
                heat = 0.0
            if conditions.sweeps == "supply" or conditions.nominal_supply:
                volts = 0.0
        return _TEMPERATURE_WEIGHT * heat + _SUPPLY_WEIGHT * volts

    def range_of(self, row: Requirement) -> Limit:
        """Return the range in which this chip may have the figure in `row`.

        A random chip gets a wide range around a figure that is only typical.
        """
        if not self.is_drawn or row.standing is Standing.GUARANTEED or row.typical is None:
            return row.limit
        if row.limit.unit == "C" and not row.key.endswith("hysteresis"):
            return Limit.around(row.typical, _UNGUARANTEED_DEGREES, "C")
        low, high = sorted((row.typical / _UNGUARANTEED_FACTOR, row.typical * _UNGUARANTEED_FACTOR))
        return Limit(low, high)


def _position_in_range(value: float, usual: float, span: Limit) -> float:
    """Return -1 at the low end of `span`, 0 at `usual`, and 1 at the high end."""
    room = span.high - usual if value > usual else usual - span.low
    if room > 0:
        return min(max((value - usual) / room, -1.0), 1.0)
    return 0.0
