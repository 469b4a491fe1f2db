"""Ways of measuring that suites share."""

import math
from collections.abc import Callable, Iterator

from hil.benches.backend import ScopeRecord
from hil.benches.bench import Bench
from hil.benches.bus_timing import NEAR_ENOUGH
from hil.benches.capability import Capability
from hil.errors import ChipFailure
from hil.trace.quantity import show
from hil.verdict.limit import Limit, Measurement, Verdict

_FASTEST_STREAM = 50e6  # Samples a second: over USB 2, no analyzer streams a rig's lines faster.


def threshold(
    bench: Bench,
    setting: str,
    tripped: Callable[[float], bool],
    low: float,
    high: float,
    name: str,
    limit: Limit | None = None,
) -> Measurement:
    """Bisect for the value at which `tripped` turns true. `setting` is "time", "supply", "temperature" or a node.

    Given the `limit` that it will be judged by, it stops at a 64th of the range if the verdict is sure by then.
    """
    __tracebackhide__ = True
    unit = {"time": "s", "temperature": "C"}.get(setting, "V")
    for value, wanted in ((low, False), (high, True)):
        if tripped(value) != wanted:
            raise ChipFailure(
                f"{name} is {'above' if wanted else 'below'} {show(value, unit)}, or there is none"
            )
    span = high - low
    while True:
        doubt = bench.guard(high) if setting == "time" else bench.accuracy(setting, high)
        found = Measurement((low + high) / 2, (high - low) / 2 + doubt, unit, name)
        is_sure = limit is not None and limit.judge(found) is not Verdict.INCONCLUSIVE
        if high - low <= max(span / (64 if is_sure else 4096), doubt / 2):
            return found
        low, high = (low, found.value) if tripped(found.value) else (found.value, high)


def expect_sinks(
    bench: Bench, limit: Limit, label: str = "", step: float | None = None
) -> list[Measurement]:
    """Every sink within the limit."""
    __tracebackhide__ = True
    currents = bench.currents()
    for sink, current in currents.items():
        bench.expect(current, limit, f"{sink} {label}".strip() if step is None else label, step)
    return list(currents.values())


def time_to(
    shot: ScopeRecord, reached: Callable[[float], bool], since: float | None = None
) -> Measurement:
    """From `since`, or the shot's start, until a value is `reached`."""
    __tracebackhide__ = True
    start = shot.since = shot.times[0] if since is None else since
    samples = zip(shot.times, shot.values, strict=True)
    when = next(
        (time for time, value in samples if time >= start - shot.step and reached(value)), None
    )
    if when is None:
        raise ChipFailure(f"the change did not come within {show(shot.times[-1] - start, 's')}")
    return Measurement(when - start - shot.step / 2, shot.step / 2 + shot.lag, "s")


def edge_values(
    bench: Bench, limit: Limit, side: str, least: float = 0.0, proven: bool = False
) -> Iterator[float]:
    """A time at the very edge of a limit, and two a little inside. None is under `least`.

    Where the bench cannot come within 3 % of the limit, they are as near as it can. The test is then partly tested,
    unless the limit is `proven` by a chip that followed a time past it.
    """
    bound, inward = (limit.low, 1) if side == "min" else (limit.high, -1)
    nearest = max(bound + inward * bench.guard(bound), bench.backend.shortest, least)
    if abs(nearest - bound) > NEAR_ENOUGH * bound and not proven:
        room = (
            NEAR_ENOUGH * bound
            - max(bench.guard(bound), nearest - bound)
            + 2 * bench.backend.resolution
        )
        words = f"it was tested at {show(nearest, 's', 3)}, and the limit is {show(bound, 's', 3)}"
        if room * _FASTEST_STREAM > 2 and nearest <= bound + bench.guard(bound):
            bench.fall_short(
                f"{words}, which takes {math.ceil(2.02e-6 / room)} MHz to prove",
                Capability.RESOLUTION,
            )
        else:
            bench.fall_short(words, Capability.FINER_STEPS)
    for inside in (0, 0.02, 0.1):
        yield _whole_nanoseconds(nearest + inward * inside * bound, inward)


def past_edge(bench: Bench, limit: Limit, side: str) -> float:
    """A time just outside a limit, as near as the bench can prove. If it can prove none, the test is skipped."""
    bound, outward = (limit.low, -1) if side == "min" else (limit.high, 1)
    value = bound * (1 + outward * 0.01) + outward * bench.guard(bound)
    if value < bench.backend.shortest:
        raise Capability.FINER_STEPS.missing(f"to go under {show(bound, 's')}")
    return _whole_nanoseconds(value, outward)


def captured_duty(bench: Bench, line: str, frequency: float) -> float:
    """The duty that is really on the line, over its next ten cycles."""
    seen = bench.watch(11.5 / frequency, line)[line]
    if len(seen.rises) < 2:
        return float(seen.final)
    rises, falls = seen.rises, seen.edges[seen.initial + 1 :: 2]
    return float((falls[: len(rises) - 1] - rises[:-1]).sum() / (rises[-1] - rises[0]))


def _whole_nanoseconds(seconds: float, direction: int) -> float:
    return direction * math.ceil(round(direction * seconds * 1e9, 3)) * 1e-9
