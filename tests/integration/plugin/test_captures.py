"""What the plugin adds to a user's test of a capture."""

import json

import pytest

from tests.support.paths import ROOT

GOOD, FAULTY = ROOT / "captures/aat1236_good.sr", ROOT / "captures/aat1402_faulty.sr"


@pytest.mark.parametrize(
    "assertion",
    [
        "result.assert_passes()",
        "assert result",
        "assert result.verdict == 'pass'",
        "del result; import pytest; pytest.fail()",
    ],
)
def test_a_failed_assertion_shows_the_finding_and_attaches_the_waveform(pytester, assertion):
    pytester.makepyfile(
        "import hil\ndef test_it():\n"
        f"    result = hil.check({str(FAULTY)!r}, chip='aat1402')\n    {assertion}"
    )
    done = pytester.runpytest_subprocess("--alluredir=out")
    [report] = [json.loads(path.read_text()) for path in pytester.path.glob("out/*-result.json")]
    attached = {
        each["name"]: (pytester.path / "out" / each["source"]).read_text()
        for each in report["attachments"]
    }
    assert report["status"] == "failed"
    assert "mask interrupts" in done.stdout.str()
    assert "184 us" in attached["Waveform of s2c.t_low"]


def test_each_result_is_shown_once_even_if_two_have_the_same_text(pytester):
    check = f"hil.check({str(FAULTY)!r}, chip='aat1402')"
    pytester.makepyfile(f"import hil\ndef test_it():\n    {check}\n    {check}.assert_passes()")
    output = pytester.runpytest_subprocess().stdout.str()
    assert "CaptureFailure" in output
    assert output.count("A capture that did not pass hil.check") == 1
