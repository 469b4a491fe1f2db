"""Running the command line and system tools."""

import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from hil.cli.main import main

PYTHON_ONLY_PATH = str(Path(sys.executable).parent)
WITHOUT_NODE = {**os.environ, "PATH": PYTHON_ONLY_PATH}


def tool(name):
    """Return the name of a system tool. If it is missing, skip the test, or fail it in CI."""
    if shutil.which(name):
        return name
    if os.environ["PATH"] == PYTHON_ONLY_PATH:
        pytest.fail(f"this test needs {name}, so it belongs in tests/external")
    missing = f"{name} is not installed; `make test-all` says how to get it"
    if os.environ.get("CI"):
        pytest.fail(missing)
    pytest.skip(missing)


def hil(*arguments):
    """Run the `hil` command in this process, and return its exit status and output."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["hil", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stopped,
    ):
        main()
    return SimpleNamespace(
        returncode=stopped.value.code, stdout=out.getvalue(), stderr=err.getvalue()
    )


def run(*command, **options):
    """Run a command in a new process, and capture its output as text."""
    words = [str(word) for word in command]
    return subprocess.run(words, capture_output=True, text=True, timeout=400, **options)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]
