"""Which conditions a test runs under, and what each standing does."""

from itertools import combinations, product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil import Capability, ChipFailure, Limit, Measurement, datasheet
from hil.benches.bench import Bench
from hil.benches.conditions import BenchLimits, Start
from hil.benches.emulator.backend import Emulator
from hil.chips.models.base import Corner
from hil.testing.planning import Dimensions, cover, plan

EVERYTHING = Dimensions(True, True, tuple(Start), True, False)


@given(st.lists(st.integers(1, 5), min_size=2, max_size=4).map(tuple))
def test_every_pair_of_levels_is_covered(sizes):
    rows = cover(sizes)
    wanted = {
        pair for row in product(*map(range, sizes)) for pair in combinations(enumerate(row), 2)
    }
    assert {pair for row in rows for pair in combinations(enumerate(row), 2)} == wanted
    assert not any(rows[0])


def test_a_guarantee_is_tried_at_the_ends_of_its_ranges_and_in_every_mode():
    conditions = plan(datasheet("aat1236"), "full-scale", EVERYTHING, BenchLimits())
    assert {(each.supply, each.temperature) for each in conditions} == set(
        product([None, 2.7, 5.5], [-40, 25, 85])
    )
    assert {(each.start, each.mode) for each in conditions} == set(
        product(Start, ["fast", "standard"])
    )


def test_a_row_that_is_stated_on_one_supply_stays_there():
    assert {
        each.supply for each in plan(datasheet("aat2822"), "fb-voltage", EVERYTHING, BenchLimits())
    } == {None}


def test_a_bench_without_instruments_says_what_it_lacks():
    conditions = plan(
        datasheet("aat1402"), "full-scale", EVERYTHING, BenchLimits(frozenset({Capability.CURRENT}))
    )
    assert {each.lacks for each in conditions} == {
        None,
        Capability.SUPPLY,
        Capability.TEMPERATURE,
        Capability.LED_FAULTS,
    }
    assert {(each.supply, each.temperature) for each in conditions if not each.lacks} == {
        (None, 25)
    }


def test_only_a_guarantee_within_its_conditions_fails():
    def judged(part, key, value, **board):
        sheet = datasheet(part, **board)
        bench = Bench(Emulator("emulator", Corner.TYP, None), sheet)
        limit = sheet.full_scale_limit() if key == "full-scale" else sheet.limit(key)
        try:
            bench.expect(Measurement(value, unit=limit.unit), limit, key)
        except ChipFailure:
            return "fail"
        return "warn" if bench.journal.warnings else "pass"

    assert judged("aat1236", "uvlo-hysteresis", 0.07) == "warn"
    assert judged("aat1236", "ovp-threshold", 1.31) == "fail"
    assert judged("aat2400", "full-scale", 0.97 * 0.0602) == "fail"
    assert judged("aat2400", "full-scale", 0.97 * 0.1004, rset="6.12k") == "warn"
    assert judged("aat2400", "full-scale", 0.5 * 0.1004, rset="6.12k") == "fail"
    assert judged("aat1402", "soft-start", 1e-3, ccomp="10nF") == "pass"


def test_a_block_that_only_warns_still_fails_if_strict():
    bench = Bench(Emulator("emulator", Corner.TYP, None), datasheet("aat1402"))
    with bench.only_warning():
        bench.expect(Measurement(2), Limit(0, 1), "it")
    assert len(bench.journal.warnings) == 1
    bench.strict = True
    with pytest.raises(ChipFailure, match="--strict"), bench.only_warning():
        bench.expect(Measurement(2), Limit(0, 1), "it")
