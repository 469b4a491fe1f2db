"""The manual names only commands, pages and API that exist."""

import re
import runpy

import pytest

import hil as package
from tests.support.commands import hil
from tests.support.manual import PAGES, TEXT, blocks
from tests.support.paths import ROOT


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_and_option_that_is_named_exists(page):
    for line in re.findall(
        r"(?:^|[`/ ])hil ((?:[a-z]+)(?: [^`#|\n]*)?)", "\n".join(b for _, b in blocks(page))
    ):
        words = line.partition(" -- ")[0].split()
        if words[0] not in ("import", "as"):
            usage = hil(*words[: 1 + (words[0] in ("bench", "board", "decoders"))], "--help")
            assert usage.returncode == 0, line
            options = [word.split("=")[0] for word in words if word.startswith("--")]
            assert [option for option in options if option not in usage.stdout] == [], line


def test_the_links_lead_somewhere():
    for page, text in TEXT.items():
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            path = (page.parent / target).resolve() if target else page
            assert path.exists(), f"{page.name}: {target}"
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in TEXT[path].lower(), (
                f"{page.name}: {anchor}"
            )


def test_the_public_api_is_what_the_manual_names():
    named = set(
        re.findall(r"`hil\.(\w+)", TEXT[ROOT / "docs/suites.md"] + TEXT[ROOT / "docs/api.md"])
    )
    assert named == set(package.__all__)
    assert [name for name in named if not getattr(package, name)] == []


def test_the_chip_pages_are_fresh():
    pages = runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]()
    assert pages == {page: text for page, text in TEXT.items() if page.parent.name == "chips"}, (
        "run `make generated`"
    )
