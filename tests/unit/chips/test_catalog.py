"""Finding a user's parts."""

import pytest

import hil
from tests.support.paths import ROOT

FOLDER = ROOT / "examples/own_chip"


@pytest.mark.parametrize(
    "chip_path", [FOLDER, str(FOLDER), [FOLDER], (str(FOLDER),)], ids=lambda it: type(it).__name__
)
def test_datasheet_takes_one_folder_or_several(chip_path):
    assert hil.datasheet("glowworm", chip_path=chip_path).part == "glowworm"


@pytest.mark.parametrize("chip_path", [None, (), []], ids=str)
def test_datasheet_falls_back_on_the_environment(chip_path, monkeypatch):
    monkeypatch.setenv("HIL_CHIP_PATH", str(FOLDER))
    assert hil.datasheet("glowworm", chip_path=chip_path).part == "glowworm"
