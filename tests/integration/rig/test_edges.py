"""Placed bus edges, and what is partly tested."""

import json

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from hil import I2cMessage, I2cTiming, Limit, SpiTiming, edge_values, strategies
from hil.buses.waveforms import pwm_cycle
from tests.support.commands import run
from tests.support.rigs import opened, virtual


@pytest.mark.parametrize(("set_pins", "rise"), [(3, "20 ns"), (6, "60 ns"), (15, "150 ns")])
def test_edges_are_placed_within_the_guard_whatever_the_adapter_and_the_pull_ups(
    tmp_path, set_pins, rise
):
    path = virtual(tmp_path, "aat1236", set_pins_ticks=set_pins, rise_time=rise)
    with opened(path, "aat1236") as bench, bench.fresh() as chip:
        chip.enable()
        [reply] = bench.i2c(
            I2cMessage(0x36, b"\x00\x4b"), timing=I2cTiming(2.1e-6, 0.95e-6, 0.5e-6)
        )
        trace = bench.trace()
        phases = np.diff(trace["scl"].edges) * trace.timebase.tick
        assert reply.acknowledged
        assert np.abs(phases[::2] - 2.1e-6).max() <= bench.guard(2.1e-6)
        assert np.abs(phases[1::2] - 0.95e-6).max() <= bench.guard(0.95e-6)


def test_the_replies_of_placed_frames_are_read_off_the_capture(tmp_path):
    with opened(virtual(tmp_path, "aat1236"), "aat1236") as bench, bench.fresh() as chip:
        chip.enable()
        messages = (
            I2cMessage(0x36, b"\0\1", stop=False),
            I2cMessage(0x21, b"\0"),
            I2cMessage(0x36, b"\0\2"),
        )
        first, to_absent_device, last = bench.i2c(*messages, timing=I2cTiming())
        assert first.acknowledged is True
        assert to_absent_device.acknowledged is False
        assert last.acknowledged is True
    with opened(virtual(tmp_path, "aat2400"), "aat2401") as bench, bench.fresh() as chip:
        chip.enable()
        chip.timing = SpiTiming()
        chip.write({"DOT9": 0xA6})
        assert chip.read("DOT9") == 0xA6


@pytest.mark.slow
def test_an_i2c_chip_that_needs_a_4_percent_slower_clock_is_caught_and_one_at_its_limit_is_not(
    tmp_path,
):
    def status(*chip):
        path = virtual(tmp_path, "aat1236", set_pins_ticks=3)
        return run(
            "hil", "test", "--bench", path, *chip, "--nominal", "--", "-k", "fastest_clock"
        ).returncode

    assert status("--defect", "i2c-f-scl-strict") == 1
    assert status("--corner", "max") == 0


@pytest.mark.slow
def test_a_limit_passes_only_if_the_chip_was_taken_to_it_or_past_it(tmp_path):
    def rows(*options):
        command = ["--bench", "virtual", *options, "--report", tmp_path, "--nominal"]
        chosen = "shortest_low or shortest_data_setup"
        assert run("hil", "test", "aat1236", *command, "--", "-k", chosen).returncode == 0
        found = json.loads((tmp_path / "matrix.json").read_text())["parts"][0]["requirements"]
        return {row["id"].removeprefix("aat1236.i2c."): row for row in found}

    good, slow = rows(), rows("--defect", "i2c-t-low-strict")
    assert good["t_low"]["remark"].startswith(
        "only 1 of its"
    )  # It lacks nothing but the other conditions.
    for row in (good["t_su_dat"], slow["t_low"]):
        assert row["verdict"] == "partly tested"
        assert "it was tested at" in row["remark"]
    assert 1.35e-6 < slow["t_low"]["measured"]["value"] < 1.48e-6


def test_the_sample_rate_that_is_advised_would_prove_the_limit(tmp_path):
    with opened(virtual(tmp_path, "aat1236"), "aat1236") as bench:
        limit, shortfalls = Limit(4.7e-6, None, "s"), bench.journal.shortfalls
        bench.backend.resolution = 1 / 12e6
        next(edge_values(bench, limit, "min"))
        advice, _ = shortfalls.popitem()
        bench.backend.resolution = 1 / (float(advice.partition("takes ")[2].split()[0]) * 1e6)
        next(edge_values(bench, limit, "min"))
        assert "a faster analyzer" in advice
        assert shortfalls == {}


@pytest.mark.parametrize("part", ["aat1402", "aat3195-3"])
def test_only_pwm_that_the_adapter_can_make_is_drawn(tmp_path, part):
    with opened(virtual(tmp_path, part[:7]), part) as bench:
        line, frequencies = "pwm" if part == "aat1402" else "en", []

        @seed(0)
        @settings(max_examples=25, deadline=None, database=None)
        @given(st.data())
        def draw(data):
            duty, hertz = data.draw(strategies.pwm_settings(bench.datasheet, bench=bench))
            frequencies.append(hertz)
            assert bench.can_repeat(pwm_cycle(line, hertz, duty))

        draw()
    assert max(frequencies) > 20e3
