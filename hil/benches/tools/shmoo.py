"""The body of `hil shmoo`: testing a chip over a grid of one timing and one condition.

The x axis (columns) is a timing, such as the I2C clock. The y axis (rows) is the supply or the
temperature. The "box" is the region in which the datasheet guarantees that the chip works, and only
points inside it count toward the verdict. `plan` lays the grid out, and `sweep` fills it in.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from hil.benches.bench import Bench
from hil.benches.bus_timing import BUS_RULES, NEAR_ENOUGH
from hil.benches.capability import Capability
from hil.benches.conditions import Condition
from hil.benches.timing_response import PULSE_RULES, expect_followed
from hil.chips.datasheet import Datasheet
from hil.errors import ChipFailure, Inconclusive, InputError, MissingCapability, unknown
from hil.trace.quantity import show
from hil.verdict.limit import Limit, Verdict

Span = tuple[float, float]
UNITS = {"supply": "V", "temperature": "C"}

# These are our choices.
_LOGARITHMIC_RATIO = 8  # An x span whose ends differ by more than this factor is logarithmic.
_POSSIBLE_CELSIUS = (-273, 1000)  # These bound the emulator, which has no limits of its own.


class Cell(StrEnum):
    """The result at one point. NOT_MADE means that the bench could not produce the timing."""

    WORKS = "works"
    FAILS = "fails"
    UNSURE = "unsure"
    NOT_MADE = "not made"


@dataclass
class Shmoo:
    """A grid and its results.

    Attributes:
        sheet: The part's datasheet.
        rule: The id of the timing rule on the x axis.
        against: The y axis: "supply" or "temperature".
        x_limit: The box's extent in x.
        y_limit: The box's extent in y.
        xs: The value of each column.
        ys: The value of each row.
        inside: Whether each column is within `x_limit`, even with the bench's timing error.
        past: `x_limit`, widened by the bench's timing error. Beyond it a timing is illegal.
        cells: The result at each (row, column).
    """

    sheet: Datasheet
    rule: str
    against: str
    x_limit: Limit
    y_limit: Limit
    xs: list[float]
    ys: list[float]
    inside: list[bool]
    past: Limit
    cells: dict[tuple[int, int], Cell] = field(default_factory=dict)

    def is_promised(self, row: int, column: int) -> bool:
        """Return whether a point is in the box."""
        return self.inside[column] and bool(self.y_limit.contains(self.ys[row], self.ys[row]))

    def count(self, cell: Cell) -> int:
        """Return how many points in the box have this result."""
        return len(self.points_in_box(cell))

    def points_in_box(self, cell: Cell) -> list[tuple[int, int]]:
        """Return the row and column of each point in the box that has this result."""
        return [
            point
            for point, found in self.cells.items()
            if found is cell and self.is_promised(*point)
        ]

    @property
    def reached(self) -> tuple[Limit, Limit] | None:
        """The x and y extent in which the chip worked. None means all or none of the box."""
        working = self.points_in_box(Cell.WORKS)
        if not working:
            return None
        rows = {row for row, _ in working}
        xs = [self.xs[column] for _, column in working]
        ys = [self.ys[row] for row in rows]

        # A chip that works beyond a bound in every row has also proved that bound.
        x_min = _proved_bound(self.x_limit.min, min(xs))
        if rows <= self._rows_working_in(Limit(None, self.past.min)):
            x_min = self.x_limit.min
        x_max = _proved_bound(self.x_limit.max, max(xs))
        if rows <= self._rows_working_in(Limit(self.past.max)):
            x_max = self.x_limit.max
        y_min = _proved_bound(self.y_limit.min, min(ys))
        y_max = _proved_bound(self.y_limit.max, max(ys))

        reached = (Limit(x_min, x_max, self.x_limit.unit), Limit(y_min, y_max, self.y_limit.unit))
        return None if reached == (self.x_limit, self.y_limit) else reached

    def _rows_working_in(self, x_range: Limit) -> set[int]:
        return {
            row
            for (row, column), cell in self.cells.items()
            if cell is Cell.WORKS and x_range.contains(self.xs[column], self.xs[column])
        }

    @property
    def outcome(self) -> str:
        """The verdict, or "partly tested" for a pass that covers only a part of the box."""
        if self.verdict is Verdict.PASS and self.reached:
            return "partly tested"
        return self.verdict

    @property
    def verdict(self) -> Verdict:
        """The verdict on the points in the box."""
        if self.count(Cell.FAILS):
            return Verdict.FAIL
        if self.count(Cell.UNSURE) or (self.count(Cell.NOT_MADE) and self.count(Cell.WORKS)):
            return Verdict.INCONCLUSIVE
        return Verdict.PASS if self.count(Cell.WORKS) else Verdict.NOT_OBSERVED


def _proved_bound(bound: float | None, tested: float) -> float | None:
    """Return the datasheet's bound if the `tested` value is near enough to it, or else `tested`."""
    if not bound or abs(tested - bound) <= NEAR_ENOUGH * abs(bound):
        return bound
    return tested


