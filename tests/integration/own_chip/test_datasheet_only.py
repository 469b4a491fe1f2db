"""A `datasheet.toml` alone, for a fictional part on each bus."""

import json
import os
from functools import reduce

import pytest

from hil import I2cMessage
from hil.buses.spi import SpiFormat
from tests.support.commands import hil, run
from tests.support.fictional_chips import FILES, GLOWWORM, family
from tests.support.traces import code, i2c_trace, pwm, s2c_trace, saved, spi_trace

STANDARD_MODE = {"400 kHz": "100 kHz", "1.3 us": "4.7 us", "0.6 us": "4 us", "100 ns": "250 ns"}
SLOW = {
    "slow i2c": reduce(lambda text, pair: text.replace(*pair), STANDARD_MODE.items(), GLOWWORM)
    + """
"i2c.t_hd_sta" = { row = "t", min = "4 us" }
"i2c.t_su_sta" = { row = "t", min = "4.7 us" }
"i2c.t_hd_dat" = { row = "t", min = "0 us", max = "3.45 us" }
"i2c.t_su_sto" = { row = "t", min = "4 us" }
"i2c.t_buf" = { row = "t", min = "4.7 us" }
""",
    "slow spi": FILES["spi"].replace("5 MHz", "200 kHz").replace("mode = 3", "mode = 2"),
}


def traces(bus):
    """A good one with what it says, and a bad one with the rule that it breaks."""
    if bus == "i2c":
        return (
            i2c_trace(I2cMessage(0x2A, b"\0\x21\3")),
            "LEVELS",
            i2c_trace(I2cMessage(0x2A, b"\x09\1")),
            "reg.unknown",
        )
    if bus == "spi":
        good, bad = (spi_trace(frame, format=SpiFormat(3)) for frame in ("002103", "0901"))
        return good, "LEVELS", bad, "reg.unknown"
    if bus == "s2cwire":
        return (
            s2c_trace(*code(3, 5e-6, 5e-6)),
            "code 3, 50 %, 10",
            s2c_trace(*code(3, 60e-6, 5e-6)),
            "s2c.t_low",
        )
    return s2c_trace(*pwm(20, 10e3, 0.25)), "25", s2c_trace(*pwm(20, 80e3, 0.5)), "pwm.frequency"


@pytest.mark.parametrize("bus", FILES)
def test_the_file_alone_decodes_and_checks(tmp_path, bus):
    options = [*family(tmp_path, FILES[bus]), "--chip", "glowworm"]
    good, words, bad, rule = traces(bus)
    assert words in hil("decode", saved(tmp_path / "good.sr", good), *options).stdout
    assert hil("check", tmp_path / "good.sr", *options).returncode == 0
    assert f"fail {rule}" in hil("check", saved(tmp_path / "bad.sr", bad), *options).stdout


@pytest.mark.slow
@pytest.mark.parametrize("bus", FILES | SLOW)
def test_the_file_alone_gives_an_emulated_chip_and_the_generic_suites(tmp_path, bus):
    options = [
        *family(tmp_path, (FILES | SLOW)[bus]),
        "--corner",
        "max",
        "--report",
        tmp_path / "out",
        "--",
        "-n0",
    ]
    done = run(
        "hil",
        "test",
        "glowworm",
        *options,
        env={**os.environ, "PATH": os.environ["PATH"].split(os.pathsep)[0]},
    )
    assert done.returncode == 0, done.stdout + done.stderr
    [part] = json.loads((tmp_path / "out/matrix.json").read_text())["parts"]
    left = {row["id"] for row in part["requirements"] if row["verdict"] != "pass"}
    assert left <= {"glowworm.independence", "glowworm.glow"}


def test_a_pwm_part_lists_a_setting_past_its_rating(tmp_path):
    setting = (
        '[settings]\nstring = { help = "The LEDs", default = "12 V", rated = ["3 V", "20 V"] }\n'
    )
    options = [
        *family(tmp_path, FILES["pwm"] + setting),
        "--chip",
        "glowworm",
        "--set",
        "string=30V",
    ]
    done = hil("decode", saved(tmp_path / "a.sr", traces("pwm")[0]), *options)
    assert "string is 30 V" in done.stdout, done.stderr


def test_a_misspelt_part_in_a_group_is_named(tmp_path):
    with pytest.warns(UserWarning, match="`groups.bright`: glowwrom is not under"):
        done = hil(
            "chips", "glowworm", *family(tmp_path, GLOWWORM + '\n[groups]\nbright = ["glowwrom"]\n')
        )
    assert done.returncode == 0


def test_an_entry_point_finds_a_family(tmp_path):
    family(tmp_path, GLOWWORM)
    (tmp_path / "glowworm-1.dist-info").mkdir()
    (tmp_path / "glowworm-1.dist-info/METADATA").write_text("Name: glowworm\nVersion: 1\n")
    (tmp_path / "glowworm-1.dist-info/entry_points.txt").write_text(
        "[hil.chips]\nglowworm = glowworm\n"
    )
    assert (
        "SWITCHES"
        in run("hil", "chips", "glowworm", env={**os.environ, "PYTHONPATH": str(tmp_path)}).stdout
    )


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("schema = 1", "schema = 2", "schema"),
        ("addresses = [0x2A]", "adresses = [0x2A]", "adresses"),
        ("[0x2A]", "[0xAA]", "interface.addresses"),
        ("address = 0x01", "address = 0x00", "registers.LEVELS"),
        ("default = 0x77", 'default = "0x77"', "registers.LEVELS.default"),
        ("default = 0x77", "default = 0xFF", "registers.LEVELS.default"),
        ('"LEVELS[2:0]"', '"LEVEL[2:0]"', "sinks.HEAD.level"),
        ('"LEVELS[2:0]"', '"LEVELS[1:0]"', "sinks.HEAD.level"),
        ("[100, 70,", "[1000, 70,", "steps.values"),
        ('max = "400 kHz"', 'max = "400 us"', "requirements.i2c.f_scl"),
        (', min = "1.3 us"', "", "requirements.i2c.t_low"),
        (', min = "100 ns"', "", "requirements.i2c.t_su_dat"),
        ('"i2c.t_su_dat"', '"i2c.t_setup"', "requirements.i2c.t_setup"),
        ('"i2c.t_su_dat"', '"spi.t_su_sdi"', "requirements.spi.t_su_sdi"),
        ('min = "18.5 mA"', 'min = "28.5 mA"', "requirements.full-scale"),
        ('min = "18.5 mA", ', "", "requirements.full-scale"),
        ("full-scale = {", "accuracy = {", "requirements.full-scale"),
        ('max = "2 uA"', 'max = "2 uV"', "requirements.shutdown-current"),
        ('"SWITCHES[1]"', '"SWITCHES[3]"', "sinks.TAIL.enable"),
        (", enable_pin = true", "", "requirements.shutdown-current"),
        ("independence = {", "wrap-around = {", "requirements.wrap-around"),
        ("independence = {", 'supply-range = { min = "3 V",', "requirements.supply-range"),
        ('nominal = "3.3 V"', 'nominal = "three"', "supply.nominal"),
    ],
)
def test_a_mistake_names_its_key(tmp_path, old, new, key):
    done = hil("chips", "glowworm", *family(tmp_path, GLOWWORM.replace(old, new)))
    assert done.returncode == 2, done.stderr
    assert len(done.stderr.splitlines()) == 1, done.stderr
    assert key in done.stderr
