"""A user's part is judged by its own facts, in the real sigrok-cli."""

import shutil

import pytest

from hil import datasheet
from hil.buses.spi import SpiFormat
from hil.buses.waveforms import I2cMessage, I2cTiming, pattern
from hil.errors import InputError
from hil.sigrok.agreement import engine_reports
from hil.sigrok.engine import chip_events
from tests.support.commands import hil, run, tool
from tests.support.example_chips import CHIPS, writes
from tests.support.fictional_chips import FILES
from tests.support.paths import ROOT
from tests.support.traces import code, i2c_trace, pwm, s2c_trace, saved, spi_trace

WRITE = I2cMessage(0x2A, bytes([0x01, 0x03]))
# For each bus: traffic that its fictional part takes, a rule, that rule's limit, and a limit that
# the traffic breaks.
CASES = {
    "i2c": (i2c_trace(WRITE), "i2c.t_low", 'min = "1.3 us"', 'min = "2.1 us"'),
    "spi": (
        spi_trace("0103", format=SpiFormat(3)),
        "spi.f_sclk",
        'max = "5 MHz"',
        'max = "800 kHz"',
    ),
    "s2cwire": (s2c_trace(*code(3)), "s2c.rate", 'max = "450 kHz"', 'max = "210 kHz"'),
    "pwm": (
        pattern("en", [(0, 1e-3), *pwm(6, 20e3, 0.5)]),
        "pwm.frequency",
        'max = "40 kHz"',
        'max = "15 kHz"',
    ),
}


@pytest.fixture(autouse=True)
def sigrok_cli():
    tool("sigrok-cli")


def glowworm(folder, text):
    (folder / "datasheet.toml").write_text(text)
    return datasheet("glowworm", [folder])


def copy_of(family, folder, *edit):
    """A shipped family as a user would copy it, with one edit to its facts."""
    shutil.copytree(ROOT / "hil/families" / family, folder / family)
    facts = folder / family / "datasheet.toml"
    assert edit[0] in facts.read_text()
    facts.write_text(facts.read_text().replace(*edit))
    return folder / family


def broken_rules(sheet, trace):
    return {
        event.fields["rule"]
        for event in chip_events(sheet, [trace.sampled(24e6)])
        if event.kind == "fault"
    }


@pytest.mark.parametrize("bus", CASES)
def test_both_engines_give_one_account_of_good_traffic(tmp_path, bus):
    native, sigrok = engine_reports(glowworm(tmp_path, FILES[bus]), CASES[bus][0].sampled(24e6))
    assert sigrok.events
    assert not sigrok.violations
    assert sigrok == native


@pytest.mark.parametrize(
    ("part", "settings", "trace"),
    [
        ("pca9633", {}, writes(0x62, "820102")),
        ("max7219", {"chain": "2"}, spi_trace("0C010A07")),
        ("aat1290", {}, s2c_trace(*code(17), *code(7), (0, 2e-3))),
        ("ktd253", {}, s2c_trace(*code(3), *code(1, rest=5e-6))),
    ],
    ids=["several addresses", "a chain", "AS2Cwire", "no latch time"],
)
def test_both_engines_give_one_account_of_an_example_part(part, settings, trace):
    native, sigrok = engine_reports(datasheet(part, [CHIPS], **settings), trace.sampled(24e6))
    assert sigrok.events
    assert sigrok == native


@pytest.mark.parametrize("bus", CASES)
def test_a_stricter_limit_is_held(tmp_path, bus):
    trace, rule, limit, stricter = CASES[bus]
    assert broken_rules(glowworm(tmp_path, FILES[bus].replace(limit, stricter)), trace) == {rule}


@pytest.mark.parametrize("bus", CASES)
def test_hil_view_gives_pulseview_the_parts_limits(tmp_path, bus, monkeypatch):
    """A stand-in for PulseView keeps the decoders, and sigrok-cli shows that they know the part."""
    trace, _, limit, stricter = CASES[bus]
    glowworm(tmp_path, FILES[bus].replace(limit, stricter))
    script = tmp_path / "pulseview"
    script.write_text(
        f'#!/bin/sh\ncp -r "$SIGROKDECODE_DIR" {tmp_path}/decoders\ncp "$6" {tmp_path}/setup.pvs\n'
    )
    script.chmod(0o755)
    monkeypatch.setenv("DISPLAY", ":1")
    capture = saved(tmp_path / "a.sr", trace)
    done = hil(
        "view", capture, "--chip", "glowworm", "--chip-path", tmp_path, "--pulseview", script
    )
    assert done.returncode == 0, done.stderr

    top = "aat_pwm" if bus == "pwm" else "glowworm"
    assert f"id={top}\n" in (tmp_path / "setup.pvs").read_text()
    monkeypatch.setenv("SIGROKDECODE_DIR", str(tmp_path / "decoders"))
    assert "glowworm" in run("sigrok-cli", "-P", top, "--show").stdout


