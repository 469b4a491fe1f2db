"""Mistakes in a chip's file: which are refused, which warn, and how the user learns of them."""

import warnings

import pytest

from hil import check
from hil.chips.catalog import Catalog, datasheet, model_of
from hil.errors import InputError
from hil.text import assignments, printable
from hil.trace.quantity import split
from tests.support.chip_files import LANTERN, WARNED, in_interface, in_registers, mirror, write
from tests.support.commands import hil
from tests.support.paths import ROOT

CAPTURE = ROOT / "captures/aat1236_good.sr"


def warnings_of(folder):
    with warnings.catch_warnings(record=True, action="always") as caught:
        Catalog([folder]).own()
    return [str(each.message) for each in caught]


DOUBLING = "".join(f'F{n + 1} = {{ bits = ["F{n}", "F{n}"] }}\n' for n in range(60))
REFUSED = {
    "registers.A.mirrors`: A mirrors A;": in_registers(mirror("A", 8, "A")),
    "registers.A.mirrors`: A mirrors B mirrors A;": in_registers(
        mirror("A", 8, "B") + mirror("B", 9, "A")
    ),
    "interface.write_bit`": in_interface("write_bit = 0x80"),
    "steps.values`: no part": ("[100, 70", "[nan, 70"),
    "steps.rounding`: no part": ('unit = "%"', 'unit = "%"\nrounding = 1e999'),
    "current`: no part": (
        'current = { full_scale = "20 mA" }',
        'current = { gain = nan, reference = "1 V", resistor = "r" }\n'
        'settings.r = { help = "R", default = "1k" }',
    ),
    "supply.nominal`: no part": ('"3.3 V"', '"1e99 V"'),
    "supply.nominal`: '999": ('"3.3 V"', f'"{"9" * 400} V"'),
    "settle`: no part": ("schema = 1", 'schema = 1\nsettle = "1e12 s"'),
    "requirements.i2c.t_low.min`": ('"1.3 us"', '"1e99 s"'),
    "registers.R{n}.count`": in_registers(
        '"R{n}" = { address = 8, count = 1000000000, source = "T" }'
    ),
    "lower `count`": (
        "[sinks]",
        "[sinks]\n" + "".join(f'"S{k}_{{n}}" = {{ count = 256 }}\n' for k in range(999)),
    ),
    "fields.F9.bits`": f'[fields]\nF0 = {{ bits = "LEVELS" }}\n{DOUBLING}',
    "fields.F.faults`": f'[fields]\nF = {{ bits = "LEVELS", faults = ["{"9" * 5000}"] }}',
    "sinks.W.level`: it has 70 bits": (
        "[sinks]",
        f'[fields]\nF = {{ bits = {["LEVELS"] * 10} }}\n[sinks]\nW = {{ level = "F" }}',
    ),
    "thousands of digits": ("address = 0x00", f"address = {'9' * 5000}"),
    "registers.LEVELS.address`: the number is too large": (
        "address = 0x00",
        f"address = 0x{'F' * 5000}",
    ),
    "at `facts.a.a.a": f"[facts{'.a' * 200_000}]",
    "at `facts.a`: it is nested": f"[facts]\na = {'[' * 150}{']' * 150}",
    "nested too deeply": f"[facts]\na = {'[' * 9000}{']' * 9000}",
}


@pytest.mark.parametrize("key", WARNED)
def test_a_file_that_once_opened_still_does_with_one_warning(tmp_path, key):
    [warning] = warnings_of(write(tmp_path, WARNED[key]))
    assert f"at `{key}`" in warning


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_work_is_refused_in_one_short_line(tmp_path, message):
    done = hil("chips", "glowworm", "--chip-path", write(tmp_path, REFUSED[message]))
    assert done.returncode == 2
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert len(done.stderr.replace(str(tmp_path), "")) < 250


@pytest.mark.parametrize(
    "folder",
    [
        "hil/families",
        "examples/chips",
        "examples/own_chip",
        "tests/released",
        "tests/released/393b4c0/chips",
    ],
)
def test_good_files_draw_no_warning(folder, tmp_path):
    # A file warns only when it is first read, so each is read from a copy.
    for number, path in enumerate((ROOT / folder).glob("*/datasheet.toml")):
        copy = write(tmp_path / str(number), text=path.read_text())
        for module in path.parent.glob("*.py"):
            (copy / module.name).write_bytes(module.read_bytes())
        assert warnings_of(copy) == []


