"""Failures and warnings are data, so their wording decides nothing."""

import pytest

from hil import ChipFailure, Limit, Measurement, datasheet
from hil.benches.bench import Bench
from hil.benches.emulator.backend import Emulator
from hil.benches.state import RunOptions
from hil.chips.models.base import Corner

TOO_HIGH, LIMIT = Measurement(2, unit="V"), Limit(0, 1, "V")


def new_bench(**options):
    return Bench(
        Emulator("emulator", Corner.TYP, None), datasheet("aat1402"), options=RunOptions(**options)
    )


def failure_of(bench, label):
    with pytest.raises(ChipFailure) as caught:
        bench.expect(TOO_HIGH, LIMIT, label)
    return caught.value


def test_a_failure_carries_its_measurement_and_limit():
    failure = failure_of(new_bench(), "VOUT")
    assert failure.measurement == TOO_HIGH
    assert failure.limit == LIMIT


def test_a_warning_leaves_the_words_of_its_label_alone():
    bench = new_bench()
    with bench.only_warning():
        bench.expect(TOO_HIGH, LIMIT, "VOUT, when it must be off,")
    assert (
        bench.journal.worst_warning
        == f"VOUT, when it must be off, is 2 V; it is expected to be {LIMIT}"
    )


def test_a_failure_with_context_is_still_worded_as_a_warning():
    bench = new_bench()
    with bench.only_warning():
        raise failure_of(bench, "VOUT").with_context("after a brown-out")
    assert (
        bench.journal.worst_warning
        == f"VOUT is 2 V; it is expected to be {LIMIT}, after a brown-out"
    )


def test_the_worst_warning_is_not_one_whose_text_only_contains_the_worst_value():
    bench = new_bench()
    bench.expect(Measurement(12, unit="V"), Limit(0, 11, "V").as_typical(), "slightly high")
    bench.expect(TOO_HIGH, LIMIT.as_typical(), "far too high")
    assert bench.journal.worst_warning.startswith("far too high")


def test_nested_warning_blocks_mention_strict_once():
    bench = new_bench(strict=True)
    with pytest.raises(ChipFailure) as caught, bench.only_warning(), bench.only_warning():
        bench.expect(TOO_HIGH, LIMIT, "VOUT")
    assert str(caught.value).count("--strict") == 1
