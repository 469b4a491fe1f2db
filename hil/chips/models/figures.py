"""Works out an emulated chip's own value for each requirement of the datasheet.

All factors in this file are assumptions of the emulator, for what a datasheet does not specify.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING

from hil.chips.datasheet import Datasheet
from hil.chips.models.process_variation import MAX_DEVIATION, Corner
from hil.verdict.limit import Limit, Standing

if TYPE_CHECKING:
    from hil.chips.models.base import Model

# The share of a timing's minimum that a chip really needs, by corner, and for the other corners.
_NEEDED_SHARE = {Corner.MIN: 0.6, Corner.MAX: 1.0}
_USUAL_NEEDED_SHARE = 0.8


@lru_cache(1024)
def _known_values(
    at_corner: Callable[..., float],
    sheet: Datasheet,
    corner: Corner,
    temperature: float,
    supply: float,
) -> dict[tuple[str, float | None], float]:
    """Return the cache of figures for such a chip, which a run powers up thousands of times."""
    return {}


class Figures:
    """Places each figure within its limits, by the chip's corner, temperature and supply.

    `Model` has a method of the same name for each figure, which says what it means. One figure
    asks the chip for another, so that a subclass of `Model` can override any of them.
    """

    def __init__(self, chip: "Model") -> None:
        self._chip = chip
        self._temperature = chip.temperature
        self._supply = chip.sheet.supply
        self._values: dict[tuple[str, float | None], float] = {}

    def follow_surroundings(self) -> bool:
        """Take the chip's temperature and supply, and return whether either has changed.

        A supply of zero is ignored, so an unpowered chip keeps its figures.
        """
        surroundings = (self._chip.temperature, self._chip.supply or self._supply)
        if surroundings == (self._temperature, self._supply):
            return False
        self._temperature, self._supply = surroundings
        return True

    def refresh(self) -> None:
        """From now on, give the values for the surroundings that were taken last."""
        chip = self._chip
        self._values = _known_values(
            type(chip).at_corner, chip.sheet, chip.corner, self._temperature, self._supply
        )

    def figure(self, key: str, low: float | None, otherwise: float | None) -> float:
        """See `Model.figure`."""
        if (key, low) not in self._values:
            chip = self._chip
            if otherwise is not None and not chip.sheet.has(key):
                return otherwise
            row = chip.sheet.requirement(key)
            limit = chip.specimen.range_of(row)
            least = low if limit.min is None else limit.min
            self._values[key, low] = chip.at_corner(Limit(least, limit.max), row.typical, key)
        return self._values[key, low]

    def parameter(self, key: str) -> float:
        """See `Model.parameter`."""
        chip = self._chip
        row = chip.sheet.requirement(key)
        limit = row.limit
        kind = row.method.kind if row.method else ""
        if kind == "threshold":
            # A pin switches above the highest guaranteed low, and below the lowest guaranteed high.
            if limit.max:
                return chip.at_corner(Limit(limit.max, 2 * limit.high), key=key)
            return chip.at_corner(Limit(0.65 * limit.low, limit.min), key=key)
        if limit.min is not None and limit.max is None:
            headroom = 1.05 if kind == "duty" else 1.3
            return chip.at_corner(Limit(1.01 * limit.min, headroom * limit.min), row.typical, key)
        if not limit.max:
            return chip.figure(key, low=None)
        if row.typical or kind == "frequency":
            return chip.figure(key, low=(row.typical or limit.max) / 2)
        return chip.figure(key, low=0)

    def at_corner(self, limit: Limit, typical: float | None, key: str) -> float:
        """See `Model.at_corner`."""
        if typical is None:
            bounds = [bound for bound in (limit.min, limit.max) if bound is not None]
            typical = sum(bounds) / len(bounds)
        variation = self._chip.specimen
        requirement = self._chip.sheet.requirements.get(key)
        stress = variation.stress(requirement, self._supply, self._temperature)
        deviation = variation.place(key, stress)
        bound = limit.min if deviation < 0 else limit.max
        if bound is None:
            return typical
        return typical + abs(deviation) * (bound - typical)

    def tolerates(self, rule: str) -> tuple[float, float]:
        """See `Model.tolerates`."""
        chip = self._chip
        shortest, longest = chip.interval_limits(rule)
        usual_share = _NEEDED_SHARE.get(chip.corner, _USUAL_NEEDED_SHARE)
        needed = chip.specimen.between(rule, 0.4, 1.0, usual=usual_share)
        if chip.sheet.has(rule) and chip.sheet.requirement(rule).min_is_typical:
            shortest *= chip.specimen.between(f"{rule} from typical", 1, 2.5, usual=1)
        # An interval at the very limit must still work after rounding to whole nanoseconds.
        return int(round(shortest * needed, 3)), longest / needed + 0.5

    def lockout_thresholds(self) -> tuple[float, float]:
        """See `Model.lockout_thresholds`."""
        chip = self._chip
        sheet = chip.sheet
        least_supply = sheet.supply
        if sheet.has("supply-range"):
            least_supply = sheet.limit("supply-range").low
        hysteresis = chip.figure("uvlo-hysteresis", otherwise=0)
        if sheet.has("uvlo-falling"):
            floor = sheet.limit("uvlo-falling").low + hysteresis
        else:
            floor = chip.specimen.between("least lockout", 0.6, 0.9, usual=0.9) * least_supply
        return chip.figure("uvlo-rising", low=floor, otherwise=0.7 * least_supply), hysteresis

    def sink_gain(self, index: int) -> float:
        """See `Model.sink_gain`."""
        chip = self._chip
        sheet = chip.sheet
        if not sheet.has("full-scale"):
            return 1.0
        band = sheet.full_scale_limit()
        if chip.specimen.is_drawn and band.backstop and band.standing is not Standing.GUARANTEED:
            band = band.backstop
        current = chip.at_corner(band, sheet.full_scale, "full-scale")
        if sheet.has("matching") and chip.corner is not Corner.TYP:
            share = chip.specimen.between(f"sink {index}", 0, 1, usual=index % 4 / 3)
            current += self._widest_mismatch(current, band) * share
        return current / sheet.full_scale

    def step_share(self, code: int) -> float:
        """See `Model.step_share`."""
        sheet = self._chip.sheet
        specimen = self._chip.specimen
        share = sheet.fraction(code)
        if not (specimen.is_drawn and sheet.steps and 0 < share < 1) or sheet.has("low-step"):
            return share
        rounding = (sheet.step_current(code).high / sheet.full_scale_limit().high - share) * 0.4
        return share + specimen.between(f"step {code}", -rounding, rounding, usual=0)

    def _widest_mismatch(self, current: float, band: Limit) -> float:
        """Return the most amperes by which a sink differs from `current`.

        The sign points away from the nearer limit of `band`, so that the sink stays inside it.
        """
        matching = self._chip.sheet.limit("matching")
        most = 0.93 if matching.standing is Standing.GUARANTEED else 2.5
        spread = matching.high * self._chip.specimen.between("matching", 0, most, usual=0.5)
        farther = band.high if 2 * current < band.low + band.high else band.low
        room = farther - current
        return math.copysign(min(spread * current, MAX_DEVIATION * abs(room)), room)
