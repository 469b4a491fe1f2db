"""A user's own scenario and oracle, starting from the example in the manual."""

import pytest

import hil
from tests.support.manual import blocks
from tests.support.paths import ROOT

[EXAMPLE] = [
    block for _, block in blocks(ROOT / "docs/suites.md") if block.startswith("# test_history.py")
]


def run_example(pytester, *options, source=EXAMPLE):
    pytester.makepyfile(test_history=source)
    return pytester.runpytest_subprocess("-q", *options, timeout=120)


def test_the_manuals_example_passes_a_good_chip(pytester):
    run_example(pytester).assert_outcomes(passed=1)


def test_the_manuals_example_finds_a_fault_that_needs_a_history(pytester):
    done = run_example(pytester, "--hil-defect", "upset-by-supply")
    done.assert_outcomes(failed=1)
    done.stdout.fnmatch_lines(["ChipFailure: CS *, then a supply of * V*"])


def test_mistakes_in_a_scenario_are_named(pytester):
    mistakes = """
def test_no_oracle(bench, aat1402):
    class Blind(hil.Scenario):
        light = Backlight.light

    Blind(bench, aat1402)

def test_a_misspelt_action(bench, aat1402):
    hil.each_followed_by(Backlight(bench, aat1402), ["shut_dwon"], "light")
"""
    done = run_example(pytester, "-k", "not any_two", source=EXAMPLE + mistakes)
    done.stdout.fnmatch_lines(
        ["InputError: Blind has no oracle*", "InputError: *shut_dwon*shut_down*"]
    )


def test_an_action_with_no_brackets_is_refused():
    with pytest.raises(hil.InputError, match=r"write @hil.action\(\)"):
        hil.action(lambda self, draw: None)