def test_a_key_for_another_bus_changes_no_verdict(tmp_path):
    def checked(folder):
        result = check(CAPTURE, chip="glowworm", chip_path=[folder]).as_json()
        return {**result, "rules": [rule for rule in result["rules"] if rule["count"]]}

    at_its_address = ("[0x2A]", "[0x36]")
    foreign = [
        in_interface('read_bit = 1, mode = 3, line = "pwm"'),
        WARNED["steps.wraps"],
        WARNED["rules.spi.t_high"],
    ]
    with pytest.warns(UserWarning, match="remove it"):
        result = checked(write(tmp_path / "foreign", at_its_address, *foreign))
    assert result == checked(write(tmp_path / "plain", at_its_address))


def test_a_shared_key_warns_only_if_no_part_uses_it(tmp_path):
    assert warnings_of(write(tmp_path / "used", text=LANTERN)) == []
    unused = ('resistor = "rset" }', 'resistor = "rset", full_scale = "20 mA" }')
    assert (
        len(warnings_of(write(tmp_path / "unused", unused, text=LANTERN))) == 2
    )  # `gain` and `reference`.


def test_a_fact_of_the_wrong_type_still_reaches_the_familys_code(tmp_path):
    with pytest.warns(UserWarning, match="hil ignores it"):
        sheet = datasheet("glowworm", [write(tmp_path, WARNED["facts.ovp_rating"])])
    assert sheet.facts["ovp_rating"] == "28 V"


@pytest.mark.filterwarnings("ignore:.*control codes")
def test_no_output_has_a_files_control_codes(tmp_path):
    code = "\\u001b]0;x\\u0007\\u009b\\r\\u202e"
    changes = [
        ("[0x2A]", "[0x36]"),
        *(
            (f'"{text}"', f'"{text}{code}"')
            for text in ("Glowworm", "Glowworm datasheet", "t_LOW", "Sink accuracy")
        ),
        ("VERSION =", f'"VERSION{code}\\n" ='),
        ("HEAD =", f'"HEAD{code}" ='),
        ('"1.3 us"', f'"13 us", reading = "ours{code}"'),
        f'[fields]\n"F{code}" = {{ bits = "LEVELS[0]", codes = ["off{code}", "on{code}"] }}',
    ]
    folder, out = write(tmp_path / "chip", *changes), tmp_path / "out"
    chip = ["--chip", "glowworm", "--chip-path", folder]
    runs = [
        hil("chips", "glowworm", "--chip-path", folder),
        hil("decode", CAPTURE, *chip),
        hil("check", CAPTURE, *chip, "--html", out / "page.html", "--junit", out / "junit.xml"),
    ]
    hil("decoders", "install", "--dir", out, "--chip-path", folder)
    files = [
        out / name for name in ("page.html", "junit.xml", "glowworm/lists.py", "glowworm/pd.py")
    ]
    for text in (*(done.stdout for done in runs), *(path.read_text() for path in files)):
        assert "?]0;x" in text
        assert printable(text) == text
        assert "\\x1b]" not in text


def test_a_module_that_defines_nothing_for_hil_is_named(tmp_path):
    (write(tmp_path) / "model.py").write_text("Model = None\n")
    with pytest.warns(UserWarning, match="does not define MODEL"):
        model_of(datasheet("glowworm", [tmp_path]))


def test_a_part_that_another_folder_hides_is_named(tmp_path):
    with pytest.warns(UserWarning, match="glowworm is taken from"):
        datasheet("glowworm", [write(tmp_path / "first"), write(tmp_path / "second")])


def test_an_option_may_not_give_one_key_two_values():
    assert assignments(["rset=15k", "RSET=15k"], "--set") == {"rset": "15k"}
    with pytest.raises(InputError, match="--map gives scl twice, as 'D0' and as 'D1'"):
        assignments(["scl=D0", "SCL=D1"], "--map")


def test_a_long_run_of_digits_is_refused_without_backtracking():
    with pytest.raises(InputError, match="is not a number"):
        split("9" * 100_000 + " m V")
