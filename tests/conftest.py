"""Which tests may use system tools, and fixtures that several files share."""

import pytest

from tests.support.commands import PYTHON_ONLY_PATH, tool
from tests.support.paths import ROOT
from tests.support.releases import copied


def pytest_itemcollected(item):
    if item.path.is_relative_to(ROOT / "tests" / "external"):
        item.add_marker("external")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Hide the system's tools from each test that is not external.

    A test in the wrong folder then fails on every machine.
    """
    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker("external"):
            patch.setenv("PATH", PYTHON_ONLY_PATH)
        return (yield)


@pytest.fixture
def compile_text(firmware, tmp_path):
    def compile_text(text, name="driver.c", **settings):
        tool("avr-gcc" if "board" in settings else "cc")
        (tmp_path / name).write_text(text)
        return firmware.compile(tmp_path / name, **{"pins": {"en": 4}, **settings})

    return compile_text


@pytest.fixture
def project(tmp_path):
    """A user's folder with the files of release 609ae94."""
    return copied(tmp_path)
