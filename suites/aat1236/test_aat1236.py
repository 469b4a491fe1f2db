"""AAT1236: its two registers, and what they do to the five sinks."""

from itertools import product

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import initialize, invariant, rule

from hil import Capability, ChipMachine, Led, Limit, needs, requirement

pytestmark = needs(Capability.CURRENT)
SINKS = ("A1", "A2", "A3", "B1", "B2")
STEPS = st.integers(0, 15)


def expect_state(bench, a, b, lit):
    for sink in SINKS:
        step = a if sink.startswith("A") else b
        limit = bench.datasheet.step_current(step) if sink in lit else bench.datasheet.dark
        bench.expect(bench.current(sink), limit, f"{sink} at step {step}" if sink in lit else f"{sink} off")


@requirement("aat1236.pairs")
@pytest.mark.parametrize(
    ("transfer", "a", "b", "lit"),
    [
        pytest.param("00 4B 01 1F", 11, 4, SINKS, id="example-1"),
        pytest.param("00 05 01 1D", 5, 0, ("A1", "A3", "B1", "B2"), id="example-2"),
        pytest.param("01 12 00 F2", 2, 15, ("A2", "B1"), id="reversed"),
    ],
)
def test_one_transfer_sets_both_registers(bench, chip, transfer, a, b, lit):
    chip.enable()
    chip.send(bytes.fromhex(transfer))
    expect_state(bench, a, b, lit)


@requirement("aat1236.groups")
def test_each_group_has_its_own_step(bench, chip):
    chip.turn_on()
    for step in range(16):
        chip.set_brightness(a=step, b=15 - step)
        expect_state(bench, step, 15 - step, SINKS)


@requirement("aat1236.channels")
def test_every_combination_of_switches(bench, chip):
    chip.turn_on()
    for switches in product((False, True), repeat=5):
        lit = [sink for sink, on in zip(SINKS, switches, strict=True) if on]
        chip.set_channels(lit)
        expect_state(bench, 0, 0, lit)


class Commands(ChipMachine):
    @initialize()
    def start(self):
        self.chip.turn_on()
        self.a, self.b, self.lit = 0, 0, set(SINKS)

    @rule(a=STEPS, b=STEPS)
    def set_brightness(self, a, b):
        self.chip.set_brightness(a, b)
        self.a, self.b = a, b

    @rule(lit=st.sets(st.sampled_from(SINKS)))
    def set_channels(self, lit):
        self.chip.set_channels(lit)
        self.lit = lit

    @rule()
    def restart(self):
        self.chip.shut_down()
        self.start()

    @invariant()
    def each_register_holds_its_last_value(self):
        expect_state(self.bench, self.a, self.b, self.lit)


@requirement("aat1236.channels")
def test_any_sequence_of_commands(bench):
    Commands.run(bench)


@requirement("aat1236.shutdown")
def test_the_sinks_are_dark_until_enabled(bench, chip):
    expect_state(bench, 0, 0, ())
    chip.enable()
    for sink in SINKS:
        bench.note(bench.current(sink), f"{sink} at power-on, which the datasheet leaves open")


@requirement("aat1236.unused-channels")
@needs(Capability.LED_FAULTS, Capability.VOLTAGE)
@pytest.mark.parametrize("unused", SINKS)
def test_a_grounded_sink_does_not_drive_the_output_up(bench, chip, unused):
    chip.turn_on()
    normal = bench.voltage("VOUT")
    chip.shut_down()
    bench.set_led(unused, Led.UNUSED)
    chip.turn_on()
    bench.expect(bench.voltage("VOUT") - normal, Limit(None, 0.5, "V"), "rise of the output")
    expect_state(bench, 0, 0, set(SINKS) - {unused})
