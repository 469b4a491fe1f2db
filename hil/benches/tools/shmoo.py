"""A shmoo: whether a chip follows, over a grid of one timing against its supply or its temperature."""

from collections.abc import Callable, Iterator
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
_WIDE = 8  # A span whose ends are further apart than this factor is swept in equal ratios.


class Cell(StrEnum):
    """What came of one point."""

    WORKS = "works"
    FAILS = "fails"
    UNSURE = "unsure"
    NOT_MADE = "not made"


@dataclass
class Shmoo:
    """`cells` is by row and column. The datasheet's box is `x_limit` by `y_limit`; `inside` marks its columns.

    `past` is, for each bound of `x_limit`, the value from which the bench is surely beyond it.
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
        """Whether the datasheet says that the chip works there."""
        return self.inside[column] and bool(self.y_limit.contains(self.ys[row], self.ys[row]))

    def count(self, cell: Cell) -> int:
        """Of those in the box."""
        return sum(
            found is cell and self.is_promised(*place) for place, found in self.cells.items()
        )

    @property
    def reached(self) -> tuple[Limit, Limit] | None:
        """The part of the box in which the chip was seen to work, or None if that is all of it."""
        works = [place for place, cell in self.cells.items() if cell is Cell.WORKS]
        rows = {row for row, column in works if self.is_promised(row, column)}
        xs, ys = (
            [self.xs[c] for r, c in works if self.is_promised(r, c)],
            [self.ys[row] for row in rows],
        )
        if not rows:
            return None

        def as_far(bound: float | None, value: float, beyond: Limit | None = None) -> float | None:
            is_past = beyond and rows <= {
                r for r, c in works if beyond.contains(self.xs[c], self.xs[c])
            }
            return (
                bound
                if not bound or is_past or abs(value - bound) <= NEAR_ENOUGH * abs(bound)
                else value
            )

        x, y = self.x_limit, self.y_limit
        reached = (
            Limit(
                as_far(x.min, min(xs), Limit(None, self.past.min)),
                as_far(x.max, max(xs), Limit(self.past.max)),
                x.unit,
            ),
            Limit(as_far(y.min, min(ys)), as_far(y.max, max(ys)), y.unit),
        )
        return None if reached == (x, y) else reached

    @property
    def outcome(self) -> str:
        """Its verdict, or "partly tested" for a pass in only a part of the box."""
        return "partly tested" if self.verdict is Verdict.PASS and self.reached else self.verdict

    @property
    def verdict(self) -> Verdict:
        """By the points in the box alone."""
        if self.count(Cell.FAILS):
            return Verdict.FAIL
        if self.count(Cell.UNSURE) or (self.count(Cell.NOT_MADE) and self.count(Cell.WORKS)):
            return Verdict.INCONCLUSIVE
        return Verdict.PASS if self.count(Cell.WORKS) else Verdict.NOT_OBSERVED


def rule_named(sheet: Datasheet, name: str) -> str:
    """A timing rule of the part, by its id or by what follows the dot."""
    rules = [
        rule
        for rule in (*BUS_RULES, *PULSE_RULES)
        if rule in sheet.rules and sheet.limit(rule).is_bounded
    ]
    names = {rule.partition(".")[2]: rule for rule in reversed(rules)} | {
        rule: rule for rule in rules
    }
    if name.lower() not in names:
        raise unknown(f"{sheet.part} timing", name, [rule.partition(".")[2] for rule in rules])
    return names[name.lower()]


def plan(
    bench: Bench, rule: str, against: str, steps: tuple[int, int], x: Span | None, y: Span | None
) -> Shmoo:
    """The grid, by default well past the datasheet on every side. The limits themselves are among its points."""
    sheet = bench.datasheet
    bench.require(Capability.SUPPLY if against == "supply" else Capability.TEMPERATURE)
    x_limit, y_limit = sheet.sure_limit(rule), sheet.temperatures
    if against == "supply":
        y_limit = (
            sheet.limit("supply-range")
            if sheet.has("supply-range")
            else Limit(sheet.supply, sheet.supply, "V")
        )
    possible = _possible(bench, against)
    usual = (
        (0.8 * y_limit.low, 1.05 * y_limit.high)
        if against == "supply"
        else (y_limit.low - 15, y_limit.high + 40)
    )
    if y and not possible.contains(*y):
        raise InputError(f"this bench and this part allow a {against} of {possible} only")
    y = y or (max(usual[0], possible.low), min(usual[1], possible.high))
    bounds = [bound for bound in (x_limit.min, x_limit.max) if bound]
    x = x or (
        bounds[0] / 3,
        bounds[-1] * (8 if x_limit.unit == "s" and x_limit.max and x_limit.min else 2.5),
    )
    proved, past = _guarded(bench, x_limit, 1), _guarded(bench, x_limit, -1)
    marks = dict.fromkeys([proved.min, proved.max, past.min, past.max])
    xs = _points(x, steps[0], list(marks), x[1] > _WIDE * x[0])
    inside = [bool(proved.contains(value, value)) for value in xs]
    ys = _points(y, steps[1], [y_limit.min, y_limit.max])
    return Shmoo(sheet, rule, against, x_limit, y_limit, xs, ys, inside, past)


def sweep(bench: Bench, shmoo: Shmoo) -> Iterator[None]:
    """Fill in one cell at each step, each on a chip just powered. A row is finished before the temperature moves."""
    for row, y in enumerate(shmoo.ys):
        for column, x in enumerate(shmoo.xs):
            bench.start_test(
                Condition(temperature=y) if shmoo.against == "temperature" else Condition()
            )
            seconds = 1 / x if shmoo.x_limit.unit == "Hz" else x
            shmoo.cells[row, column] = _outcome(bench, shmoo, y, round(seconds, 9))
            yield


def _outcome(bench: Bench, shmoo: Shmoo, y: float, seconds: float) -> Cell:
    try:
        with bench.fresh() as chip:
            bench.abandon_traffic()  # It is meant to be illegal.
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
    sheet = bench.datasheet
    if against == "supply":
        return Limit(
            bench.backend.least_supply,
            sheet.supply_rating - bench.accuracy("supply", sheet.supply_rating),
            "V",
        )
    return Limit(
        max(bench.temperatures.low, -273),
        min(bench.temperatures.high, sheet.temperature_rating, 1000),
        "C",
    )


def _guarded(bench: Bench, limit: Limit, way: int) -> Limit:
    """A limit with its bounds moved by the bench's guard: inward if `way` is 1, and outward if it is -1."""
    as_time: Callable[[float], float] = (lambda hertz: 1 / hertz) if limit.unit == "Hz" else float

    def moved(bound: float | None, sign: int) -> float | None:
        if not bound:
            return None
        seconds, sign = as_time(bound), -sign if limit.unit == "Hz" else sign
        nanoseconds = sign * np.ceil(round(sign * (seconds + sign * bench.guard(seconds)) * 1e9, 3))
        return as_time(max(nanoseconds, 1) * 1e-9)

    return Limit(moved(limit.min, way), moved(limit.max, -way), limit.unit)


