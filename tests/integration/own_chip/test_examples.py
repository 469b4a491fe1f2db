"""The parts in examples/chips: their files alone, and captures of the real things."""

import json

import pytest

from hil import I2cMessage, datasheet
from hil.benches.bench import Bench
from hil.benches.emulator.backend import Emulator
from hil.chips.models.base import Corner
from tests.support.commands import hil, run
from tests.support.example_chips import CHIPS, follow, writes
from tests.support.paths import PUBLIC, ROOT, needs_public_captures
from tests.support.traces import code, i2c_trace, s2c_trace, spi_trace

ADXL345 = [
    "--samplerate",
    "2MHz",
    *(f"--map={role}={n}" for n, role in enumerate(["clk", "mosi", "miso", "cs"])),
]


# By part: the acknowledges and the bytes that agree, as the manual gives them.
AGREED = {
    "rtc8564": (21590, 29018),
    "mcp23017": (388, 0),
    "ad5258": (85, 375),
    "cc1101": (0, 5),
    "adxl345": (0, 0),
    "ds3231": (12, 0),
}


def on(command, capture, part, *options):
    more = ADXL345 if part == "adxl345" else []
    return json.loads(
        hil(
            command, capture, "--chip", part, "--chip-path", CHIPS, "--format=json", *more, *options
        ).stdout
    )


def captures_of(part):
    return sorted((PUBLIC / "public/sigrok-dumps").rglob(f"*{part.removeprefix('rtc')}*.sr"))


def failed(report):
    return {rule["id"] for rule in report["rules"] if rule["verdict"] in ("fail", "warn")}


@pytest.mark.slow
@needs_public_captures
@pytest.mark.parametrize("part", AGREED)
def test_real_captures_raise_no_false_alarm_and_replay_as_the_real_chips_did(part):
    reports = []
    for capture in captures_of(part):
        # That host writes all ones to the test bits, whereupon the clock stops acknowledging.
        expected = {"dev.nack", "i2c.stray_clock"} if "_ff_" in capture.name else set()
        assert failed(on("check", capture, part)) == expected, capture
        reports.append(on("replay", capture, part))
    differences = [
        (each["kind"], each["register"]) for report in reports for each in report["differences"]
    ]
    # The one difference is that missing acknowledge, as the emulated clock has no test mode.
    assert differences == ([("ack", "TIMER")] if part == "rtc8564" else [])
    assert (
        tuple(sum(report[kind]["agree"] for report in reports) for kind in ("acks", "bytes"))
        == AGREED[part]
    )


@needs_public_captures
def test_the_three_mistakes_of_the_max7219_capture():
    [capture] = captures_of("max7219")
    assert failed(on("check", capture, "max7219")) == {
        "reg.incomplete",
        "spi.framing",
        "reg.unknown",
    }


@pytest.mark.slow
def test_the_generic_suites_pass_on_every_example_and_every_starter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    buses = ["i2c", "spi", "s2cwire", "as2cwire", "pwm"]
    assert [
        hil("chips", "--new", f"my{bus}", "--bus", bus).returncode for bus in [*buses, "pwm"]
    ] == [0] * 5 + [2]
    parts = [
        *(f"my{bus}" for bus in buses),
        *(path.name for path in CHIPS.iterdir() if path.is_dir()),
    ]
    done = run("hil", "test", *parts, "--chip-path", tmp_path, "--chip-path", CHIPS, "--strict")
    assert done.returncode == 0, done.stdout
    assert [line.split()[1] for line in done.stdout.splitlines()[-len(parts) :]] == ["pass"] * len(
        parts
    )


def test_a_pointer_moves_only_with_its_flag_and_wraps_as_the_flags_say():
    def levels(frame):
        registers = follow("pca9633", writes(0x62, frame), fresh="yes")[1][0]["registers"]
        return [registers[name] for name in ("PWM0", "PWM1", "PWM3", "GRPPWM")]

    assert levels("020102") == [2, 0, 0, 255]
    assert levels("820102") == [1, 2, 0, 255]
    assert levels("850102") == [0, 0, 1, 2]
    assert levels("A50102") == [2, 0, 1, 255]


def test_a_current_is_the_product_of_its_levels_while_its_enables_hold():
    def current(*frames):
        return follow("pca9633", writes(0x62, "0280", "0640", *frames), fresh="yes")[1][0][
            "current_ma"
        ]["LED0"]

    assert [current("0000", f"080{mode}") for mode in range(4)] == [0, 20, 10, 2.5]
    assert current("0802") == 0


def test_values_across_registers_and_writes_to_a_whole_row():
    texts, [device], _ = follow(
        "pca9685", writes(0x40, "0020", "0600010009", "FD10", "0909"), fresh="yes"
    )
    assert "40h: LED0_OFF_H = 0x09: LED0_FULL_OFF 0, LED0_OFF 2304, LED0 10.00 mA" in texts
    assert device["current_ma"]["LED0"] == 10
    assert device["current_ma"]["LED1"] == 0
    assert device["fields"]["LED0_ON"] == 256


def test_a_mirror_reads_its_source_only_where_the_pins_are_outputs():
    def broken(answer):
        def draw(master):
            for data in (b"\x00\xf0", b"\x14\x05", b"\x12"):
                master.transfer(I2cMessage(0x20, data))
            master.start()
            master.write(0x41)
            for shift in range(7, -2, -1):
                master.bit(1 if shift < 0 else answer >> shift & 1)
            master.stop()

        return follow("mcp23017", i2c_trace(draw=draw))[2]

    assert broken(0xA5) == set()
    assert broken(0xA4) == {"reg.readback"}


