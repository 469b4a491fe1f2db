"""Registers that can be read back: defaults, widths, access and bursts."""

from itertools import groupby

from hil import Capability, conditions, needs, requirement

from ..support.cases import STARTS_WITHOUT_FAULT
from ..support.power import power_cycle

pytestmark = conditions()


def readable(sheet):
    return sheet.interface.readable


def has_read_only_bits(sheet):
    registers = sheet.registers.values()
    return readable(sheet) and any(register.writable != register.mask for register in registers)


def writable(sheet):
    """Return the registers with bits that can be written freely, and that keep their values."""
    return [register for register in sheet.registers.values() if sheet.steady_bits(register.name)]


@requirement("*.register-defaults", where=readable)
@needs(Capability.SUPPLY)  # Only a loss of power is sure to reset the registers.
def test_every_register_has_its_default(bench, chip):
    if bench.condition.start != "powered":
        power_cycle(bench, chip)
    chip.enable()
    for register in bench.datasheet.registers.values():
        if register.default is not None:
            value = chip.read(register.name)
            bench.expect_equal(value, register.default, f"{register.name} at power-on")


@requirement("*.register-access", where=readable)
def test_every_writable_bit_holds_both_levels_by_itself(bench, chip):
    registers = writable(bench.datasheet)
    chip.enable()
    # The values are arbitrary. They differ from register to register, so that two registers that
    # share their storage show. The second pass inverts every bit, and writes in reverse order.
    offset = 0x55 + 23 * bench.condition.index
    for inverted_bits, order in ((0x00, registers), (0xFF, registers[::-1])):
        values = {}
        for register in order:
            byte = (37 * registers.index(register) + offset) & 0xFF
            values[register] = register.pattern(byte ^ inverted_bits)
        for register, value in values.items():
            chip.send(bytes([register.address]) + register.to_bytes(value))
        for register, value in values.items():
            steady = bench.datasheet.steady_bits(register.name)
            bench.expect_equal(chip.read(register.name) & steady, value & steady, register.name)


@requirement("*.register-access", where=has_read_only_bits)
@conditions(start=STARTS_WITHOUT_FAULT)
def test_read_only_bits_ignore_writes(bench, chip):
    bench.allow("reg.read_only")
    if bench.condition.start == "lit":
        chip.shut_down()  # A lit chip's flags may move by themselves.
    chip.enable()
    if bench.condition.start == "lit":  # It may have kept its registers, and be lit again.
        chip.write_fields([(sink.enable, 0) for sink in bench.datasheet.sinks.values()])
    for register in bench.datasheet.registers.values():
        read_only = register.mask & ~register.writable
        cell = bench.datasheet.map.cells[register.address]
        is_status = register.address == bench.datasheet.map.access.status
        is_safe_to_write = not (register.reserved or cell.effect or is_status)
        if read_only and is_safe_to_write:
            chip.read(register.name)  # A read may clear old flags.
            before = chip.read(register.name)
            chip.send(bytes([register.address]) + register.to_bytes(before ^ read_only))
            bench.expect_equal(chip.read(register.name), before, f"{register.name} after a write")


@requirement("*.bursts", where=readable)
def test_a_burst_reads_and_writes_registers_in_order(bench, chip):
    sheet = bench.datasheet

    def run_key(numbered):
        # Registers at consecutive addresses get the same key, so each group is one burst.
        index, register = numbered
        return register.address - sheet.interface.step * index

    chip.enable()
    chip.enable_bursts()
    for _, run in groupby(enumerate(writable(sheet)), run_key):
        values = {}
        for index, register in run:
            byte = (29 * index + 7) & 0xFF  # Arbitrary, but different for each register.
            values[register] = register.pattern(byte) & register.writable
        first = next(iter(values))
        header = sheet.map.header(first.address, len(values))
        data = b"".join(register.to_bytes(value) for register, value in values.items())
        chip.send(bytes([header]) + data)
        burst = chip.read_burst(first.name, len(values))
        for register, value in values.items():
            read_in_burst = register.from_bytes(burst[: register.size])
            burst = burst[register.size :]
            name = register.name
            mask = sheet.steady_bits(name)
            bench.expect_equal(chip.read(name) & mask, value & mask, f"{name}, written in a burst")
            bench.expect_equal(read_in_burst & mask, value & mask, f"{name}, read in a burst")
