"""The page and the JUnit file of `hil check`."""

import re
from unittest import mock
from xml.etree import ElementTree

import numpy as np
import pytest

from hil import check
from hil.analysis.evidence import current_lanes
from hil.chips.protocols.base import Event
from hil.trace.trace import EXACT_NS, Line, Trace
from tests.support.commands import hil
from tests.support.paths import ROOT
from tests.support.tool_files import levels, table
from tests.support.traces import EXAMPLE_1, code, i2c_trace, lines, s2c_trace, saved, spi_trace

CHIP = ("--chip", "aat1236")


def test_the_page_names_bytes_and_places_findings(tmp_path):
    trace = spi_trace("A0C0FFFF", "A0E011", *["A0007F"] * 20, "A0E011")
    done = hil(
        "check", saved(tmp_path / "x.sr", trace), "--chip", "aat2400", "--html", tmp_path / "x.html"
    )
    page = (tmp_path / "x.html").read_text()
    assert "fail reg.read_only: write to read-only FAULT1" in done.stdout
    assert "CS1-CS16 unknown" in done.stdout
    assert "write to read-only FAULT1" in page
    assert "<title>E0 select FAULT1</title>" in page
    assert page.partition("Where the findings lie")[2].partition("</svg>")[0].count("v14m1") == 2


def test_a_long_captures_page_says_that_its_currents_are_glimpses(tmp_path):
    path = table(tmp_path / "x.csv", levels(i2c_trace(EXAMPLE_1), 20e6), 20e6, cell=str)
    with mock.patch("hil.analysis.checking._MOST_FOLLOWED_EDGES", 10):
        hil("check", path, *CHIP, "--html", tmp_path / "x.html")
    page = (tmp_path / "x.html").read_text()
    assert "at intervals" in page
    assert ">A1-A3<" in page


@pytest.mark.parametrize(
    "capture", sorted((ROOT / "captures").glob("*.sr")), ids=lambda path: path.stem
)
def test_asking_for_a_page_changes_no_verdict(tmp_path, capture):
    part = capture.stem.split("_")[0].replace("3195", "3195-1")
    plain = hil("check", capture, "--chip", part, "--format", "json")
    assert (
        hil("check", capture, "--chip", part, "--format", "json", "--html", tmp_path / "a.html")
        == plain
    )
    for picture in re.findall(r"(?s)<svg.*?</svg>", (tmp_path / "a.html").read_text()):
        assert not re.search(
            r'"-?(nan|inf)', ElementTree.tostring(ElementTree.fromstring(picture), "unicode")
        )


def test_a_report_never_replaces_a_capture(tmp_path):
    path = saved(tmp_path / "a.sr", i2c_trace(EXAMPLE_1))
    before = path.read_bytes()
    assert hil("check", "--html", path, path, "--chip", "aat1236").returncode == 2
    assert path.read_bytes() == before


def test_each_device_on_a_bus_has_its_own_currents(tmp_path):
    frames = [f"{address}{register}" for address in ("A0", "A2") for register in ("C000", "C200")]
    hil(
        "check",
        saved(tmp_path / "a.sr", spi_trace(*frames)),
        "--chip",
        "aat2400",
        "--html",
        tmp_path / "a.html",
    )
    assert {"A0", "A2"} == set(re.findall(r">(\w\w): CS", (tmp_path / "a.html").read_text()))


def test_a_flash_survives_in_the_plot_of_a_long_capture():
    events = (
        Event(n, n, "", "", currents={"CS": 0.03 if n == 777 else n % 2 * 1e-3})
        for n in range(50_000)
    )
    [series] = current_lanes(events, 1e-3).values()
    assert len(series) <= 4000
    assert (0.777, 0.03) in series
    assert series[-1][1] == 1e-3


@pytest.mark.parametrize(
    ("trace", "options", "counts"),
    [
        (s2c_trace(*code(3)), [], ("0", "0")),
        (s2c_trace(*code(3, low=100e-6)), [], ("1", "0")),
        (s2c_trace(*code(3, low=100e-6)), ["--waive", "s2c.t_low"], ("0", "0")),
        (s2c_trace(*code(3, low=75e-6)), [], ("0", "1")),
        (lines(1, en=[]), [], ("0", "1")),
    ],
    ids=["pass", "fail", "waived", "inconclusive", "nothing seen"],
)
def test_junit_is_green_only_for_a_pass(tmp_path, trace, options, counts):
    hil(
        "check",
        saved(tmp_path / "<a>\x01.sr", trace),
        "--chip",
        "aat1402",
        "--junit",
        tmp_path / "a.xml",
        *options,
    )
    suite = ElementTree.parse(tmp_path / "a.xml").find("testsuite")
    assert (suite.get("failures"), suite.get("errors")) == counts


def test_a_worst_case_late_in_a_panels_long_dimming_is_drawn(tmp_path):
    edges = np.arange(1, 8001) * 500_000
    edges[6000:] -= 100_000  # One period is shorter than the others.
    lines = {"pwm": Line(0, edges), "wen": Line(0, np.array([1000]))}
    trace = Trace(lines, 0, int(edges[-1]) + 1000, EXACT_NS)
    check(trace, chip="aat2822", html=tmp_path / "page.html")
    assert "Worst case" in (tmp_path / "page.html").read_text()
