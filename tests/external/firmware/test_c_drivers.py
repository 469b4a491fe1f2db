"""C and Arduino drivers under the `firmware` fixture."""

import pytest
from hypothesis import strategies as st

from hil import FirmwareFailure, HilError, parts
from tests.support.commands import hil
from tests.support.paths import ROOT

GOOD = ROOT / "examples" / "firmware" / "good"
CODES = {"n": st.integers(1, 32), "intent": lambda chip, n: chip.code == n}
BYTES = {"n": st.integers(0, 255), "examples": 5}


@parts("aat1402")
@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("hil_pin_write(4, 1)", r"does not compile:\n(.|\n)*driver.c:3:\d+: error: expected"),
        ("delay_for(n);", "does not compile(.|\n)*delay_for"),
        (
            "if (n > 6) *(volatile int *)0 = 1;",
            r"^set\(7\): the driver crashed: Segmentation fault",
        ),
        ("assert(n < 3);", r"^set\(3\): the driver crashed: Aborted\n.*n < 3"),
        ("for (;;);", r"did not return in 500 ms"),
        ("while (!hil_pin_read(4));", "did not return"),
        ("for (;;) hil_delay_ms(-1);", "an hour of virtual time"),
        ("hil_mask_interrupts(true);", "returned with interrupts masked"),
        ("hil_pin_write(5, 1);", "the code is 0 .`pins` lacks pin 5; en never went high"),
        ("hil_i2c_write(0x36, 0, 0, true);", "uses I2C, which the aat1402 does not have"),
    ],
)
def test_a_broken_driver_fails_with_the_reason(compile_text, body, message):
    driver = compile_text(
        f'#include <assert.h>\n#include "hil.h"\nvoid set(int n) {{ {body} }}\n', timeout=0.5
    )
    intent = CODES["intent"] if "pins" in message else lambda chip, n: True
    with pytest.raises(FirmwareFailure, match=message):
        driver.check("set(n)", n=CODES["n"], intent=intent)


@parts("aat1402")
def test_one_unmasked_place_among_many_is_found_and_its_capture_shows_it(compile_text):
    opening = (
        "if (edge == 20) hil_mask_interrupts(false), hil_mask_interrupts(true);\n"
        " hil_pin_write(EN_PIN, 1);"
    )
    driver = compile_text(
        (GOOD / "masked.c").read_text().replace("hil_pin_write(EN_PIN, 1);", opening)
    )
    scenario = r"^backlight_set\(21\) with one 73 us interrupt after edge 20, with en low"
    with pytest.raises(FirmwareFailure, match=scenario) as found:
        driver.check("backlight_set(n)", **CODES)
    assert "fail s2c.t_low" in hil("check", found.value.capture, "--chip", "aat1402").stdout
    assert driver.check("backlight_set(n)", **CODES, interrupts=("1 us", "20 us")).runs > 100


@parts("aat1402")
@pytest.mark.parametrize(
    ("old", "new", "recovers"),
    [
        ("", "", False),
        ("before_last = before;", "before_last = hil_micros();", True),
        ("hil_delay_us(2);", "", True),
        ("US 73", "US 300", True),
    ],
    ids=["not declared", "a pulse is timed from too late", "short pulses", "too lenient"],
)
def test_recovery_is_no_blanket_pardon(compile_text, old, new, recovers):
    driver = compile_text((GOOD / "retrying.c").read_text().replace(old, new))
    with pytest.raises(FirmwareFailure, match=r"s2c\.t_|did not start again|intent"):
        driver.check("backlight_set(n)", **CODES, recovers=recovers)


@parts("aat1402")
def test_a_class_that_polls_the_clock_and_other_calls_before_it(compile_text):
    source = """
        #include <Arduino.h>
        struct Light {
            Light() { pinMode(4, OUTPUT); }
            void rest() { for (auto began = millis(); millis() - began < 2;); }
            void off() { digitalWrite(4, LOW); %s }
            void set(byte n) {
                cli();
                while (n--) digitalWrite(4, LOW), digitalWrite(4, HIGH);
                sei();
                rest();
            }
        } light;
    """
    options = {**CODES, "n": st.integers(1, 3), "others": ["light.off()"]}
    compile_text(source % "rest();", "a.cpp", pin_write="1us").check(
        "light.set(n)", **options, examples=30
    )
    with pytest.raises(FirmwareFailure, match=r"light.off\(\), then"):
        compile_text(source % "", "b.cpp", pin_write="1us").check("light.set(n)", **options)
    with pytest.raises(FirmwareFailure, match="the code is 0"):
        compile_text(source.replace("OUTPUT", "INPUT") % "", "c.cpp").check(
            "light.set(n)", **options
        )


