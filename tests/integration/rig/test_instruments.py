"""Each dialect and analyzer against its simulated model, with the quirks of real instruments."""

import socket
from unittest import mock

import pytest

from hil import BenchFault, Capability, I2cMessage, Limit
from hil.benches.rig.clock import HostClock
from hil.benches.rig.dialects import read_dialects
from hil.benches.rig.meters import integration
from hil.benches.virtual import scpi
from hil.benches.virtual.analyzer import VirtualAnalyzer
from hil.benches.virtual.meters import METERS
from hil.benches.virtual.scopes import SCOPES
from hil.benches.virtual.supplies import LOADS, SUPPLIES
from hil.chips.models.clock import Clock
from hil.errors import MissingCapability
from hil.trace.trace import Line
from tests.support.commands import hil, run
from tests.support.rigs import changed, opened, virtual

DIALECTS = read_dialects({}, None)
RACKS = [
    {"supply": "DP832", "meter": "34461A", "scope": "DS1000Z", "load": "DL3021"},
    {"supply": "SPD3303X", "meter": "DMM6500", "scope": "SDS1000X-E", "load": "SDL1020X"},
    {"supply": "E36312A", "meter": "SDM3055", "scope": "InfiniiVision"},
    {"supply": "HMC8043", "meter": "DM3058"},
    {"supply": "HMC8041", "meter": "plain"},
    {"supply": "2400"},
]


def sink(bench):
    return bench.current(next(iter(bench.datasheet.sinks)))


def test_the_racks_hold_every_model():
    named = {model for rack in RACKS for model in rack.values()} | {
        "HMC8042",
        "34465A",
    }  # Those of the example rigs.
    assert named == {*SUPPLIES, *METERS, *SCOPES, *LOADS}


@pytest.mark.slow
@pytest.mark.parametrize("rack", RACKS, ids=lambda rack: "-".join(rack.values()))
def test_every_shipped_dialect_passes_a_run(tmp_path, rack):
    path = changed(tmp_path, "aat2822", ('"2.5 A"', '"1 A"'), **rack)
    tests = (
        "accurate or the_duty or in_shutdown or reference or starts_softly or fb-load or "
        "switching-frequency"
    )
    done = run(
        "hil", "test", "aat2823", "--bench", path, "--nominal", "--strict", "--", "-k", tests
    )
    assert done.returncode == 0, done.stdout
    assert "10 passed" in done.stdout


@pytest.mark.parametrize(
    ("key", "model"),
    [
        ("supply", "SPD3303X"),
        ("supply", "2400"),
        ("meter", "34461A"),
        ("meter", "DMM6500"),
        ("meter", "DM3058"),
    ],
)
def test_a_model_refuses_plain_scpi_that_the_real_one_does_not_know(tmp_path, key, model):
    table = {"supply": "[supply]", "meter": "[meters.sinks]"}[key]
    timeout = 'timeout = "0.2 s"'
    path = changed(
        tmp_path, "aat1402", (table, f'{table}\ndialect = "scpi-{key}"\n{timeout}'), **{key: model}
    )
    with (
        pytest.raises(BenchFault, match=r"refused|does not answer"),
        opened(path, "aat1402") as bench,
        bench.fresh(),
    ):
        sink(bench)


def test_what_follows_an_unknown_command_in_a_message_is_dropped():
    supply = SUPPLIES["DP832"](Clock())
    with socket.create_connection(("127.0.0.1", int(supply.resource.split("::")[2]))) as link:
        link.sendall(b":INST:NSEL 1;:CURR 5;:VOLT 24;:NONSENSE;:OUTP ON\n")
        while supply.outputs[0].volts != 24:
            scpi.serve([supply])
    supply.close()
    assert supply.outputs[0].limit == 0.1
    assert supply.outputs[0].on is False


