"""The decoder that is generated for a user's part."""

import os

import pytest

from tests.support.commands import hil, run, tool
from tests.support.example_chips import CHIPS, follow, writes
from tests.support.traces import answered, code, s2c_trace, saved, spi_trace


@pytest.mark.parametrize(
    ("part", "stack", "trace"),
    [
        ("pca9633", "i2c:scl=scl:sda=sda", writes(0x62, "820102", "0802", "0D00")),
        (
            "cc1101",
            "spi:clk=clk:mosi=mosi:miso=miso:cs=cs",
            answered("36", "4D010203", "8D00/0002"),
        ),
        ("max7219", "spi_timing:clk=clk:mosi=mosi:cs=cs", spi_trace("0C01", "0A07", "0D00")),
        ("aat1290", "s2cwire:en=en", s2c_trace(*code(17), *code(7), *code(21), *code(3))),
    ],
)
def test_a_users_own_decoder_reports_what_the_native_engine_does(tmp_path, part, stack, trace):
    assert (
        hil("decoders", "install", "--dir", tmp_path / "decoders", "--chip-path", CHIPS).returncode
        == 0
    )
    command = [
        tool("sigrok-cli"),
        "-i",
        saved(tmp_path / "a.sr", trace),
        "-P",
        f"{stack},{part}",
        "-A",
        f"{part}=write:read:misuse",
    ]
    done = run(*command, env=os.environ | {"SIGROKDECODE_DIR": str(tmp_path / "decoders")})
    annotations = [line.partition(": ")[2] for line in done.stdout.splitlines()]
    texts, _, broken = follow(part, trace)
    assert done.stderr == ""
    assert len(broken) == 1
    assert {text.removeprefix(f"{min(broken)}: ") for text in annotations} == set(texts) - {
        "shut down"
    }
