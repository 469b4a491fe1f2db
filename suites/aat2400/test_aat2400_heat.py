"""AAT2400 and AAT2401: the thermal warning, and what the heat of each chip of the pair does."""

from itertools import product

from hil import (
    Capability,
    Limit,
    conditions,
    drained_voltage,
    expect_sinks,
    needs,
    requirement,
    surely_hot,
)

from ..support.cases import THERMAL_STARTS
from ..support.currents import lit_limit
from ..support.thermal import thermal_record
from ..support.thermal_sweep import ROOM_CELSIUS
from .oracle import CONFIG, ZONES, number, zone_of

pytestmark = [needs(Capability.TEMPERATURE), conditions(start=THERMAL_STARTS)]


def zones(sheet):
    return [zone for zone, place in ZONES.items() if f"CTL{place}" in sheet.registers]


def configure(chip, zone, warnings):
    """Whether this chip reports its warning. The other of the pair is told the opposite."""
    chip.write(
        {
            f"OTMP{ZONES[each]}": 0 if warnings == (each == zone) else CONFIG
            for each in zones(chip.datasheet)
        }
    )


@requirement("aat2400.thermal-warning")
def test_each_chip_warns_before_it_shuts_down(bench):
    record = thermal_record(bench)
    for zone in zones(bench.datasheet):
        warning = record.rising_threshold(bench, f"{zone} warns")
        bench.expect(warning, bench.datasheet.limit("thermal-warning"))
        if f"{zone} reads shutdown" in record.set_at and bench.has(Capability.INSTANT_HEAT):
            earlier = record.set_at[f"{zone} reads shutdown"].value > warning.value
            bench.expect_equal(earlier, True, f"the {zone} warns first")


@requirement("aat2400.warning-hysteresis")
def test_the_warning_lasts_until_the_chip_has_cooled(bench):
    record = thermal_record(bench)
    for zone in zones(bench.datasheet):
        hysteresis = record.hysteresis(bench, f"{zone} warns")
        bench.expect(hysteresis, bench.datasheet.limit("warning-hysteresis"), f"{zone} hysteresis")


@requirement("aat2400.thermal-reporting")
def test_the_config_bit_keeps_warnings_from_the_pin(bench):
    record = thermal_record(bench)
    for zone in zones(bench.datasheet):
        record.rising_threshold(bench, f"{zone} reads shutdown")
    for (status, warnings), level in record.fault_levels.items():
        if level is None:
            raise Capability.PROBE.missing("fault")
        active = status == "shutdown" or (status == "warning" and warnings)
        bench.expect_equal(
            not level, active, f"FAULT active at {status}, with Config {int(not warnings)}"
        )


@requirement("aat2400.thermal-reporting")
@needs(Capability.INSTANT_HEAT)
def test_each_chip_reports_its_own_heat(bench):
    """With Config set before the heat comes, and changed while it is there."""
    sheet = bench.datasheet
    record = thermal_record(bench)
    for zone, at_first in product(zones(sheet), (True, False)):
        warning, shutdown = (
            record.rising_threshold(bench, f"{zone} {what}") for what in ("warns", "reads shutdown")
        )
        with bench.fresh() as chip:
            chip.enable()
            configure(chip, zone, at_first)
            for status, celsius in (
                ("warning", (warning.value + shutdown.value) / 2),
                ("shutdown", surely_hot(sheet)),
            ):
                bench.set_temperature(celsius, zone)
                if status == "warning":  # The system is to answer it by lowering the currents.
                    dots = {
                        f"DOT{number(sink)}": 0x5A for sink in sheet.sinks if zone_of(sink) == zone
                    }
                    chip.write(dots)
                    bench.expect_equal(
                        all(chip.read(name) == 0x5A for name in dots),
                        True,
                        "DOT taken in a warning",
                    )
                for warnings in (at_first, not at_first, at_first):
                    chip.set_reporting(dict.fromkeys(sheet.sinks, "none"))
                    configure(chip, zone, warnings)
                    bench.settle()
                    alone = chip.temperatures() == dict.fromkeys(zones(sheet), "normal") | {
                        zone: status
                    }
                    bench.expect_equal(alone, True, f"the {zone} alone reads {status}")
                    label = (
                        f"FAULT active at the {zone}'s {status}, with Config {int(not warnings)}"
                    )
                    bench.expect_equal(
                        not bench.level("fault"), warnings or status == "shutdown", label
                    )


@requirement("aat2400.thermal-reset")
def test_heat_clears_the_control_registers(bench):
    record = thermal_record(bench)
    for zone in zones(bench.datasheet):
        record.rising_threshold(bench, f"{zone} reads shutdown")
        bench.expect_equal(
            record.hot_enables[f"CTL{ZONES[zone]}"], 0, f"CTL{ZONES[zone]} in thermal shutdown"
        )


@requirement("aat2400.thermal-reset")
@needs(Capability.INSTANT_HEAT, Capability.CURRENT)
def test_a_chip_that_was_hot_is_dark_until_it_is_programmed_again(bench, chip):
    sheet = bench.datasheet
    for hot in zones(sheet):
        chip.turn_on()
        chip.report_warnings(bool(bench.condition.index % 2))
        for celsius in (surely_hot(sheet), ROOM_CELSIUS):
            bench.set_temperature(celsius, hot)
            bench.settle()
        bench.expect_equal(
            chip.read(f"CTL{ZONES[hot]}"), 0, f"CTL{ZONES[hot]} after the {hot} was hot"
        )
        for sink, current in bench.currents().items():
            if zone_of(sink) == hot:
                bench.expect(current, sheet.dark, f"{sink} until programmed again")
        with bench.only_warning():  # Its datasheet does not say whose registers are reset.
            for other in (f"CTL{ZONES[zone]}" for zone in zones(sheet) if zone != hot):
                bench.expect_equal(chip.read(other), 0xFF, f"{other} after the {hot} was hot")
        chip.turn_on()
        expect_sinks(bench, lit_limit(bench, chip), "programmed again")


@requirement("aat2400.thermal-boost")
@needs(Capability.INSTANT_HEAT, Capability.VOLTAGE)
def test_only_the_masters_heat_stops_the_boost(bench, chip):
    chip.turn_on()
    bench.set_temperature(surely_hot(bench.datasheet), "slave")
    with bench.only_warning():  # With its slave dark, a master may well stop too.
        bench.expect(
            bench.voltage("VOUT"), Limit(bench.supply + 3, None, "V"), "output with the slave hot"
        )
    bench.set_temperature(surely_hot(bench.datasheet), "master")
    off = Limit(None, bench.supply + 0.1, "V")
    bench.expect(drained_voltage(bench, "VOUT", [off]), off, "output with the master hot")
