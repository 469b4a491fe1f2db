"""Drivers built as real AVR images."""

import numpy as np
import pytest
from hypothesis import strategies as st

import hil
from hil import FirmwareFailure, InputError, parts
from hil.formats.detect import open_capture
from hil.trace.trace import join
from tests.support.commands import run, tool
from tests.support.firmware import CODES, finding, sketch

FEW_CODES = CODES | {"n": st.sampled_from([1, 2, 32])}


@parts("aat1402")
@pytest.mark.parametrize(
    ("text", "scenario"),
    [
        (sketch().replace("delayMicroseconds(2)", ""), None),
        (sketch().replace("noInterrupts();", ""), "us interrupt after edge"),
        (
            sketch(before="volatile int scaled = n * 2000; n = scaled / 2000"),
            r"^set\(32\): the intent",
        ),
        (sketch(inside="volatile float x = 2.2; x = pow(x, x)"), "s2c.t_low"),
        (
            sketch(before="Serial.begin(9600)", inside='Serial.print("one more pulse")'),
            "s2c.t_low|did not return",
        ),
        (
            sketch(wait="for (unsigned long end = micros() + 560; micros() < end;)"),
            "with the clock wrapping",
        ),
        (sketch(wait="for (unsigned long began = micros(); micros() - began < 560;)"), None),
    ],
)
def test_what_only_the_real_image_shows(compile_text, text, scenario):
    with finding(scenario):
        compile_text(text, "a.ino", setup="setup()", board="uno").check("set(n)", **FEW_CODES)


@parts("aat2400")
def test_the_images_spi_reads_back(compile_text):
    source = """
        #include <SPI.h>
        void setup() { SPI.begin(); pinMode(4, OUTPUT); digitalWrite(4, HIGH); delay(1); }
        byte access(byte address, byte value) {
            digitalWrite(SS, LOW), SPI.transfer(address), SPI.transfer(0), \
value = SPI.transfer(value);
            return digitalWrite(SS, HIGH), value;
        }
    """
    driver = compile_text(
        source, "a.ino", pins={"en": 4, "cs": 10}, setup="setup()", address=0xA0, board="uno"
    )
    options = {
        "n": st.integers(1, 3),
        "intent": lambda chip, n: chip.register("DOT1") == n,
        "examples": 1,
    }
    driver.check("access(0xA0, n); assert(access(0xA1, 0) == n)", **options)
    with finding("aborted"):
        driver.check("access(0xA0, n); assert(access(0xA1, 0) != n)", **options)


@parts("aat2822")
def test_the_images_timer_dims(compile_text):
    def follows_the_duty(chip, n):
        return chip.current("WLED") == pytest.approx(chip.datasheet.full_scale * n / 255, rel=0.15)

    driver = compile_text(
        "",
        "a.ino",
        pins={"pwm": 3, "wen": 4},
        setup="pinMode(4, OUTPUT); digitalWrite(4, 1)",
        board="uno",
    )
    assert driver.check(
        "analogWrite(3, n)", n=st.sampled_from([64, 200]), intent=follows_the_duty, examples=1
    ).runs


PROGRAM = """
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include <util/delay.h>
#include "avr_mcu_section.h"
AVR_MCU(F_CPU, "atmega328p");
AVR_MCU_VCD_FILE("simavr.vcd", 1000);
const struct avr_mmcu_vcd_trace_t traces[] _MMCU_ = {{AVR_MCU_VCD_SYMBOL("en"), \
.mask = 16, .what = (void *)&PORTD}};
void __attribute__((noinline)) begin(void) { DDRD = 16; }
void __attribute__((noinline)) set(int n) {
    for (volatile int k = 0; k < n; k++) {
        PORTD = 0;
        for (volatile long wait = k % 5; wait >= 0; wait--);
        PORTD = 16;
    }
    _delay_us(550);
}
int main(void) {
    begin();
    for (int n = 5; n < 33; n += 9) set(n);
    PORTD = 0, _delay_ms(1);
    cli();
    for (;;) sleep_mode();
}
"""


@pytest.fixture
def own_build(tmp_path):
    (tmp_path / "app.c").write_text(PROGRAM)
    flags = ["-mmcu=atmega328p", "-DF_CPU=16000000", "-Os", "-I/usr/include/simavr/avr"]
    done = run(
        tool("avr-gcc"),
        *flags,
        "-Wl,--section-start=.mmcu=0x910000",
        "app.c",
        "-o",
        "app.elf",
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    return tmp_path / "app.elf"


@parts("aat1402")
def test_an_own_image_is_called_by_its_symbols(firmware, own_build):
    image = firmware.image(own_build, pins={"en": 4}, setup="begin()")
    assert image.check("set(n)", **CODES).runs > 32
    with pytest.raises(InputError, match="no function dim"):
        image.check("dim(n)", **CODES)
    with pytest.raises(InputError, match="no ELF file"):
        firmware.image(own_build.with_suffix(".c"))
    with pytest.raises(FirmwareFailure, match="no line of the chip moved"):
        firmware.image(own_build, pins={"en": 5}).run("1 ms")


@parts("aat1402")
def test_an_image_runs_by_itself_with_the_timing_that_simavr_gives(firmware, own_build):
    trace = firmware.image(own_build, pins={"en": 4}).run(
        "6 ms", intent=lambda chip: chip.code == 0
    )
    assert [event.code for event in hil.decode(trace, chip="aat1402") if event.kind == "latch"] == [
        5,
        14,
        23,
        32,
    ]
    run(tool("simavr"), own_build, cwd=own_build.parent)
    with open_capture(own_build.with_name("simavr.vcd")) as capture:
        theirs = join(list(capture.logic({"en": capture.channels[0]})))
    cycles = [
        np.round(np.diff(each["en"].edges) * each.timebase.tick * 16e6).tolist()
        for each in (trace, theirs)
    ]
    assert cycles[0] == cycles[1]
    assert len(cycles[0]) == 147