@parts("aat2400")
def test_arduino_spi_reads_back_and_a_wrong_mode_is_found(compile_text):
    source = """
        #include <SPI.h>
        void setup() {
            SPI.begin(); digitalWrite(10, HIGH); pinMode(10, OUTPUT); pinMode(4, OUTPUT); \
digitalWrite(4, HIGH);
        }
        byte access(byte address, byte value) {
            byte frame[] = {address, 0x40, value};
            SPI.beginTransaction(SPISettings(2000000, MSBFIRST, SPI_MODE%d));
            digitalWrite(10, LOW);
            SPI.transfer(frame, 3);
            digitalWrite(10, HIGH);
            return frame[2];
        }
    """

    def check(mode):
        driver = compile_text(
            source % mode, "a.ino", pins={"en": 4, "cs": 10}, setup="setup()", address=0xB6
        )
        call = "access(0xB6, n); assert(access(0xB7, 0) == n)"
        driver.check(call, **BYTES, intent=lambda chip, n: chip.register("GS1_LSB") == n)

    check(0)
    with pytest.raises(FirmwareFailure):
        check(1)


@parts("aat2822")
def test_analog_write_dims(compile_text):
    source = "#include <Arduino.h>\nvoid setup(void) { pinMode(4, OUTPUT); digitalWrite(4, HIGH); }"
    driver = compile_text(source, pins={"pwm": 3, "wen": 4}, setup="setup()")
    with pytest.raises(FirmwareFailure, match=r"pwm\.frequency"):
        driver.check("hil_pwm(3, 900000, 1, 2)", intent=lambda chip: True)

    def follows_the_duty(chip, n):
        return chip.current("WLED") == pytest.approx(chip.datasheet.full_scale * n / 255, rel=0.15)

    assert driver.check(
        "analogWrite(3, n)", n=st.integers(64, 200), intent=follows_the_duty, examples=10
    ).runs


@parts("aat2822", "aat3195-3")
def test_a_slow_timer_is_judged(compile_text, datasheet):
    line, hertz, high, rule = (
        ("pwm", 30, 1, "pwm.duty") if datasheet.part == "aat2822" else ("en", 100, 30, "pwm.t_low")
    )
    with pytest.raises(FirmwareFailure, match=rf"^hil_pwm\(.*\): {rule}"):
        compile_text('#include "hil.h"', pins={line: 3}).check(
            f"hil_pwm(3, {hertz}, {high}, 100)", intent=lambda chip: True, examples=1
        )


@parts("aat2822")
def test_a_rule_that_only_warns_is_shown(compile_text):
    driver = compile_text('#include "hil.h"', pins={"en": 1, "wen": 2})
    with pytest.warns(UserWarning, match=r"seq\.enables"):
        driver.check(
            "hil_pin_write(1, 1); hil_pin_write(2, 1)", intent=lambda chip: True, examples=1
        )


@parts("aat1402")
def test_a_release_build_keeps_the_asserts_of_the_test(compile_text):
    with pytest.raises(FirmwareFailure, match="Aborted"):
        compile_text("", flags=["-DNDEBUG"]).check("assert(0)", intent=lambda chip: True)


@parts("aat1402")
def test_the_masked_time_is_limited(firmware):
    with pytest.raises(
        FirmwareFailure, match=r"^backlight_set\(25\): interrupts are masked for 102.5 us"
    ):
        firmware.compile(GOOD / "masked.c", pins={"en": 4}).check(
            "backlight_set(n)", **CODES, max_masked="100 us"
        )


@parts("aat1402")
@pytest.mark.parametrize("seed", range(4))
def test_a_stale_cache_is_found_at_any_seed(firmware, bench, monkeypatch, seed):
    monkeypatch.setattr(bench, "seed", seed)
    driver = firmware.compile(GOOD / "masked.c", pins={"en": 4}, declare="int last")
    with pytest.raises(FirmwareFailure, match=r"then backlight_set\(0\), then"):
        driver.check("if (n != last) backlight_set(last = n)", others=["backlight_set(0)"], **CODES)


@parts("aat1402")
@pytest.mark.parametrize("seed", range(1, 4))
def test_the_scenario_has_the_fewest_calls_at_any_seed(firmware, bench, monkeypatch, seed):
    monkeypatch.setattr(bench, "seed", seed)
    driver = firmware.compile(
        GOOD.parent / "faulty/no_latch_wait.c", pins={"en": 4}, setup="setup()"
    )
    with pytest.raises(FirmwareFailure, match=r"^backlight_set\(1\), then backlight_set\(1\):"):
        driver.check("backlight_set(n)", **CODES)


@parts("aat1402")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"intent": lambda chip, n: None}, "returned None"),
        ({"intent": lambda chip, n: [False]}, "True or False"),
        ({"max_masked": 50}, "50 is 50 s"),
        ({"interupts": ("1us", "2us")}, "no option of check"),
        ({"interrupts": "5 us"}, "the shortest and the longest"),
        ({"allow": ["s2c.low"]}, "did you mean s2c.t_low"),
        ({"n": st.text()}, "must be integers"),
    ],
)
def test_a_mistake_in_the_test_is_named(firmware, options, message):
    with pytest.raises(HilError, match=message):
        firmware.compile(GOOD / "masked.c", pins={"en": 4}).check(
            "backlight_set(n)", **{**CODES, **options}
        )
