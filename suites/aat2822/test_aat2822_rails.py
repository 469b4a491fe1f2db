"""AAT2822 to AAT2825: the three rails, their order, and their faults."""

import pytest

from hil import Capability, Limit, Measurement, needs, requirement, threshold

from ..steps import is_running

FEEDBACK_PINS = {"AVDD": "FB", "VGH": "FBP", "VGL": "FBN"}


def feedback(bench, rail):
    """What the rail's voltage and its divider say that the feedback pin holds."""
    share = bench.datasheet.number(f"{rail.lower()}_top") / bench.datasheet.number(f"{rail.lower()}_bottom")
    far_end = bench.voltage("REF").scaled(-share) if rail == "VGL" else Measurement(0)
    return (bench.voltage(rail) - far_end).scaled(1 / (1 + share))


def expect_regulated(bench, rail, when=""):
    pin = FEEDBACK_PINS[rail]
    bench.expect(
        feedback(bench, rail), bench.datasheet.limit(f"{pin.lower()}-voltage"), f"{pin} from {rail} {when}".strip()
    )


def expect_rails_off(bench, when):
    bench.expect(bench.voltage("AVDD"), Limit(None, bench.datasheet.supply, "V"), f"AVDD {when}")
    # VGH's diodes pass AVDD on, so it need fall no further.
    bench.expect(bench.voltage("VGH"), Limit(None, bench.datasheet.supply, "V"), f"VGH {when}")
    bench.expect(bench.voltage("VGL"), Limit(-1, None, "V"), f"VGL {when}")


@requirement("aat2822.reference")
@needs(Capability.VOLTAGE)
def test_the_reference(bench, chip):
    chip.power_rails(True)
    bench.expect(bench.voltage("REF"), bench.datasheet.limit("reference"))


@requirement("aat2822.fb-voltage")
@needs(Capability.VOLTAGE)
def test_avdd_is_regulated(bench, chip):
    chip.power_rails(True)
    expect_regulated(bench, "AVDD")


@requirement("aat2822.fbp-voltage")
@needs(Capability.VOLTAGE)
def test_vgh_is_regulated(bench, chip):
    chip.power_rails(True)
    expect_regulated(bench, "VGH")


@requirement("aat2822.fbn-voltage")
@needs(Capability.VOLTAGE)
def test_vgl_is_regulated(bench, chip):
    chip.power_rails(True)
    expect_regulated(bench, "VGL")


@requirement("aat2822.avdd-range")
@needs(Capability.VOLTAGE, Capability.BOARD)
def test_the_rails_follow_their_dividers(bench):
    for step, top in enumerate(bench.datasheet.facts["avdd_tops"]):
        with bench.fresh(avdd_top=top, vgh_top=150e3 + 25e3 * step, vgl_top=25e3 + 20e3 * step) as chip:
            chip.power_rails(True)
            for rail in FEEDBACK_PINS:
                expect_regulated(bench, rail, f"with divider {step + 1}")


@requirement("aat2822.supply-range")
@needs(Capability.VOLTAGE, Capability.SUPPLY)
def test_the_rails_hold_over_the_input_range(bench, chip):
    supply = bench.datasheet.limit("supply-range")
    chip.power_rails(True)
    for volts in (supply.min, supply.max):
        bench.set_supply(volts)
        for rail in FEEDBACK_PINS:
            expect_regulated(bench, rail, f"on {volts:g} V")


@requirement("aat2822.fb-line")
@needs(Capability.VOLTAGE, Capability.SUPPLY)
def test_line_regulation(bench, chip):
    sheet = bench.datasheet
    chip.power_rails(True)
    nominal = bench.voltage("AVDD")
    bench.set_supply(sheet.limit("supply-range").min)
    volts = sheet.supply - sheet.limit("supply-range").min
    bench.expect(
        (nominal - bench.voltage("AVDD")).scaled(1 / nominal.value / volts, "%"), sheet.limit("fb-line"), "per volt"
    )


@requirement("aat2822.quiescent-current")
@needs(Capability.SOURCE, Capability.SUPPLY_CURRENT)
def test_the_quiescent_current(bench, chip):
    for pin, volts in (("FB", 0.7), ("FBP", 0.7), ("FBN", -0.1)):
        bench.force(pin, volts)
    chip.power_rails(True)
    bench.expect(bench.current("IIN"), bench.datasheet.limit("quiescent-current"))


@requirement("aat2822.seq.order")
def test_the_rails_start_in_order_every_time(bench, chip):
    order = bench.datasheet.facts["order"]
    for _ in range(2):
        chip.shut_down()
        chip.power_rails(True)
    timebase = bench.trace().timebase
    rises = [bench.line(rail).rises for rail in order]
    for rail, ticks in zip(order, rises, strict=True):
        bench.expect_equal(len(ticks) >= 2, True, f"{rail.upper()} comes up each time")
    for place in (1, 2):
        gap = Measurement(timebase.seconds(rises[place][-1] - rises[place - 1][-1]), timebase.resolution, "s")
        bench.expect(gap, Limit(1e-9, None, "s"), f"{order[place].upper()} after {order[place - 1].upper()}")


@requirement("aat2822.rails-off")
@needs(Capability.VOLTAGE)
def test_a_low_enable_turns_the_rails_off(bench, chip):
    chip.power_rails(True)
    expect_regulated(bench, "VGL")
    chip.power_rails(False)
    expect_rails_off(bench, "disabled")


def hold_feedback(bench, chip, pin, volts):
    """On running rails, for as long as any fault may take."""
    chip.shut_down()
    chip.power_rails(True)
    bench.force(pin, volts)
    bench.wait(bench.datasheet.number("fault_time"))
    bench.force(pin, None)


def expect_trip_level(bench, chip, pin):
    band = bench.datasheet.limit(f"{pin.lower()}-trip")

    def above_trip(volts):
        hold_feedback(bench, chip, pin, volts)
        return is_running(bench, "AVDD") != (pin == "FBN")

    bench.expect(threshold(bench, pin, above_trip, band.min - 0.02, band.max + 0.02, f"{pin} trip level"), band)


@requirement("aat2822.fb-trip")
@needs(Capability.SOURCE, Capability.VOLTAGE)
def test_the_trip_level_of_avdd(bench, chip):
    expect_trip_level(bench, chip, "FB")


@requirement("aat2822.fbp-trip")
@needs(Capability.SOURCE, Capability.VOLTAGE)
def test_the_trip_level_of_vgh(bench, chip):
    expect_trip_level(bench, chip, "FBP")


@requirement("aat2822.fbn-trip")
@needs(Capability.SOURCE, Capability.VOLTAGE)
def test_the_trip_level_of_vgl(bench, chip):
    expect_trip_level(bench, chip, "FBN")


@requirement("aat2822.fault-latch")
@needs(Capability.SOURCE, Capability.VOLTAGE)
@pytest.mark.parametrize(("pin", "volts"), [("FB", 0.5), ("FBP", 0.44), ("FBN", 0.48)])
def test_a_fault_holds_every_rail_off_until_the_enable_is_cycled(bench, chip, pin, volts):
    hold_feedback(bench, chip, pin, volts)
    bench.wait(2 * bench.datasheet.number("fault_time"))
    expect_rails_off(bench, "after the fault is gone")
    chip.power_rails(False)
    chip.power_rails(True)
    for rail in FEEDBACK_PINS:
        expect_regulated(bench, rail, "after cycling EN")
