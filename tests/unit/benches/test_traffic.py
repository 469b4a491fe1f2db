"""A bench does not judge the same traffic twice, and that changes no verdict."""

import pytest

from hil import datasheet
from hil.benches.bench import Bench
from hil.benches.conditions import Condition
from hil.benches.emulator.backend import Emulator
from hil.benches.journal import EntryKind
from hil.benches.traffic import IllegalStimulus
from hil.chips.models.base import Corner


@pytest.fixture
def emulator():
    return Bench(Emulator("emulator", Corner.TYP, None), datasheet("aat1402"))


def pulse_low(bench, seconds, allowed=()):
    with bench.fresh():
        bench.allow(*allowed)
        for level, length in ((1, 1e-3), (0, seconds), (1, 1e-3)):
            bench.set_line("en", level)
            bench.wait(length)


def test_traffic_that_one_test_allowed_is_still_illegal_in_the_next(emulator):
    pulse_low(emulator, 200e-6, allowed=["s2c.t_low"])
    with pytest.raises(IllegalStimulus, match=r"s2c\.t_low"):
        pulse_low(emulator, 200e-6)


def test_illegal_traffic_is_illegal_each_time(emulator):
    for _ in range(2):
        with pytest.raises(IllegalStimulus, match=r"s2c\.t_low"):
            pulse_low(emulator, 200e-6)


def test_a_timing_test_reports_its_stimulus_though_the_traffic_is_known(emulator):
    pulse_low(emulator, 10e-6)
    emulator.start_test(Condition())
    emulator.journal.focus = "s2c.t_low"
    pulse_low(emulator, 10e-6)
    assert [entry.kind for entry in emulator.journal.entries.values()] == [EntryKind.STIMULUS]
