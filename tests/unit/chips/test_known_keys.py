"""The table of known keys has every key that shared code looks up, and no other."""

import ast
import runpy

import pytest

from hil.chips import known_keys
from hil.chips.catalog import Catalog
from tests.support.paths import ROOT

LOOK_UP_A_REQUIREMENT = {
    "has",
    "limit",
    "requirement",
    "judged_limit",
    "figure",
    "parameter",
    "guarantees",
}
LOOK_UP_A_SETTING = {"number", "choice", "wait_setting"}
MAPS_OF_SETTINGS = {"settings", "board"}


def shared_sources():
    families = {sheet.family for sheet in Catalog().select([])}
    paths = [*ROOT.glob("hil/**/*.py"), *ROOT.glob("suites/**/*.py")]
    return [path for path in paths if families.isdisjoint(path.relative_to(ROOT).parts)]


def texts(nodes):
    return [
        node.value
        for node in nodes
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]


def is_a_sheets_settings(node):
    return (
        isinstance(node, ast.Attribute)
        and node.attr in MAPS_OF_SETTINGS
        and "sheet" in ast.unparse(node.value)
    )


def look_ups(source):
    """Return the requirement keys and the settings that the source names in a look-up."""
    requirements, settings = [], []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call):
            name = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
            if name in LOOK_UP_A_REQUIREMENT:
                requirements += [key.removeprefix("*.") for key in texts(node.args)]
            is_a_get = name == "get" and is_a_sheets_settings(getattr(node.func, "value", None))
            if is_a_get or (name in LOOK_UP_A_SETTING and isinstance(node.func, ast.Attribute)):
                settings += texts(node.args[:1])
        elif isinstance(node, ast.Subscript) and is_a_sheets_settings(node.value):
            settings += texts([node.slice])
        elif isinstance(node, ast.Compare) and is_a_sheets_settings(node.comparators[0]):
            settings += texts([node.left])
    # A key with a dot is a rule's id, and is declared with its rule.
    return {key for key in requirements if "." not in key and key != "*"}, set(settings)


@pytest.fixture(scope="module")
def sources():
    return {str(path.relative_to(ROOT)): path.read_text() for path in shared_sources()}


def test_each_form_of_look_up_is_seen():
    source = """
@requirement("*.a")
def test(sheet, chip):
    sheet.has("b"), chip.figure("c", otherwise=0), sheet.limit("i2c.t_low")
    sheet.number("d"), sheet.choice("e", "afresh"), sheet.settings["f"], sheet.board.get("g"), \
"h" in sheet.settings
"""
    assert look_ups(source) == (set("abc"), set("defgh"))


def test_shared_code_looks_up_only_known_keys(sources):
    unknown = {}
    for path, source in sources.items():
        requirements, settings = look_ups(source)
        if keys := (requirements - known_keys.REQUIREMENTS.keys()) | (
            settings - known_keys.SETTINGS.keys()
        ):
            unknown[path] = keys
    assert unknown == {}, "add them to hil/chips/known_keys.py, or move the code into its family"


def test_shared_code_names_every_known_key(sources):
    code = "".join(source for path, source in sources.items() if not path.endswith("known_keys.py"))
    keys = [*known_keys.REQUIREMENTS, *known_keys.SETTINGS]
    assert [key for key in keys if f'"{key}"' not in code and f'"*.{key}"' not in code] == []


def test_the_shipped_families_use_the_units_of_the_table():
    wrong = []
    for sheet in Catalog().select([]):
        for rows, table in (
            (sheet.requirements, known_keys.REQUIREMENTS),
            (sheet.settings, known_keys.SETTINGS),
        ):
            for key in rows.keys() & table.keys():
                if rows[key].limit.unit not in ("", *table[key].units):
                    wrong.append((sheet.part, key, rows[key].limit.unit))
    assert wrong == []


def test_the_manuals_page_is_fresh():
    generate = runpy.run_path(str(ROOT / "docs/generate.py"))
    assert generate["KEYS_PAGE"].read_text(encoding="utf-8") == generate["keys_page"](), (
        "run `make generated`"
    )
