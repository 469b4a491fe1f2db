"""Wide registers, group addresses, the general call, commands and BCD, wherever a file is used."""

import pytest

from hil import I2cMessage, check, datasheet, decode
from hil.analysis.judging import Analysis
from hil.analysis.opening import CaptureFile
from hil.benches.bench import Bench
from hil.benches.emulator.backend import Emulator
from hil.benches.emulator.replay import replay
from hil.chips.models.base import Corner
from hil.errors import InputError, Refused
from tests.support.commands import run
from tests.support.example_chips import CHIPS
from tests.support.load_pulses import pulsed
from tests.support.register_kinds import CASES, sheet_of, trace_of, write_part


def failed(result):
    return {rule for rule, tally in result.rules.items() if tally.violations}


def texts(sheet, script):
    return [event.text for event in decode(trace_of(script), chip=sheet)]


def emulated(sheet):
    return Bench(Emulator("emulator", Corner.TYP, None), sheet)


@pytest.mark.parametrize(("part", "script", "rules"), CASES)
def test_the_rules_that_fail(tmp_path, part, script, rules):
    assert failed(check(trace_of(script), chip=sheet_of(part, tmp_path))) == set(rules.split())


@pytest.mark.parametrize(("part", "script", "rules"), CASES)
def test_a_replay_differs_only_where_the_chip_is_at_fault(tmp_path, part, script, rules):
    result = replay(CaptureFile(trace_of(script), {}), sheet_of(part, tmp_path))
    assert bool(result.differences) == (rules in ("reg.readback", "reg.default", "dev.nack"))


@pytest.mark.parametrize(("part", "script", "rules"), CASES)
def test_bulk_writes_change_no_result(tmp_path, monkeypatch, part, script, rules):
    def outcome():
        result = check(trace_of(script), chip=sheet_of(part, tmp_path))
        counts = {rule: (tally.count, tally.violations) for rule, tally in result.rules.items()}
        return counts, result.devices, result.notes

    in_bulk = outcome()
    monkeypatch.setattr("hil.chips.protocols.bulk_writes._has_simple_addressing", lambda _: False)
    assert outcome() == in_bulk


def test_each_wide_register_is_one_number(tmp_path):
    result = check(trace_of("51:00 11 22 33 44 55 66 77"), chip=sheet_of("mixed", tmp_path))
    registers = result.devices[0]["registers"]
    assert registers == {"A": 0x11, "BIG": 0x2233, "LITTLE": 0x665544, "B": 0x77}


def test_a_partial_read_shows_its_bytes_and_leaves_the_value_unknown(tmp_path):
    sheet = sheet_of("lm75", tmp_path)
    assert texts(sheet, "48:00, 48<E7 00, 48<19") == [
        "48h: read TEMP = 0xE700: TEMP_HALVES -50",
        "48h: read TEMP = 0x19??",
    ]
    result = check(trace_of("48:00, 48<E7 00, 48<19"), chip=sheet)
    assert result.devices[0]["registers"]["TEMP"] is None


def test_a_group_write_reaches_only_devices_that_the_capture_shows(tmp_path):
    result = check(trace_of("51:00 01, 70:03 55, 53:00 02"), chip=sheet_of("mixed", tmp_path))
    assert {each["address"]: each["registers"]["B"] for each in result.devices} == {
        0x51: 0x55,
        0x53: 0x55,
    }


def test_group_writes_alone_give_a_device_with_no_address(tmp_path):
    sheet = sheet_of("mixed", tmp_path)
    [device] = check(trace_of("70:03 55"), chip=sheet).devices
    assert device["address"] is None
    assert texts(sheet, "70:03 55") == ["group 70h: B = 0x55"]


def test_bcd_is_shown_in_decimal(tmp_path):
    assert texts(sheet_of("ds3231", tmp_path), "68:00 59") == ["SECONDS = 0x59: second 59"]


def test_the_driver_converts_signed_and_bcd_fields():
    with emulated(datasheet("lm75", [CHIPS])).fresh() as chip:
        chip.write({"TOS_HALVES": -51})
        assert chip.read("TOS") == 0xE680
    with emulated(datasheet("ds3231", [CHIPS])).fresh() as chip:
        chip.write({"minute": 59})
        assert chip.read("MINUTES") == 0x59
        assert chip.read("minute") == 59
        with pytest.raises(Refused, match="give 0 to 79"):
            chip.write({"minute": 80})


