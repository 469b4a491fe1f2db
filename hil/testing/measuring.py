"""Measuring helpers for test authors: threshold searches, delays, and times at a limit."""

import math
from collections.abc import Callable, Iterator

from hil.benches.backend import ScopeRecord
from hil.benches.bench import Bench
from hil.benches.bus_timing import NEAR_ENOUGH
from hil.benches.capability import Capability
from hil.errors import ChipFailure
from hil.trace.quantity import show
from hil.verdict.limit import Limit, Measurement, Verdict

# These figures are our own assumptions.
_FASTEST_STREAM = 50e6  # Samples a second: over USB 2, no analyzer streams a rig's lines faster.
# A search ends when its range has been divided by one of these. The coarse division is enough
# once the verdict is certain.
_COARSE_DIVISIONS = 64
_FINE_DIVISIONS = 4096
# How far inside a limit `edge_values` goes, as shares of the limit.
_SHARES_INSIDE = (0, 0.02, 0.1)
# How far outside a limit `past_edge` goes, as a share of the limit.
_SHARE_OUTSIDE = 0.01
# Any stretch of this many PWM periods holds at least ten whole cycles.
_PERIODS_WATCHED = 11.5


def threshold(
    bench: Bench,
    setting: str,
    tripped: Callable[[float], bool],
    low: float,
    high: float,
    name: str,
    limit: Limit | None = None,
) -> Measurement:
    """Search by bisection for the value at which the chip changes its behaviour.

        def runs_at(volts):
            bench.set_supply(volts)
            return bench.current("CS").value > 1e-3

        lockout = hil.threshold(bench, "supply", runs_at, 1.0, 3.0, "lockout")

    Args:
        bench: The bench, whose accuracy goes into the uncertainty.
        setting: What is varied: "time", "supply", "temperature", or a node whose voltage is forced.
        tripped: Applies a value, and returns whether that is above the threshold.
        low: A value below the threshold.
        high: A value above the threshold.
        name: The threshold's name in reports.
        limit: The limit that will judge the result. With it, the search stops at a 64th of the
            range if the verdict is certain by then.

    Returns:
        The threshold and its uncertainty.

    Raises:
        ChipFailure: The threshold is not between `low` and `high`.
    """
    __tracebackhide__ = True
    unit = {"time": "s", "temperature": "C"}.get(setting, "V")
    # The low end must not trip the chip, and the high end must.
    for value, expected, side in ((low, False, "below"), (high, True, "above")):
        if tripped(value) != expected:
            raise ChipFailure(f"{name} is {side} {show(value, unit)}, or there is none")
    span = high - low
    while True:
        if setting == "time":
            bench_error = bench.guard(high)
        else:
            bench_error = bench.accuracy(setting, high)
        uncertainty = (high - low) / 2 + bench_error
        middle = Measurement((low + high) / 2, uncertainty, unit, name)
        is_decided = limit is not None and limit.judge(middle) is not Verdict.INCONCLUSIVE
        divisions = _COARSE_DIVISIONS if is_decided else _FINE_DIVISIONS
        # A range much narrower than the bench's own error would add nothing.
        if high - low <= max(span / divisions, bench_error / 2):
            return middle
        if tripped(middle.value):
            high = middle.value
        else:
            low = middle.value


def expect_sinks(
    bench: Bench, limit: Limit, label: str = "", step: float | None = None
) -> list[Measurement]:
    """Measure the current of every sink, and check each against one limit.

    Args:
        bench: The bench to measure on.
        limit: The limit in amperes.
        label: What the report says after each sink's name.
        step: The code or duty that is set. With it, the report plots the currents by step.

    Returns:
        The currents, in the order of the part's sinks.

    Raises:
        ChipFailure: A current is outside a guaranteed limit.
    """
    __tracebackhide__ = True
    currents = bench.currents()
    for sink, current in currents.items():
        if step is None:
            bench.expect(current, limit, f"{sink} {label}".strip())
        else:
            # The sinks share one label, so the plot gets the worst of them at this step.
            bench.expect(current, limit, label, step)
    return list(currents.values())


def time_to(
    shot: ScopeRecord, reached: Callable[[float], bool], since: float | None = None
) -> Measurement:
    """Measure the time until a signal reaches a level.

    Args:
        shot: The record that `bench.scope` made.
        reached: Returns whether a sample's value has reached the level.
        since: The time in seconds to count from. The default is the record's first sample.

    Returns:
        The time in seconds. Its uncertainty is half a sample step, plus the record's lag.

    Raises:
        ChipFailure: The signal never reached the level.
    """
    __tracebackhide__ = True
    start = shot.times[0] if since is None else since
    shot.since = start  # The report's picture of the record counts from here.
    for time, value in zip(shot.times, shot.values, strict=True):
        if time >= start - shot.step and reached(value):
            # The level was crossed at some time in the sample step before this sample.
            return Measurement(time - start - shot.step / 2, shot.step / 2 + shot.lag, "s")
    raise ChipFailure(f"the change did not come within {show(shot.times[-1] - start, 's')}")