def test_a_dialect_of_the_users_own_is_chosen_by_identity(tmp_path):
    own = (
        '[dialects.mine]\nlike = "scpi-supply"\nidentity = "aat-hil,Simulated supply"\n'
        'on = ["OUTP:STAT 1"]\n\n[supply]'
    )
    done = hil("bench", "check", changed(tmp_path, "aat1402", ("[supply]", own), supply="plain"))
    assert done.returncode == 0, done.stdout
    assert "as mine" in done.stdout


def test_an_instrument_of_another_kind_is_named(tmp_path):
    path = changed(
        tmp_path, "aat1402", ("[meters.sinks]", '[meters.sinks]\ndialect = "rigol-dp832"')
    )
    assert "a supply and no meter" in hil("bench", "check", path).stderr


def test_channels_share_a_connection_and_a_plain_supply_is_no_smu(tmp_path):
    shared = ('smu-op.example::5025::SOCKET"', 'supply.example::5025::SOCKET"\nchannel = 2')
    plain = ('smu-fbn.example::5025::SOCKET"', 'supply.example::5025::SOCKET"\nchannel = 3')
    with (
        opened(changed(tmp_path, "aat2822", shared, plain, supply="HMC8043"), "aat2824") as bench,
        bench.fresh() as chip,
    ):
        chip.turn_on()
        bench.force("OP+", 4)
        bench.expect(bench.voltage("VCOM"), Limit.around(4, 0.02, "V"))
        bench.expect(bench.voltage("AVDD"), Limit.around(12, 0.3, "V"))
        for volts in (-0.1, 0.3):
            with pytest.raises(MissingCapability, match=Capability.SMU.name):
                bench.force("FBN", volts)


def test_a_supply_that_is_too_slow_for_its_deadline_is_named(tmp_path):
    path = changed(
        tmp_path, "aat1402", ('current_limit = "1 A"', 'current_limit = "1 A"\ndeadline = "10 ms"')
    )
    with pytest.raises(BenchFault, match="longer `deadline`"), opened(path, "aat1402"):
        pass


def test_a_meter_that_is_always_in_series_goes_back_to_a_high_range(tmp_path):
    def light_after_a_low_reading():
        path = changed(
            tmp_path, "aat3195", (", IIN = 7", ""), ("inputs.supply", "# "), meter="DMM6500"
        )
        with opened(path, "aat3195-1") as bench, bench.fresh() as chip:
            bench.expect(bench.current("IIN"), Limit(0.2e-6, 0.8e-6, "A"))
            chip.turn_on()
            return sink(bench).value > 0.02

    assert light_after_a_low_reading()
    with mock.patch(
        "hil.benches.rig.meters.Meter.rest", lambda meter: meter._use(meter._range or 1)
    ):
        assert not light_after_a_low_reading()


@pytest.mark.slow
@pytest.mark.parametrize("meter", ["34465A", "34461A", "DM3058"])
@pytest.mark.parametrize(("duty", "hertz"), [(0.05, 137), (0.5, 333), (0.9, 1000)])
def test_a_chopped_current_lies_within_its_uncertainty_on_either_mains(
    tmp_path, meter, duty, hertz
):
    path = changed(tmp_path, "aat2822", ('mains = "50 Hz"', ""), meter=meter)
    with opened(path, "aat2823") as bench, bench.fresh() as chip:
        chip.turn_on()
        full = sink(bench).value
        chip.set_duty(duty + 0.002, hertz - 20)
        chopped, seen = sink(bench), bench.watch(4 / hertz, "pwm")["pwm"]
        true = (
            full
            * (seen.falls[-1] - seen.rises[seen.rises < seen.falls[-1]][-1])
            / (seen.rises[1] - seen.rises[0])
        )
        assert abs(chopped.value - true) <= chopped.uncertainty + 5e-4 * true < 0.02 * full


