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


@requirement("aat2400.address-space-end")
def test_a_burst_does_not_wrap(bench, chip):
    # Only a read can show it, as a write would have to pass through the test register.
    marks = dict(zip(bench.datasheet.sinks, range(0x31, 0x41), strict=False))
    chip.enable()
    chip.set_dot(marks)
    beyond = chip.read_burst("FAULT_REPORTING4", 5 + 16)[5:]
    bench.expect_equal(bytes(marks.values()) in beyond, False, "dot registers read past the end")


def addresses_to_try(bench):
    """Return all 16 addresses under the first condition, and up to four under each other one.

    Sixteen chips are slow to emulate. The four are the first, the last, and two that vary.
    """
    addresses = bench.datasheet.interface.addresses
    if is_first_condition(bench):
        return addresses
    position = 2 * (bench.condition.index - 1) % 16
    chosen = [addresses[0], addresses[position], addresses[position + 1], addresses[-1]]
    return list(dict.fromkeys(chosen))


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
            dots[device] = {
                sink: (16 * index + 7 * place + 1) % 256 for place, sink in enumerate(sheet.sinks)
            }
            device.set_gray_scale(dict.fromkeys(sheet.sinks, device.longest_on))
            device.set_dot(dots[device])
            device.set_channels(sheet.sinks)
        first.start_frames()
        for device in devices:
            read = device.read_burst(next(iter(sheet.registers)), len(sheet.sinks))
            for (sink, dot), value in zip(dots[device].items(), read, strict=True):
                bench.expect_equal(value, dot, f"dot of {sink} at {device.address:02X}h")
                current = bench.current(f"{device.address:02X}:{sink}")
                bench.expect(
                    current,
                    sheet.step_current(dot).scaled(device.on_duty),
                    f"sinks at {device.address:02X}h",
                )


@requirement("aat2400.channels")
@needs(Capability.CURRENT)
def test_each_sink_has_its_own_switch_and_dot(bench, chip):
    sheet = bench.datasheet
    dots = {sink: 255 - 15 * place for place, sink in enumerate(sheet.sinks)}
    chip.turn_on()
    chip.set_dot(dots)
    # Each pattern lights the sinks whose number has one bit set. So every sink is both on and
    # off, and no two sinks are always alike.
    for bit in range(5):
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
    last = sink_number(list(sheet.sinks)[-1])
    gray = sheet.register(f"GS{last}_MSB").default << 8 | sheet.register(f"GS{last}_LSB").default
    lit = sheet.step_current(sheet.register(f"DOT{last}").default).scaled(gray / chip.counts)
    expect_sinks(bench, lit.widened(lit.high * 2 / gray), "switched on, and no more")
    expect_pulses(
        bench, chip.frame_period, dict.fromkeys(sheet.sinks, (gray, 0)), chip.mode == "gsclk"
    )


@requirement("aat2400.vccio")
@needs(Capability.VOLTAGE)
def test_the_regulator_for_sdo(bench, chip):
    chip.enable()
    bench.expect(bench.voltage("VCCIO"), bench.datasheet.limit("vccio"))


@requirement("aat2400.stray-traffic")
@conditions(start=False)
def test_stray_traffic_changes_nothing(bench, chip):
    each_followed_by(
        Aat2400Scenario(bench, chip), ("send_stray_traffic", "send_a_broken_frame"), "set_a_dot"
    )


@requirement("aat2400.any-history")
@conditions(start=False)
def test_every_pair_of_things_that_can_be_done(bench):
    pairwise_walk(Aat2400Scenario, bench)


@requirement("aat2400.any-history")
@conditions(supply=False, temperature=False, start=False, mode=False)
def test_any_sequence_of_things_that_can_be_done(bench):
    random_walk(Aat2400Scenario, bench)
