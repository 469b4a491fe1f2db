"""Judging measurements against limits, with their uncertainty."""

import numpy as np
import pytest

from hil.trace.trace import Timebase
from hil.verdict.limit import Limit, Measurement, Verdict, overall
from hil.verdict.readings import Readings
from hil.verdict.tally import Rule, Tally


def tally_of(samples, kind="time", limit=Limit(1.3e-6, None, "s"), uncertainty=1):  # noqa: B008
    tally = Tally(Rule("r", "", "", limit), Timebase(1e-7, uncertainty))
    tally.measure(Readings("r", np.arange(len(samples)), np.array(samples, np.int64), kind))
    return tally


@pytest.mark.parametrize(
    ("samples", "verdict"), [(14, "pass"), (13, "inconclusive"), (12, "inconclusive"), (11, "fail")]
)
def test_an_interval_may_be_a_sample_off_either_way(samples, verdict):
    assert tally_of([20, samples, 20]).verdict == verdict


@pytest.mark.parametrize(
    ("samples", "verdict"), [(26, "pass"), (25, "inconclusive"), (23, "fail"), (1, "fail")]
)
def test_a_rate_has_the_uncertainty_of_its_period(samples, verdict):
    assert tally_of([samples], "rate", Limit(None, 400e3, "Hz")).verdict == verdict


def test_exact_times_pass_on_the_limit_and_fail_just_past_it():
    assert [tally_of([n], uncertainty=0).verdict for n in (13, 12)] == ["pass", "fail"]


def test_like_violations_are_counted_with_the_worst():
    tally = tally_of([10] * 999 + [5, 13, 20])
    assert tally.count == 1002
    assert tally.violations == 1000
    assert tally.undecided == 1
    assert tally.worst.value == 5e-7
    assert tally.worst.begin == 999


def test_the_rate_named_would_settle_it():
    assert 1 / tally_of([12]).rate_needed <= (1.3e-6 - 1.2e-6) / 2


def test_a_meters_accuracy_counts():
    limit = Limit(18e-3, 22e-3, "A")
    verdicts = [
        limit.judge(Measurement(value, 1e-4))
        for value in (21.9e-3, 21.95e-3, 22.2e-3, float("nan"))
    ]
    assert verdicts[:3] == ["pass", "inconclusive", "fail"]
    assert verdicts[3] != "pass"


def test_nothing_seen_is_never_a_pass():
    assert tally_of([]).verdict == overall([]) == overall([Verdict.NOT_OBSERVED]) == "not-observed"
