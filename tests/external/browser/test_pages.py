"""The pages, as Chromium shows them."""

import base64
import json
import re
import runpy
from dataclasses import replace

from hil import I2cTiming
from tests.support.commands import WITHOUT_NODE, hil, run, tool
from tests.support.paths import ROOT
from tests.support.traces import EXAMPLE_1, i2c_trace, saved

SCREENSHOTS = runpy.run_path(str(ROOT / "docs/screenshots.py"))
HOSTILE = "<img src=x onerror=alert(1)>&"


def dom(page):
    tool("chromium")
    return SCREENSHOTS["chromium"](page, "--dump-dom")


def shown(page):
    return " ".join(re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", dom(page)).split())


def test_the_page_of_a_check_has_its_evidence_and_keeps_names_as_text(tmp_path):
    trace = i2c_trace(EXAMPLE_1, timing=I2cTiming(low=1e-6, high=2e-6))
    bad = saved(
        tmp_path / f"{HOSTILE}.sr",
        replace(trace, lines={HOSTILE: trace["scl"], "D1": trace["sda"]}),
        100e6,
    )
    good = saved(tmp_path / "good.sr", i2c_trace(EXAMPLE_1))
    done = hil(
        "check",
        bad,
        good,
        tmp_path / "absent.sr",
        "--chip",
        "aat1236",
        "--html",
        tmp_path / "page.html",
    )
    page = dom(tmp_path / "page.html")
    assert done.returncode == 2
    assert "<img" not in page
    assert "<script" not in page
    assert page.count("&lt;img src=x") >= 3
    for words in (
        "Fail.",
        "Pass.",
        "Not read.",
        "-300 ns",
        "All 46 values",
        "min 1.3 us",
        "10.29 mA",
        "synthetic",
    ):
        assert words in page
    finding = re.search(r'(?s)<section id="c1-i2c.t_low">.*?</section>', page)[0]
    assert finding.count("<svg") == 2
    assert ">1 us<" in finding
    assert ">SCL<" in finding


def test_the_matrix_has_every_requirement_and_says_that_it_was_an_emulator(tmp_path):
    chosen = ["-k", "each_step or latch_time"]
    run(
        "hil",
        "test",
        "aat1402",
        "--defect",
        "step-off",
        "--report",
        tmp_path,
        "--",
        *chosen,
        env=WITHOUT_NODE,
    )
    matrix = json.loads((tmp_path / "matrix.json").read_text())
    rows = {row["id"].partition(".")[2]: row for row in matrix["parts"][0]["requirements"]}
    assert matrix["schema"] == 1
    assert matrix["emulated"] is True
    assert matrix["parts"][0]["verdict"] == "fail"
    assert len(rows) == 50
    verdicts = [
        rows[key]["verdict"] for key in ("step-table", "latch-time", "off-time", "efficiency")
    ]
    assert verdicts == ["fail", "pass", "not run", "untested"]
    assert rows["step-table"]["measured"]["margin"] < 0 < rows["latch-time"]["measured"]["margin"]
    page = shown(tmp_path / "matrix.html")
    assert "The bench was an emulator" in page[:120]
    assert [row["id"] for row in rows.values() if row["id"] not in page] == []


SUITE = """
import hil

def test_chip(bench, aat1402):
    bench.expect(bench.current("CS"), hil.Limit(1, 2, "A"))

def test_bench(bench, aat1402):
    bench.play(hil.pattern("en", hil.burst(3, 1e-8, 1e-6, 1e-3)))

def test_meter(bench, aat1402):
    bench.expect(hil.Measurement(1, 0.5, "A"), hil.Limit(1, 2, "A"))

def test_capability(aat1402):
    raise hil.Capability.SCOPE.missing()

@hil.parts("aat1402")
def test_firmware(firmware):
    firmware.python(lambda board: None).check("pass", intent=lambda chip: False)
"""


def test_allure_parts_the_kinds_of_trouble_and_needs_no_network(tmp_path):
    tool("npx")
    (tmp_path / "test_kinds.py").write_text(SUITE)
    run("pytest", "--hil-report", "out", cwd=tmp_path)
    page = tmp_path / "out/index.html"
    kinds = [
        "Chip failures",
        "Firmware failures",
        "Inconclusive measurements",
        "Bench faults",
        "Missing capabilities",
    ]
    categories = shown(f"{page}#categories")
    for kind in kinds:
        assert f"{kind} 1" in categories
    assert "emulator (no hardware)" in shown(page)
    assert "<lambda>" not in "".join(
        path.read_text()
        for path in tmp_path.glob("out/*/*-container.json")
        if '"broken"' not in path.read_text()
    )
    assert not re.search(r'<(script|link|img)[^>]*(src|href)="(https?:)?//', page.read_text())


def test_allure_has_a_picture_for_each_kind_of_test(tmp_path):
    tool("npx")
    chosen = ["-k", "each_step or sdi_setup or each_mask or flagged_within or starts_softly"]
    assert (
        run("hil", "test", "aat2400", "aat1402", "--report", tmp_path, "--", *chosen).returncode
        == 0
    )
    embedded = re.findall(r'\.svg","([^"]+)"', (tmp_path / "index.html").read_text())
    pictures = "".join(base64.b64decode(each).decode() for each in embedded)
    for words in ("datasheet&#39;s band", "min 24 ns", "open, short only", "max 1 ms", "max 10 ms"):
        assert words in pictures
