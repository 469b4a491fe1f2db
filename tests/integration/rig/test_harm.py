"""What could harm a chip on a rig. Each test first shows that the virtual rig notices it."""

from unittest import mock

import pytest

from hil import BenchFault, Capability, Refused
from hil.benches.files import find_bench
from hil.benches.rig.equipment import Equipment
from hil.chips.catalog import Catalog
from hil.errors import MissingCapability
from tests.support.commands import hil, run
from tests.support.paths import ROOT
from tests.support.rigs import NO_SHIFTERS, changed, expect_safe_and_free, opened, virtual

FAMILIES = ["aat1236", "aat1402", "aat2400", "aat2822", "aat3195"]


def light_twice_and_lose_power(path, part):
    with opened(path, part) as bench:
        for _ in range(2):
            with bench.fresh() as chip:
                chip.turn_on()
                bench.allow("vsync.frequency", "seq.enables")
                bench.set_supply(0)
                bench.set_supply(bench.datasheet.supply)
                chip.turn_on()
                bench.expect(
                    bench.current(next(iter(bench.datasheet.sinks))),
                    bench.datasheet.full_scale_limit(),
                )


@pytest.mark.parametrize("part", ["aat1236", "aat1402", "aat2401"])
def test_with_no_level_shifters_every_line_is_low_while_the_supply_is(tmp_path, part):
    path = changed(tmp_path, {"aat2401": "aat2400"}.get(part, part), NO_SHIFTERS)
    light_twice_and_lose_power(path, part)
    expect_safe_and_free(tmp_path)

    park = Equipment.park
    never_low = mock.patch.object(
        Equipment, "park", lambda equipment, parked: park(equipment, False)
    )
    harm = r"would harm a real chip: \w+ was at 3\.3 V on a supply of"
    with never_low, pytest.raises(BenchFault, match=harm):
        light_twice_and_lose_power(path, part)


def test_a_pin_above_the_supply_is_noticed_and_is_never_asked_for(tmp_path):
    path = changed(tmp_path, "aat3195", NO_SHIFTERS)
    with opened(path, "aat3195-1") as bench, bench.fresh() as chip:
        chip.turn_on()
        with pytest.raises(MissingCapability, match="LEVEL_SHIFTERS"):
            bench.set_supply(2.7)
        assert 3.0 < bench.within_reach(2.7) < 3.02
        assert "no lower than 3 V" in next(iter(bench.journal.shortfalls))
        bench.abandon_traffic()
        with pytest.raises(BenchFault, match=r"would harm a real chip: en was at 3\.3 V"):
            bench.backend.equipment.set_supply(2.7)


@pytest.mark.slow
def test_low_supplies_are_left_out_with_a_note_without_level_shifters(tmp_path):
    path = changed(tmp_path, "aat3195", NO_SHIFTERS)
    done = run(
        "hil",
        "test",
        "aat3195-1",
        "--bench",
        path,
        "--",
        "-k",
        "(accurate or through_its_range) and 25C",
    )
    assert done.returncode == 0, done.stdout
    assert f"run with {Capability.LEVEL_SHIFTERS.value}" in done.stdout
    assert "Take care: with no level shifters" in done.stderr


def test_a_relay_has_let_go_before_the_next_closes(tmp_path):
    def measure_two_rails(*changes):
        with (
            opened(changed(tmp_path, "aat2822", *changes), "aat2825") as bench,
            bench.fresh() as chip,
        ):
            chip.turn_on()
            return bench.voltage("AVDD").value < bench.voltage("VGH").value

    assert measure_two_rails()
    with pytest.raises(BenchFault, match=r"probe\.AVDD and probe\.VGH were closed at once"):
        measure_two_rails(('kind = "rig"', 'kind = "rig"\nrelay_time = "0.4 ms"'))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (('"5 A"', '"5 A"'), "refused :SOUR:CURR 5"),
        (('"5 A"', '"3 A"\nchannel = 4'), "no channel 4"),
    ],
    ids=["limit", "channel"],
)
def test_no_output_goes_on_after_a_setting_was_refused(tmp_path, change, message):
    with (
        mock.patch("hil.chips.models.base.Model.set_supply") as set_supply,
        pytest.raises(BenchFault, match=message),
        opened(changed(tmp_path, "aat2400", change, supply="DP832"), "aat2401"),
    ):
        pass
    assert [volts for (volts,), _ in set_supply.call_args_list if volts] == []


def test_a_rail_that_does_not_fall_is_a_fault(tmp_path):
    with (
        pytest.raises(BenchFault, match="holds it up"),
        opened(virtual(tmp_path, "aat1236", rail_stays_up=True), "aat1236"),
    ):
        pass


def test_a_pull_down_of_10_kohm_is_too_weak(tmp_path):
    done = hil("bench", "check", virtual(tmp_path, "aat1402", pull_down="10 kohm"))
    assert done.returncode == 2
    assert "en floated at 660 mV" in done.stderr


def test_nothing_is_forced_past_a_pins_rating(tmp_path):
    with opened(virtual(tmp_path, "aat1402"), "aat1402") as bench, bench.fresh():
        for force in (lambda: bench.force("en", 4), lambda: bench.set_logic_level("pwm", 1, 4)):
            with pytest.raises(Refused, match=r"rated for -0\.3 to 3\.9 V"):
                force()


@pytest.mark.parametrize("family", FAMILIES)
def test_the_example_rigs_have_no_hazard(family):
    bench = find_bench(f"rig-{family}", Catalog())
    found = bench.hazards(bench.parts()[0])
    if family == "aat1236":  # Its datasheet's own circuit has this one.
        assert "the other sinks may see 7.8 V" in found.pop()
    assert found == []


@pytest.mark.slow
def test_a_released_wiring_still_runs_and_is_warned_of(tmp_path):
    released = (ROOT / "tests/released/rig-aat2822.toml").read_text()
    (tmp_path / "old.toml").write_text(released)
    path = virtual(tmp_path, "aat2822", "old.toml")
    checked = hil("bench", "check", path)
    assert checked.returncode == 0
    assert "source.FB is energised whenever" in " ".join(checked.stdout.split())
    done = run(
        "hil",
        "test",
        "aat2824",
        "--bench",
        path,
        "--nominal",
        "--",
        "-k",
        "offset or quiescent or trip or shutdown",
    )
    assert done.returncode == 0, done.stdout
    assert f"run with {Capability.SMU.value}" in " ".join(done.stdout.split())
