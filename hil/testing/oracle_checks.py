"""Comparing a chip with its oracle: its levels after a scenario's step, and its peaks during it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from hil.benches.bench import Bench
from hil.benches.capability import Capability
from hil.testing.oracle import Oracle
from hil.testing.settling import await_pump_mode, drained_voltage
from hil.verdict.limit import Limit, Measurement, Standing

# These tolerances are our own, as shares of the level. No datasheet gives a converter's load
# transients.
_OVERSHOOT = 0.03
_SINK_DIP = 0.5
_RAIL_SWING = 0.2


class _Span(NamedTuple):
    """The least and the most amperes that a sink may carry at any moment."""

    least: float
    most: float


def check_levels(bench: Bench, oracle: Oracle, is_chopped: bool) -> None:
    """Judge every current and voltage that the bench can measure."""
    __tracebackhide__ = True
    if bench.has(Capability.CURRENT):
        for sink, current in bench.currents().items():
            limits = [_measurable(limit, current) for limit in oracle.currents(sink)]
            bench.expect_any(current, limits, sink)
    if bench.has(Capability.VOLTAGE):
        if not is_chopped:
            await_pump_mode(bench)
        for node, allowed in oracle.voltages().items():
            bench.expect_any(drained_voltage(bench, node, allowed), allowed, node)
    is_idle = oracle.is_shut_down() and not oracle.hot
    if is_idle and bench.has(Capability.SUPPLY_CURRENT) and oracle.sheet.has("shutdown-current"):
        limit = oracle.sheet.limit("shutdown-current")
        if limit.max:
            bench.expect(bench.current("IIN"), limit, "IIN in shutdown")


def _measurable(limit: Limit, measured: Measurement) -> Limit:
    """Widen the limit of a current so small that the meter's error is much of its tolerance."""
    if limit.high - limit.low < 10 * measured.uncertainty:
        return limit.widened(2 * measured.uncertainty)
    return limit


@contextmanager
def checking_peaks(
    bench: Bench, oracle: Oracle, is_chopped: Callable[[], bool], quiet: bool
) -> Iterator[None]:
    """Judge the highest and lowest value of each sink and regulated output while the block runs.

    The block may change both the oracle and `is_chopped()`, so each is asked before and after it.
    """
    __tracebackhide__ = True
    sinks = list(oracle.sheet.sinks)
    surroundings = oracle.surroundings()
    rails = oracle.steady_voltages()
    before = {sink: _span(oracle, sink, is_chopped()) for sink in sinks}
    with bench.peaks(*sinks, *rails) as seen:
        yield
    same_surroundings = oracle.surroundings() == surroundings

    for sink in sinks:
        after = _span(oracle, sink, is_chopped())
        most = max(before[sink].most, after.most)
        _expect_no_overshoot(bench, sink, seen[sink].highest, most, quiet)
        least = min(before[sink].least, after.least)
        if least > 0:
            dip = _OVERSHOOT if quiet else _SINK_DIP
            lowest = Measurement(seen[sink].lowest, unit="A")
            # No datasheet says how a sink reaches a new level, or rides through a change of its
            # surroundings.
            with bench.only_warning(unless=same_surroundings and before[sink] == after):
                bench.expect(lowest, Limit(least * (1 - dip), None, "A"), f"{sink} at its lowest")

    if rails and same_surroundings:
        for rail, limit in oracle.steady_voltages().items():
            if rails.get(rail) == limit:
                swing = limit.widened(_RAIL_SWING * abs(limit.high))
                lowest = Measurement(seen[rail].lowest, unit="V")
                highest = Measurement(seen[rail].highest, unit="V")
                bench.expect(lowest, swing, f"{rail} at its lowest")
                bench.expect(highest, swing, f"{rail} at its highest")


def _span(oracle: Oracle, sink: str, is_chopped: bool) -> _Span:
    if is_chopped:
        return _Span(0, oracle.peak(sink))
    least = min(((limit.backstop or limit).low for limit in oracle.currents(sink)), default=0)
    return _Span(least, oracle.peak(sink))


def _expect_no_overshoot(
    bench: Bench, sink: str, highest: float, allowed: float, quiet: bool
) -> None:
    __tracebackhide__ = True
    sheet = bench.datasheet
    limit = Limit(None, (1 + _OVERSHOOT) * allowed + sheet.dark.high, "A")
    is_guaranteed = (
        sheet.has("no-overshoot") and sheet.limit("no-overshoot").standing is Standing.GUARANTEED
    )
    with bench.only_warning(unless=is_guaranteed or quiet):
        bench.expect(Measurement(highest, unit="A"), limit, f"{sink} at its highest")
