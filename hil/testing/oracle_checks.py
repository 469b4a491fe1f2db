"""Compares a chip with its oracle, for each step of a `Scenario`.

`checking_peaks` watches the outputs during the step, and `check_levels` measures them after it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from hil.benches.bench import Bench
from hil.benches.capability import Capability
from hil.chips.datasheet import Datasheet
from hil.testing.oracle import Oracle
from hil.testing.settling import await_pump_mode, drained_voltage
from hil.verdict.limit import Limit, Measurement, Standing

# These tolerances are our own, as shares of the level. No datasheet gives a converter's load
# transients.
_OVERSHOOT = 0.03
_QUIET_SINK_DIP = 0.03  # During a step that should change nothing.
_SINK_DIP = 0.5
_RAIL_SWING = 0.2
# A limit is too narrow for the meter if it spans fewer than this many uncertainties.
_LEAST_UNCERTAINTIES_IN_LIMIT = 10


class _CurrentRange(NamedTuple):
    """The least and the most amperes that a sink may carry at any moment."""

    least: float
    most: float


def check_levels(bench: Bench, oracle: Oracle, is_chopped: bool) -> None:
    """Judge every current and voltage that the bench can measure.

    `is_chopped` says whether PWM is switching the sinks on and off.
    """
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
    if oracle.is_shut_down() and not oracle.hot:
        _check_shutdown_current(bench, oracle.sheet)


def _check_shutdown_current(bench: Bench, sheet: Datasheet) -> None:
    __tracebackhide__ = True
    if bench.has(Capability.SUPPLY_CURRENT) and sheet.has("shutdown-current"):
        limit = sheet.limit("shutdown-current")
        if limit.max:
            bench.expect(bench.current("IIN"), limit, "IIN in shutdown")


def _measurable(limit: Limit, measured: Measurement) -> Limit:
    """Widen the limit of a current so small that the meter's error is much of its tolerance."""
    if limit.high - limit.low < _LEAST_UNCERTAINTIES_IN_LIMIT * measured.uncertainty:
        return limit.widened(2 * measured.uncertainty)
    return limit


@contextmanager
def checking_peaks(
    bench: Bench, oracle: Oracle, is_chopped: Callable[[], bool], quiet: bool
) -> Iterator[None]:
    """Judge the highest and lowest value of each sink and regulated output while the block runs.

    The block may change both the oracle and `is_chopped()`, so each is asked before and after it.
    With `quiet`, the block should change nothing, and the tolerances are tighter.
    """
    __tracebackhide__ = True
    sinks = list(oracle.sheet.sinks)
    surroundings = oracle.surroundings()
    rails = oracle.steady_voltages()
    before = {sink: _current_range(oracle, sink, is_chopped()) for sink in sinks}
    with bench.peaks(*sinks, *rails) as peaks:
        yield
    same_surroundings = oracle.surroundings() == surroundings

    for sink in sinks:
        after = _current_range(oracle, sink, is_chopped())
        most = max(before[sink].most, after.most)
        _expect_no_overshoot(bench, sink, peaks[sink].highest, most, quiet)
        least = min(before[sink].least, after.least)
        if least > 0:
            # No datasheet says how a sink reaches a new level, or rides through a change of its
            # surroundings.
            is_steady = same_surroundings and before[sink] == after
            with bench.only_warning(unless=is_steady):
                _expect_no_dip(bench, sink, peaks[sink].lowest, least, quiet)

    if rails and same_surroundings:
        for rail, limit in oracle.steady_voltages().items():
            if rails.get(rail) == limit:
                _expect_rail_held(bench, rail, peaks[rail].lowest, peaks[rail].highest, limit)


def _current_range(oracle: Oracle, sink: str, is_chopped: bool) -> _CurrentRange:
    if is_chopped:
        return _CurrentRange(least=0, most=oracle.peak(sink))
    limits = [limit.backstop or limit for limit in oracle.currents(sink)]
    least = min((limit.low for limit in limits), default=0)
    return _CurrentRange(least=least, most=oracle.peak(sink))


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


def _expect_no_dip(bench: Bench, sink: str, lowest: float, allowed: float, quiet: bool) -> None:
    __tracebackhide__ = True
    dip = _QUIET_SINK_DIP if quiet else _SINK_DIP
    limit = Limit(allowed * (1 - dip), None, "A")
    bench.expect(Measurement(lowest, unit="A"), limit, f"{sink} at its lowest")


def _expect_rail_held(bench: Bench, rail: str, lowest: float, highest: float, limit: Limit) -> None:
    __tracebackhide__ = True
    swing = limit.widened(_RAIL_SWING * abs(limit.high))
    bench.expect(Measurement(lowest, unit="V"), swing, f"{rail} at its lowest")
    bench.expect(Measurement(highest, unit="V"), swing, f"{rail} at its highest")
