"""The manual's pages and their code blocks."""

import re

from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

TEXT = {
    page: page.read_text()
    for page in [*PAGES, *ROOT.glob("docs/chips/*.md"), ROOT / "captures/README.md"]
}


def blocks(page):
    """Return the language and the text of each code block of a page."""
    return re.findall(r"^```(\w*)\n(.*?)^```", TEXT[page], re.MULTILINE | re.DOTALL)
