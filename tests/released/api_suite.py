"""A user's tests, with each name that the release's pages on suites and firmware give."""

import time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import rule
from pyftdi.i2c import I2cController

import hil
from hil import Capability, Led, Limit, Measurement

few = settings(max_examples=2)
LIT, DARK = Limit(min=1e-3, max=None, unit="A"), Limit(None, 1e-4, "A")


def test_every_part(bench, datasheet):
    assert isinstance(bench, hil.Bench)
    assert hil.datasheet(datasheet.part).part == bench.datasheet.part


def test_a_datasheet():
    sheet = hil.datasheet("aat1236", rset="45.2k")
    assert sheet.full_scale == pytest.approx(hil.datasheet("aat1236").full_scale / 2)
    assert ("A1" in sheet.sinks, "BR_CTRL" in sheet.registers, list(sheet.codes)) == (True, True, list(range(16)))
    assert sheet.fraction(code=0) == 1
    assert sheet.limit(key="i2c.t_low").min == pytest.approx(1.3e-6)
    assert sheet.step_current(code=15).max < sheet.full_scale_limit().min


def test_the_errors(bench, aat1402):
    for error in (hil.ChipFailure, hil.FirmwareFailure):
        assert issubclass(error, AssertionError)
    for error in (hil.ChipFailure, hil.FirmwareFailure, hil.BenchFault, hil.Refused):
        assert issubclass(error, hil.HilError)
    with pytest.raises(hil.Refused):
        aat1402.set_code(0)
    with pytest.raises(hil.ChipFailure):
        bench.expect(Measurement(value=0, uncertainty=1e-6, unit="A"), LIT)


@hil.parts("aat1402")
def test_rules_broken_on_purpose(bench):
    too_short = hil.pattern(line="en", phases=[(0, 1e-3), *hil.burst(edges=3, low=1e-7, high=2e-6, rest=1e-3)])
    with pytest.raises(hil.BenchFault), bench.fresh():
        bench.play(too_short)
    with bench.fresh():
        bench.allow("s2c.t_low", "s2c.rate")
        bench.play(waveform=too_short)
    with bench.fresh():
        bench.provoke(rule="s2c.t_low")
        bench.play(too_short)


@hil.requirement("*.step-table", where=lambda sheet: sheet.part == "aat1402")
@hil.needs(Capability.CURRENT, Capability.WAVEFORM, resolution="1 us")
@few
@given(data=st.data())
def test_s2cwire(bench, datasheet, data):
    code = data.draw(hil.strategies.codes(datasheet))
    low, high = data.draw(hil.strategies.s2c_pulses(datasheet, bench.guard))
    limit = datasheet.limit("s2c.t_low")
    assert data.draw(hil.strategies.legal_times(limit)) > bench.guard(seconds=1e-6)
    assert data.draw(hil.strategies.borderline_times(limit)) > 0
    with bench.fresh(rset="15k") as chip:
        chip.set_code(code=code, low=low, high=high)
        bench.expect(bench.current("CS"), hil.datasheet("aat1402", rset="15k").step_current(code), label="a step")


def test_the_surroundings(bench, aat1402):
    bench.require(Capability.SUPPLY, Capability.TEMPERATURE, Capability.LED_FAULTS, Capability.SCOPE)
    with bench.scope(node="CS", unit="A", step="1 ms"):
        aat1402.turn_on()
        bench.wait("20ms")
    bench.set_supply(volts="4 V")
    bench.note(bench.current("IIN"))
    bench.expect(bench.voltage(node="VOUT"), Limit(5, None, "V"))

    def too_hot(celsius):
        bench.set_temperature(25)
        bench.set_temperature(celsius=celsius)
        return bench.current("CS").value < 1e-3

    found = hil.threshold(bench=bench, setting="temperature", tripped=too_hot, low=100, high=180, name="shutdown")
    bench.expect(found, Limit(130, 175, "C"))
    bench.set_temperature(25)
    bench.set_led(sink="CS", state=Led.OPEN)
    bench.expect(bench.current("CS"), DARK)


@hil.parts("aat3195-1")
def test_a_state_machine(bench):
    class Steps(hil.ChipMachine):
        @rule(code=st.integers(1, 32))
        def step(self, code):
            self.chip.set_code(code)
            self.bench.expect(self.bench.current("D1"), hil.datasheet("aat3195-1").step_current(code))

    Steps.run(bench)


def test_lines(bench, aat3195):
    bench.set_line(line="en", level=1)
    bench.wait(1e-3)
    bench.expect(bench.current("D1"), LIT)
    aat3195.shut_down()
    bench.expect(bench.current("D1"), DARK)


@hil.parts("aat3195-3")
@few
@given(data=st.data())
def test_pwm(bench, datasheet, data):
    duty, frequency = data.draw(hil.strategies.pwm_settings(datasheet))
    with bench.fresh() as chip:
        chip.set_duty(duty=duty, frequency=frequency)
        bench.repeat(waveform=hil.pattern("en", [(1, 50e-6), (0, 50e-6)]))
        assert bench.watch("1 ms", "en") is not None
        assert bench.trace() is not None
        bench.expect(bench.current("D1"), Limit(12e-3, 18e-3, "A"))