def _points(
    span: Span, count: int, marks: list[float | None], logarithmic: bool = False
) -> list[float]:
    """Round ones, with the nearest to each mark moved onto it."""
    points = [
        float(f"{each:.3g}")
        for each in (np.geomspace if logarithmic else np.linspace)(*span, count).tolist()
    ]
    points = [min(max(each, span[0]), span[1]) for each in points]
    moved: set[int] = set()
    for mark in [each for each in marks if each is not None and span[0] <= each <= span[1]][:count]:
        place = min(set(range(count)) - moved, key=lambda index: abs(points[index] - mark))
        points[place] = float(mark)
        moved.add(place)
    return sorted(set(points))


def describe(shmoo: Shmoo) -> str:
    """The verdict in a sentence."""
    box = f"the datasheet's box ({shmoo.x_limit}, and {shmoo.y_limit})"
    works, fails = shmoo.count(Cell.WORKS), shmoo.count(Cell.FAILS)
    others = shmoo.count(Cell.UNSURE) + shmoo.count(Cell.NOT_MADE)
    if fails:
        row, column = next(
            at for at, cell in shmoo.cells.items() if cell is Cell.FAILS and shmoo.is_promised(*at)
        )
        first = f"{show(shmoo.xs[column], shmoo.x_limit.unit)} and {show(shmoo.ys[row], shmoo.y_limit.unit)}"
        return f"It fails at {fails} of {works + fails + others} points in {box}, such as {first}."
    if not works:
        return f"No point in {box} was decided."
    rest = "; the bench could not decide the rest" if others else ""
    if shmoo.reached:
        rest += ". The sweep proves only {}, and {}".format(*shmoo.reached)
    return f"It works at {works} of {works + others} points in {box}{rest}."
