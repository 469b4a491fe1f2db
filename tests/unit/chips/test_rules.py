"""Declaring rules, and what happens to a finding of a rule that is not declared."""

import shutil

import numpy as np
import pytest

import hil
from hil.analysis.judging import Analysis, check_trace
from hil.chips.catalog import i2c_specification
from hil.chips.rules import i2c
from hil.verdict.readings import intervals
from tests.support.manual import blocks
from tests.support.paths import ROOT
from tests.support.traces import i2c_trace, lines

LAMP = """
schema = 1
family = "lamp"
title = "A lamp"
document = "Lamp datasheet"
interface = { bus = "i2c", addresses = [0x20] }
supply = { nominal = "3.3 V", absolute_max = "5 V" }
parts = { lamp-1 = {}, lamp-2 = {} }

[registers]
LEVEL = { address = 0, source = "Table 3" }
POWER = { address = 1, source = "Table 3" }

[requirements]
"i2c.f_scl" = { source = "Table 1", max = "400 kHz" }
"i2c.t_low" = { source = "Table 1", min = "1.3 us" }
"i2c.t_high" = { source = "Table 1", min = "0.6 us" }

[rules]
"""
PROTOCOL = """
from hil.chips.protocols.i2c import I2cProtocol

class Lamp(I2cProtocol):
    def finish(self):
        self.find("lamp.order", 0, 1, "POWER before LEVEL")
        super().finish()

PROTOCOL = Lamp
"""
ORDER = 'RuleSpec("lamp.order", title="order", cause="Write LEVEL first")'
PAUSE = 'RuleSpec("lamp.pause", title="pause", cause="Wait", unit="s")'
WRITE = i2c_trace(hil.I2cMessage(0x20, b"\x01\x01"))
TICK = np.zeros(1, np.int64)


def lamp(folder, rules=None, rows="", protocol=PROTOCOL, part="lamp-1"):
    (folder / "datasheet.toml").write_text(LAMP + rows)
    (folder / "protocol.py").write_text(protocol)
    if rules is not None:
        (folder / "rules.py").write_text(f"from hil import RuleSpec\nRULES = {rules}\n")
    return hil.datasheet(part, [folder])


def test_a_familys_own_rule_fails_a_capture_with_no_row_in_the_file(tmp_path):
    result = check_trace(lamp(tmp_path, f"[{ORDER}]"), WRITE)
    assert result.rules["lamp.order"].cause == "Write LEVEL first"
    assert result.verdict == "fail"


def test_a_finding_of_an_undeclared_rule_is_an_error(tmp_path):
    with pytest.raises(
        hil.InputError,
        match=r"Lamp reports the rule 'lamp.order', which is not declared.*rules\.py",
    ):
        check_trace(lamp(tmp_path), WRITE)


@pytest.mark.parametrize(
    "report",
    [
        lambda protocol, rule: protocol.find(rule, 0, 1, ""),
        lambda protocol, rule: protocol.observe(rule, TICK == 0, TICK, TICK, str),
        lambda protocol, rule: protocol.measure([intervals(rule, TICK, TICK + 1)]),
        lambda protocol, rule: protocol.passed(rule),
        lambda protocol, rule: protocol.block_pass(rule, 0, 1, ""),
    ],
    ids=["find", "observe", "measure", "passed", "block_pass"],
)
def test_a_misspelt_rule_differs_from_one_that_the_part_lacks(report):
    protocol = Analysis(hil.datasheet("aat1236"), [WRITE]).protocol
    report(protocol, "spi.t_low")
    assert "spi.t_low" not in protocol.tallies
    with pytest.raises(hil.InputError, match="not declared"):
        report(protocol, "i2c.t_lwo")


def test_a_measurement_of_a_rule_with_no_unit_is_an_error(tmp_path):
    protocol = Analysis(lamp(tmp_path, f"[{ORDER}]"), [WRITE]).protocol
    with pytest.raises(hil.InputError, match="has no limit"):
        protocol.measure([intervals("lamp.order", TICK, TICK + 1)])


@pytest.mark.parametrize(("part", "verdict"), [("lamp-1", "fail"), ("lamp-2", "pass")])
def test_a_row_takes_a_familys_rule_from_the_parts_that_it_leaves_out(tmp_path, part, verdict):
    sheet = lamp(
        tmp_path,
        f"[{ORDER}]",
        '"lamp.order" = { source = "Start-up", parts = ["lamp-1"] }',
        part=part,
    )
    assert check_trace(sheet, WRITE).verdict == verdict


