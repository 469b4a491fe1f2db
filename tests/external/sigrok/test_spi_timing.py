"""The spi_timing decoder in sigrok-cli, beside the native engine."""

import os

from hypothesis import given, settings

from hil import SpiTiming, datasheet
from hil.buses.spi import SpiFormat
from hil.sigrok.agreement import engine_reports
from tests.support.commands import hil, run, tool
from tests.support.fictional_chips import FILES, family
from tests.support.paths import ROOT
from tests.support.spi_traffic import STEPS, traffic
from tests.support.traces import saved, spi_trace


def test_in_mode_3_the_select_must_lead_the_first_edge_and_not_only_the_first_sample(tmp_path):
    trace = spi_trace("0021", timing=SpiTiming(select_setup=50e-9), format=SpiFormat(3))
    options = [
        saved(tmp_path / "a.sr", trace, 100e6),
        *family(tmp_path, FILES["spi"]),
        "--chip",
        "glowworm",
    ]
    assert "fail spi.t_su_cs" in hil("check", *options).stdout
    stack = [
        "-P",
        "spi_timing:clk=clk:cs=cs:mosi=mosi:mode=3:t_su_cs=100",
        "-A",
        "spi_timing=violation",
    ]
    decoders = {**os.environ, "SIGROKDECODE_DIR": str(ROOT / "decoders")}
    assert "spi.t_su_cs" in run(tool("sigrok-cli"), "-i", options[0], *stack, env=decoders).stdout


@settings(max_examples=max(settings().max_examples // 3, 20))
@given(STEPS)
def test_the_engines_agree_on_the_select(steps):
    tool("sigrok-cli")
    native, sigrok = engine_reports(datasheet("aat2400"), traffic("write", *steps).sampled(50e6))
    assert native == sigrok
