"""A part's pins come from its file, so a user's family can have roles that hil does not know."""

import pytest

import hil
from hil.analysis.opening import CaptureFile
from hil.analysis.subject import lines_of
from hil.chips.catalog import Catalog, model_of, roles_in_code
from hil.chips.models.base import Corner
from hil.chips.models.clock import Clock
from hil.chips.pins import PinKind
from hil.chips.starter import write_starter
from hil.errors import InputError
from tests.support import chip_files
from tests.support.traces import code, s2c_trace, saved

PINS = """
[pins]
led_en = { kind = "enable", name = "LEDON", spellings = ["BL_GO"] }
vout = { kind = "rail" }
"""
MODEL = """
from hil.chips.models.s2cwire import S2cModel

class MODEL(S2cModel):
    def sink_share(self, sink):
        return super().sink_share(sink) * self.pins["led_en"]
"""


def family(folder, pins=PINS, **modules):
    path = write_starter("firefly", "s2cwire", folder)
    path.write_text(path.read_text() + pins)
    for name, source in modules.items():
        path.with_name(f"{name}.py").write_text(source)
    return hil.datasheet("firefly", chip_path=folder)


def capture(folder, *names):
    """Return a file in which each channel carries one burst."""
    trace = s2c_trace(*code(3))
    return saved(
        folder / "capture.sr",
        type(trace)(dict.fromkeys(names, trace["en"]), 0, trace.end, trace.timebase),
    )


def channels(sheet, path, **options):
    with CaptureFile(path, options).opened(lines_of(sheet)) as source:
        return {role: channel.name for role, channel in source.channels.items()}


@pytest.mark.parametrize("name", ["LEDON", "U7_LEDON", "BL_GO", "LED_EN"])
def test_a_new_role_is_found_by_its_names(tmp_path, name):
    assert channels(family(tmp_path), capture(tmp_path, "EN/SET", name)) == {
        "en": "EN/SET",
        "led_en": name,
    }


def test_a_new_role_can_be_mapped(tmp_path):
    found = channels(family(tmp_path), capture(tmp_path, "EN/SET", "D4"), map={"led_en": "D4"})
    assert found["led_en"] == "D4"


def test_read_knows_the_roles_on_the_chip_path(tmp_path, monkeypatch):
    family(tmp_path)
    path = capture(tmp_path, "EN/SET", "D4")
    with pytest.raises(InputError, match="role"):
        hil.read(path, map={"led_en": "D4"})
    monkeypatch.setenv("HIL_CHIP_PATH", str(tmp_path))
    assert hil.check(hil.read(path, map={"led_en": "D4"}), chip="firefly").verdict == "pass"


def test_a_second_enable_does_not_stand_in_for_the_bus(tmp_path):
    with pytest.raises(InputError, match="cannot tell which channel is en"):
        hil.check(capture(tmp_path, "LEDON"), chip=family(tmp_path))


def test_a_new_role_with_no_level_in_a_dump_is_no_pass(tmp_path):
    edges = "#1000000 1a\n#1002001 0a\n#1004003 1a\n"
    head = (
        "$timescale 1ns $end $var wire 1 a EN $end $var wire 1 b LEDON $end $enddefinitions $end\n"
    )
    sheet = family(tmp_path)
    verdicts = {}
    for level in "1x":
        (tmp_path / "dump.vcd").write_text(f"{head}#0 0a {level}b\n{edges}#3000000\n")
        verdicts[level] = hil.check(tmp_path / "dump.vcd", chip=sheet).verdict
    assert verdicts == {"1": "pass", "x": "inconclusive"}


def test_a_declared_rail_is_read_as_one(tmp_path):
    assert lines_of(family(tmp_path)).pin("vout").is_rail


def test_a_second_enable_is_an_input_of_the_model(tmp_path):
    sheet = family(tmp_path, model=MODEL)
    clock = Clock()
    chip = model_of(sheet)(sheet, Corner.TYP, clock)
    chip.set_supply(sheet.supply)
    chip.drive("en", 1)
    clock.run_until(1_000_000)
    assert chip.current("LED") == 0
    chip.drive("led_en", 1)
    assert chip.current("LED") == pytest.approx(0.02)


def test_a_file_without_pins_has_those_of_its_code(tmp_path):
    model = (
        MODEL + "\n    def idle_inputs(self):\n"
        "        return dict.fromkeys([*self.sheet.pins, 'wen'], 0)\n"
    )
    assert family(tmp_path, pins="", model=model).roles_of(PinKind.ENABLE) == ("en", "wen")


@pytest.mark.parametrize("sheet", Catalog().select([]), ids=str)
def test_a_shipped_part_declares_the_pins_that_its_code_uses(sheet):
    assert set(sheet.pins) == set(roles_in_code(sheet))


def test_a_parts_own_pin_name_beats_a_usual_one(tmp_path):
    found = channels(hil.datasheet("aat2822"), capture(tmp_path, "PWM", "WDIM"))
    assert found == {"pwm": "WDIM"}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("aux = {}", "`pins.aux`: missing key `kind`"),
        ('aux = { kind = "switch" }', "pins.aux.kind"),
        ('AUX = { kind = "enable" }', "`pins.AUX`: give a role of lower-case"),
        ('scl = { kind = "rail" }', "scl is always of the kind clock"),
        ('scl = { spellings = ["/"] }', "no letter or digit"),
    ],
)
def test_a_mistake_names_its_key(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        hil.datasheet("glowworm", chip_path=chip_files.write(tmp_path, f"[pins]\n{row}"))
