"""What a dump may hide: edges within one timestamp, a cut section, a system clock.

All dumps are synthetic.
"""

import pytest

import hil as package
from tests.support.commands import hil
from tests.support.every_format import GOOD, traffic

HEADER = (
    "$version Icarus Verilog $end\n$timescale 1ns $end\n$var wire 1 c {} $end\n"
    "$var wire 1 d {} $end\n"
)
TRACE = traffic(GOOD)


def dump(tmp_path, tail="", names=("SCL", "SDA"), system_clock=False):
    """Write a good I2C frame, and then the text of `tail` while the bus is idle."""
    changes = [(0, "1c"), (0, "1d")]
    for role, code in (("scl", "c"), ("sda", "d")):
        changes += [
            (tick * 100, f"{count % 2}{code}")
            for count, tick in enumerate(TRACE[role].edges.tolist())
        ]
    header = HEADER.format(*names)
    end = TRACE.end * 100
    if system_clock:
        header += "$var wire 1 k clk $end\n"
        changes += [(tick, f"{count % 2}k") for count, tick in enumerate(range(0, end, 50))]
    body = "".join(f"#{tick}\n{change}\n" for tick, change in sorted(changes))
    path = tmp_path / "dump.vcd"
    path.write_text(f"{header}$enddefinitions $end\n{body}#{end}\n{tail}")
    return path


def test_a_glitch_of_no_length_gets_a_note(tmp_path):
    result = package.check(dump(tmp_path, "0c 1c\n"), bus="i2c")
    assert result.verdict == "pass"
    assert any("SCL has glitches of no length" in note for note in result.notes)


def test_a_repeated_level_is_no_glitch(tmp_path):
    result = package.check(dump(tmp_path, "$dumpall 1c 1d $end 1c 1c 1c\n"), bus="i2c")
    assert result.verdict == "pass"
    assert [note for note in result.notes if "glitches" in note] == []


def test_traffic_that_lost_its_timestamps_is_inconclusive(tmp_path):
    assert package.check(dump(tmp_path, "0d 0c 1c 0c 1c 1d\n"), bus="i2c").verdict == "inconclusive"


def test_a_conversion_keeps_the_uncertainty_about_lost_timestamps(tmp_path):
    copy = tmp_path / "copy.vcd"
    hil("convert", dump(tmp_path, "0d 0c 1c 0c 1c 1d\n", names=("D0", "D1")), copy)
    assert package.check(copy, bus="i2c").verdict == "inconclusive"


def test_a_dump_that_is_cut_within_a_section_is_refused(tmp_path):
    with pytest.raises(package.InputError, match=r"last \$dump section has no \$end"):
        package.check(dump(tmp_path, "$dumpall\n1c\n"), bus="i2c")


def test_a_missing_end_is_harmless_if_the_dump_goes_on(tmp_path):
    assert package.check(dump(tmp_path, "$dumpall\n1c\n#9000000\n"), bus="i2c").verdict == "pass"


@pytest.mark.parametrize(("options", "is_noted"), [((), True), (("--map", "scl=clk"), False)])
def test_a_system_clock_that_gets_a_role_by_its_name_is_noted(tmp_path, options, is_noted):
    path = dump(tmp_path, names=("pin7", "SDA"), system_clock=True)
    done = hil("decode", path, "--bus", "i2c", *options)
    assert "scl=clk" in done.stderr
    if is_noted:
        assert "may be a system clock" in done.stderr
    else:
        assert "may be a system clock" not in done.stderr


def test_a_dump_that_is_switched_off_at_its_end_has_no_gap(tmp_path):
    assert package.check(dump(tmp_path, "$dumpoff xc xd $end\n"), bus="i2c").verdict == "pass"


def test_a_line_that_is_unknown_up_to_a_later_end_is_still_a_gap(tmp_path):
    assert package.check(dump(tmp_path, "xc\n#9000000\n"), bus="i2c").verdict == "inconclusive"
