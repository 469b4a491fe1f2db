"""Soft start, and the protections against low supply, open strings and heat."""

from hil import Capability, Led, Limit, Measurement, needs, requirement, threshold

from ..steps import expect_soft_start, is_running, starts, witnesses

ROOM = 25


@requirement("*.soft-start")
@needs(Capability.SCOPE)
def test_the_output_starts_softly(bench, chip):
    longest = bench.datasheet.limit("soft-start").max
    with bench.scope(bench.datasheet.output, "V", longest / 400) as shot:
        chip.turn_on()
        bench.wait(2 * longest)
    expect_soft_start(bench, shot, "en", "soft-start")


def rising_lockout(bench, chip, witness):
    def starts_at(volts):
        chip.shut_down()
        bench.set_supply(0)
        bench.set_supply(volts)
        return starts(bench, chip, witness)

    top = bench.datasheet.limit("uvlo-rising").max
    return threshold(bench, "supply", starts_at, 0.6 * top, 1.02 * top, f"lockout of {witness}, rising")


def falling_lockout(bench, chip, witness):
    def survives(volts):
        bench.set_supply(bench.datasheet.supply)
        assert starts(bench, chip, witness), "the chip does not start on its nominal supply"
        bench.set_supply(volts)
        return is_running(bench, witness)

    top = bench.datasheet.limit("uvlo-rising").max
    return threshold(bench, "supply", survives, 0.55 * top, 1.02 * top, f"lockout of {witness}, falling")


@requirement("*.uvlo-rising")
@needs(Capability.SUPPLY)
def test_the_chip_starts_once_its_supply_is_high_enough(bench, chip):
    for witness in witnesses(bench):
        bench.expect(rising_lockout(bench, chip, witness), bench.datasheet.limit("uvlo-rising"))


@requirement("*.uvlo-falling")
@needs(Capability.SUPPLY)
def test_the_chip_stops_before_its_supply_is_too_low(bench, chip):
    for witness in witnesses(bench):
        bench.expect(falling_lockout(bench, chip, witness), bench.datasheet.limit("uvlo-falling"))


@requirement("*.uvlo-hysteresis")
@needs(Capability.SUPPLY)
def test_the_lockout_has_hysteresis(bench, chip):
    for witness in witnesses(bench):
        hysteresis = rising_lockout(bench, chip, witness) - falling_lockout(bench, chip, witness)
        bench.expect(hysteresis, bench.datasheet.limit("uvlo-hysteresis"), f"hysteresis of {witness}")


def open_a_string(bench, chip):
    """Returns the output that the protection guards."""
    sheet = bench.datasheet
    chip.turn_on()
    bench.set_led(next(iter(sheet.sinks)), Led.OPEN)
    bench.wait(sheet.settle)
    return sheet.ovp_output


def swing_at_the_pin(bench, output):
    """The highest voltage on the over-voltage pin, and how far below it the lowest is."""
    # With no LED to drain it, the output falls only through its divider, so one cycle may take tens of milliseconds.
    with bench.scope(output, "V", "20us") as shot:
        bench.wait("100ms")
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


def thermal_trip(bench, chip, witness, zone):
    def stops_at(celsius):
        bench.set_temperature(ROOM)
        chip.turn_on()
        bench.set_temperature(celsius, zone)
        return not is_running(bench, witness)

    band = bench.datasheet.limit("thermal-shutdown")
    return threshold(bench, "temperature", stops_at, band.min - 1, band.max, f"thermal shutdown of {witness}")


def thermal_release(bench, chip, witness, zone, trip):
    def still_off_at(celsius):
        bench.set_temperature(bench.datasheet.limit("thermal-shutdown").max, zone)
        bench.set_temperature(celsius, zone)
        chip.turn_on()
        return not is_running(bench, witness)

    lowest = trip.value - bench.datasheet.limit("thermal-hysteresis").max - 3
    return threshold(bench, "temperature", still_off_at, lowest, trip.value, f"thermal release of {witness}")


@requirement("*.thermal-shutdown")
@needs(Capability.TEMPERATURE)
def test_heat_shuts_the_chip_down(bench, chip):
    for witness, zone in witnesses(bench).items():
        bench.expect(thermal_trip(bench, chip, witness, zone), bench.datasheet.limit("thermal-shutdown"))


@requirement("*.thermal-hysteresis")
@needs(Capability.TEMPERATURE)
def test_the_chip_stays_off_until_it_has_cooled(bench, chip):
    for witness, zone in witnesses(bench).items():
        trip = thermal_trip(bench, chip, witness, zone)
        hysteresis = trip - thermal_release(bench, chip, witness, zone, trip)
        bench.expect(hysteresis, bench.datasheet.limit("thermal-hysteresis"), f"hysteresis of {witness}")


@requirement("*.thermal-recovery")
@needs(Capability.TEMPERATURE)
def test_the_chip_recovers_by_itself(bench, chip):
    chip.turn_on()
    for celsius, running in ((bench.datasheet.limit("thermal-shutdown").max, False), (ROOM, True)):
        bench.set_temperature(celsius)
        for witness in witnesses(bench):
            bench.expect_equal(is_running(bench, witness), running, f"{witness} running at {celsius:g} °C")
