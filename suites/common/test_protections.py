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

from ..support.cases import THERMAL_STARTS
from ..support.currents import lit_limit
from ..support.power import is_running, witnesses
from ..support.thermal import thermal_record
from ..support.thermal_sweep import ROOM_CELSIUS, promises_recovery

pytestmark = conditions()
# Our assumption: an output that regulates again is at most this multiple of its earlier voltage.
RECOVERED_OUTPUT_FACTOR = 1.03


def open_a_string(bench, chip):
    """Light the chip, open the condition's string, and return the output that is protected."""
    chip.turn_on()
    bench.set_led(bench.condition.sink, Led.OPEN)
    bench.settle()
    return bench.datasheet.ovp_output


def swing_at_the_pin(bench, output):
    """Return the highest voltage on the over-voltage pin, and its peak-to-peak swing."""
    # With no LED to drain it, the output falls only through its divider, so one cycle may take
    # tens of milliseconds.
    with bench.scope(output, "V", step="130us", length="70ms") as record:
        bench.wait("70ms")
    highest = record.measurement(max(record.values), "V")
    swing = Measurement(max(record.values) - min(record.values), 2 * record.noise, "V")
    divider = 1 / bench.datasheet.ovp_ratio
    return highest.scaled(divider), swing.scaled(divider)


@requirement("*.ovp-threshold")
@needs(Capability.LED_FAULTS, Capability.VOLTAGE)
@conditions(sink=True)
def test_an_open_string_holds_the_output_at_the_threshold(bench, chip):
    output = open_a_string(bench, chip)
    bench.expect(bench.voltage(output), protected_output(bench.datasheet), "mean output")
    if bench.has(Capability.SCOPE):
        highest, _ = swing_at_the_pin(bench, output)
        bench.expect(highest, bench.datasheet.limit("ovp-threshold"), "threshold")


@requirement("*.ovp-threshold")
@needs(Capability.LED_FAULTS, Capability.SCOPE)
def test_a_start_into_an_open_string_does_not_pass_the_threshold(bench, chip):
    sheet = bench.datasheet
    sinks = list(sheet.sinks)
    output = sheet.ovp_output
    chip.shut_down()
    bench.set_led(sinks[bench.condition.index % len(sinks)], Led.OPEN)
    with bench.peaks(output) as seen:
        chip.turn_on()
    most = Limit(None, sheet.limit("ovp-threshold").max * sheet.ovp_ratio, "V")
    peaks = seen[output]
    highest = Measurement(peaks.highest, peaks.noise + peaks.accuracy * peaks.highest, "V")
    bench.expect(highest, most, "the output at its highest")


@requirement("*.ovp-hysteresis")
@needs(Capability.LED_FAULTS, Capability.SCOPE)
def test_switching_resumes_below_the_threshold(bench, chip):
    chip.turn_on()
    bench.set_led(next(iter(bench.datasheet.sinks)), Led.OPEN)
    bench.settle()
    _, swing = swing_at_the_pin(bench, bench.datasheet.ovp_output)
    bench.expect(swing, bench.datasheet.limit("ovp-hysteresis"), "hysteresis")


@requirement("*.ovp-recovery")
@needs(Capability.LED_FAULTS, Capability.VOLTAGE, Capability.CURRENT)
@conditions(sink=True)
def test_the_chip_regulates_again_once_the_string_is_whole(bench, chip):
    output = bench.datasheet.ovp_output
    sink = bench.condition.sink
    chip.turn_on()
    usual = Limit(None, RECOVERED_OUTPUT_FACTOR * bench.voltage(output).value, "V")
    bench.set_led(sink, Led.OPEN)
    bench.note(bench.voltage(output), "the output, with the string open")
    bench.set_led(sink, Led.OK)
    recovered = drained_voltage(bench, output, [usual])
    bench.expect(recovered, usual, "the output, once the string is whole")
    for current in bench.currents().values():
        bench.expect(current, lit_limit(bench, chip))


@requirement("*.thermal-shutdown")
@needs(Capability.TEMPERATURE)
@conditions(start=THERMAL_STARTS)
def test_heat_shuts_the_chip_down(bench):
    sheet = bench.datasheet
    record = thermal_record(bench)
    for witness in witnesses(bench):
        shutdown = record.rising_threshold(bench, f"{witness} stopped")
        bench.expect(shutdown, sheet.limit("thermal-shutdown"))
    for sink, current in record.hot_currents.items():
        bench.expect(current, sheet.dark, f"{sink} in thermal shutdown")


@requirement("*.thermal-hysteresis")
@needs(Capability.TEMPERATURE)
@conditions(start=THERMAL_STARTS)
def test_the_chip_stays_off_until_it_has_cooled(bench):
    record = thermal_record(bench)
    limit = bench.datasheet.limit("thermal-hysteresis")
    for witness in witnesses(bench):
        hysteresis = record.hysteresis(bench, f"{witness} stopped")
        bench.expect(hysteresis, limit, f"hysteresis of {witness}")


@requirement("*.thermal-recovery", where=promises_recovery)
@needs(Capability.TEMPERATURE)
@conditions(start=THERMAL_STARTS)
def test_the_chip_recovers_by_itself_to_where_it_was(bench):
    sheet = bench.datasheet
    record = thermal_record(bench)
    for witness in witnesses(bench):
        bench.note(record.falling_threshold(bench, f"{witness} stopped"), f"{witness} runs again")
    if record.code is None:
        limit = sheet.full_scale_limit()
    else:
        limit = sheet.step_current(record.code)
    for sink, current in record.recovered_currents.items():
        bench.expect(current, limit, f"{sink}, back at {ROOM_CELSIUS} °C")


@requirement("*.thermal-recovery", where=lambda sheet: not promises_recovery(sheet))
@needs(Capability.INSTANT_HEAT)
@conditions(supply=False, temperature=False, start=False)
def test_whether_the_chip_recovers_by_itself(bench, chip):
    chip.turn_on()
    for celsius in (surely_hot(bench.datasheet), ROOM_CELSIUS):
        bench.set_temperature(celsius)
        bench.settle()
    for witness in witnesses(bench):
        has_recovered = is_running(bench, witness)
        bench.note(Measurement(int(has_recovered)), f"{witness} runs again by itself")