def test_the_emulated_pca9685_takes_a_prescaler_only_in_sleep():
    bench = emulated(datasheet("pca9685", [CHIPS]))
    with bench.fresh() as chip:
        bench.allow("reg.read_only")
        chip.write({"PRE_SCALE": 0x79})
        chip.write({"SLEEP": 0})
        chip.write({"PRE_SCALE": 0x03})
        assert chip.read("PRE_SCALE") == 0x79


def test_every_emulated_chip_on_a_bus_takes_a_group_write(tmp_path):
    bench = emulated(sheet_of("mixed", tmp_path))
    with bench.fresh([0x51, 0x52]):
        bench.i2c(I2cMessage(0x70, b"\x03\x55"))
        for address in (0x51, 0x52):
            _, reply = bench.i2c(I2cMessage(address, b"\x03"), I2cMessage(address, read=1))
            assert reply.data == b"\x55"


def test_the_emulated_chip_answers_no_read_of_a_group(tmp_path):
    bench = emulated(sheet_of("mixed", tmp_path))
    with bench.fresh():
        [reply] = bench.i2c(I2cMessage(0x70, read=1))
        assert not reply.acknowledged


def test_the_driver_sends_a_command_as_its_code_is_written(tmp_path):
    with emulated(sheet_of("radio", tmp_path)).fresh() as chip:
        chip.write({"CONFIG": 0x33})
        chip.command("WIPE")  # With the write bit added, it would be FLUSH.
        assert chip.read("CONFIG") == 0x08


@pytest.mark.parametrize("rests_at", [0, 1])
@pytest.mark.parametrize("piece_length", [700, 13_000, 10**9])
def test_a_max7219_takes_the_bits_before_a_load_pulse(rests_at, piece_length):
    pieces = pulsed("0C01", "0A07", rests_at=rests_at).split(piece_length)
    result = Analysis(datasheet("max7219", [CHIPS]), pieces).result()
    assert result.verdict == "pass"
    assert result.devices[0]["registers"]["SHUTDOWN"] == 1
    assert result.devices[0]["registers"]["INTENSITY"] == 7


def test_a_max7219_loads_only_the_last_bits_on_a_shared_bus():
    result = check(pulsed("FFF0A07"), chip=datasheet("max7219", [CHIPS]))
    assert result.verdict == "pass"
    assert result.devices[0]["registers"]["INTENSITY"] == 7


def test_a_load_pulse_after_too_few_bits_fails():
    assert failed(check(pulsed("0A"), chip=datasheet("max7219", [CHIPS]))) == {"reg.incomplete"}


def test_the_emulated_max7219_shifts_while_load_is_high():
    bench = emulated(datasheet("max7219", [CHIPS]))
    with bench.fresh():
        bench.play(pulsed("0C01", "FFF0A0F"))
        assert bench.current("SEGMENT").value == pytest.approx(0.03875, rel=0.01)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("default = 0x1234", "default = 0x12345", "BIG.default.*16 bits"),
        ("BIG[15:4]", "BIG[16:4]", "top.bits"),
        ("signed = true", "signed = true, bcd = true", "top.bcd"),
        ("[0x70]", "[0xE0]", "seven bits, which is 0x70"),
        ("[0x70]", "[0x51]", "under `addresses` too"),
        ("bytes = 2", 'bytes = 2, mirrors = "A"', "another number of `bytes`"),
    ],
)
def test_a_mistake_names_its_key(tmp_path, old, new, said):
    path = write_part("mixed", tmp_path) / "datasheet.toml"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=said):
        datasheet("mixed", [tmp_path])


@pytest.mark.slow
@pytest.mark.parametrize("part", ["mixed", "radio", "paired"])
def test_the_generic_suites_pass(tmp_path, part):
    folder = write_part(part, tmp_path)
    done = run("hil", "test", part, "--chip-path", folder, "--nominal", "--", "-n0")
    assert done.returncode == 0, done.stdout


def test_a_general_call_that_resets_the_chip_is_no_other_devices_frame(tmp_path):
    result = check(trace_of("00:06"), chip=sheet_of("mixed", tmp_path))
    assert [note for note in result.notes if "other devices" in note] == []