def rule_named(sheet: Datasheet, name: str) -> str:
    """Return the id of a timing rule of the part, given as "i2c.t_low" or as "t_low"."""
    rules = [
        rule
        for rule in (*BUS_RULES, *PULSE_RULES)
        if rule in sheet.rules and sheet.limit(rule).is_bounded
    ]
    short_names = [rule.partition(".")[2] for rule in rules]
    wanted = name.lower()
    if wanted in rules:
        return wanted
    if wanted in short_names:
        return rules[short_names.index(wanted)]
    raise unknown(f"{sheet.part} timing", name, short_names)


def plan(
    bench: Bench, rule: str, against: str, steps: tuple[int, int], x: Span | None, y: Span | None
) -> Shmoo:
    """Return an empty grid, whose points include the edges of the box.

    Args:
        bench: The bench that will run the sweep.
        rule: The id of the timing rule for the x axis.
        against: The y axis: "supply" or "temperature".
        steps: The number of columns and of rows.
        x: The ends of the x axis. By default it goes well past the box.
        y: The same for the y axis.
    """
    sheet = bench.datasheet
    bench.require(Capability.SUPPLY if against == "supply" else Capability.TEMPERATURE)
    x_limit = sheet.sure_limit(rule)
    y_limit = _y_limit(sheet, against)
    possible = _possible(bench, against)
    if y and not possible.contains(*y):
        raise InputError(f"this bench and this part allow a {against} of {possible} only")
    y = y or _default_y_span(against, y_limit, possible)
    x = x or _default_x_span(x_limit)

    legal = _guarded(bench, x_limit, inward=True)
    past = _guarded(bench, x_limit, inward=False)
    x_marks = list(dict.fromkeys([legal.min, legal.max, past.min, past.max]))
    columns, rows = steps
    xs = _points(x, columns, x_marks, logarithmic=x[1] > _LOGARITHMIC_RATIO * x[0])
    return Shmoo(
        sheet=sheet,
        rule=rule,
        against=against,
        x_limit=x_limit,
        y_limit=y_limit,
        xs=xs,
        ys=_points(y, rows, [y_limit.min, y_limit.max]),
        inside=[bool(legal.contains(value, value)) for value in xs],
        past=past,
    )


def _y_limit(sheet: Datasheet, against: str) -> Limit:
    if against != "supply":
        return sheet.temperatures
    if sheet.has("supply-range"):
        return sheet.limit("supply-range")
    return Limit(sheet.supply, sheet.supply, "V")


def _default_y_span(against: str, limit: Limit, possible: Limit) -> Span:
    """Return a span with margins of our choice around `limit`, as far as they are possible."""
    if against == "supply":
        low = 0.8 * limit.low
        high = 1.05 * limit.high
    else:
        low = limit.low - 15
        high = limit.high + 40
    return max(low, possible.low), min(high, possible.high)


def _default_x_span(limit: Limit) -> Span:
    """Return a span with margins of our choice around `limit`."""
    bounds = [bound for bound in (limit.min, limit.max) if bound]
    is_time_window = limit.unit == "s" and len(bounds) == 2
    factor = 8 if is_time_window else 2.5
    return bounds[0] / 3, bounds[-1] * factor


def sweep(bench: Bench, shmoo: Shmoo) -> Iterator[None]:
    """Fill in the grid, and yield after each point. The chip is powered anew for each.

    The sweep goes row by row, because a change of temperature is slow.
    """
    for row, y in enumerate(shmoo.ys):
        for column, x in enumerate(shmoo.xs):
            if shmoo.against == "temperature":
                bench.start_test(Condition(temperature=y))
            else:
                bench.start_test(Condition())
            seconds = 1 / x if shmoo.x_limit.unit == "Hz" else x
            shmoo.cells[row, column] = _test_point(bench, shmoo, y, round(seconds, 9))
            yield


