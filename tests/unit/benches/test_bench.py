"""The emulator, the drivers, and what a bench does with a test's traffic."""

import math

import pytest

from hil import (
    BenchFault,
    ChipFailure,
    HilError,
    I2cTiming,
    Limit,
    Measurement,
    Refused,
    burst,
    parts,
    pattern,
)
from hil.benches.bench import Bench
from hil.benches.emulator.backend import Emulator
from hil.benches.emulator.circuit import Circuit
from hil.chips.catalog import Catalog
from hil.chips.models.base import Corner
from hil.errors import Inconclusive


@parts("aat1402", "aat3195-1")
@pytest.mark.parametrize(
    "call", [(0,), (33,), (5, 0.2e-6, 2e-6), (5, 2e-6, 80e-6), (5, 0.4e-6, 0.4e-6)]
)
def test_an_s2cwire_driver_refuses_what_the_datasheet_forbids(bench, chip, call):
    with pytest.raises(Refused):
        chip.set_code(*call)
    assert len(bench.line("en").edges) == 0


@parts("aat3195-3")
@pytest.mark.parametrize("call", [(0.05, 20e3), (0.5, 60e3), (0.5, 1e3), (1.5,), (0.5, 0)])
def test_a_pwm_driver_refuses_what_the_datasheet_forbids(chip, call):
    with pytest.raises(Refused):
        chip.set_duty(*call)


def test_the_aat1236_driver_refuses_what_the_datasheet_forbids(aat1236, bench):
    for call in (
        lambda: aat1236.read("BR_CTRL"),
        lambda: aat1236.set_brightness(16, 0),
        lambda: aat1236.set_channels(["C1"]),
        lambda: aat1236.write({"CH_CTRL": 0x20}),
        lambda: bench.set_supply("6.5V"),
    ):
        with pytest.raises(Refused):
            call()


@parts("aat1402")
def test_illegal_traffic_is_not_blamed_on_the_chip(bench):
    def stretch_a_low():
        with bench.fresh():
            bench.play(pattern("en", burst(5, 84e-6, 2e-6, 1e-3)))
            bench.expect(bench.current("CS"), Limit(1, 2, "A"))

    with pytest.raises(BenchFault, match=r"s2c\.t_low: EN/SET low time is 84 us"):
        stretch_a_low()


@parts("aat1402")
def test_a_provoked_rule_must_really_be_broken(bench):
    def stay_legal():
        with bench.fresh() as chip:
            bench.provoke("s2c.t_low")
            chip.set_code(3)

    with pytest.raises(BenchFault, match="meant to break"):
        stay_legal()


def test_a_chip_does_not_follow_timing_far_outside_its_limits(aat1236, bench):
    bench.allow("i2c.t_low", "dev.nack")
    aat1236.timing = I2cTiming(low=0.6e-6, high=2e-6)
    with pytest.raises(ChipFailure, match="did not acknowledge"):
        aat1236.turn_on()


def test_a_measurement_that_straddles_its_limit_is_no_pass(aat1402, bench):
    with pytest.raises(Inconclusive):
        bench.expect(Measurement(0.0339, 0.0005, "A"), bench.datasheet.step_current(1))


def test_nothing_changes_until_the_latch(aat1402, bench):
    aat1402.set_code(1)
    full = bench.current("CS").value
    with bench.scope("CS", "A", "10us") as shot:
        aat1402.set_code(32)
    assert sorted(set(shot.values)) == pytest.approx([0.02 * full, full])


@parts("aat1402")
def test_a_bench_with_no_chip_says_so(bench):
    with pytest.raises(BenchFault, match=r"bench\.fresh"):
        bench.current("CS")


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda bench: bench.expect(bench.current("CS"), Limit(None, 1, "mA")), "give it in A"),
        (lambda bench: bench.expect(bench.current("CS"), Limit(unit="A")), "could not fail"),
        (lambda bench: Limit("14 mA", "18 mA"), "numbers in SI units"),
        (lambda bench: bool(bench.current("CS")), "neither true nor false"),
        (lambda bench: bench.allow("s2c.tlow"), "did you mean s2c.t_low"),
        (lambda bench: bench.set_led("CS", "OPEN"), "did you mean open"),
    ],
)
def test_a_check_that_could_not_fail_is_refused(bench, aat1402, misuse, message):
    with pytest.raises(HilError, match=message):
        misuse(bench)


@parts("aat1402")
def test_any_setting_can_be_changed_for_one_chip(bench):
    with bench.fresh(counting="onward", RSET="20k") as chip:
        chip.set_code(1)
        assert bench.current("CS").value == pytest.approx(15.48e-3)


@pytest.mark.parametrize(("seconds", "warnings"), [(590e-6, 0), (612e-6, 1)])
def test_a_reading_that_straddles_a_typical_band_warns_if_it_lies_outside(seconds, warnings):
    judge = Bench(Emulator("emulator", Corner.TYP, None), Catalog().datasheet("aat1402"))
    judge.expect(
        Measurement(seconds, 33e-6, "s"), Limit(150e-6, 600e-6, "s").as_typical(), "soft start"
    )
    assert len(judge.journal.warnings) == warnings


@pytest.mark.parametrize("period", [1_000_000, 10_000_000])
def test_the_emulators_meter_averages_pulses_with_slow_edges(period):
    circuit, high, lag = Circuit(Catalog().datasheet("aat2822"), Corner.TYP), period // 20, 25_000

    def filtered():
        now = circuit.clock.now
        return -math.expm1(-min(now, high) / lag) * math.exp(-max(now - high, 0) / lag)

    circuit.clock.at(high, lambda: None)
    assert circuit.means([filtered], period) == [pytest.approx(0.05, rel=0.01)]
