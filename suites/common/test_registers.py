"""Registers that can be read back: defaults, widths, access and bursts."""

from itertools import groupby

from hil import Capability, conditions, needs, requirement

from ..support.cases import STARTS_WITHOUT_FAULT
from ..support.power import power_cycle

pytestmark = conditions()


def readable(sheet):
    return sheet.interface.readable


def writable(sheet):
    return [register for register in sheet.registers.values() if sheet.steady_bits(register.name)]


def expect_registers(bench, chip, values, when):
    for name, value in values.items():
        bench.expect_equal(chip.read(name), value, f"{name} {when}")


@requirement("*.register-defaults", where=readable)
@needs(Capability.SUPPLY)  # Only a loss of power is sure to reset the registers.
def test_every_register_has_its_default(bench, chip):
    registers = bench.datasheet.registers.values()
    if bench.condition.start != "powered":
        power_cycle(bench, chip)
    chip.enable()
    expect_registers(
        bench, chip, {r.name: r.default for r in registers if r.default is not None}, "at power-on"
    )


@requirement("*.register-access", where=readable)
def test_every_writable_bit_holds_both_levels_by_itself(bench, chip):
    registers = writable(bench.datasheet)
    chip.enable()
    # The values differ from register to register, so that two which share their storage show.
    for flip, order in ((0x00, registers), (0xFF, registers[::-1])):
        offset = 0x55 + 23 * bench.condition.index
        values = {
            register: (37 * registers.index(register) + offset ^ flip) & 0xFF for register in order
        }
        for register, value in values.items():
            chip.send(bytes([register.address, value]))
        for register, value in values.items():
            steady = bench.datasheet.steady_bits(register.name)
            bench.expect_equal(chip.read(register.name) & steady, value & steady, register.name)


@requirement(
    "*.register-access",
    where=lambda s: readable(s) and any(r.writable != r.mask for r in s.registers.values()),
)
@conditions(start=STARTS_WITHOUT_FAULT)
def test_read_only_bits_ignore_writes(bench, chip):
    bench.allow("reg.read_only")
    if bench.condition.start == "lit":
        chip.shut_down()  # A lit chip's flags may move by themselves.
    chip.enable()
    if bench.condition.start == "lit":  # It may have kept its registers, and be lit again.
        chip.write_fields([(sink.enable, 0) for sink in bench.datasheet.sinks.values()])
    for register in bench.datasheet.registers.values():
        fixed = register.mask & ~register.writable
        cell = bench.datasheet.map.cells[register.address]
        if fixed and not (
            register.reserved
            or cell.effect
            or register.address == bench.datasheet.map.access.status
        ):
            chip.read(register.name)  # A read may clear old flags.
            before = chip.read(register.name)
            chip.send(bytes([register.address, before ^ fixed]))
            bench.expect_equal(chip.read(register.name), before, f"{register.name} after a write")


@requirement("*.bursts", where=readable)
def test_a_burst_reads_and_writes_registers_in_order(bench, chip):
    sheet = bench.datasheet
    chip.enable()
    chip.enable_bursts()
    for _, run in groupby(
        enumerate(writable(sheet)), lambda item: item[1].address - sheet.interface.step * item[0]
    ):
        values = {register: (29 * index + 7) & register.writable for index, register in run}
        first = next(iter(values))
        chip.send(bytes([sheet.map.header(first.address, len(values)), *values.values()]))
        for (register, value), in_burst in zip(
            values.items(), chip.read_burst(first.name, len(values)), strict=True
        ):
            steady = sheet.steady_bits(register.name)
            bench.expect_equal(
                chip.read(register.name) & steady,
                value & steady,
                f"{register.name}, written in a burst",
            )
            bench.expect_equal(
                in_burst & steady, value & steady, f"{register.name}, read in a burst"
            )