@pytest.mark.parametrize(
    ("dialect", "period", "mains", "seconds"),
    [
        ("keysight-34465a", 0, [50, 60], 0.1),
        ("keysight-34465a", 0, [60], 2 / 60),
        ("keysight-34465a", 8.192e-3, [50], 5 * 8.192e-3),
        ("keysight-34465a", 5, [50], DIALECTS["keysight-34465a"].apertures[1]),
        ("keysight-34461a", 5e-3, [50], 0.02),
        ("keysight-34461a", 8.192e-3, [50], 2),
    ],
)
def test_a_reading_spans_whole_periods_of_the_waveform_and_the_mains(
    dialect, period, mains, seconds
):
    assert integration(DIALECTS[dialect], 0.02, period, mains).seconds == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("driver", "rate"),
    [
        ("dreamsourcelab-dslogic", "5"),
        ("saleae-logic16", "4"),
        ("saleae-logic-pro", "2.5"),
        ("kingst-la2016", "5"),
    ],
)
def test_each_analyzer_streams(tmp_path, driver, rate):
    done = hil(
        "bench",
        "check",
        changed(tmp_path, "aat1236", ('"fx2lafw"', f'"{driver}"'), ('"24 MHz"', f'"{rate} MHz"')),
    )
    assert done.returncode == 0, done.stdout
    assert "keeps up" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault", [{"overflow_every": "4 s"}, {"spike_every": 5}, {"stall_every": 5}], ids=str
)
def test_an_overflow_or_a_spoiled_frame_is_tried_again(tmp_path, fault):
    path = virtual(tmp_path, "aat1236", **fault)
    done = run(
        "hil",
        "test",
        "--bench",
        path,
        "--nominal",
        "--",
        "-k",
        "one_transfer or shortest_low or repeated_start",
    )
    assert done.returncode == 0, done.stdout
    assert "6 passed" in done.stdout


def test_a_spike_is_seen_before_the_reply_is_judged(tmp_path):
    with opened(virtual(tmp_path, "aat1236"), "aat1236") as bench, bench.fresh() as chip:
        chip.enable()
        bench.abandon_traffic()
        spiky = mock.patch.object(
            VirtualAnalyzer,
            "_with_spikes",
            lambda probe, clock: Line(clock.initial, clock.edges[2:]),
        )
        with spiky, pytest.raises(BenchFault, match="spoiled 4 times"):
            bench.i2c(I2cMessage(0x36, b"\0\0"))


def test_bench_check_finds_an_analyzer_that_cannot_keep_up(tmp_path):
    done = hil("bench", "check", virtual(tmp_path, "aat1402", overflow_every="3 s"))
    assert done.returncode == 2, done.stdout
    assert "could not keep up" in done.stderr


@pytest.mark.slow
def test_a_noisy_record_is_no_proof_that_nothing_overshoots(tmp_path):
    path = changed(tmp_path, "aat1402", ('shunt = "10 ohm"', 'shunt = "0.01 ohm"'))
    options = ["--bench", path, "--defect", "sink-overshoots", "--nominal", "--report", tmp_path]
    run("hil", "test", *options, "--", "-k", "overshoots")
    assert "would hide an overshoot" in (tmp_path / "matrix.json").read_text()


@pytest.mark.slow
def test_an_off_time_too_short_for_the_record_is_no_failure():
    done = run(
        "hil",
        "test",
        "aat1402",
        "--bench=virtual",
        "--corner=max",
        "--nominal",
        "--strict",
        "--",
        "-k",
        "switch-duty",
    )
    assert "1 skipped" in done.stdout


def test_a_waveform_survives_a_slow_timer_tick(tmp_path):
    def dim():
        with (
            opened(virtual(tmp_path, "aat3195", timer_tick="15.6 ms"), "aat3195-3") as bench,
            bench.fresh() as chip,
        ):
            chip.set_duty(10 / 21, 1e6 / 21)  # In steps of 1 us, of which the adapter holds 8 ms.
            return sink(bench).value

    assert dim() == pytest.approx(0.0143, rel=0.02)
    with (
        mock.patch.object(HostClock, "tick", return_value=0),
        pytest.raises(BenchFault, match="spoiled 4 times"),
    ):
        dim()
