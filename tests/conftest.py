"""Fixtures that several files share."""

import pytest

from tests.support.commands import tool


@pytest.fixture
def compile_text(firmware, tmp_path):
    def compile_text(text, name="driver.c", **settings):
        tool("avr-gcc" if "board" in settings else "cc")
        (tmp_path / name).write_text(text)
        return firmware.compile(tmp_path / name, **{"pins": {"en": 4}, **settings})

    return compile_text
