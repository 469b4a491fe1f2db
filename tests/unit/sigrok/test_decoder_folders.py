"""What the decoders declare, and that their generated files are fresh."""

import ast
import runpy

import pytest

from hil.sigrok.generate_lists import generated
from hil.sigrok.install import install
from tests.support.commands import run
from tests.support.decoding import DECODERS, imported
from tests.support.paths import ROOT

FAULTS, WARNINGS = ("violation", "misuse"), ("violation", "misuse", "doubt")


@pytest.mark.parametrize("name", DECODERS)
def test_only_faults_are_red(name):
    """The hues are PulseView's, for its first stack."""
    decoder = imported(name).Decoder
    for row, (_, _, classes) in enumerate(decoder.annotation_rows):
        for index in classes:
            kind, hue = decoder.annotations[index][0], (120 + 20 * row + 55 * index) % 360
            degrees_from_red = min(hue, 360 - hue)
            if kind in FAULTS:
                assert degrees_from_red <= 15, kind
            else:
                assert degrees_from_red > 15, kind
            if kind in ("doubt", "unknown"):
                assert 15 < hue <= 60, kind
            else:
                assert not 15 < hue <= 60, kind
            assert not 310 < hue < 345, kind


@pytest.mark.parametrize("name", DECODERS)
def test_no_option_needs_pulseviews_box_for_floats(name):
    options = imported(name).Decoder.options
    whole_numbers = ("mode", "load_bits")
    for option in options:
        if isinstance(option["default"], str):
            continue
        if option["id"] in whole_numbers:
            assert isinstance(option["default"], int)
            continue
        assert option["values"] == (option["default"],)
        assert f"{option['id']}_text" in [each["id"] for each in options]


CAPTURES = sorted((ROOT / "captures").glob("*.sr"))


def test_generated_files_are_fresh():
    assert [str(path) for path, text in generated() if path.read_text() != text] == []


@pytest.mark.parametrize("name", DECODERS)
def test_the_id_rules_of_libsigrokdecode_master(name):
    decoder, description = imported(name).Decoder, imported(name).__doc__
    classes, rows = (
        [entry[0] for entry in entries]
        for entries in (decoder.annotations, decoder.annotation_rows)
    )
    channels = [
        channel["id"]
        for kind in ("channels", "optional_channels")
        for channel in getattr(decoder, kind, ())
    ]
    for ids in (
        classes + rows,
        channels,
        [option["id"] for option in decoder.options],
        decoder.tags,
        decoder.inputs,
        decoder.outputs,
    ):
        assert len(set(ids)) == len(ids)
    assert sorted(index for row in decoder.annotation_rows for index in row[2]) == list(
        range(len(classes))
    )
    assert decoder.id == name
    assert decoder.api_version == 3
    assert bool(decoder.tags)
    assert bool(decoder.outputs)
    assert len(description) > 100
    assert len(decoder.desc) <= 55
    assert sorted(decoder.tags) == decoder.tags
    assert not hasattr(decoder, "flush")


def test_they_are_python_3_4_with_only_the_standard_library(tmp_path):
    install(tmp_path)
    assert (
        run(
            "vermin", "-t=3.4-", "--violations", "--no-tips", "--eval-annotations", tmp_path
        ).returncode
        == 0
    )
    for path in tmp_path.glob("*/*.py"):
        tree = ast.parse(path.read_text(), feature_version=(3, 4))
        tree.body = [
            node for node in tree.body if not ast.unparse(node).startswith("if TYPE_CHECKING:")
        ]
        imported = {
            alias.name
            for node in ast.walk(tree)
            if isinstance(node, ast.Import)
            for alias in node.names
        }
        imported |= {
            node.module
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom) and not node.level
        }
        assert imported <= {"sigrokdecode", "json", "math", "os", "re", "collections", "functools"}


def test_an_installed_decoder_looks_in_no_other_folder(tmp_path):
    install(tmp_path)
    assert [path for path in tmp_path.glob("*/*.py") if "__path__" in path.read_text()] == []


def test_no_decoder_has_a_copy_of_a_shared_module():
    shared = {
        path.name
        for folder in ("sigrok/runtime", "chips/portable")
        for path in ROOT.glob(f"hil/{folder}/*.py")
    }
    assert {path.name for path in ROOT.glob("decoders/*/*.py")} & shared == {"__init__.py"}


def test_the_example_captures_are_fresh(tmp_path):
    import zipfile

    def content(path):
        return (
            path.read_text()
            if path.suffix == ".pvs"
            else [(i.filename, i.CRC) for i in zipfile.ZipFile(path).infolist()]
        )

    runpy.run_path(ROOT / "captures" / "regenerate.py")["regenerate"](tmp_path)
    assert len(CAPTURES) == 10
    assert [
        path.name
        for path in tmp_path.iterdir()
        if content(path) != content(ROOT / "captures" / path.name)
    ] == []
