"""AAT2400 and AAT2401: the address space, a full bus, and each sink's own registers."""

from hil import (
    Capability,
    conditions,
    each_followed_by,
    expect_sinks,
    needs,
    pairwise_walk,
    random_walk,
    requirement,
)

from ..support.cases import is_first_condition
from ..support.power import power_cycle
from .pulses import expect_pulses
from .registers import sink_number
from .scenario import Aat2400Scenario

pytestmark = conditions()
# Our assumption: a pulse may be this many counts longer or shorter than its gray scale.
PULSE_TOLERANCE_COUNTS = 2


@requirement("aat2400.address-space-end")
def test_a_burst_does_not_wrap(bench, chip):
    """This uses a read, because a write would have to pass through the test register."""
    # The dot registers come first in the address space, so a wrapped burst would read these marks.
    marks = {sink: 0x31 + index for index, sink in enumerate(bench.datasheet.sinks)}
    chip.enable()
    chip.set_dot(marks)
    registers_to_the_end = 5
    burst = chip.read_burst("FAULT_REPORTING4", registers_to_the_end + 16)
    has_wrapped = bytes(marks.values()) in burst[registers_to_the_end:]
    bench.expect_equal(has_wrapped, False, "dot registers read past the end")


def addresses_to_try(bench):
    """Return all 16 addresses under the first condition, and up to four under each other one.

    Sixteen chips are slow to emulate. The four are the first, the last, and two that vary.
    """
    addresses = bench.datasheet.interface.addresses
    if is_first_condition(bench):
        return addresses
    position = 2 * (bench.condition.index - 1) % len(addresses)
    chosen = [addresses[0], addresses[position], addresses[position + 1], addresses[-1]]
    return list(dict.fromkeys(chosen))


def distinct_dots(sheet, device_index):
    """Return a dot correction for each sink, which differs between sinks and between devices."""
    first_value = 16 * device_index + 1
    return {sink: (first_value + 7 * index) % 256 for index, sink in enumerate(sheet.sinks)}


def expect_dots(bench, device, dots):
    """Check that one device on a shared bus reads back these `dots`, and carries their currents."""
    sheet = bench.datasheet
    address = f"{device.address:02X}"
    first_dot_register = next(iter(sheet.registers))
    values = device.read_burst(first_dot_register, len(sheet.sinks))
    for (sink, dot), value in zip(dots.items(), values, strict=True):
        bench.expect_equal(value, dot, f"dot of {sink} at {address}h")
        limit = sheet.step_current(dot).scaled(device.on_duty)
        bench.expect(bench.current(f"{address}:{sink}"), limit, f"sinks at {address}h")


@requirement("aat2400.shared-bus")
@needs(Capability.MANY_CHIPS, Capability.CURRENT)
@conditions(start=False, mode=False)
def test_sixteen_devices_on_one_bus(bench):
    sheet = bench.datasheet
    addresses = addresses_to_try(bench)
    with bench.fresh(addresses) as first:
        first.enable()
        devices = [first.at(address) for address in reversed(addresses)]
        dots = {}
        for index, device in enumerate(devices):
            dots[device] = distinct_dots(sheet, index)
            device.set_gray_scale(dict.fromkeys(sheet.sinks, device.longest_on))
            device.set_dot(dots[device])
            device.set_channels(sheet.sinks)
        first.start_frames()
        for device in devices:
            expect_dots(bench, device, dots[device])


@requirement("aat2400.channels")
@needs(Capability.CURRENT)
def test_each_sink_has_its_own_switch_and_dot(bench, chip):
    sheet = bench.datasheet
    dots = {sink: 255 - 15 * place for place, sink in enumerate(sheet.sinks)}
    chip.turn_on()
    chip.set_dot(dots)
    # Each pattern lights the sinks whose number has one bit set. So every sink is both on and
    # off, and no two sinks are always alike.
    highest_sink_number = 16
    for bit in range(highest_sink_number.bit_length()):
        lit = [sink for number, sink in enumerate(sheet.sinks, 1) if (number >> bit) & 1]
        chip.set_channels(lit)
        for sink, current in bench.currents().items():
            if sink in lit:
                limit = sheet.step_current(dots[sink]).scaled(chip.on_duty)
                bench.expect(current, limit, f"{sink} on")
            else:
                bench.expect(current, sheet.dark, f"{sink} off")


@requirement("aat2400.register-defaults")
@needs(Capability.SUPPLY, Capability.CURRENT)
def test_the_chip_acts_on_its_defaults(bench, chip):
    """Reading a default back does not show that the chip goes by it."""
    sheet = bench.datasheet
    power_cycle(bench, chip)
    chip.enable()
    chip.start_frames()
    expect_sinks(bench, sheet.dark, "before any write")
    chip.set_channels(sheet.sinks)

    # Every sink has the same defaults, so those of the last sink stand for all.
    last = sink_number(list(sheet.sinks)[-1])
    gray_msb = sheet.register(f"GS{last}_MSB").default
    gray_lsb = sheet.register(f"GS{last}_LSB").default
    gray = (gray_msb << 8) | gray_lsb
    dot = sheet.register(f"DOT{last}").default
    lit = sheet.step_current(dot).scaled(gray / chip.counts)
    tolerance = lit.high * PULSE_TOLERANCE_COUNTS / gray
    expect_sinks(bench, lit.widened(tolerance), "switched on, and no more")
    pulses = dict.fromkeys(sheet.sinks, (gray, 0))
    expect_pulses(bench, chip.frame_period, pulses, clocked=chip.mode == "gsclk")


@requirement("aat2400.vccio")
@needs(Capability.VOLTAGE)
def test_the_regulator_for_sdo(bench, chip):
    chip.enable()
    bench.expect(bench.voltage("VCCIO"), bench.datasheet.limit("vccio"))


@requirement("aat2400.stray-traffic")
@conditions(start=False)
def test_stray_traffic_changes_nothing(bench, chip):
    stray_actions = ("send_stray_traffic", "send_a_broken_frame")
    each_followed_by(Aat2400Scenario(bench, chip), stray_actions, "set_a_dot")


@requirement("aat2400.any-history")
@conditions(start=False)
def test_every_pair_of_things_that_can_be_done(bench):
    pairwise_walk(Aat2400Scenario, bench)


@requirement("aat2400.any-history")
@conditions(supply=False, temperature=False, start=False, mode=False)
def test_any_sequence_of_things_that_can_be_done(bench):
    random_walk(Aat2400Scenario, bench)
