"""Soft start, and the protections against low supply, open strings and heat."""

from hil import Capability, Led, Limit, Measurement, needs, requirement
from hil.plugin.methods import expect_soft_start, is_running, starts, threshold

ROOM = 25


@requirement("*.soft-start")
@needs(Capability.SCOPE)
def test_the_output_starts_softly(bench, chip):
    longest = bench.datasheet.limit("soft-start").max
    with bench.scope(bench.datasheet.output, "V", longest / 400) as shot:
        chip.turn_on()
        bench.wait(2 * longest)
    expect_soft_start(bench, shot, "en", "soft-start")


def rising_lockout(bench, chip):
    def starts_at(volts):
        chip.shut_down()
        bench.set_supply(0)
        bench.set_supply(volts)
        return starts(bench, chip)

    top = bench.datasheet.limit("uvlo-rising").max
    return threshold(bench, "supply", starts_at, 0.6 * top, 1.02 * top, "lockout, rising")


def falling_lockout(bench, chip):
    def survives(volts):
        bench.set_supply(bench.datasheet.supply)
        assert starts(bench, chip), "the chip does not start on its nominal supply"
        bench.set_supply(volts)
        return is_running(bench)

    top = bench.datasheet.limit("uvlo-rising").max
    return threshold(bench, "supply", survives, 0.55 * top, 1.02 * top, "lockout, falling")


@requirement("*.uvlo-rising")
@needs(Capability.SUPPLY)
def test_the_chip_starts_once_its_supply_is_high_enough(bench, chip):
    bench.expect(rising_lockout(bench, chip), bench.datasheet.limit("uvlo-rising"))


@requirement("*.uvlo-falling")
@needs(Capability.SUPPLY)
def test_the_chip_stops_before_its_supply_is_too_low(bench, chip):
    bench.expect(falling_lockout(bench, chip), bench.datasheet.limit("uvlo-falling"))


@requirement("*.uvlo-hysteresis")
@needs(Capability.SUPPLY)
def test_the_lockout_has_hysteresis(bench, chip):
    hysteresis = rising_lockout(bench, chip) - falling_lockout(bench, chip)
    bench.expect(hysteresis, bench.datasheet.limit("uvlo-hysteresis"), "hysteresis")


def open_a_string(bench, chip):
    """Returns the output that the protection guards."""
    sheet = bench.datasheet
    chip.turn_on()
    bench.set_led(next(iter(sheet.sinks)), Led.OPEN)
    bench.wait(sheet.settle)
    return sheet.facts.get("ovp_output", sheet.output)


def swing_at_the_pin(bench, output):
    """The highest voltage on the over-voltage pin, and how far below it the lowest is."""
    with bench.scope(output, "V", "1us") as shot:
        bench.wait("400us")
    highest, lowest = (Measurement(pick(shot.values) / bench.datasheet.ovp_ratio, unit="V") for pick in (max, min))
    return highest, highest - lowest


@requirement("*.ovp-threshold")
@needs(Capability.LED_FAULTS, Capability.VOLTAGE)
def test_an_open_string_holds_the_output_between_the_thresholds(bench, chip):
    sheet = bench.datasheet
    output, trip = open_a_string(bench, chip), sheet.limit("ovp-threshold")
    mean = Limit(trip.min - sheet.limit("ovp-hysteresis").max, trip.max, "V")
    bench.expect(bench.voltage(output), mean.scaled(sheet.ovp_ratio), "mean output")


@requirement("*.ovp-threshold")
@needs(Capability.LED_FAULTS, Capability.SCOPE)
def test_switching_stops_at_the_over_voltage_threshold(bench, chip):
    peak, _ = swing_at_the_pin(bench, open_a_string(bench, chip))
    bench.expect(peak, bench.datasheet.limit("ovp-threshold"), "threshold")


@requirement("*.ovp-hysteresis")
@needs(Capability.LED_FAULTS, Capability.SCOPE)
def test_switching_resumes_below_the_threshold(bench, chip):
    _, swing = swing_at_the_pin(bench, open_a_string(bench, chip))
    bench.expect(swing, bench.datasheet.limit("ovp-hysteresis"), "hysteresis")


@requirement("*.ovp-recovery")
@needs(Capability.LED_FAULTS, Capability.VOLTAGE, Capability.CURRENT)
def test_the_chip_regulates_again_once_the_string_is_whole(bench, chip):
    sheet, sink = bench.datasheet, next(iter(bench.datasheet.sinks))
    output = open_a_string(bench, chip)
    protecting = bench.voltage(output)
    bench.set_led(sink, Led.OK)
    bench.expect(protecting - bench.voltage(output), Limit(0.2, None, "V"), "fall of the output")
    bench.expect(bench.current(sink), sheet.full_scale_limit().scaled(chip.on_duty))


def thermal_trip(bench, chip):
    def stops_at(celsius):
        bench.set_temperature(ROOM)
        chip.turn_on()
        bench.set_temperature(celsius)
        return not is_running(bench)

    band = bench.datasheet.limit("thermal-shutdown")
    return threshold(bench, "temperature", stops_at, band.min - 1, band.max, "thermal shutdown")


@requirement("*.thermal-shutdown")
@needs(Capability.TEMPERATURE)
def test_heat_shuts_the_chip_down(bench, chip):
    bench.expect(thermal_trip(bench, chip), bench.datasheet.limit("thermal-shutdown"))


@requirement("*.thermal-hysteresis")
@needs(Capability.TEMPERATURE)
def test_the_chip_stays_off_until_it_has_cooled(bench, chip):
    trip, band = thermal_trip(bench, chip), bench.datasheet.limit("thermal-hysteresis")

    def still_off_at(celsius):
        bench.set_temperature(bench.datasheet.limit("thermal-shutdown").max)
        bench.set_temperature(celsius)
        chip.turn_on()
        return not is_running(bench)

    release = threshold(bench, "temperature", still_off_at, trip.value - band.max - 3, trip.value, "thermal release")
    bench.expect(trip - release, band, "hysteresis")


@requirement("*.thermal-recovery")
@needs(Capability.TEMPERATURE)
def test_the_chip_recovers_by_itself(bench, chip):
    chip.turn_on()
    bench.set_temperature(bench.datasheet.limit("thermal-shutdown").max)
    bench.expect_equal(is_running(bench), False, "running while hot")
    bench.set_temperature(ROOM)
    bench.expect_equal(is_running(bench), True, "running after cooling")
