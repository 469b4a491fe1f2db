"""Shell completion."""

import os

import pytest

from tests.support.commands import run


def succeed(*command, **options):
    done = run(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("typed", "offered"), [("hil dec", "decoders"), ("hil check --chip aat31", "aat3195-2")]
)
def test_shell_completion(typed, offered):
    asked = {
        "_HIL_COMPLETE": "bash_complete",
        "COMP_WORDS": typed,
        "COMP_CWORD": str(typed.count(" ")),
    }
    assert offered in succeed("hil", env={**os.environ, **asked})