def test_aat1236(bench, aat1236, datasheet):
    aat1236.enable()
    aat1236.set_brightness(a=0, b=15)
    aat1236.set_channels(["A1", "B1"])
    bench.expect(bench.current("B1"), datasheet.step_current(15))
    bench.i2c(hil.I2cMessage(address=0x36, data=b"\x01\x00", read=0, stop=True), timing=hil.I2cTiming())
    bench.expect(bench.current("B1"), DARK)


@hil.parts("aat1236")
@few
@given(data=st.data())
def test_i2c_timing(bench, datasheet, data):
    with bench.fresh() as chip:
        chip.turn_on()
        bench.i2c(hil.I2cMessage(0x36, b"\x01\x00"), timing=data.draw(hil.strategies.i2c_timings(datasheet)))
        bench.expect(bench.current("A1"), DARK)


@hil.parts("aat2401")
@few
@given(data=st.data())
def test_spi(bench, datasheet, data):
    with bench.fresh(addresses=(0xB6, 0xB0)) as chip:
        chip.enable()
        for timing in (hil.SpiTiming(), data.draw(hil.strategies.spi_timings(datasheet))):
            bench.spi(data=bytes([0xB6, 0x60, 9]), timing=timing)
        chip.at(address=0xB0).send(bytes([0x60, 7]))
        bench.expect_equal(value=chip.read(name="GS9_LSB"), wanted=9, label="ours")
        bench.expect_equal(chip.at(0xB0).read_burst(name="GS9_LSB", count=2)[0], 7, "the other's")


def test_aat2400(bench, aat2400):
    aat2400.enable()
    aat2400.set_code(code=10)
    aat2400.write({"GS9_LSB": 100})
    aat2400.set_dot({"CS9": 20})
    aat2400.set_gray_scale({"CS9": 2048})
    aat2400.set_delay({"CS9": 16})
    aat2400.set_reporting({"CS9": "both"})
    aat2400.set_channels(["CS9"])
    aat2400.start_vsync(frequency=200, gsclk=None)
    bench.expect(bench.current("CS9"), LIT)
    assert not aat2400.faults()
    assert set(aat2400.temperatures().values()) == {"normal"}
    bench.set_led("CS9", Led.SHORT)
    assert aat2400.detect_shorts() == {"CS9"}


@hil.parts("aat2822")
def test_aat2822(bench, aat2822):
    aat2822.power_rails(on=True)
    aat2822.set_duty(1)
    aat2822.enable_backlight(on=True)
    bench.expect(bench.current("WLED"), LIT)
    bench.force(node="OP+", volts=3)
    bench.expect(bench.voltage("VCOM"), Limit(2.9, 3.1, "V"))


@hil.parts("aat1402")
def test_firmware_in_c(firmware):
    def code_is_set(chip, n):
        return chip.code == n and chip.level("en") == 1 and chip.current("CS") > 0 and chip.datasheet.part == "aat1402"

    driver = firmware.compile("driver.c", pins={"en": 4}, flags=["-DLOW_US=2"], pin_write="60 ns", timeout="30 s")
    explored = driver.check(
        "set(n)",
        n=st.integers(1, 32),
        intent=code_is_set,
        interrupts=("1 us", "1 ms"),
        max_masked="200 us",
        others=["set(3)"],
        recovers=False,
        allow=["flash"],
        examples=4,
    )
    assert explored.runs > 0
    assert 0 < explored.longest_masked < 200e-6
    with pytest.raises(hil.FirmwareFailure) as failed:
        driver.check("set(2)", intent=lambda chip: chip.code == 3, interrupts=None, examples=1)
    assert Path(failed.value.capture).is_file()


@hil.parts("aat1236")
def test_firmware_for_arduino(firmware):
    driver = firmware.compile("sketch.ino", pins={"en": 7}, declare="Light light(0x36)", setup="setup()", address=0x36)
    driver.check("light.dim(n)", n=st.integers(0, 15), intent=lambda chip, n: chip.register("BR_CTRL") == n, examples=2)


class Linux:
    def __init__(self, enable, write):
        self.write = write
        enable.off()
        enable.write(False)
        enable.on()
        time.sleep(0.001)
        assert enable.value == enable.read() == 1


@hil.parts("aat1236")
def test_firmware_on_smbus(firmware):
    driver = firmware.python(
        lambda board: Linux(board.pin("en"), board.smbus().write_byte_data), address=0x36, timeout=30, pin_write="2 us"
    )
    driver.check("write(0x36, 0, 5)", intent=lambda chip: chip.register("BR_CTRL") == 5, examples=2)


@hil.parts("aat2401")
def test_firmware_on_spidev(firmware):
    def make(board):
        spi = board.spidev()
        spi.max_speed_hz = 1_000_000
        return Linux(board.pin("en"), spi.xfer2)

    driver = firmware.python(make=make, address=0xB6)
    driver.check("write([0xB6, 0x60, 9, 0])", intent=lambda chip: chip.register("GS9_LSB") == 9, examples=2)


@hil.parts("aat1236")
def test_firmware_on_ftdi(firmware):
    def make(board):
        bus = I2cController()
        bus.configure(board.ftdi(en=4))
        gpio = bus.get_gpio()
        gpio.set_direction(0x10, 0x10)
        gpio.write(0x10)
        time.sleep(0.001)
        return bus.get_port(0x36)

    firmware.python(make).check("write([0, 5])", intent=lambda chip: chip.register("BR_CTRL") == 5, examples=1)
