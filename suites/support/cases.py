"""Choosing the cases that a test runs: its starting states, and its part of a long list."""

# These are values for `conditions(start=...)`.
# Every starting state except "after-fault", because a chip may keep its fault flags.
STARTS_WITHOUT_FAULT = ("powered", "tied", "lit")
# The starting states of a thermal test, which turns the chip on itself.
THERMAL_STARTS = ("powered", "after-fault")


def is_first_condition(bench):
    """Return whether the test is running under its first condition, which is the nominal one."""
    return bench.condition.index == 0


def cases_for_condition(bench, cases):
    """Return the items of `cases` to try under the present condition.

    The emulator always tries them all. A rig is slow, so it tries them all only under the first
    condition, and divides them among the other conditions.
    """
    if bench.is_fast or is_first_condition(bench):
        return cases
    condition = bench.condition
    return cases[condition.index - 1 :: condition.count - 1]
