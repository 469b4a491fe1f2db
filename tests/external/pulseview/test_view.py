"""`hil view`, and the decoders' dialog, in the real PulseView."""

import json
import os
import runpy
import time
from dataclasses import replace

import pytest

from hil import datasheet
from hil.sigrok.family import chip_stacks
from hil.sigrok.install import install
from hil.sigrok.setup_file import pulseview_setup
from tests.support.commands import run, tool
from tests.support.decoding import imported
from tests.support.paths import ROOT
from tests.support.traces import EXAMPLE_1, i2c_trace, lines, saved

SCREENSHOTS = runpy.run_path(ROOT / "docs" / "screenshots.py")
CAPTURE = ROOT / "captures/aat1402_good.sr"
SPY = """
def spied(self, start, end, output, data):
    import json
    if output == self.out_ann:
        with open({log!r}, 'a') as log:
            print(json.dumps([self.id, self.options, data[1][0]]), file=log)
    srd.Decoder.put(self, start, end, output, data)
Marking.put = spied
"""


@pytest.fixture
def screen():
    for name in ("pulseview", "Xvfb", "xdotool", "import"):
        tool(name)


@pytest.fixture
def spied(tmp_path, screen):
    """Open PulseView with decoders that log what they draw, and wait for a text in that log."""
    log = tmp_path / "log"
    log.touch()
    install(tmp_path / "decoders")
    for path in tmp_path.glob("decoders/*/marks.py"):
        path.write_text(path.read_text() + SPY.format(log=str(log)))

    def opened(capture, setup):
        command = ["pulseview", "-D", "-c", "-i", capture, "-s", setup]
        return SCREENSHOTS["window_of"](command, 900, SIGROKDECODE_DIR=str(tmp_path / "decoders"))

    def expect_drawn(decoder, options, text=""):
        for _ in range(300):
            drawn = [json.loads(line) for line in log.read_text().split("\n")[:-1]]
            if any(
                name == decoder and options.items() <= had.items() and text in output
                for name, had, output in drawn
            ):
                return
            time.sleep(0.1)
        pytest.fail(f"{decoder} never drew {text!r} with {options}; its last were {drawn[-3:]}")

    return opened, expect_drawn


def test_it_opens_a_capture_with_its_decoders_at_work(tmp_path, screen):
    # Odd channel names, to show that the set-up file still assigns them.
    trace = i2c_trace(EXAMPLE_1)
    capture = saved(
        tmp_path / "board.sr",
        replace(trace, lines={"PB2, SCL": trace["scl"], "µC SDA#": trace["sda"]}),
    )
    SCREENSHOTS["photograph"](capture, "aat1236", tmp_path / "seen.png")
    # Only annotations are large and strongly coloured.
    pale = "-fill white -fuzz 25% -opaque white"
    saturated = (
        "-colorspace HSL -channel G -separate +channel -threshold 45% -format %[fx:mean] info:"
    )
    assert (
        float(run("convert", tmp_path / "seen.png", *pale.split(), *saturated.split()).stdout)
        > 0.05
    )


@pytest.mark.parametrize(
    ("part", "channels", "typed", "message"),
    [
        (
            "aat1236",
            "scl=SCL sda=SDA",
            {"address_text": "0x7F", "rset_text": "221k"},
            "group A 15 %, 0.31 mA",
        ),
        (
            "aat1402",
            "en=EN/SET",
            {"high_max_text": "120 us", "latch_text": "0.6ms", "rset_text": "120k"},
            "1.42 mA",
        ),
        ("aat1402", "pwm=PWM", {"resistor_text": "12000", "length": "3.2 ms"}, "12.90 mA"),
        (
            "aat2400",
            "clk=SCLK mosi=SDI cs=CSB",
            {"f_sclk_text": "125 kHz", "t_su_cs_text": "1500 ns"},
            "max 125 kHz",
        ),
    ],
    ids=["i2c", "s2cwire", "pwm", "spi"],
)
def test_options_can_be_typed(tmp_path, spied, part, channels, typed, message):
    opened, expect_drawn = spied
    signals = dict(pair.split("=") for pair in channels.split())
    [stack] = chip_stacks(datasheet(part), signals)
    (tmp_path / "a.pvs").write_text(pulseview_setup([stack], signals, None))
    with opened(ROOT / f"captures/{part}_good.sr", tmp_path / "a.pvs") as window:
        window.photograph(tmp_path / "a.png")
        column = window.run(
            "convert", tmp_path / "a.png", "-crop", "1x900+45+0", "txt:-"
        ).splitlines()[1:]
        label = next(y for y, pixel in enumerate(column) if "#32AA32" in pixel)
        window.run("xdotool", "mousemove", 45, label + 4, "click", 1, "sleep", 1, "key", "Tab")
        for place, layer in enumerate(stack.layers):
            decoder = imported(layer.decoder).Decoder
            pins = len(getattr(decoder, "channels", ())) + len(
                getattr(decoder, "optional_channels", ())
            )
            window.run(
                "xdotool", "key", *["Tab"] * (1 + place + pins)
            )  # Past its buttons and its channels.
            for option in decoder.options:
                window.run("xdotool", "key", "Tab")
                if option["id"] in typed:
                    window.run("xdotool", "type", typed[option["id"]])
            expect_drawn(
                decoder.id,
                {
                    option["id"]: typed[option["id"]]
                    for option in decoder.options
                    if option["id"] in typed
                },
            )
        expect_drawn(stack.layers[0 if part == "aat2400" else -1].decoder, {}, message)


@pytest.mark.parametrize(
    ("part", "decoder", "options", "message"),
    [
        ("aat1402", "aat_pwm", {"resistor": 10000.0}, "15.48 mA"),
        ("aat1236", "aat1236", {"rset": 22.6}, "3.03 mA"),
    ],
)
def test_a_released_set_up_still_opens(spied, part, decoder, options, message):
    opened, expect_drawn = spied
    with opened(
        ROOT / f"captures/{part}_good.sr", ROOT / f"tests/released/captures/{part}_good.pvs"
    ):
        expect_drawn(decoder, options, message)


def test_a_line_that_is_not_probed_does_not_shift_the_others(tmp_path, spied):
    opened, expect_drawn = spied
    trace = lines(13, en=[1], avdd=[3], vgh=[2], vgl=[4])
    signals = {role: role for role in trace.lines}
    (tmp_path / "b.pvs").write_text(
        pulseview_setup(chip_stacks(datasheet("aat2822"), signals), signals, None)
    )
    with opened(saved(tmp_path / "a.sr", trace, 1e5), tmp_path / "b.pvs"):
        expect_drawn("aat282x", {}, "VGH is up before AVDD")


def view(*options, **variables):
    environment = {
        key: value for key, value in os.environ.items() if "DISPLAY" not in key and "QT_" not in key
    }
    return run("hil", "view", CAPTURE, "--chip", "aat1402", *options, env=environment | variables)


@pytest.mark.parametrize("variables", [{}, {"DISPLAY": "unix:4321"}])
def test_it_says_when_there_is_no_display(screen, variables):
    done = view(**variables)
    assert done.returncode == 2, done.stderr
    assert "PulseView needs a display" in done.stderr