def edge_values(
    bench: Bench, limit: Limit, side: str, least: float = 0.0, proven: bool = False
) -> Iterator[float]:
    """Yield three legal times: one as near to a limit as the bench can prove, and two inside it.

    If the bench cannot come within 3 % of the limit, the test is reported as partly tested.

    Args:
        bench: The bench that will make the times.
        limit: The limit in seconds.
        side: The end of the limit, "min" or "max".
        least: The shortest time to start from.
        proven: The chip has already followed a time past the limit, so the test is complete
            however near the bench comes.
    """
    bound, inward = _bound_and_inward(limit, side)
    nearest = max(bound + inward * bench.guard(bound), bench.backend.shortest, least)
    if abs(nearest - bound) > NEAR_ENOUGH * bound and not proven:
        _report_distance(bench, nearest, bound)
    for share in _SHARES_INSIDE:
        yield _whole_nanoseconds(nearest + inward * share * bound, inward)


def _bound_and_inward(limit: Limit, side: str) -> tuple[float, int]:
    """Return one end of a limit, and the sign of the direction from it into the limit."""
    if side == "min":
        return limit.low, 1
    return limit.high, -1


def _report_distance(bench: Bench, nearest: float, bound: float) -> None:
    """Mark the test as partly tested, and say whether a faster analyzer would complete it."""
    guard = bench.guard(bound)
    reason = f"it was tested at {show(nearest, 's', 3)}, and the limit is {show(bound, 's', 3)}"
    # The guard band includes two of the analyzer's samples. Work out how long those two could
    # be, if the test were to come near enough to the limit.
    distance = max(guard, nearest - bound)
    two_samples = NEAR_ENOUGH * bound - distance + 2 * bench.backend.resolution
    is_limited_by_guard = nearest <= bound + guard
    if is_limited_by_guard and two_samples * _FASTEST_STREAM > 2:
        megahertz = math.ceil(2.02e-6 / two_samples)  # This rate has 1 % to spare.
        bench.fall_short(f"{reason}, which takes {megahertz} MHz to prove", Capability.RESOLUTION)
    else:
        bench.fall_short(reason, Capability.FINER_STEPS)


def past_edge(bench: Bench, limit: Limit, side: str) -> float:
    """Return a time in seconds that is 1 % outside a limit, plus the bench's guard band.

    Args:
        bench: The bench that will make the time.
        limit: The limit in seconds.
        side: The end of the limit, "min" or "max".

    Raises:
        MissingCapability: The bench cannot make so short a time. The test is skipped.
    """
    bound, inward = _bound_and_inward(limit, side)
    outward = -inward
    value = bound * (1 + outward * _SHARE_OUTSIDE) + outward * bench.guard(bound)
    if value < bench.backend.shortest:
        raise Capability.FINER_STEPS.missing(f"to go under {show(bound, 's')}")
    return _whole_nanoseconds(value, outward)


def captured_duty(bench: Bench, line: str, frequency: float) -> float:
    """Measure the PWM duty that the bench really makes, over about ten cycles.

    Args:
        bench: The bench that is playing the PWM.
        line: The name of the logic line.
        frequency: The PWM's frequency in hertz.

    Returns:
        The duty, from 0 to 1. A steady line gives its level.
    """
    captured = bench.watch(_PERIODS_WATCHED / frequency, line)[line]
    rises = captured.rises
    if len(rises) < 2:
        return float(captured.final)
    # Take the falls that follow a rise. On a line that starts high, the edges [2, 5, 6, 9, 10]
    # have the rises [5, 9] and the falls [6, 10]. The one whole cycle is high for 1 tick in 4.
    falls = captured.edges[captured.initial + 1 :: 2]
    high_ticks = (falls[: len(rises) - 1] - rises[:-1]).sum()
    return float(high_ticks / (rises[-1] - rises[0]))


def _whole_nanoseconds(seconds: float, direction: int) -> float:
    """Round a time up to a whole nanosecond if `direction` is 1, and down if it is -1."""
    # Rounding to picoseconds first keeps a float's error from adding a whole nanosecond.
    nanoseconds = round(direction * seconds * 1e9, 3)
    return direction * math.ceil(nanoseconds) * 1e-9
