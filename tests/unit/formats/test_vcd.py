"""Damaged dumps, and lines with no level. All dumps are synthetic."""

from dataclasses import replace

import pytest

import hil as package
from hil.formats.text import TextFile
from hil.formats.vcd import ValueChangeDump
from tests.support.commands import hil
from tests.support.traces import EXAMPLE_1, answered, i2c_trace, spi_trace

I2C_NAMES = {"scl": "SCL", "sda": "SDA"}
SPI_NAMES = {"clk": "SCLK", "mosi": "SDI", "miso": "SDO", "cs": "CSB"}


def dump(trace, names, floating=()):
    """The text of a simulator's dump. `floating` holds (role, from, to), in ticks."""
    codes = {role: f"{role[0]}{index}" for index, role in enumerate(names)}
    changes = []
    for role in names:
        line = trace[role]
        spans = [(start, end) for each, start, end in floating if each == role]
        ticks = sorted(
            {
                0,
                *line.edges.tolist(),
                *(tick for span in spans for tick in span if tick < trace.end),
            }
        )
        for tick in ticks:
            is_floating = any(start <= tick < end for start, end in spans)
            changes.append((tick, f"{'z' if is_floating else line.at(tick)}{codes[role]}"))
    header = ["$version Icarus Verilog $end", "$timescale 1ns $end"]
    header += [f"$var wire 1 {codes[role]} {name} $end" for role, name in names.items()]
    body = [f"#{tick}\n{change}" for tick, change in sorted(changes)]
    return "\n".join([*header, "$enddefinitions $end", *body, f"#{trace.end}\n"])


def written(tmp_path, text):
    path = tmp_path / "dump.vcd"
    path.write_text(text)
    return path


def with_line_in_the_middle(line):
    rows = dump(i2c_trace(EXAMPLE_1), I2C_NAMES).splitlines()
    rows.insert(len(rows) // 2, line)
    return "\n".join(rows) + "\n"


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("\0" * 40, "NUL"),
        ("\x01\x02", "control codes"),
        ("$comment never closed", r"\$comment has no \$end"),
        ("1q", "'1q' changes a signal that is not declared"),
        ("1", "'1' changes a signal that is not declared"),
        ("b1 s", "not declared"),
        ("$scope module second $end", "is no value change"),
    ],
)
def test_damage_in_the_body_is_refused(tmp_path, damage, message):
    with pytest.raises(package.InputError, match=message):
        package.check(written(tmp_path, with_line_in_the_middle(damage)), bus="i2c")


def test_a_comment_that_a_later_one_closes_is_refused(tmp_path):
    text = with_line_in_the_middle("$comment never closed") + "$comment the end $end\n"
    with pytest.raises(package.InputError, match=r"\$comment has no \$end"):
        package.check(written(tmp_path, text), bus="i2c")


@pytest.mark.parametrize("block", [16, 1 << 20])
def test_a_closed_comment_is_passed_over(tmp_path, block):
    path = written(tmp_path, with_line_in_the_middle("$comment\nsee #12 for\n1s0 and more\n$end"))
    capture = ValueChangeDump(TextFile(path, "dump", block), None)
    pieces = capture.logic({"scl": capture.channels[0]})
    assert sum(piece.edge_count for piece in pieces) == len(i2c_trace(EXAMPLE_1)["scl"].edges)


def test_a_real_variable_named_for_a_role_is_reported(tmp_path):
    text = "$var real 64 e EN $end\n" + with_line_in_the_middle("r3.3 e")
    assert "EN is not read" in package.check(written(tmp_path, text), chip="aat1236").notes[0]


def test_a_released_i2c_line_is_high(tmp_path):
    text = dump(i2c_trace(EXAMPLE_1), I2C_NAMES).replace("\n1s", "\nzs")
    assert package.check(written(tmp_path, text), chip="aat1236").verdict == "pass"


@pytest.mark.parametrize("name", ["SCLK", "SCL", "SCK"])
def test_a_floating_spi_clock_has_no_level_whatever_its_name(tmp_path, name):
    text = dump(spi_trace("B6588604"), {**SPI_NAMES, "clk": name}).replace("\n1c0", "\nzc0")
    result = package.check(written(tmp_path, text), chip="aat2400")
    assert result.verdict == "inconclusive"
    assert f"{name} is x or z" in result.rules["capture.gaps"].detail


def test_an_enable_with_no_level_during_the_traffic_is_inconclusive(tmp_path):
    trace = i2c_trace(EXAMPLE_1)
    trace = replace(trace, lines={**trace.lines, "en": trace["scl"].between(0, 1)})
    text = dump(trace, {**I2C_NAMES, "en": "EN"}, [("en", 0, trace.end - 100)])
    assert package.check(written(tmp_path, text), chip="aat1236").verdict == "inconclusive"


@pytest.mark.parametrize("suffix", [".sr", ".vcd"])
@pytest.mark.parametrize(
    "options",
    [(), ("--map", "clk=SCLK", "--map", "mosi=SDI", "--map", "miso=SDO", "--map", "cs=CSB")],
)
def test_a_conversion_keeps_the_uncertainty_about_a_floating_line(tmp_path, suffix, options):
    trace = answered("B75800/000000")
    original = written(tmp_path, dump(trace, SPI_NAMES, [("miso", 0, trace.end)]))
    copy = tmp_path / f"copy{suffix}"
    hil("convert", original, copy, *options)
    assert package.check(copy, chip="aat2400").verdict == "inconclusive"


def byte_span(trace, index):
    rises = trace["clk"].rises
    return int(rises[8 * index]) - 10, int(rises[8 * index + 7]) + 10


@pytest.mark.parametrize(
    ("frame", "line", "byte", "verdict"),
    [
        ("B75800/000086", "miso", 2, "inconclusive"),
        ("B75800/000086", "miso", 1, "pass"),
        ("B75800/000086", "mosi", 2, "pass"),
        ("B75800/000086", "mosi", 1, "inconclusive"),
        ("B6588604", "miso", 2, "pass"),
        ("B6588604", "mosi", 3, "inconclusive"),
    ],
)
def test_a_floating_data_line_matters_only_in_a_byte_that_is_used(
    tmp_path, frame, line, byte, verdict
):
    trace = answered("B6588604", frame)
    floating = [(line, *byte_span(trace, 4 + byte))]
    result = package.check(written(tmp_path, dump(trace, SPI_NAMES, floating)), chip="aat2400")
    assert result.verdict == verdict


def test_a_listing_notes_a_floating_data_line(tmp_path):
    trace = answered("B6588604", "B75800/000086")
    path = written(tmp_path, dump(trace, SPI_NAMES, [("miso", *byte_span(trace, 6))]))
    assert "MISO is x or z in 1 frame" in hil("decode", path, "--bus", "spi").stderr


def test_a_supply_voltage_that_cannot_be_used_is_noted(tmp_path):
    path = written(tmp_path, dump(i2c_trace(EXAMPLE_1), I2C_NAMES))
    done = hil("check", path, "--bus", "i2c", "--set", "vdd=3.3V")
    assert "--set vdd has no effect" in done.stdout + done.stderr


def test_time_after_a_dumpoff_with_no_values_is_not_judged(tmp_path):
    trace = i2c_trace(EXAMPLE_1)
    text = dump(trace, I2C_NAMES) + f"$dumpoff $end\n#{2 * trace.end}\n"
    assert package.check(written(tmp_path, text), bus="i2c").verdict == "inconclusive"
