"""A user's family whose second enable has a role that no shipped part has."""

import json
import tomllib

import pytest

from hil.benches.files import find_bench
from hil.benches.tools.commissioning import survey
from hil.chips.catalog import Catalog
from hil.chips.models.base import Corner
from hil.errors import InputError
from tests.support.commands import hil
from tests.support.rigs import virtual

DATASHEET = """
schema = 1
family = "torch"
title = "TORCH"
description = "A fictional LED driver with a second enable"
document = "TORCH datasheet"
supply = { nominal = "3.3 V", absolute_max = "6 V" }
current = { full_scale = "20 mA" }
interface = { bus = "i2c", addresses = [0x2A], enable_pin = true }
pins = { arm = { kind = "enable", name = "ARM" } }
registers = { LEVEL = { address = 0x01, default = 0x00, source = "Register map" } }
sinks = { LED = { level = "LEVEL" } }

[requirements]
full-scale = { title = "Sink accuracy", row = "I_LED", min = "18 mA", typ = "20 mA", max = "22 mA" }
"i2c.f_scl" = { row = "f_SCL", max = "400 kHz" }
"i2c.t_low" = { row = "t_LOW", min = "1.3 us" }
"i2c.t_high" = { row = "t_HIGH", min = "0.6 us" }
"""
MODEL = """
from hil.chips.models.i2c import I2cModel

class Torch(I2cModel):
    def idle_inputs(self):
        return {**super().idle_inputs(), "arm": 0}

    def sink_share(self, sink):
        return super().sink_share(sink) * self.pins["arm"]

MODEL = Torch
"""
METER = """
[meters.sinks]
resource = "TCPIP0::sinks-meter.example::5025::SOCKET"
measures = "current"
nodes = ["LED"]
accuracy = "0.05 %"
offset = "1 uA"
"""


@pytest.fixture
def catalog(tmp_path):
    family = tmp_path / "torch"
    family.mkdir()
    (family / "datasheet.toml").write_text(DATASHEET)
    (family / "model.py").write_text(MODEL)
    return Catalog([family])


@pytest.fixture
def rig_file(tmp_path, catalog):
    """The file that `hil bench init` writes."""
    path = tmp_path / "rig.toml"
    done = hil("bench", "init", path, "--chip", "torch", "--chip-path", tmp_path / "torch")
    assert done.returncode == 0, done.stderr
    return path


def opened(name, catalog):
    return find_bench(str(name), catalog).opened(catalog.datasheet("torch"), Corner.TYP, None, {})


def expect_lit_only_when_armed(bench):
    with bench.fresh() as chip:
        chip.turn_on()
        assert bench.current("LED").value == pytest.approx(0, abs=1e-4)
        bench.set_line("arm", 1)
        assert bench.current("LED").value == pytest.approx(20e-3, rel=0.01)


def test_it_works_on_the_emulator(catalog):
    with opened("emulator", catalog) as bench:
        expect_lit_only_when_armed(bench)


def test_the_first_bench_file_drives_and_probes_it(rig_file):
    tables = tomllib.loads(rig_file.read_text())
    assert tables["ports"]["main"]["pins"] == {"marker": 4, "en": 5, "arm": 6}
    assert tables["analyzer"]["channels"]["arm"] == 4


def test_it_works_on_a_virtual_rig_and_is_left_low(tmp_path, catalog, rig_file):
    rig_file.write_text(rig_file.read_text() + METER)
    with opened(virtual(tmp_path, "torch", rig_file.name), catalog) as bench:
        expect_lit_only_when_armed(bench)
    assert json.loads((tmp_path / "state.json").read_text())["enables"] == {"en": 0, "arm": 0}


def test_it_is_refused_on_a_pin_that_idles_high(catalog, rig_file):
    rig_file.write_text(
        rig_file.read_text().replace("marker = 4, en = 5, arm = 6", "marker = 6, en = 5, arm = 4")
    )
    with pytest.raises(
        InputError, match=r"ports\.main\.pins\.arm`: pin 4 is high while the port is closed"
    ):
        find_bench(str(rig_file), catalog).require_safe(catalog.datasheet("torch"), {})


def test_the_bench_check_finds_its_missing_pull_down(tmp_path, catalog, rig_file):
    bench = find_bench(str(virtual(tmp_path, "torch", rig_file.name, unpulled="arm")), catalog)
    problems = {
        what: text
        for what, works, text in survey(bench, catalog.datasheet("torch")).found
        if not works
    }
    assert list(problems) == ["probe arm"]
    assert "goes high when the adapter lets go" in problems["probe arm"]