def _test_point(bench: Bench, shmoo: Shmoo, y: float, seconds: float) -> Cell:
    try:
        with bench.fresh() as chip:
            bench.abandon_traffic()  # The timing may be illegal on purpose.
            if shmoo.against == "supply":
                bench.set_supply(bench.within_reach(y) if shmoo.y_limit.contains(y, y) else y)
            if seconds < bench.backend.shortest:
                return Cell.NOT_MADE
            expect_followed(bench, chip, shmoo.rule, seconds)
    except ChipFailure:
        return Cell.FAILS
    except Inconclusive:
        return Cell.UNSURE
    except MissingCapability as error:
        if Capability.WAVEFORM.name not in error.capabilities:
            raise
        return Cell.NOT_MADE
    return Cell.WORKS


def _possible(bench: Bench, against: str) -> Limit:
    """Return the y values that the bench can apply without exceeding the part's ratings."""
    sheet = bench.datasheet
    if against == "supply":
        highest = sheet.supply_rating - bench.accuracy("supply", sheet.supply_rating)
        return Limit(bench.backend.least_supply, highest, "V")
    coldest = max(bench.temperatures.low, _POSSIBLE_CELSIUS[0])
    hottest = min(bench.temperatures.high, sheet.temperature_rating, _POSSIBLE_CELSIUS[1])
    return Limit(coldest, hottest, "C")


def _guarded(bench: Bench, limit: Limit, inward: bool) -> Limit:
    """Return a timing limit with both bounds moved inward or outward by the bench's guard band."""
    low = _moved_bound(bench, limit.min, limit.unit, upward=inward)
    high = _moved_bound(bench, limit.max, limit.unit, upward=not inward)
    return Limit(low, high, limit.unit)


def _moved_bound(bench: Bench, bound: float | None, unit: str, upward: bool) -> float | None:
    """Move a time or a frequency by the guard band, and then on to a whole nanosecond."""
    if not bound:
        return None
    is_frequency = unit == "Hz"
    seconds = 1 / bound if is_frequency else float(bound)
    lengthen = not upward if is_frequency else upward
    guard = bench.guard(seconds)
    # Rounding first keeps a floating-point error from adding a nanosecond.
    if lengthen:
        nanoseconds = np.ceil(round((seconds + guard) * 1e9, 3))
    else:
        nanoseconds = np.floor(round((seconds - guard) * 1e9, 3))
    moved = float(max(nanoseconds, 1) * 1e-9)
    return 1 / moved if is_frequency else moved


def _points(
    span: Span, count: int, marks: list[float | None], logarithmic: bool = False
) -> list[float]:
    """Return up to `count` round values over a span, with the nearest moved onto each mark."""
    low, high = span
    spacing = np.geomspace if logarithmic else np.linspace
    rounded = [float(f"{value:.3g}") for value in spacing(low, high, count).tolist()]
    points = [min(max(value, low), high) for value in rounded]
    marks_in_span = [mark for mark in marks if mark is not None and low <= mark <= high]
    moved: set[int] = set()
    for mark in marks_in_span[:count]:
        nearest = min(set(range(count)) - moved, key=lambda index: abs(points[index] - mark))
        points[nearest] = float(mark)
        moved.add(nearest)
    return sorted(set(points))


def describe(shmoo: Shmoo) -> str:
    """Return the verdict as a sentence."""
    box = f"the datasheet's box ({shmoo.x_limit}, and {shmoo.y_limit})"
    works = shmoo.count(Cell.WORKS)
    fails = shmoo.count(Cell.FAILS)
    undecided = shmoo.count(Cell.UNSURE) + shmoo.count(Cell.NOT_MADE)
    total = works + fails + undecided
    if fails:
        row, column = shmoo.points_in_box(Cell.FAILS)[0]
        x = show(shmoo.xs[column], shmoo.x_limit.unit)
        y = show(shmoo.ys[row], shmoo.y_limit.unit)
        return f"It fails at {fails} of {total} points in {box}, such as {x} and {y}."
    if not works:
        return f"No point in {box} was decided."
    text = f"It works at {works} of {total} points in {box}"
    if undecided:
        text += "; the bench could not decide the rest"
    if shmoo.reached:
        x_reached, y_reached = shmoo.reached
        text += f". The sweep proves only {x_reached}, and {y_reached}"
    return f"{text}."
