"""Rows that say how they are measured, in our files and in a user's."""

import pytest

from hil import InputError, datasheet
from hil.chips.catalog import Catalog
from tests.support.commands import run
from tests.support.paths import ROOT

OWN = ROOT / "examples/own_chip/glowworm/datasheet.toml"
ROWS = """
enable-high = { title = "High", row = "X", min = "1.2 V", \
method = { kind = "threshold", measure = "en" } }
leakage = { title = "Leakage", row = "X", max = "2 uA", \
method = { measure = "en", state = "off", at = "supply" } }
idle = { title = "Idle", row = "X", typ = "300 uA", \
method = { measure = "IIN", state = "enabled" } }
clock = { title = "Clock", row = "X", min = "1 MHz", max = "2 MHz", \
method = { kind = "frequency", measure = "SW" } }
"""


def own_chip(folder, rows):
    (folder / "datasheet.toml").write_text(
        OWN.read_text().replace("[requirements]\n", f"[requirements]{rows}")
    )
    return folder


@pytest.mark.parametrize("sheet", Catalog().select([]), ids=repr)
def test_no_part_has_over_a_quarter_of_its_requirements_untested(sheet):
    assert 4 * sum(bool(row.untested) for row in sheet.requirements.values()) <= len(
        sheet.requirements
    )


@pytest.mark.slow
def test_a_users_own_rows_are_tested_and_have_defects(tmp_path):
    path = ["--chip-path", own_chip(tmp_path, ROWS)]
    done = run("hil", "test", "glowworm", *path, "--strict", "--", "-k", "the_row_holds")
    assert done.returncode == 0, done.stdout
    assert "failed" not in done.stdout
    for defect in ("enable-high-high", "idle-high", "clock-low"):
        chosen = ["--", "-k", f"the_row_holds and {defect.rpartition('-')[0]}"]
        assert (
            run(
                "hil", "test", "glowworm", *path, "--defect", defect, "--nominal", *chosen
            ).returncode
            == 1
        )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ('max = "1 uA", method = { measure = "en", at = "1 mA" }', "measure what it forces"),
        ('max = "1 uA", method = { measure = "en", at = "1 s" }', "cannot be forced"),
        ('method = { measure = "en" }', "needs a figure"),
        (
            'min = "1 V", max = "2 V", method = { kind = "threshold", measure = "en" }',
            "either the max of a low",
        ),
        ('max = "1 V", method = { kind = "frequency", measure = "SW" }', "for a row in Hz"),
        ('max = "1 V", method = { kind = "board", measure = "nonesuch" }', "needs the setting"),
        ('max = "1 V", method = { measure = "X", leds = { Z9 = "open" } }', "no sink Z9"),
        ('max = "1 V", untested = "no", method = { measure = "X" }', "not for a row that is"),
        ('max = "1 V", method = { kind = "change", measure = "X" }', "between two"),
        (
            'min = "80 %", method = { kind = "duty", measure = "SW" }',
            "measures the frequency on SW",
        ),
        ('max = "1 uA", method = { measure = "EN", at = "supply" }', "goes by its role"),
    ],
)
def test_a_method_that_cannot_work_is_refused_with_its_key(tmp_path, row, message):
    with pytest.raises(InputError, match=f"requirements.odd.method.*{message}"):
        datasheet(
            "glowworm", [own_chip(tmp_path, f'\nodd = {{ title = "Odd", row = "X", {row} }}\n')]
        )


@pytest.mark.slow
@pytest.mark.parametrize(("setting", "status"), [("avdd_top=115k", 3), ("avdd_top=139.9k", 1)])
def test_a_row_that_limits_the_board_checks_its_settings(setting, status):
    """A good board alone is no pass, because nothing of the chip was observed."""
    done = run("hil", "test", "aat2825", "--set", setting, "--", "-k", "pump-supply")
    assert done.returncode == status, done.stdout
    if status == 1:
        assert "the board's avdd is 14.5 V" in done.stdout
    else:
        assert "the board's avdd is 14.5 V" not in done.stdout
