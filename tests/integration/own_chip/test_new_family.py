"""A family with its own rule, second enable, driver and model needs nothing but its own folder."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hil.trace.trace import Line
from tests.support.commands import hil, run
from tests.support.paths import ROOT
from tests.support.traces import code, s2c_trace, saved

FAMILY = Path(__file__).with_name("firefly")
OWN_TEST = """
import hil

@hil.requirement("firefly.blanking")
def test_blanking(bench, firefly):
    firefly.turn_on()
    bench.set_line("led_en", 0)
    bench.settle()
    bench.expect(bench.current("LED"), hil.Limit(None, 1e-4, "A"))
"""


def checked(tmp_path, led_on_at_ns):
    """Check a capture whose EN/SET is low for the first millisecond, and then sends code 2."""
    trace = s2c_trace(*code(2))
    lines = {"EN/SET": trace["en"], "LEDON": Line(0, np.array([led_on_at_ns]))}
    capture = saved(tmp_path / "capture.sr", replace(trace, lines=lines))
    done = hil("check", capture, "--chip", "firefly", "--chip-path", FAMILY, "--format", "json")
    return json.loads(done.stdout)


def suite_run(tmp_path, *options):
    (tmp_path / "test_blanking.py").write_text(OWN_TEST)
    command = ["hil", "test", "firefly", "--chip-path", FAMILY, *options]
    return run(*command, "--", "-n0", "test_blanking.py", cwd=tmp_path)


def test_shared_code_does_not_know_the_family():
    sources = [
        path for folder in ("hil", "suites", "decoders") for path in (ROOT / folder).rglob("*.py")
    ]
    assert [path for path in sources if "firefly" in path.read_text().lower()] == []


def test_its_second_enable_is_found_by_its_pin_name(tmp_path):
    assert checked(tmp_path, 1_800_000)["channels"] == {"en": "EN/SET", "led_en": "LEDON"}


@pytest.mark.parametrize(("led_on_at_ns", "verdict"), [(500_000, "pass"), (1_800_000, "fail")])
def test_its_own_rule_decides_the_verdict(tmp_path, led_on_at_ns, verdict):
    result = checked(tmp_path, led_on_at_ns)
    assert result["verdict"] == verdict
    assert {rule["id"]: rule["verdict"] for rule in result["rules"]}["firefly.order"] == verdict


def test_its_model_passes_the_generic_suites_and_its_own_test(tmp_path):
    done = suite_run(tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.splitlines()[-1].split()[:2] == ["firefly", "pass"]


def test_its_own_defect_is_caught(tmp_path):
    done = suite_run(tmp_path, "--nominal", "--defect", "ignores-led-on")
    assert done.returncode == 1, done.stdout + done.stderr
    assert "firefly.blanking" in done.stdout


def test_a_mistake_in_its_code_is_named_with_its_line(tmp_path):
    family = shutil.copytree(FAMILY, tmp_path / "firefly")
    protocol = family / "protocol.py"
    protocol.write_text(protocol.read_text().replace('piece["led_en"]', 'piece["led_on"]'))
    trace = s2c_trace(*code(2))
    both = replace(trace, lines={"EN/SET": trace["en"], "LEDON": trace["en"]})
    capture = saved(tmp_path / "capture.sr", both)
    done = hil("check", capture, "--chip", "firefly", "--chip-path", family)
    assert done.returncode == 2
    assert re.fullmatch(r"hil: .*protocol\.py, line \d+: KeyError: 'led_on'; .*\n", done.stderr)