def test_a_refusal_is_excused_only_while_the_chip_may_be_busy():
    def broken(register, pause):
        def draw(master):
            master.transfer(I2cMessage(0x1A, bytes([register, 1])))
            master._wait(pause)
            master._answers = False
            master.transfer(I2cMessage(0x1A))

        return follow("ad5258", i2c_trace(draw=draw))[2]

    assert broken(0x20, 5e-3) == set()
    assert broken(0x20, 50e-3) == {"dev.nack"}
    assert broken(0x00, 5e-3) == {"dev.nack"}
    assert follow("rtc8564", i2c_trace(I2cMessage(0x51), answers=False))[2] == {"dev.nack"}


def test_each_chip_of_a_chain_takes_its_word():
    _, devices, broken = follow("max7219", spi_trace("0A030A07"), chain=2)
    assert [device["registers"]["INTENSITY"] for device in devices] == [7, 3]
    assert broken == set()


def test_one_wire_parts():
    assert (
        follow(
            "ktd253", s2c_trace((0, 4e-3), (1, 1e-3), *code(3, rest=0.3e-3), *code(2, rest=5e-6))
        )[1][0]["code"]
        == 6
    )
    texts, [device], broken = follow("aat1290", s2c_trace(*code(17), *code(7), *code(19), *code(3)))
    assert texts[-1] == "MOVIE_CONFIG = 0x03: MOVIE_MODE on, LED 260.00 mA"
    assert device["current_ma"] == {"LED": 260}
    assert broken == set()
    assert follow("aat1290", s2c_trace(*code(17), *code(25), *code(1)))[2] == {
        "reg.incomplete",
        "reg.unknown",
    }


LATCHED = (
    (ROOT / "examples/own_chip/glowworm/datasheet.toml")
    .read_text()
    .replace("[sinks]", 'UPDATE = { address = 0x03, updates = true, source = "T" }\n[sinks]')
)


def own(tmp_path, text):
    (tmp_path / "datasheet.toml").write_text(text)
    return tmp_path


def test_an_update_latch(tmp_path):
    path = own(tmp_path, LATCHED)
    currents = [
        follow("glowworm", writes(0x2A, "000001", *more), path, fresh="yes")[1][0]["current_ma"][
            "HEAD"
        ]
        for more in ([], ["0300"])
    ]
    assert currents == [0, 20]
    bench = Bench(Emulator("emulator", Corner.TYP, None), datasheet("glowworm", [path]))
    with bench.fresh() as chip:
        chip.turn_on()
        chip.write({"LEVELS": 0x22})
        assert bench.current("HEAD").value == pytest.approx(0.02)
        chip.write({"UPDATE": 0})
        assert bench.current("HEAD").value == pytest.approx(0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        'bus = "spi", write_bit = 0x80',
        'bus = "i2c", addresses = [0x2A], register_byte = false',
        'bus = "spi", readable = false',
    ],
)
def test_the_suites_pass_with_a_write_flag_no_register_byte_or_no_reads(tmp_path, keys):
    rows = (
        (ROOT / "examples/own_chip/glowworm/datasheet.toml")
        .read_text()
        .replace('bus = "i2c", addresses = [0x2A]', keys)
    )
    gone = ("address", '"i2c.') if "spi" in keys else ("register-access", "bursts")
    text = "\n".join(line for line in rows.splitlines() if not line.startswith(gone))
    text += '\n"spi.t_su_sdi" = { row = "t", min = "20 ns" }' * ("spi" in keys)
    done = run(
        "hil", "test", "glowworm", "--chip-path", own(tmp_path, text), "--nominal", "--", "-n0"
    )
    assert done.returncode == 0, done.stdout


def test_the_driver_takes_fields_and_their_codes():
    bench = Bench(Emulator("emulator", Corner.TYP, None), datasheet("adxl345", [CHIPS]))
    with bench.fresh() as chip:
        chip.write({"RANGE": "8 g", "MEASURE": 1})
        assert chip.read("DATA_FORMAT") == 2
        assert chip.read("RANGE") == 2
        assert chip.read("POWER_CTL") == 8


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "enable_pin = true",
            "enable_pin = true, write_bit = 0x80",
            "interface.write_bit`: it is for a part on spi",
        ),
        ('bus = "i2c"', 'bus = "i3c"', "i2c, spi, s2cwire"),
        ("enable_pin = true", 'enable_pin = true, burst = "pair"', "pairs, sequential"),
        (
            "enable_pin = true",
            "enable_pin = true, wrap = [{ after = 9, to = 0 }]",
            "interface.wrap",
        ),
        ('"SWITCHES[1]"', '"SWITCHES[1]=bright"', "sinks.TAIL.enable"),
        ("updates = true", 'mirrors = "LEVEL"', "LEVELS"),
        (
            'max = "21.5 mA"',
            'max = "21.5 mA", conditions = { supply = ["8 V", "9 V"] }',
            "conditions.supply",
        ),
        ('max = "21.5 mA"', 'max = "21.5 mA", conditions = { mode = "fsat" }', "conditions.mode"),
    ],
)
def test_a_mistake_names_its_key_and_the_choices(tmp_path, old, new, message):
    done = hil("chips", "glowworm", "--chip-path", own(tmp_path, LATCHED.replace(old, new)))
    assert done.returncode == 2, done.stderr
    assert message in done.stderr
