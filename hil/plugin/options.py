"""Declares the plugin's `--hil-*` options and ini keys. `selection.py` checks their values."""

from argparse import SUPPRESS

import pytest


def add_options(parser: pytest.Parser) -> None:
    """Add the options in the order in which `pytest --help` lists them."""
    add = parser.getgroup("hil", "hardware-in-the-loop tests (aat-hil)").addoption
    add(
        "--hil-part",
        action="append",
        default=[],
        metavar="PART",
        help="test only this part or family; may be repeated",
    )
    add("--hil-bench", metavar="NAME|FILE", help="emulator (the default), virtual, or a bench file")
    add(
        "--hil-corner",
        choices=("min", "typ", "max", "random"),
        default="typ",
        help="the emulated chip's corner",
    )
    add(
        "--hil-strict",
        action="store_true",
        help="fail on warnings, such as a figure that is far from typical",
    )
    add(
        "--hil-nominal",
        action="store_true",
        help="leave out all conditions but the nominal one, for a quick look",
    )
    # `hil defects --run` gives PART:ID,... here, to narrow --hil-defect=each.
    add("--hil-seeded", default="", help=SUPPRESS)
    add(
        "--hil-defect",
        metavar="ID",
        help="seed this defect in the emulated chip; `each` tries every one on its tests",
    )
    add("--hil-report", metavar="DIR", help="write Allure results, JUnit XML and the pages here")
    add(
        "--hil-set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a board setting, such as rset=15k",
    )
    add(
        "--hil-engine",
        choices=("native", "sigrok"),
        default="native",
        help="sigrok also decodes each test's traffic in sigrok-cli",
    )
    add(
        "--hil-seed",
        type=int,
        default=0,
        help="the seed of Hypothesis in tests that use a bench, and of the random corner",
    )
    add(
        "--hil-serial", default="", metavar="TEXT", help="the chip's serial number, for the reports"
    )
    add("--hil-lot", default="", metavar="TEXT", help="the chip's lot, for the reports")
    add(
        "--hil-resume",
        action="store_true",
        help="go on with the run on this rig that a fault or Ctrl-C stopped",
    )
    add(
        "--hil-chip-path",
        action="append",
        default=[],
        metavar="DIR",
        help="a folder with your own chip family",
    )
    parser.addini("hil_bench", "the default for --hil-bench", default="")
    parser.addini("hil_chip_path", "folders with your own chip families", type="paths")
