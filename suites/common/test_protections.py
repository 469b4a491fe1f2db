"""The protections against open strings and heat."""

from hil import (
    Capability,
    Led,
    Limit,
    Measurement,
    conditions,
    drained_voltage,
    needs,
    protected_output,
    requirement,
    surely_hot,
)

from ..support.steps import full_scale, is_running, witnesses
from ..support.thermal import HEATED, ROOM, climb

pytestmark = conditions()


def open_a_string(bench, chip):
    """Returns the output that the protection guards."""
    chip.turn_on()
    bench.set_led(bench.condition.sink, Led.OPEN)
    bench.settle()
    return bench.datasheet.ovp_output


def swing_at_the_pin(bench, output):
    """The highest voltage on the over-voltage pin, and how far below it the lowest is."""
    # With no LED to drain it, the output falls only through its divider, so one cycle may take tens of milliseconds.
    with bench.scope(output, "V", "130us", "70ms") as shot:
        bench.wait("70ms")
    swing = Measurement(max(shot.values) - min(shot.values), 2 * shot.noise, "V")
    return [
        each.scaled(1 / bench.datasheet.ovp_ratio)
        for each in (shot.measurement(max(shot.values), "V"), swing)
    ]


@requirement("*.ovp-threshold")
@needs(Capability.LED_FAULTS, Capability.VOLTAGE)
@conditions(sink=True)
def test_an_open_string_holds_the_output_at_the_threshold(bench, chip):
    output = open_a_string(bench, chip)
    bench.expect(bench.voltage(output), protected_output(bench.datasheet), "mean output")
    if bench.has(Capability.SCOPE):
        bench.expect(
            swing_at_the_pin(bench, output)[0], bench.datasheet.limit("ovp-threshold"), "threshold"
        )


@requirement("*.ovp-threshold")
@needs(Capability.LED_FAULTS, Capability.SCOPE)
def test_a_start_into_an_open_string_does_not_pass_the_threshold(bench, chip):
    sheet = bench.datasheet
    sinks, output = list(sheet.sinks), sheet.ovp_output
    chip.shut_down()
    bench.set_led(sinks[bench.condition.index % len(sinks)], Led.OPEN)
    with bench.peaks(output) as seen:
        chip.turn_on()
    most = Limit(None, sheet.limit("ovp-threshold").max * sheet.ovp_ratio, "V")
    peaks = seen[output]
    bench.expect(
        Measurement(peaks.highest, peaks.noise + peaks.accuracy * peaks.highest, "V"),
        most,
        "the output at its highest",
    )


@requirement("*.ovp-hysteresis")
@needs(Capability.LED_FAULTS, Capability.SCOPE)
def test_switching_resumes_below_the_threshold(bench, chip):
    chip.turn_on()
    bench.set_led(next(iter(bench.datasheet.sinks)), Led.OPEN)
    bench.settle()
    swing = swing_at_the_pin(bench, bench.datasheet.ovp_output)[1]
    bench.expect(swing, bench.datasheet.limit("ovp-hysteresis"), "hysteresis")


@requirement("*.ovp-recovery")
@needs(Capability.LED_FAULTS, Capability.VOLTAGE, Capability.CURRENT)
@conditions(sink=True)
def test_the_chip_regulates_again_once_the_string_is_whole(bench, chip):
    output, sink = bench.datasheet.ovp_output, bench.condition.sink
    chip.turn_on()
    usual = Limit(None, 1.03 * bench.voltage(output).value, "V")
    bench.set_led(sink, Led.OPEN)
    bench.note(bench.voltage(output), "the output, with the string open")
    bench.set_led(sink, Led.OK)
    bench.expect(
        drained_voltage(bench, output, [usual]), usual, "the output, once the string is whole"
    )
    for current in bench.currents().values():
        bench.expect(current, full_scale(bench, chip))


@requirement("*.thermal-shutdown")
@needs(Capability.TEMPERATURE)
@conditions(start=HEATED)
def test_heat_shuts_the_chip_down(bench):
    sheet, record = bench.datasheet, climb(bench)
    for witness in witnesses(bench):
        bench.expect(record.threshold(bench, f"{witness} stopped"), sheet.limit("thermal-shutdown"))
    for sink, current in record.hot.items():
        bench.expect(current, sheet.dark, f"{sink} in thermal shutdown")


@requirement("*.thermal-hysteresis")
@needs(Capability.TEMPERATURE)
@conditions(start=HEATED)
def test_the_chip_stays_off_until_it_has_cooled(bench):
    record = climb(bench)
    for name in (f"{witness} stopped" for witness in witnesses(bench)):
        hysteresis = record.threshold(bench, name) - record.threshold(bench, name, cooling=True)
        bench.expect(
            hysteresis,
            bench.datasheet.limit("thermal-hysteresis"),
            f"hysteresis of {name.split()[0]}",
        )


def promises_recovery(sheet):
    return sheet.limit("thermal-recovery").standing != "open"


@requirement("*.thermal-recovery", where=promises_recovery)
@needs(Capability.TEMPERATURE)
@conditions(start=HEATED)
def test_the_chip_recovers_by_itself_to_where_it_was(bench):
    sheet, record = bench.datasheet, climb(bench)
    for witness in witnesses(bench):
        bench.note(
            record.threshold(bench, f"{witness} stopped", cooling=True), f"{witness} runs again"
        )
    limit = sheet.full_scale_limit() if record.code is None else sheet.step_current(record.code)
    for sink, current in record.after.items():
        bench.expect(current, limit, f"{sink}, back at {ROOM} °C")


@requirement("*.thermal-recovery", where=lambda sheet: not promises_recovery(sheet))
@needs(Capability.INSTANT_HEAT)
@conditions(supply=False, temperature=False, start=False)
def test_whether_the_chip_recovers_by_itself(bench, chip):
    chip.turn_on()
    for celsius in (surely_hot(bench.datasheet), ROOM):
        bench.set_temperature(celsius)
        bench.settle()
    for witness in witnesses(bench):
        bench.note(Measurement(int(is_running(bench, witness))), f"{witness} runs again by itself")
