"""A user's tests of their own chip, on the board that the bench files describe."""

import hil
from hil import Capability, Led, Limit


@hil.requirement("lantern.dimming")
@hil.needs(Capability.CURRENT)
def test_dimming(bench, chip, datasheet):
    chip.turn_on()
    chip.dim()
    bench.expect(bench.current("HEAD"), Limit(0.45 * datasheet.full_scale, 0.55 * datasheet.full_scale, "A"))


@hil.requirement("lantern.reference")
@hil.needs(Capability.VOLTAGE)
def test_reference(bench, chip, datasheet):
    bench.expect(bench.voltage("REF"), datasheet.limit("reference"))


@hil.parts("lantern-i")
def test_the_hooks(bench, chip):
    chip.turn_on()
    chip.shut_down()
    chip.turn_on()
    bench.set_led("HEAD", Led.OPEN)
    assert (chip.enables, chip.read("STATUS")) == (2, 2 << 4 | 3 << 1 | 1)


@hil.parts("lantern-i")
def test_the_fitted_board(bench, chip):
    chip.turn_on()
    assert bench.i2c(hil.I2cMessage(0x2B, b"\x00\x00"))[0].acknowledged
    bench.expect(bench.current("TAIL"), Limit(9e-3, 11e-3, "A"))
    bench.force("ADJ", 0.8)
    bench.expect(bench.voltage("REF"), Limit(0.79, 0.81, "V"))
    for state in (Led.SHORT, Led.UNUSED, Led.OK):
        bench.set_led("HEAD", state)
    bench.set_temperature(155)
    bench.expect(bench.current("TAIL"), Limit(None, 1e-4, "A"))
    bench.set_supply(0)
    bench.expect(bench.current("IIN"), Limit(None, 1e-6, "A"))
