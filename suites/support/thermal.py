"""The results of one temperature sweep, which all the thermal tests of a part share.

A temperature forcer takes minutes for each move, so the chip is heated and cooled only once under
each condition. thermal_sweep.py does the measuring.
"""

from functools import lru_cache

from hil import ChipFailure

from .thermal_sweep import ThermalSweep


def thermal_record(bench):
    """Return the `ThermalRecord` for the bench's present condition. The first call measures it.

    If the chip failed during the sweep, every test that asks for the record fails.
    """
    __tracebackhide__ = True
    record = _measure_once(bench, bench.condition)
    if record.failure:
        raise record.failure
    return record


@lru_cache(64)
def _measure_once(bench, condition):
    """Run the sweep. `condition` is an argument so that each condition is cached separately."""
    sweep = _sweep_class(bench.datasheet)(bench)
    try:
        with bench.fresh() as chip:
            sweep.run(chip)
    except ChipFailure as failure:
        sweep.record.failure = failure
    return sweep.record


def _sweep_class(sheet):
    if sheet.has("thermal-warning"):
        # Imported here, so that a copy of the other suites works without the AAT2400's folder.
        from ..aat2400.thermal_sweep import Aat2400ThermalSweep

        return Aat2400ThermalSweep
    return ThermalSweep
