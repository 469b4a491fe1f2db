"""Estimates how long the tests of a run will take on a rig."""

from collections.abc import Sequence

import pytest

from hil.benches.capability import Capability
from hil.benches.conditions import BenchLimits, Condition
from hil.chips.datasheet import Datasheet
from hil.chips.models.process_variation import ROOM_TEMPERATURE
from hil.plugin.payload import Estimate
from hil.plugin.selection import Selection
from hil.plugin.targets import requirement_key, target_of

# Our assumptions: fitted to the virtual rig's time, and doubled for real instruments' latency.
_POWER_CYCLES_PER_TEST = 2
_POWER_CYCLE_SECONDS = 1.1
_MEASUREMENTS_PER_SINK = 2
_MEASUREMENT_SECONDS = 0.1
_FIRST_CONDITION_FACTOR = 2.5  # A test goes into more detail under its first condition.
# The time to reach another temperature, and to sweep it, in units of the chamber's `move_time`.
_MOVES_PER_TEMPERATURE = 1.5
_MOVES_PER_SWEEP = 13
# The board settings for the waits that follow each power-up.
_WAIT_SETTINGS = ("wake_time", "lock_time", "fault_time")


def estimate_run(items: Sequence[pytest.Item], selection: Selection) -> Estimate:
    """Return how long these tests will take on one rig. Tests that use no bench do not count."""
    tests = 0
    testing_seconds = 0.0
    # By part and temperature. Tests are sorted by those, so each move is made once.
    move_seconds = {}
    for item in items:
        target = target_of(item)
        if not target:
            continue
        tests += 1
        sheet = target.sheet
        condition = target.condition or Condition()
        limits = selection.bench_limits[sheet]
        if condition.lacks or _needs_more_than(item, limits):
            continue  # The test will be skipped, which takes no time.

        testing_seconds += _seconds_per_test(sheet, condition)
        if condition.temperature != ROOM_TEMPERATURE:
            move = (sheet.part, str(condition.temperature))
            move_seconds[move] = _MOVES_PER_TEMPERATURE * limits.move_time
        key = requirement_key(item)
        if sheet.has(key) and sheet.requirement(key).conditions.sweeps == "temperature":
            move_seconds[sheet.part, "sweep"] = _MOVES_PER_SWEEP * limits.move_time
    return Estimate(
        tests=tests, testing_seconds=testing_seconds, heating_seconds=sum(move_seconds.values())
    )


def _needs_more_than(item: pytest.Item, limits: BenchLimits) -> bool:
    needs = {need for marker in item.iter_markers("hil_needs") for need in marker.args}
    # Whether a supply is an SMU shows only once it is opened, so assume that those tests run.
    needs.discard(Capability.SMU)
    return not needs <= limits.capabilities


def _seconds_per_test(sheet: Datasheet, condition: Condition) -> float:
    waiting = sum(sheet.wait_setting(setting, 0) for setting in _WAIT_SETTINGS)
    measuring = _MEASUREMENTS_PER_SINK * max(len(sheet.sinks), 1) * _MEASUREMENT_SECONDS
    seconds = _POWER_CYCLES_PER_TEST * (_POWER_CYCLE_SECONDS + waiting) + measuring
    if condition.index == 0:
        return seconds * _FIRST_CONDITION_FACTOR
    return seconds
