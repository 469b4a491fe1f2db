"""The plugin in a user's own project, which has no conftest.py."""

import json

import pytest


def run_project(pytester, source, *arguments):
    pytester.makepyfile(test_board=source)
    return pytester.runpytest_subprocess("-q", *arguments, timeout=120)


def allure_statuses(pytester):
    return sorted(
        json.loads(path.read_text())["status"]
        for path in (pytester.path / "out").glob("*-result.json")
    )


def test_it_is_silent_and_light_where_it_is_not_used(pytester):
    source = """
        import sys, pytest

        @pytest.fixture
        def bench():
            return "my own"

        def test_unrelated(bench):
            assert bench == "my own"
            assert not {"numpy", "rich", "hil.plugin.run"} & set(sys.modules)
    """
    result = run_project(pytester, source)
    assert result.ret == 0
    assert len(result.outlines) == 2


def test_fixtures_and_markers_choose_the_parts(pytester):
    source = """
        from hypothesis import given, strategies as st
        import hil

        def test_family(aat3195):
            assert aat3195.datasheet.family == "aat3195"

        @hil.requirement("aat1402.step-table")
        @hil.needs(hil.Capability.CURRENT)
        @given(code=st.integers(1, 32))
        def test_each_code_gives_its_current(bench, code):
            with bench.fresh() as chip:
                chip.set_code(code)
                bench.expect(bench.current("CS"), chip.datasheet.step_current(code))
    """
    run_project(pytester, source).assert_outcomes(passed=4)
    run_project(pytester, source, "--hil-part=aat3195-2").assert_outcomes(passed=1)


def test_a_misspelt_requirement_is_an_error(pytester):
    source = """
        import hil

        @hil.requirement("aat1402.step-tabel")
        def test_it(bench): ...
    """
    result = run_project(pytester, source)
    assert result.ret == 2
    assert "did you mean aat1402.step-table" in result.stdout.str()


def test_a_chip_fixtures_traffic_is_checked_before_the_test_passes(pytester):
    source = """
        import hil

        def test_it(bench, aat1402):
            bench.play(hil.pattern("en", hil.burst(3, 100e-6, 2e-6, 1e-3)))
    """
    run_project(pytester, source, "--alluredir=out").assert_outcomes(failed=1)
    assert allure_statuses(pytester) == ["broken"]


@pytest.mark.slow
@pytest.mark.parametrize("signal", ["SIGINT", "SIGTERM"])
def test_an_interrupted_test_is_broken_and_stops_the_run(pytester, signal):
    source = f"""
        import signal

        def test_first(aat1402):
            signal.signal(signal.SIGINT, signal.default_int_handler)
            signal.raise_signal(signal.{signal})

        def test_second(aat1402): ...
    """
    assert run_project(pytester, source, "--alluredir=out").ret == 2
    assert allure_statuses(pytester) == ["broken"]
