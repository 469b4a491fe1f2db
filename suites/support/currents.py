"""Checking the current of a sink, and using it to see which code a chip has taken."""

import pytest

from hil import Capability, expect_sinks

from .limits import full_scale_limit_at


def lit_limit(bench, chip):
    """Return the limit for the mean current of a sink after `chip.turn_on()`."""
    return full_scale_limit_at(bench.datasheet, bench.supply).scaled(chip.on_duty)


def is_at_code(bench, sink, code):
    """Return whether a sink carries the current of this code. No verdict is recorded."""
    measured = bench.current(sink)
    least = measured.value - measured.uncertainty
    most = measured.value + measured.uncertainty
    return bench.datasheet.step_current(code).contains(least, most)


def two_distinct_codes(bench):
    """Return two codes whose currents are far apart, to show that a write-only part took a write.

    The test is skipped if the part has no codes, or the bench cannot measure a current.
    """
    codes = bench.datasheet.codes
    if not codes:
        pytest.skip(
            "the part cannot be read and has no sink with a level, "
            "so nothing shows that it took a write"
        )
    bench.require(Capability.CURRENT)
    return codes[len(codes) // 3], codes[2 * len(codes) // 3]


def expect_codes_followed(bench, chip):
    """Set two different codes, and check that the sinks follow each of them."""
    for code in two_distinct_codes(bench):
        chip.set_code(code)
        expect_sinks(bench, bench.datasheet.step_current(code), f"at code {code}")