@pytest.mark.parametrize("rows", ["", '"lamp.pause" = { source = "Table 2" }'])
def test_a_familys_measured_rule_needs_its_limit(tmp_path, rows):
    with pytest.raises(hil.InputError, match=r"rules\.lamp\.pause.*give its min or max"):
        lamp(tmp_path, f"[{PAUSE}]", rows)


def test_a_familys_measured_rule_takes_its_limit_from_the_file(tmp_path):
    sheet = lamp(tmp_path, f"[{PAUSE}]", '"lamp.pause" = { source = "Table 2", min = "2 ms" }')
    assert sheet.limit("lamp.pause").min == 2e-3


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (f"[{ORDER}, {ORDER}]", "declared already"),
        ('[RuleSpec("i2c.t_buf", title="", cause="")]', "declared already"),
        ('[RuleSpec("Order", title="", cause="")]', "joined by a dot"),
        ('[RuleSpec("lamp.a", title="", cause="", buses="i2c")]', "give a tuple"),
        ('[RuleSpec("lamp.a", title="", cause="", blames="driver")]', "choose from host, chip"),
        ('[RuleSpec("lamp.a")]', "cannot be imported"),
    ],
)
def test_a_mistake_in_a_declaration_is_named(tmp_path, rules, message):
    with pytest.raises(hil.InputError, match=message):
        lamp(tmp_path, rules)


def test_rules_that_are_no_declarations_only_warn(tmp_path):
    with pytest.warns(UserWarning, match="RULES is not a list of hil.RuleSpec"):
        lamp(tmp_path, '("i2c.t_low",)')


def test_a_copied_family_with_no_rules_module_keeps_the_shipped_rules(tmp_path):
    shutil.copytree(
        ROOT / "hil/families/aat2822", tmp_path / "panel", ignore=shutil.ignore_patterns("rules.py")
    )
    sheet = hil.datasheet("aat2822", [tmp_path])
    assert sheet.path.parent.name == "panel"
    assert sheet.rules == hil.datasheet("aat2822").rules

    out_of_order = lines(100, en=[1], avdd=[4], vgh=[3], vgl=[2])
    assert check_trace(sheet, out_of_order).rules["seq.order"].verdict == "fail"


@pytest.mark.parametrize("speed", ["standard", "fast", "fast-plus"])
def test_the_bare_bus_has_a_limit_for_every_timing_rule(speed):
    sheet = i2c_specification(speed)
    assert [rule.id for rule in i2c.TIMING if not sheet.rule_limit(rule.id).is_bounded] == []


@pytest.mark.parametrize(
    ("writes", "verdict"),
    [(["0011", "0103"], "pass"), (["0103", "0011"], "fail"), (["0011"], "not-observed")],
)
def test_the_manuals_example(tmp_path, writes, verdict):
    shutil.copytree(ROOT / "examples/own_chip/glowworm", tmp_path / "glowworm")
    for _, block in blocks(ROOT / "docs/own-chip.md"):
        if block.startswith("# glowworm/"):
            (tmp_path / block.split()[1]).write_text(block)
    trace = i2c_trace(*(hil.I2cMessage(0x2A, bytes.fromhex(data)) for data in writes))

    result = hil.check(trace, chip="glowworm", chip_path=tmp_path)

    assert result.rules["glow.order"].verdict == verdict


def test_another_familys_rule_is_not_declared_without_a_row(tmp_path):
    sheet = lamp(tmp_path, protocol=PROTOCOL.replace("lamp.order", "seq.order"))
    with pytest.raises(hil.InputError, match=r"'seq\.order', which is not declared"):
        check_trace(sheet, WRITE)


@pytest.mark.parametrize("condition", ['buses=("pwm",)', "needs_row=True"])
def test_a_violation_of_a_rule_that_the_part_lacks_gets_a_note(tmp_path, condition):
    sheet = lamp(tmp_path, f"[{ORDER.removesuffix(')')}, {condition})]")
    notes = check_trace(sheet, WRITE).notes
    assert "not judged: 1 violation of lamp.order, a rule that this part does not have" in notes


def test_applies_must_be_a_function(tmp_path):
    with pytest.raises(hil.InputError, match="has applies=True"):
        lamp(tmp_path, f"[{ORDER.removesuffix(')')}, applies=True)]")
