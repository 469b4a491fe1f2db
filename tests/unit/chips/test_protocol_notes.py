"""What a protocol assumes or leaves out gets a note."""

from dataclasses import replace

import numpy as np
import pytest

from hil import pattern
from hil.trace.trace import Line
from tests.support.commands import hil
from tests.support.paths import ROOT
from tests.support.traces import analyse, code, lines, pwm, s2c_trace, saved, spi_trace


@pytest.mark.parametrize(
    ("part", "trace", "note"),
    [
        ("aat3195-1", s2c_trace(*code(3), *code(4, rest=2e-6)), "1 burst cut by the capture"),
        ("aat3195-1", s2c_trace(*code(3, rest=2e-6), (0, 2e-3)), "1 burst followed by a shutdown"),
        ("aat1402", s2c_trace(*code(3)), "PWM was not captured"),
        ("aat2822", pattern("pwm", pwm(5, 500, 0.5)), "WEN was not captured"),
        (
            "aat2400",
            lines(60, vsync=[1, 2, 17, 18], gsclk=[5, 5.001, 59.9, 59.901]),
            "4 edges of GSCLK taken for",
        ),
    ],
)
def test_a_check_has_a_note(part, trace, note):
    assert note in " ".join(analyse(part, trace).notes)


def test_whole_bursts_need_no_note():
    assert analyse("aat3195-1", s2c_trace(*code(3), *code(4))).notes == []


def test_a_running_gsclk_needs_no_note():
    trace = spi_trace("A0C001")
    clocked = replace(
        trace, lines={**trace.lines, "gsclk": Line(0, np.arange(500, trace.end, 500))}
    )
    assert analyse("aat2400", clocked, chunk=3000).notes == []


def test_a_bare_s2cwire_listing_names_the_limits_that_it_uses(tmp_path):
    capture = saved(tmp_path / "burst.sr", s2c_trace(*code(3)))
    assert "the AAT1402's limits" in hil("decode", capture, "--bus", "s2cwire").stderr


def test_an_as2cwire_value_for_an_unknown_address_gets_a_note(tmp_path):
    capture = saved(tmp_path / "burst.sr", pattern("en", [(1, 1e-3), *code(3)]))
    done = hil(
        "check",
        capture,
        "--chip",
        "aat1290",
        "--chip-path",
        ROOT / "examples" / "chips" / "aat1290",
    )
    assert "1 burst with a value for an unknown address" in done.stdout
