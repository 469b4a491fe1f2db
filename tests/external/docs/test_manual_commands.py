"""The manual's `console` blocks are run, after the files that it shows above them are written."""

import os
import re
import shlex
import shutil

import pytest

from tests.support.commands import run, tool
from tests.support.manual import PAGES, TEXT, blocks
from tests.support.paths import ROOT


def squeezed(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```console" in TEXT[page]], ids=lambda page: page.name
)
def test_the_commands_print_what_the_page_shows(page, tmp_path):
    for folder in ("captures", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    environment = {**os.environ, "XDG_DATA_HOME": str(tmp_path / "data")}
    for language, block in blocks(page):
        if name := re.match(r"(?:#|/\*) (\w+\.(?:py|c))\b", block):
            (tmp_path / name[1]).write_text(block)
        for step in block.split("$ ")[1:] if language == "console" else ():
            command, *shown = step.splitlines()
            words = shlex.split(command, comments=True)
            done = run(tool(words[0]), *words[1:], cwd=tmp_path, env=environment)
            status = 1 if "# exits 1" in command else 0
            assert done.returncode == status, done.stdout + done.stderr
            # sigrok-cli exits with 0 after most mistakes, such as a channel that is not there.
            assert not re.search(r"(?m)^(srd|sr|cli):", done.stderr), done.stderr
            assert shown or words[0] != "sigrok-cli", f"show what `{command}` prints"
            for line in shown:
                assert squeezed(line.removesuffix("...")) in squeezed(done.stdout), command
