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
from ..support.limits import unboosted_limit
from ..support.thermal import thermal_record
from ..support.thermal_sweep import ROOM_CELSIUS
from .registers import CONFIG, ZONES, control_register, sink_number, zone_of, zones

pytestmark = [needs(Capability.TEMPERATURE), conditions(start=THERMAL_STARTS)]
# Our assumption: a running converter holds its output at least this many volts above the supply.
LEAST_BOOST = 3
ALL_SINKS_ON = 0xFF  # In a CTL register (datasheet, Tables 6 and 7).


def report_warnings_of(chip, zone, is_reported):
    """Set whether one zone's warning reaches the FAULT pin. The other zone gets the opposite."""
    values = {}
    for name in zones(chip.datasheet):
        reports = is_reported
        if name != zone:
            reports = not is_reported
        values[f"OTMP{ZONES[name]}"] = 0 if reports else CONFIG
    chip.write(values)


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
        must_be_active = status == "shutdown" or (status == "warning" and warnings)
        label = f"FAULT active at {status}, with Config {int(not warnings)}"
        bench.expect_equal(not level, must_be_active, label)


def expect_dots_writable(bench, chip, zone):
    """Check that a zone takes writes in a warning, which a host answers by lowering currents."""
    sinks = [sink for sink in bench.datasheet.sinks if zone_of(sink) == zone]
    dots = {f"DOT{sink_number(sink)}": 0x5A for sink in sinks}
    chip.write(dots)
    were_taken = all(chip.read(name) == value for name, value in dots.items())
    bench.expect_equal(were_taken, True, "DOT taken in a warning")


def expect_heat_reported(bench, chip, zone, status, reports_warnings):
    """Set Config, and check the status bits and the FAULT pin while only one zone is hot."""
    sheet = bench.datasheet
    chip.set_reporting(dict.fromkeys(sheet.sinks, "none"))
    report_warnings_of(chip, zone, reports_warnings)
    bench.settle()
    statuses = dict.fromkeys(zones(sheet), "normal") | {zone: status}
    bench.expect_equal(chip.temperatures() == statuses, True, f"the {zone} alone reads {status}")
    must_be_active = reports_warnings or status == "shutdown"
    label = f"FAULT active at the {zone}'s {status}, with Config {int(not reports_warnings)}"
    bench.expect_equal(not bench.level("fault"), must_be_active, label)


@requirement("aat2400.thermal-reporting")
@needs(Capability.INSTANT_HEAT)
def test_each_chip_reports_its_own_heat(bench):
    """Config is set before the heat comes, and changed while the chip is hot."""
    sheet = bench.datasheet
    record = thermal_record(bench)
    for zone, reports_at_first in product(zones(sheet), (True, False)):
        warning = record.rising_threshold(bench, f"{zone} warns")
        shutdown = record.rising_threshold(bench, f"{zone} reads shutdown")
        celsius_for = {
            "warning": (warning.value + shutdown.value) / 2,
            "shutdown": surely_hot(sheet),
        }
        with bench.fresh() as chip:
            chip.enable()
            report_warnings_of(chip, zone, reports_at_first)
            for status, celsius in celsius_for.items():
                bench.set_temperature(celsius, zone)
                if status == "warning":
                    expect_dots_writable(bench, chip, zone)
                for reports in (reports_at_first, not reports_at_first, reports_at_first):
                    expect_heat_reported(bench, chip, zone, status, reports)


@requirement("aat2400.thermal-reset")
def test_heat_clears_the_control_registers(bench):
    record = thermal_record(bench)
    for zone in zones(bench.datasheet):
        # This ends the test if the zone never got as far as shutdown.
        record.rising_threshold(bench, f"{zone} reads shutdown")
        register = control_register(zone)
        bench.expect_equal(record.hot_enables[register], 0, f"{register} in thermal shutdown")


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
        register = control_register(hot)
        bench.expect_equal(chip.read(register), 0, f"{register} after the {hot} was hot")
        for sink, current in bench.currents().items():
            if zone_of(sink) == hot:
                bench.expect(current, sheet.dark, f"{sink} until programmed again")
        with bench.only_warning():  # Its datasheet does not say whose registers are reset.
            for zone in zones(sheet):
                if zone != hot:
                    other = control_register(zone)
                    label = f"{other} after the {hot} was hot"
                    bench.expect_equal(chip.read(other), ALL_SINKS_ON, label)
        chip.turn_on()
        expect_sinks(bench, lit_limit(bench, chip), "programmed again")


@requirement("aat2400.thermal-boost")
@needs(Capability.INSTANT_HEAT, Capability.VOLTAGE)
def test_only_the_masters_heat_stops_the_boost(bench, chip):
    chip.turn_on()
    bench.set_temperature(surely_hot(bench.datasheet), "slave")
    with bench.only_warning():  # With its slave dark, a master may well stop too.
        boosted = Limit(bench.supply + LEAST_BOOST, None, "V")
        bench.expect(bench.voltage("VOUT"), boosted, "output with the slave hot")
    bench.set_temperature(surely_hot(bench.datasheet), "master")
    off = unboosted_limit(bench.supply)
    bench.expect(drained_voltage(bench, "VOUT", [off]), off, "output with the master hot")
