"""A user's tests, with the names that the manual gave at 393b4c0 and not before."""

import json
from pathlib import Path

import pytest
from hypothesis import strategies as st

import hil
from hil import Capability, Led, Limit, Measurement

CAPTURES = Path(__file__).parent / "captures"
LIT, DARK = Limit(1e-3, None, "A"), Limit(None, 1e-4, "A")


def test_check(tmp_path):
    capture = hil.read(CAPTURES / "aat1236_good.sr", map={"scl": 0}, deglitch=50e-9)
    assert isinstance(capture, hil.CaptureFile)
    assert capture.path.name in capture.name
    assert len(capture.channels) >= 2
    outputs = {"html": tmp_path / "check.html", "junit": tmp_path / "check.xml"}
    result = hil.check(capture, chip="aat1236", set={"rset": "22.6k"}, waive=["i2c.t_buf"], **outputs)
    result.assert_passes()
    assert isinstance(result, hil.CheckResult)
    assert result
    assert result.verdict == "pass"
    assert result.rules["i2c.t_low"]
    assert result.rules["i2c.t_low"].min == pytest.approx(1.3e-6)
    assert result.devices[0]["registers"]["BR_CTRL"] is not None
    assert json.loads(json.dumps(result.as_json()))["notes"] == list(result.notes)
    assert all(path.is_file() for path in outputs.values())
    assert hil.check(capture, bus="i2c", set={"speed": "fast"}).verdict == "pass"


def test_check_raises():
    result = hil.check(CAPTURES / "aat1402_faulty.sr", chip=hil.datasheet("aat1402"))
    assert "s2c.t_low" in str(result)
    with pytest.raises(hil.CaptureFailure):
        result.assert_passes()
    with pytest.raises(hil.Inconclusive):
        hil.check(CAPTURES / "doubts.sr", chip="aat1236").assert_passes()
    with pytest.raises(hil.InputError):
        hil.check(CAPTURES / "aat1236_good.sr", chip="no-such-part")


def test_decode():
    frames = hil.decode(CAPTURES / "aat1236_good.sr", bus="i2c")
    listed = list(frames)
    assert all(isinstance(frame, hil.I2cFrame) for frame in listed)
    assert {frame.address for frame in listed} == {0x36}
    assert listed[0].as_json()["data"] == listed[0].data
    assert all(isinstance(note, str) for note in frames.notes)
    assert isinstance(next(hil.decode(CAPTURES / "aat2400_good.sr", bus="spi", set={"mode": 0})), hil.SpiFrame)
    assert isinstance(next(hil.decode(CAPTURES / "aat1402_faulty.sr", bus="s2cwire")), hil.S2cBurst)
    assert isinstance(next(hil.decode(CAPTURES / "aat2822_good.sr", bus="pwm")), hil.PwmCycle)
    event = next(hil.decode(CAPTURES / "aat1236_good.sr", chip="aat1236", engine="native"))
    assert isinstance(event, hil.ChipEvent)
    assert event.duty is None


def test_record(tmp_path):
    calls = []
    out = tmp_path / "boot.sr"
    capture = hil.record(out, bench="virtual", chip="aat1236", duration="2ms", during=lambda: calls.append(1))
    assert calls == [1]
    assert capture.path == out


def test_a_trace_is_a_capture(bench, aat1402):
    aat1402.set_code(7)
    assert hil.check(bench.trace(), chip=bench.datasheet)
    assert [event.code for event in hil.decode(bench.trace(), chip="aat1402")][-1] == 7


@hil.parts("aat1402")
def test_what_the_bench_can_do(bench, datasheet):
    assert bench.has(Capability.CURRENT, Capability.INSTANT_HEAT)
    assert bench.can_set_led("CS", Led.OPEN)
    assert bench.can_repeat(hil.pattern("pwm", [(1, 1e-4), (0, 1e-4)]))
    assert bench.variants("rset", ["15k"]) == ["15k"]
    assert bench.is_fast
    assert "en" in bench.probed
    with bench.fresh():
        assert bench.supply == datasheet.supply
        assert bench.temperature == 25
    assert isinstance(bench.temperatures, Limit)
    assert bench.within_reach(3.0) == 3.0
    assert bench.accuracy("supply", 3.6) < 0.1


def test_measuring_and_judging(bench, aat1402, datasheet):
    hil.expect_sinks(bench, datasheet.dark, "before")
    with bench.watching("en"):
        aat1402.turn_on()
    bench.settle()
    assert bench.level("en") == 1
    bench.expect_any(bench.currents()["CS"], [DARK, LIT])
    bench.expect(bench.current("CS"), DARK.as_typical())
    with bench.only_warning():
        bench.expect(Measurement(1, 0, "A"), DARK)
    with pytest.raises(hil.Inconclusive):
        bench.expect(Measurement(1e-3, 1e-4, "A"), LIT)


def test_a_scope_record(bench, aat1402):
    with bench.scope("CS", "A", "10 us") as shot:
        aat1402.turn_on()
        bench.wait("20 ms")
    bench.expect(hil.time_to(shot, lambda amperes: amperes > 1e-3), Limit(None, 20e-3, "s"))


@hil.parts("aat1236")
def test_the_edges_of_a_limit(bench, chip, datasheet):
    limit = datasheet.limit("i2c.t_low")
    assert hil.past_edge(bench, limit, "min") < limit.min
    chip.turn_on()
    bench.set_bus_clock(100e3)
    for seconds in hil.edge_values(bench, limit, "min"):
        timing = hil.timing_with(datasheet, "i2c.t_low", seconds)
        assert bench.i2c(hil.I2cMessage(0x36, b"\x00\x00"), timing=timing)[0].acknowledged


@hil.parts("aat3195-3")
def test_the_duty_on_a_line(bench, chip):
    chip.set_duty(0.5, 10e3)
    assert hil.captured_duty(bench, "en", 10e3) == pytest.approx(0.5, abs=0.01)


@hil.parts("aat1402")
@hil.requirement("aat1402.full-scale")
@hil.conditions(supply=True, temperature=False, start=False, mode=False, sink=True)
def test_conditions(bench, chip, datasheet, hil_row):
    assert hil_row.key == "full-scale"
    chip.turn_on()
    bench.expect(bench.current(bench.condition.sink), datasheet.full_scale_limit())


@hil.parts("ad5258")
def test_commands_and_fields_by_name(bench, chip):
    chip.enable()
    chip.write({"RDAC": 5})
    chip.command("STORE")
    assert chip.read("RDAC") == 5


@hil.parts("aat1236")
def test_firmware_says_what_it_covered(firmware):
    def make(board):
        board.pin("en").on()
        return board.smbus()

    driver = firmware.python(make, setup="__import__('time').sleep(0.001)")
    explored = driver.check(
        "write_byte_data(0x36, 0, n)",
        n=st.integers(0, 1),
        intent=lambda chip, n: chip.register("BR_CTRL") == n,
        interrupts=None,
        faults=(),
        isr=None,
        examples=1,
    )
    assert explored.whole
    assert explored.sampled is not None
