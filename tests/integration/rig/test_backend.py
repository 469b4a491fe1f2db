"""The rig code, against simulated instruments."""

import os
import re
import signal
import subprocess
import threading
import time
from itertools import groupby
from unittest import mock

import pytest

from hil import BenchFault, Capability, Refused, burst, datasheet, pattern
from hil.benches.rig.ports import talking_to
from hil.errors import MissingCapability
from tests.support.commands import hil, run
from tests.support.rigs import changed, expect_safe_and_free, opened, statuses, virtual

# The AAT2401's longest tests add nothing here to what its others and the other parts' show.
SHORTER = (
    "not (aat2401 and (each_step or things_that_can or strap or resistor or lockout or mask or "
    "overshoots or input-))"
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "part", ["aat1236", "aat1402", "aat3195-1", "aat3195-3", "aat2401", "aat2825-1"]
)
def test_the_suites_pass_and_skip_only_what_no_rig_can_do(part):
    done = run(
        "hil", "test", part, "--bench", "virtual", "--nominal", "--strict", "--", "-k", SHORTER
    )
    assert done.returncode == 0, done.stdout
    assert "would run with" not in done.stdout
    hazards = re.findall(r"Take care: (.*)", done.stderr)
    # Opening a string is the one risk that the AAT1236's datasheet leaves open on any rig.
    if part == "aat1236":
        assert len(hazards) == 1
        assert "while one string is open" in hazards[0]
    else:
        assert hazards == []
    counts = {
        word: int(count)
        for count, word in re.findall(r"(\d+) (passed|skipped)[, ]", done.stdout)[:2]
    }
    assert counts.get("skipped", 0) * 9 <= counts["passed"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "tests"),
    [
        ("aat3195-1", "accurate or heat or cooled or shutdown"),
        ("aat2401", "heat or cooled or warn or config or vccio or regulator"),
    ],
)
def test_the_forcer_seldom_moves_and_never_passes_the_absolute_maximum(tmp_path, part, tests):
    (tmp_path / "watch.py").write_text(
        "from hil.benches.virtual.world import Chamber\n"
        "move = Chamber.set\n"
        "def logged(self, celsius, zone):\n"
        "    print(celsius, file=open('moves', 'a'))\n"
        "    move(self, celsius, zone)\n"
        "Chamber.set = logged\n"
    )
    command = ["hil", "test", part, "--bench", "virtual", "--", "-p", "watch", "-k", tests]
    done = run(*command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 0, done.stdout
    moves = [
        celsius for celsius, _ in groupby(map(float, (tmp_path / "moves").read_text().split()))
    ]
    assert len(moves) <= 20, moves
    assert {-40, 85} <= set(moves), moves
    assert 130 < max(moves) <= datasheet(part).temperature_rating


@pytest.mark.slow
@pytest.mark.parametrize(
    ("defect", "part", "tests"),
    [
        ("mirrored-switches", "aat1236", "combination"),
        ("latch-time-high", "aat1402", "the_latch_time"),
        ("step-off", "aat3195-2", "each_step"),
        ("bent-duty-law", "aat3195-3", "follows_the_duty"),
        ("mask-bits-swapped", "aat2400", "each_mask"),
        ("late-delay", "aat2400", "delay_is"),
        ("other-order", "aat2825", "in_order"),
        ("latch-time-high", "aat3195-1", "current_moves"),
        ("off-time-high", "aat3195-3", "a_long_low"),
        ("vsync-frequency-strict", "aat2401", "pll_locks"),
        ("pwm-frequency-strict", "aat2823", "highest_frequency"),
        ("i2c-f-scl-strict", "aat1236", "fastest_clock"),
        ("overshoot", "aat1236", "starts_softly"),
        ("sink-overshoots", "aat1402", "no_sink_overshoots"),
        ("crooked-setting", "aat1236", "follows_the_resistor"),
        ("switching-frequency-low", "aat2825", "switching-frequency"),
        ("input-high-high", "aat1236", "input-high"),
        ("output-low-high", "aat2401", "output-low"),
        ("enable-leakage-high", "aat1402", "enable-leakage"),
        ("reference-load-high", "aat2825", "reference-load"),
    ],
)
def test_defects_are_caught_there_too(defect, part, tests):
    done = run(
        "hil",
        "test",
        part,
        "--bench",
        "virtual",
        "--defect",
        defect,
        "--nominal",
        "--",
        "-x",
        "-k",
        tests,
    )
    assert done.returncode == 1, done.stdout
    assert "ChipFailure" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(("stretch", "set_pins"), [(0, 3), (10, 30)])
def test_the_adapters_undocumented_delays_do_not_matter(tmp_path, stretch, set_pins):
    bench = virtual(tmp_path, "aat1402", byte_stretch_ticks=stretch, set_pins_ticks=set_pins)
    done = run("hil", "test", "--bench", bench, "--nominal", "--", "-k", "s2cwire or duty")
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(("part", "least"), [("aat1236", 2), ("aat2400", 3), ("aat2822", 1)])
def test_an_adapter_and_an_analyzer_alone_run_what_they_can(tmp_path, part, least):
    assert hil("bench", "init", tmp_path / "mine.toml", "--chip", part).returncode == 0
    assert hil("bench", "init", tmp_path / "mine.toml", "--chip", part).returncode == 2
    done = run("hil", "test", part, "--bench", virtual(tmp_path, part, "mine.toml"), "--nominal")
    advice = [line for line in done.stdout.splitlines() if "would run with" in line]
    assert done.returncode == 0, done.stdout
    assert Capability.CURRENT.value in "".join(advice)
    assert "more skipped" not in advice[0]
    assert "more skipped" in advice[1]
    [row] = [line.split() for line in done.stdout.splitlines() if line.startswith(part)]
    passed, partly = int(row[4]), int(row[-2])  # The last column is the board checks.
    assert row[1] == "partly"
    assert passed + partly >= least


def test_a_stalled_burst_is_sent_again_and_the_chip_not_blamed(tmp_path):
    with opened(virtual(tmp_path, "aat1402", stall_every=4), "aat1402") as bench:
        for code in (30, 31):
            with bench.fresh() as chip:
                chip.set_code(code)
                bench.expect(bench.current("CS"), bench.datasheet.step_current(code))
                assert len(bench.line("en").rises) == code


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"unplug_after": "2.5 s"}, "unplugged"),
        ({"stall_every": 1}, "USB stall"),
        ({"analyzer_stops_after": "2.5 s"}, "analyzer fx2lafw"),
        ({"meter_readings": 3}, "does not answer"),
        ({"swapped": ["en", "pwm"]}, "swapped with"),
        ({"loose": "marker"}, "loose"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_a_fault_of_the_bench_leaves_it_safe_and_gives_no_verdict(tmp_path, fault, message):
    bench = virtual(tmp_path, "aat1402", **fault)
    done = run(
        "hil",
        "test",
        "--bench",
        bench,
        "--",
        "-k",
        "each_step or any_legal or wraps",
        "--alluredir",
        tmp_path / "results",
    )
    assert done.returncode == 2, done.stdout
    assert message in done.stdout
    assert statuses(tmp_path) == {"broken"}, done.stdout
    expect_safe_and_free(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_it_safe_and_gives_no_verdict(tmp_path, number):
    (tmp_path / "test_long.py").write_text(
        "import pathlib, time, hil\n"
        "def test_long(bench, chip):\n"
        "    chip.turn_on()\n"
        "    bench.set_led('CS', hil.Led.OPEN)\n"
        "    pathlib.Path('lit').touch()\n"
        "    time.sleep(60)\n"
    )
    command = [
        "pytest",
        "-q",
        f"--hil-bench={virtual(tmp_path, 'aat1402')}",
        "--alluredir=results",
        "test_long.py",
    ]
    default = lambda: signal.signal(number, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.DEVNULL, preexec_fn=default
    ) as process:
        deadline = time.monotonic() + 60
        while (
            not (tmp_path / "lit").exists()
            and process.poll() is None
            and time.monotonic() < deadline
        ):
            time.sleep(0.05)
        os.kill(process.pid, number)
    assert process.returncode == 2
    assert statuses(tmp_path) == {"broken"}
    expect_safe_and_free(tmp_path)


def test_an_interrupt_during_set_up_leaves_it_safe(tmp_path):
    def interrupt(equipment):
        equipment.stimulus.set("en", 1)
        raise KeyboardInterrupt

    with (
        mock.patch("hil.benches.rig.backend.measure_byte_gap", interrupt),
        pytest.raises(KeyboardInterrupt),
        opened(virtual(tmp_path, "aat1402"), "aat1402"),
    ):
        pass
    expect_safe_and_free(tmp_path)


def test_opening_a_port_energises_no_relay(tmp_path):
    with (
        mock.patch("hil.benches.virtual.board.VirtualBoard.set_coil") as set_coil,
        opened(virtual(tmp_path, "aat1236"), "aat1236"),
    ):
        assert {energised for (_, energised), _ in set_coil.call_args_list} == {False}


def test_a_waveform_is_fed_while_a_meter_thinks(tmp_path):
    with opened(virtual(tmp_path, "aat1402"), "aat1402") as bench:
        equipment, fed = bench.backend.equipment, threading.Event()
        session = equipment.meters[0].link._connection._session
        with (
            mock.patch.object(equipment.stimulus, "feed", fed.set),
            mock.patch.multiple(
                session, write=mock.Mock(), read_bytes=lambda *_, **__: str(fed.wait(5)).encode()
            ),
        ):
            assert equipment.meters[0].link.query("FETC?") == "True"


@pytest.mark.slow
def test_a_second_run_is_kept_off_the_rig(tmp_path):
    bench = changed(tmp_path, "aat1402", ('kind = "rig"', 'kind = "rig"\nlock_wait = "0.1 s"'))
    with opened(bench, "aat1402"):
        done = run("hil", "bench", "check", bench)
    assert done.returncode == 2
    assert "another run is using" in done.stderr
    assert run("hil", "bench", "check", bench).returncode == 0


def test_what_the_rig_cannot_or_may_not_do_is_named(tmp_path):
    with opened(virtual(tmp_path, "aat1402"), "aat1402") as bench, bench.fresh() as chip:
        with pytest.raises(MissingCapability, match="WAVEFORM"):
            bench.play(pattern("en", [*burst(2, 0.3e-6, 2e-6, 0.5), (0, 1e-3)]))
        with pytest.raises(MissingCapability, match="WAVEFORM"):
            chip.set_duty(0.01, 100e3)
        with pytest.raises(MissingCapability, match="absolute maximum"):
            bench.set_temperature(170)
        with pytest.raises(Refused, match="rated"):
            bench.set_supply(7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "fault", "message"),
    [
        ("aat1236", {"swapped": ["scl", "sda"]}, "are swapped"),
        ("aat1236", {"loose": "sda"}, "D1 does not follow sda"),
        ("aat1236", {"unpulled": "en"}, "fit 3.3 kohm"),
        ("aat1402", {"unpulled": "en"}, "fit 3.3 kohm"),
        ("aat2400", {"unpulled": "gsclk"}, "gsclk goes high"),
        ("aat2400", {"swapped": ["mosi", "cs"]}, "are swapped"),
        ("aat2400", {"swapped": ["gsclk", "vsync"]}, "swapped with"),
        ("aat2822", {"swapped": ["marker", "wen"]}, "marker is swapped with wen"),
        ("aat2822", {"swapped": ["vgh", "vgl"]}, "their probes are swapped"),
        ("aat2822", {"loose": "avdd"}, "avdd never moves"),
        ("aat2400", {"swapped": ["miso", "fault"]}, "miso never moves"),
        ("aat2400", {"swapped": ["CS1", "CS2"]}, "CS2 moves where CS1 is due"),
    ],
)
def test_bench_check_finds_wrong_probes(tmp_path, family, fault, message):
    done = hil("bench", "check", virtual(tmp_path, family, **fault))
    assert done.returncode == 2, done.stdout
    assert message in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault", [{"loose": "sdaa"}, {"unpulled": "sdaa"}, {"swapped": ["scl", "sdaa"]}]
)
def test_a_simulated_fault_on_no_line_is_warned_of(tmp_path, fault):
    with pytest.warns(UserWarning, match=f"simulation.{next(iter(fault))}"):
        done = hil("bench", "check", virtual(tmp_path, "aat1236", **fault))
    assert done.returncode == 0