def test_a_limit_that_the_part_lacks_is_not_taken_from_the_bus(tmp_path):
    hasty = i2c_trace(WRITE, timing=I2cTiming(start_hold=0.3e-6))
    assert broken_rules(glowworm(tmp_path, FILES["i2c"]), hasty) == set()


@pytest.mark.parametrize(("address", "broken"), [(0x2B, {"i2c.t_low"}), (0x50, set())])
def test_only_frames_for_one_of_the_parts_addresses_are_judged(tmp_path, address, broken):
    text = (
        FILES["i2c"].replace("[0x2A]", "[0x2A, 0x2B]").replace('min = "1.3 us"', 'min = "2.1 us"')
    )
    assert (
        broken_rules(glowworm(tmp_path, text), i2c_trace(I2cMessage(address, WRITE.data))) == broken
    )


@pytest.mark.parametrize("has_sigrok_py", [True, False], ids=["this release", "an earlier release"])
def test_a_copy_of_a_shipped_family_has_its_decoder_with_the_copys_facts(tmp_path, has_sigrok_py):
    folder = copy_of("aat3195", tmp_path, "30.0, 29.0, 28.1,", "30.0, 29.0, 28.5,")
    if not has_sigrok_py:
        (folder / "sigrok.py").unlink()
    events = chip_events(datasheet("aat3195-1", [folder]), [s2c_trace(*code(3)).sampled(24e6)])
    assert [event.text for event in events if event.kind == "latch"] == [
        "3 edges: code 3, 95 %, 28.50 mA"
    ]


def test_an_option_that_a_decoder_refuses_is_an_error_and_not_an_event(tmp_path):
    (tmp_path / "sigrok.py").write_text(
        "from hil.chips.sigrok.stacks import bus_stack\n"
        "def stacks(sheet, lines):\n"
        "    return [bus_stack(sheet, lines).with_options({'address_text': '42'})]\n"
    )
    with pytest.raises(
        InputError, match="the i2c_timing decoder refuses to run: the address cannot be '42'"
    ):
        broken_rules(glowworm(tmp_path, FILES["i2c"]), i2c_trace(WRITE))


def test_a_family_may_choose_its_own_stacks(tmp_path):
    (tmp_path / "sigrok.py").write_text(
        "from hil.chips.sigrok.stacks import Layer, Stack\n"
        "def stacks(sheet, lines):\n"
        "    return [Stack(lines.channels('scl', 'sda'), [Layer('i2c_timing', "
        "{'speed': 'standard'})])]\n"
    )
    assert "i2c.f_scl" in broken_rules(glowworm(tmp_path, FILES["i2c"]), i2c_trace(WRITE))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            "def stacks(sheet, lines): return 1 / 0",
            "stacks() fails for glowworm: ZeroDivisionError",
        ),
        ("def stacks(sheet, lines): return ['i2c']", "stacks() must return a list of Stack"),
        ("def tables(sheet): return []", "tables() must return a dictionary for each decoder"),
        ("def tables(sheet): return {'uart': {}}", "names the decoder uart; choose from"),
        (
            "def tables(sheet): return {'s2cwire': {'LIMIT': 1}}",
            "gives LIMIT, which that decoder does not read",
        ),
    ],
)
def test_a_mistake_in_sigrok_py_gets_one_message(tmp_path, source, message):
    glowworm(tmp_path, FILES["i2c"])
    (tmp_path / "sigrok.py").write_text(source)
    capture = saved(tmp_path / "a.sr", i2c_trace(WRITE))
    done = hil(
        "decode", capture, "--chip", "glowworm", "--chip-path", tmp_path, "--engine", "sigrok"
    )
    assert done.returncode == 2
    assert f"{tmp_path / 'sigrok.py'}: " in done.stderr
    assert message in done.stderr
