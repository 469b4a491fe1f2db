"""Reading bench files, and the messages for their mistakes."""

import re

import pytest

from hil.benches.files import find_bench
from hil.benches.rig.config import RigConfig
from hil.benches.rig.validation import check_against, hazards
from hil.benches.tools.commissioning import write_bench_file
from hil.benches.tools.templates import first_file
from hil.chips.catalog import Catalog
from hil.errors import InputError
from hil.toml_files import read_toml
from tests.support.commands import hil
from tests.support.paths import ROOT
from tests.support.rigs import changed


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("schema = 1", "schema = 2", "upgrade aat-hil"),
        ('driver = "fx2lafw"', 'drivr = "fx2lafw"', "`analyzer`: unknown key `drivr`"),
        ('driver = "fx2lafw"', 'driver = "zeroplus-logic-cube"', "analyzer.sample_bytes"),
        ('driver = "fx2lafw"', 'driver = "kingst-la2016"', "analyzer.samplerate"),
        ("pwm = 1, marker = 2", "pwm = 1, marker = 16", "channels 0 to 15 only"),
        (
            'current_limit = "1 A"',
            'current_limit = "1 A"\ndialect = "rigol-dp833"',
            "did you mean rigol-dp832",
        ),
        ("smu-pins.example", "supply.example", "same output of the same instrument"),
        ('"rset=15k"', '"rset=15"', "board.rset=15"),
        ('"rset=15k"', '"address=0x12"', "cannot have that address"),
        ("marker = 4\ninputs", "marker = 2\ninputs", "scope.inputs"),
        (
            "[supply]",
            '[dialects.mine]\nlike = "scpi-supply"\non = ["OUT {volt}"]\n[supply]',
            "dialects.mine.on",
        ),
        (
            "[supply]",
            '[dialects.mine]\nlike = "scpi-supply"\nerror = ""\n[supply]',
            "dialects.mine.error",
        ),
        ("[supply]", '[dialects.mine]\nlike = "mine"\n[supply]', "dialects.mine.like"),
        (
            "[supply]",
            '[dialects.mine]\nlike = "scpi-meter"\nidentity = "("\n[supply]',
            "no regular expression",
        ),
        ("en = 1, marker = 4", "en = 1, marker = 0", "ports.main.pins.marker"),
        ('"24 MHz"', '"20 MHz"', "analyzer.samplerate"),
        ("en = 1, marker = 4", "en = 4, marker = 5", "ports.main.pins.en"),
        ("en = 1, marker = 4", 'en = "one", marker = 4', "ports.main.pins"),
        ("en = 1, marker = 4", "en = 1", "marker"),
        ("en = 0, pwm = 1", "pwm = 1", "en is driven but has no channel"),
        ('current_limit = "1 A"', 'current_limit = "1 A"\nvoltage = "12 V"', "supply.voltage"),
        ('offset = "1 uA"', 'offset = "2 mV"', "meters.sinks.offset"),
        ('nodes = ["CS"]\n', 'nodes = ["D1"]\n', "meters.sinks.nodes"),
        ('# rset = "10k"', 'rset = "10"', "board.rset"),
        ('part = "aat1402"', 'part = "aat1420"', "`part`"),
    ],
)
def test_a_mistake_in_a_bench_file_names_its_key(tmp_path, old, new, key):
    text = (ROOT / "fixtures/rig-aat1402.toml").read_text()
    assert old in text
    (tmp_path / "rig.toml").write_text(text.replace(old, new))

    def load():
        bench = find_bench(str(tmp_path / "rig.toml"), Catalog())
        bench.require_safe(bench.fitted([])[0], {})

    with pytest.raises(InputError, match=key):
        load()


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "fixtures").glob("*.toml")))
def test_every_shipped_bench_file_is_valid(name):
    bench = find_bench(name, Catalog())
    assert [bench.configured(sheet, {}).part for sheet in bench.fitted([])]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_bench_file_as_windows_saves_it(tmp_path, encoding):
    text = (
        'schema = 1\r\nkind = "emulator"\r\npart = "AAT1402"\r\n# 25 °C\r\n[board]\r\n'
        'rset = "15 k"\r\n'
    )
    (tmp_path / "bench.toml").write_bytes(text.encode(encoding))
    bench = find_bench(str(tmp_path / "bench.toml"), Catalog())
    assert bench.configured(bench.fitted([])[0], {}).number("rset") == 15e3


EXAMPLES = Catalog([ROOT / "examples/own_chip", ROOT / "examples/chips"])


@pytest.mark.parametrize("part", EXAMPLES.parts())
def test_a_first_bench_file_fits_its_part_with_and_without_its_options(tmp_path, part):
    sheet = EXAMPLES.datasheet(part)
    write_bench_file(tmp_path / "least.toml", sheet)
    needed, marker, optional = (tmp_path / "least.toml").read_text().partition("# Everything below")
    if "# With more channels" in needed:
        needed = re.sub(r"(?s)(\[analyzer\]\n).*# With more channels.*?\n", r"\1", needed)
        needed = re.sub(r"(?m)^# (?=driver|samplerate|channels)", "", needed)
    (tmp_path / "most.toml").write_text(
        needed + marker + re.sub(r"(?m)^# (?=\[|[\w.]+ = )", "", optional)
    )
    for name in ("least.toml", "most.toml"):
        bench = find_bench(str(tmp_path / name), EXAMPLES)
        check_against(bench.config, bench.configured(sheet, {}), [sheet])
    assert bench.config.file.supply


def test_two_meters_on_one_resource_are_a_hazard(tmp_path):
    bench = find_bench(
        str(changed(tmp_path, "aat3195", ("supply-meter.example", "sinks-meter.example"))),
        Catalog(),
    )
    assert "sinks and supply have one `resource`" in bench.hazards(bench.parts()[0])[0]


def test_a_wrong_entry_of_a_table_is_named(tmp_path):
    done = hil("bench", "check", changed(tmp_path, "aat1236", ("en = 5", 'en = "AD5"')))
    assert "at `ports.main.pins.en`" in done.stderr


def test_a_first_bench_file_keeps_to_a_slow_parts_clock(tmp_path):
    family = tmp_path / "slow"
    family.mkdir()
    text = (ROOT / "examples/chips/max7219/datasheet.toml").read_text()
    slow = re.sub(r'(?m)^("spi\.f_sclk".*max = )"[^"]*"', r'\1"500 kHz"', text)
    (family / "datasheet.toml").write_text(slow)
    catalog = Catalog([family])
    sheet = catalog.datasheet("max7219")
    assert sheet.rule_limit("spi.f_sclk").high == 500e3
    path = tmp_path / "rig.toml"
    path.write_text(first_file(sheet))
    assert "frequency" not in path.read_text()

    path.write_text(first_file(sheet).replace('bus = "spi"', 'bus = "spi"\nfrequency = "1 MHz"'))
    config = RigConfig.parse(read_toml(path, 1), path)
    assert "is above the part's 500 kHz" in " ".join(hazards(config, sheet))