@pytest.mark.parametrize(("part", "untried"), [("aat2401", "probe fault"), ("aat2825", "")])
def test_bench_check_passes_a_sound_rig_and_says_what_it_could_not_try(part, untried):
    done = hil("bench", "check", "virtual", "--chip", part)
    not_tried = [
        line.partition("not tried")[0].strip()
        for line in done.stdout.splitlines()
        if "not tried" in line
    ]
    assert done.returncode == 0, done.stdout
    assert "follows the chip" in done.stdout
    assert "".join(not_tried) == untried, done.stdout


@pytest.mark.parametrize(
    ("error", "advice"),
    [("No backend available", "libusb-1.0-0"), ("The device has no langid", "udev rule")],
)
def test_usb_errors_come_with_their_fix(error, advice):
    with pytest.raises(BenchFault, match=advice), talking_to("ftdi:///1"):
        raise ValueError(error)


def test_a_recording_that_ends_early_is_kept_and_is_a_fault(tmp_path):
    done = hil(
        "record",
        tmp_path / "board.sr",
        "--bench",
        virtual(tmp_path, "aat1402", analyzer_stops_after="0.5 s"),
        "--duration",
        "5s",
    )
    assert done.returncode == 2
    assert "holds only the first" in done.stderr
    assert hil("check", tmp_path / "board.sr", "--chip", "aat1402").returncode == 3
