"""AAT2822 to AAT2825: the backlight's enable and the VCOM buffer, on the parts that have them."""

from hil import (
    Capability,
    HilError,
    Limit,
    Measurement,
    conditions,
    drained_voltage,
    needs,
    requirement,
)

from ..support.currents import lit_limit
from ..support.power import stop_and_settle
from ..support.transients import expect_soft_start, record_start_up
from .oracle import stopped_limit

pytestmark = conditions()
SWING_LOAD = 5e-3  # Amperes. The datasheet's test condition for V_OH and V_OL.
AVDD_LOAD = 0.1  # Amperes. Our own choice.
# Our assumption: a running converter holds AVDD at least this many volts above the supply.
LEAST_BOOST = 1


@requirement("aat2822.backlight-enable")
@needs(Capability.CURRENT, Capability.VOLTAGE)
def test_the_backlight_and_the_rails_are_enabled_apart(bench, chip):
    avdd_off = stopped_limit("AVDD", bench.supply)
    chip.shut_down()
    chip.set_duty(1)
    chip.enable_backlight(True)
    bench.expect(bench.current("WLED"), lit_limit(bench, chip), "backlight with WEN alone")
    bench.expect(drained_voltage(bench, "AVDD", [avdd_off]), avdd_off, "AVDD with WEN alone")
    chip.enable_backlight(False)
    chip.power_rails(True)
    bench.expect(bench.current("WLED"), bench.datasheet.dark, "backlight with EN alone")
    avdd_on = Limit(bench.supply + LEAST_BOOST, None, "V")
    bench.expect(bench.voltage("AVDD"), avdd_on, "AVDD with EN alone")


@requirement("aat2822.backlight-start")
@needs(Capability.SCOPE)
def test_the_backlight_starts_softly(bench, chip):
    def start():
        chip.enable_backlight(True)

    stop_and_settle(bench, chip)
    chip.set_duty(1)
    record = record_start_up(bench, "WLED", "A", "backlight-start", start)
    expect_soft_start(bench, record, "wen", "backlight-start")


def drive_the_buffer(bench, share):
    """Set the buffer's input to a share of AVDD. Return the error of its output, and AVDD."""
    supply = bench.voltage("AVDD")
    volts = round(share * supply.value, 3)
    bench.force("OP+", volts)
    error = bench.voltage("VCOM") - Measurement(volts, bench.accuracy("OP+", volts))
    return error, supply


def load_the_buffer(bench, amperes):
    """Force a current into VCOM. If the bench cannot, the test counts as only partly done."""
    try:
        bench.force_current("VCOM", amperes)
    except HilError:  # A fault of the bench is raised again by its next step.
        bench.fall_short("VCOM had only the board's own load", Capability.SMU)


@requirement("aat2822.vcom-offset")
@needs(Capability.SOURCE, Capability.VOLTAGE)
def test_the_buffers_offset(bench, chip):
    limit = bench.datasheet.limit("vcom-offset")
    chip.power_rails(True)
    offset, _ = drive_the_buffer(bench, share=0.5)
    bench.expect(offset, limit, "offset")
    if bench.has(Capability.LOAD):
        bench.force_current("AVDD", -AVDD_LOAD)
        offset, _ = drive_the_buffer(bench, share=0.5)
        bench.expect(offset, limit, "offset with a load on AVDD")


@requirement("aat2822.vcom-range")
@needs(Capability.SOURCE, Capability.VOLTAGE)
def test_the_buffer_follows_from_rail_to_rail(bench, chip):
    # The offset is stated only at mid-supply, so elsewhere the buffer is held to its swing limit.
    limit = Limit.around(0, bench.datasheet.limit("vcom-high").max, "V")
    chip.power_rails(True)
    for percent in (2, 25, 75, 98):
        error, _ = drive_the_buffer(bench, percent / 100)
        bench.expect(error, limit, f"error at {percent} % of the supply")


@requirement("aat2822.vcom-high")
@needs(Capability.SOURCE, Capability.VOLTAGE)
def test_the_buffers_swing_to_its_supply(bench, chip):
    chip.power_rails(True)
    _, supply = drive_the_buffer(bench, share=1)
    load_the_buffer(bench, -SWING_LOAD)
    headroom = supply - bench.voltage("VCOM")
    bench.expect(headroom, bench.datasheet.limit("vcom-high"), "below the supply")


@requirement("aat2822.vcom-low")
@needs(Capability.SOURCE, Capability.VOLTAGE)
def test_the_buffers_swing_to_ground(bench, chip):
    chip.power_rails(True)
    drive_the_buffer(bench, share=0)
    load_the_buffer(bench, SWING_LOAD)
    bench.expect(bench.voltage("VCOM"), bench.datasheet.limit("vcom-low"), "above ground")
