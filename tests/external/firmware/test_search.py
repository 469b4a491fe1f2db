"""What a check finds with no luck.

One drawn scenario is allowed, so all of it comes from the listed ones.
"""

import pytest
from hypothesis import strategies as st

from hil import parts
from tests.support.firmware import CODES, STEPS, finding, sketch

WIRE = """
#include <Wire.h>
int last = -1;
void setup() { pinMode(4, OUTPUT); digitalWrite(4, HIGH); delay(1); BEGIN; }
bool send(byte at, byte value) {
    Wire.beginTransmission(0x36), Wire.write(at), Wire.write(value);
    return !Wire.endTransmission();
}
void set(int n) { SET; }
"""


def wire(body="send(0, n)", begin="Wire.begin()"):
    return WIRE.replace("SET", body).replace("BEGIN", begin)


@parts("aat1402")
@pytest.mark.parametrize(
    ("text", "scenario"),
    [
        (sketch(), None),
        (
            sketch(wait="cli(); delay(5); sei()"),
            "delay.. for over a millisecond with interrupts masked",
        ),
        (
            "#include <EEPROM.h>\n#include <util/atomic.h>\nint index = B0101;\n"
            + sketch(
                before="EEPROM.put(index, n); byte status = SREG; cli(); SREG = status"
            ).replace("noInterrupts(); for", "ATOMIC_BLOCK(ATOMIC_RESTORESTATE) for"),
            None,
        ),
        (sketch(before="n &= 31"), r"^set\(32\): the intent"),
        (
            sketch(inside="static int pulses; if (++pulses == 23) interrupts(), noInterrupts()"),
            "us interrupt after edge",
        ),
        (sketch(before="static byte calls; if (!++calls) return"), "more steps.*the intent"),
        (
            sketch(wait="for (unsigned long end = micros() + 550; micros() < end;)"),
            "with the clock wrapping",
        ),
        (sketch(wait="for (unsigned long began = micros(); micros() - began < 550;)"), None),
        (sketch(wait="for (uint32_t began = micros(); micros() - began < 550;)"), None),
        (
            sketch(wait="cli(); for (auto began = millis(); millis() - began < 2;); sei()"),
            "millis.. with interrupts masked",
        ),
        (
            sketch(before="static int seen[32]; seen[n] = 1"),
            r"^set\(32\): the driver has undefined behaviour: .*index 32",
        ),
        (
            sketch(before="char *text = (char *)malloc(20); memset(text, 0, n)"),
            r"^set\(21\).*heap-buffer-overflow",
        ),
        (
            sketch().replace("delayMicroseconds(2)", "for (volatile int k = 9; k--;)"),
            "counted loop.*pin_write",
        ),
        (
            sketch(
                before="Serial.receive(n); String said = String(n) + 'x'; "
                "n = Serial.parseInt() + said.indexOf('y') + 1"
            ),
            None,
        ),
    ],
)
def test_a_small_fault_is_found_and_its_correct_twin_passes(compile_text, text, scenario):
    with finding(scenario):
        most = 3 if "micros()" in text else 32  # Polling the clock is slow.
        explored = compile_text(text, "a.ino", setup="setup()").check(
            "set(n)", **CODES | {"n": st.integers(1, most)}
        )
        assert f"all {most} values of the arguments" in explored.whole


@parts("aat2400")
def test_one_value_in_4096(compile_text):
    source = """
        #include "hil.h"
        void set(int n) { uint8_t frame[] = {0xA0, 0x40, n, n == 2999 ? 0 : n >> 8}; \
hil_spi_transfer(frame, 0, 4); }
    """
    with finding(r"^set\(2999\): the intent"):
        compile_text(source, setup="hil_pin_write(4, 1); hil_delay_ms(1)", address=0xA0).check(
            "set(n)",
            n=st.integers(4, 4091),
            intent=lambda chip, n: chip.register("GS1") == n,
            examples=1,
        )


