"""Which of all the chips that a datasheet allows is emulated."""

import random
from enum import StrEnum
from functools import lru_cache

from hil.chips.datasheet import Datasheet
from hil.chips.facts import Requirement
from hil.verdict.limit import Limit, Standing

ROOM_TEMPERATURE = 25.0
# How far from typical to its limit a chip lies at most; at the limit itself no measurement could pass.
REACH = 0.95
# The share of the way to a limit that the ends of the temperature and supply ranges move a figure.
_DRIFT = 0.25
# How far from typical a drawn chip lies: as a factor, or for a threshold of temperature in degrees.
_FAR, _FAR_DEGREES = 2.5, 22


class Corner(StrEnum):
    """Where an emulated chip's figures lie: typical, just inside the minima or maxima, or each drawn by itself."""

    MIN = "min"
    TYP = "typ"
    MAX = "max"
    RANDOM = "random"


class Quirk(StrEnum):
    """Behaviours that datasheets leave open, and that a drawn chip may have. A family may have an enum of its own.

    The values seed the draw. Never reword one, or a seed that a user has recorded would mean another chip.
    """

    LATCHES_ON_HEAT = "latches on heat"
    NEEDS_AN_ENABLE_EDGE = "needs an edge on its enable"
    ACKNOWLEDGES_A_READ = "acknowledges a read"
    KEEPS_REGISTERS_WHILE_DISABLED = "keeps its registers while disabled"
    SHOWS_ITS_COUNT = "shows its count"
    WRAPS = "wraps"
    TURNS_OFF_AT_ONCE = "turns off at once"


@lru_cache(4096)
def _draw(part: str, seed: int, name: str) -> float:
    """From 0 to 1, and half the time at one of those ends, where suites are likeliest to be wrong."""
    return min(max(random.Random(f"{part}/{seed}/{name}").uniform(-0.5, 1.5), 0.0), 1.0)


class ProcessVariation:
    """A chip's own values. Each has a name, and at the random corner is drawn from that and the seed alone.

    A name is therefore part of what a seed means, and must stay as it is.
    """

    def __init__(self, sheet: Datasheet, corner: Corner) -> None:
        self._sheet = sheet
        self._corner = corner
        self.is_drawn = corner is Corner.RANDOM

    def between(self, name: str, low: float, high: float, usual: float) -> float:
        """A value that the datasheet leaves open: `usual`, unless the chip is drawn."""
        return (
            low + (high - low) * _draw(self._sheet.part, self._sheet.specimen, name)
            if self.is_drawn
            else usual
        )

    def does(self, behaviour: str) -> bool:
        """Return whether the chip has a `Quirk`, or a family's own. Only a drawn chip may."""
        return self.between(behaviour, 0, 1, 0) > 0.5

    def place(self, name: str, stress: float) -> float:
        """From -1 at a figure's minimum, through 0 at its typical value, to 1. `stress`, -1 to 1, makes it drift."""
        at_rest = self.between(name, -1, 1, {Corner.MIN: -1, Corner.MAX: 1}.get(self._corner, 0))
        toward = -stress if self.does(f"{name} falls with heat") else stress
        return REACH * (at_rest * (1 - _DRIFT * abs(stress)) + _DRIFT * toward)

    def stress(self, row: Requirement | None, supply: float, temperature: float) -> float:
        """How far toward the ends of their ranges, -1 to 1, are those surroundings that a row's figure drifts with."""
        sheet, stated = self._sheet, row and row.conditions
        heat = _share(temperature, ROOM_TEMPERATURE, sheet.temperatures)
        volts = (
            _share(supply, sheet.supply, sheet.limit("supply-range"))
            if sheet.has("supply-range")
            else 0.0
        )
        if stated and stated.sweeps == "temperature":
            heat = 0.0
        if stated and (stated.sweeps == "supply" or stated.nominal_supply):
            volts = 0.0
        return 0.7 * heat + 0.3 * volts

    def range_of(self, row: Requirement) -> Limit:
        """Where its figure may lie. A drawn chip pays no heed to the band around a typical one."""
        if not self.is_drawn or row.standing is Standing.GUARANTEED or row.typical is None:
            return row.limit
        if row.limit.unit == "C" and not row.key.endswith("hysteresis"):
            return Limit.around(row.typical, _FAR_DEGREES, "C")
        low, high = sorted((row.typical / _FAR, row.typical * _FAR))
        return Limit(low, high)


def _share(value: float, usual: float, span: Limit) -> float:
    room = span.high - usual if value > usual else usual - span.low
    return min(max((value - usual) / room, -1.0), 1.0) if room > 0 else 0.0
