"""A user's family gets a fixture, as a shipped one does."""

import pytest

from tests.support.paths import ROOT

FACTS = (ROOT / "tests/released/393b4c0/chips/new_s2cwire/datasheet.toml").read_text()
FAMILY = "new_s2cwire"


def run_with_family(pytester, facts, source, *options):
    (pytester.mkdir("own") / "datasheet.toml").write_text(facts)
    pytester.makepyfile(test_board=source)
    return pytester.runpytest_subprocess("-q", *options, timeout=120)


@pytest.mark.parametrize("option", ["--hil-chip-path=own", "--override-ini=hil_chip_path=own"])
def test_the_fixture_runs_its_test_on_that_family_alone(pytester, option):
    source = f"def test_it({FAMILY}):\n    assert {FAMILY}.datasheet.family == {FAMILY!r}"
    run_with_family(pytester, FACTS, source, option).assert_outcomes(passed=1)


@pytest.mark.slow
def test_a_family_cannot_hide_one_of_the_plugins_fixtures(pytester):
    source = "import hil\ndef test_it(bench):\n    assert isinstance(bench, hil.Bench)"
    done = run_with_family(pytester, FACTS.replace(FAMILY, "bench"), source, "--hil-chip-path=own")
    done.assert_outcomes(passed=1)


def test_a_broken_file_is_named_and_stops_no_other_test(pytester):
    source = f"def test_it({FAMILY}):\n    pass\ndef test_unrelated():\n    pass"
    done = run_with_family(pytester, "family = ", source, "--override-ini=hil_chip_path=own")
    done.assert_outcomes(passed=1, errors=1)
    done.stdout.fnmatch_lines(["hil: your own families have no fixtures: *datasheet.toml*"])