@parts("aat1236")
@pytest.mark.parametrize("board", [{}, {"board": "uno"}])
@pytest.mark.parametrize(
    ("text", "options", "scenario"),
    [
        (wire(begin=""), {}, "Wire.begin|f_scl"),
        (
            wire("if (n != last) send(0, last = n)"),
            {"faults": ["nack"]},
            r"^set\(0\) with a NACK in transfer 1, then set\(0\)",
        ),
        (
            wire("if (n != last && send(0, n)) last = n"),
            {"faults": ["nack", "heat", "warm-reset"]},
            None,
        ),
    ],
)
def test_a_bus_must_be_begun_and_a_nack_handled(compile_text, board, text, options, scenario):
    with finding(scenario):
        compile_text(text, "a.ino", setup="setup()", **board).check("set(n)", **STEPS, **options)


@parts("aat1236")
def test_wire_needs_interrupts(compile_text):
    with finding(r"^set\(0\): the driver uses Wire with interrupts masked"):
        compile_text(wire("cli(); send(0, n); sei()"), "a.ino", setup="setup()").check(
            "set(n)", **STEPS
        )


@parts("aat1402")
def test_a_warm_reset_finds_the_chip_lit(compile_text):
    source = """
        #include "hil.h"
        int lit;
        void off(void) { if (lit || ALWAYS) hil_pin_write(4, 0), hil_delay_ms(1); }
        void set(int n) { if (n) hil_pin_write(4, 1), hil_delay_ms(1); else off(); lit = n; }
    """
    options = {
        "n": st.integers(0, 1),
        "intent": CODES["intent"],
        "faults": ["warm-reset"],
        "examples": 1,
    }
    compile_text(source, flags=["-DALWAYS=1"]).check("set(n)", **options)
    with finding(r"^set\(1\), then a warm reset, then set\(0\)"):
        compile_text(source, flags=["-DALWAYS=0"]).check("set(n)", **options)


@parts("aat2400")
def test_heat_clears_what_a_driver_remembers(compile_text):
    source = """
        #include "hil.h"
        int last;
        void set(int n) {
            uint8_t frame[] = {0xA0, 0xC0, n};
            if (n != last || ALWAYS) hil_spi_transfer(frame, 0, 3);
            last = n;
        }
    """

    def check(always):
        driver = compile_text(
            source,
            setup="hil_pin_write(4, 1); hil_delay_ms(1)",
            address=0xA0,
            flags=[f"-DALWAYS={always}"],
        )
        driver.check(
            "set(n)",
            n=st.integers(1, 3),
            intent=lambda chip, n: chip.register("CTL1") == n,
            faults=["heat"],
            examples=1,
        )

    check(1)
    with finding("then a spell of overheating, then"):
        check(0)


@parts("aat1402")
@pytest.mark.parametrize("board", [{}, {"board": "uno"}])
@pytest.mark.parametrize(
    ("guard", "scenario"), [("", r"with tick\(\) (at the start|after edge)"), ("if (!busy)", None)]
)
def test_a_handler_may_come_in_a_call(compile_text, board, guard, scenario):
    text = sketch(before="busy = 1", wait="delayMicroseconds(550); busy = 0").replace(
        "noInterrupts();", ""
    )
    text = f"volatile bool busy;\n{text}void tick() {{ {guard} pulse(); }}"
    with finding(scenario):
        driver = compile_text(text, "a.ino", setup="setup()", **board)
        driver.check("set(n)", **CODES | {"n": st.integers(2, 4)}, isr="tick()", interrupts=None)


@parts("aat1236")
@pytest.mark.parametrize(
    ("release", "scenario"),
    [("hil_pin_write(2, 1)", "drives sda high while"), ("hil_pin_release(2)", None)],
)
def test_a_pin_may_not_fight_the_chip(compile_text, release, scenario):
    source = """
        #include "hil.h"
        void sda(int level) { \
hil_delay_ns(300); if (level) RELEASE; else hil_pin_write(2, 0); hil_delay_us(5); }
        void scl(int level) { hil_pin_write(3, level); if (level) hil_delay_us(5); }
        void put(int byte) { \
for (int bit = 8; bit >= 0; bit--) scl(0), sda((byte << 1 | 1) >> bit & 1), scl(1); }
        void set(int n) { sda(0), put(0x6C), put(0), put(n), scl(0), sda(0), scl(1), sda(1); }
    """
    driver = compile_text(
        source,
        pins={"en": 4, "sda": 2, "scl": 3},
        setup="hil_pin_write(4, 1); hil_delay_ms(1)",
        prelude=f"#define RELEASE {release}",
    )
    with finding(scenario):
        driver.check("set(n)", **STEPS, interrupts=None, faults=["nack"])
