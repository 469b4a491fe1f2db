"""The I2C interface: addressing, and every timing limit at and around its edge."""

from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from hil import (
    Capability,
    I2cMessage,
    I2cTiming,
    Inconclusive,
    Limit,
    conditions,
    needs,
    requirement,
    strategies,
    timing_with,
)

from ..support.currents import is_at_code, two_distinct_codes
from ..support.limits import period_limit
from ..support.timing import times_inside_limit, times_outside_limit

pytestmark = conditions()
# The I2C specification reserves the other addresses for the bus itself.
DEVICE_ADDRESSES = range(0x08, 0x78)
RELEASED_BYTE = 0xFF  # What a master reads while no device drives SDA.
# Our assumption: a time of up to this multiple of a minimum is near enough to prove that minimum.
NEAR_ENOUGH = 1.03
# Our choice of very slow clocks, as half periods in seconds. A rig leaves out the slowest.
SLOW_HALF_PERIODS = (20e-6, 1e-3, 0.1)


def on_i2c(sheet):
    return sheet.interface.bus == "i2c"


def send_writes(bench, chip, timing, stops=(False, True, True), changing=-1):
    """Light the chip and send several writes, of which only number `changing` has a new value.

    `stops` says whether each write ends in a STOP. The default includes a repeated START and a
    bus free time. Return the register, the value that it should hold, and the chip's replies.
    """
    sheet = bench.datasheet
    if sheet.interface.readable:
        chip.turn_on()
        register = sheet.scratch_register
        value = register.pattern(0x5A)
    else:
        two_distinct_codes(bench)  # This skips the test if no current can show the write.
        chip.turn_on()
        level = next(sink.level for sink in sheet.sinks.values() if sink.level)
        register = level.register
        value = level.into(chip.written[register.name], sheet.codes[len(sheet.codes) // 2])

    changing %= len(stops)
    messages = []
    for index, stop in enumerate(stops):
        data = []
        if sheet.interface.register_byte:
            data.append(register.address)
        # Earlier writes repeat the old value, and later ones have no value.
        if index < changing:
            data += register.to_bytes(chip.written.get(register.name, 0))
        elif index == changing:
            data += register.to_bytes(value)
        messages.append(I2cMessage(chip.address, bytes(data), stop=stop))
    replies = bench.i2c(*messages, timing=timing)
    return register, value & register.writable, replies


def sinks_set_by(sheet, register):
    """Return the sinks whose current level lies in `register`."""
    return [sink for sink in sheet.sinks.values() if sink.level and sink.level.register is register]


def expect_followed(bench, chip, timing, **writes):
    """Check that the chip takes `send_writes` with this timing. None is the usual timing."""
    sheet = bench.datasheet
    register, value, replies = send_writes(bench, chip, timing, **writes)
    bench.expect_equal(all(reply.acknowledged for reply in replies), True, "acknowledged")
    if sheet.interface.readable:
        bench.expect_equal(chip.read(register.name) & register.writable, value, register.name)
    else:
        for sink in sinks_set_by(sheet, register):
            bench.expect(bench.current(sink.name), sheet.step_current(sink.level.of(value)))


def was_followed(bench, chip, register, value, replies):
    """Return whether the chip took the result of `send_writes`. No verdict is recorded."""
    sheet = bench.datasheet
    if not all(reply.acknowledged for reply in replies):
        return False
    if sheet.interface.readable:
        return (chip.read(register.name) & register.writable) == value
    sinks = sinks_set_by(sheet, register)
    return all(is_at_code(bench, sink.name, sink.level.of(value)) for sink in sinks)


def is_proven_within_the_guard(bench, rule, least):
    """Try a time half a guard band above the limit, and return whether that proved the limit.

    The guard band allows for the worst timing error. Half is enough if the capture confirms it.
    """
    value = round(least + bench.guard(least) / 2, 9)
    if not least < value <= NEAR_ENOUGH * least:
        return False
    try:
        with bench.fresh() as chip:
            outcome = send_writes(bench, chip, timing_with(bench.datasheet, rule, value))
            followed = was_followed(bench, chip, *outcome)
    except Inconclusive:
        return False
    bench.expect_equal(followed, True, f"followed at {value * 1e9:.0f} ns")
    return True


def expect_followed_at_the_edge(bench, rule, side="min"):
    """Check that the chip follows the bus at a rule's limit, and recovers from a time beyond it.

    No rig can hit a limit exactly, but a chip that follows a time past the limit has proved it.
    """
    sheet = bench.datasheet
    limit = sheet.limit(rule)
    if rule == "i2c.f_scl":
        limit = period_limit(limit)
    bench.require(Capability.EDGE_TIMING)
    proven = False
    for value in times_outside_limit(bench, limit, side):
        with bench.fresh() as chip:
            bench.provoke(rule)
            bench.allow("dev.nack")
            outcome = send_writes(bench, chip, timing_with(sheet, rule, value))
            # A bench with exact timing has no guard band, and goes on to test the limit itself.
            proven = bool(bench.guard(value)) and was_followed(bench, chip, *outcome)
            expect_followed(bench, chip, timing=None)
    if not proven and side == "min":
        proven = is_proven_within_the_guard(bench, rule, limit.min)
    for value in times_inside_limit(bench, limit, side, proven=proven):
        with bench.fresh() as chip:
            expect_followed(bench, chip, timing_with(sheet, rule, value))


@requirement("*.i2c.f_scl")
def test_the_fastest_clock(bench):
    expect_followed_at_the_edge(bench, "i2c.f_scl")


@requirement("*.i2c.t_low")
def test_the_shortest_low(bench):
    expect_followed_at_the_edge(bench, "i2c.t_low")


@requirement("*.i2c.t_high")
def test_the_shortest_high(bench):
    expect_followed_at_the_edge(bench, "i2c.t_high")


@requirement("*.i2c.t_hd_sta")
def test_the_shortest_start_hold(bench):
    expect_followed_at_the_edge(bench, "i2c.t_hd_sta")


@requirement("*.i2c.t_su_sta")
def test_the_shortest_repeated_start_setup(bench):
    expect_followed_at_the_edge(bench, "i2c.t_su_sta")


@requirement("*.i2c.t_su_dat")
def test_the_shortest_data_setup(bench):
    expect_followed_at_the_edge(bench, "i2c.t_su_dat")


@requirement("*.i2c.t_su_sto")
def test_the_shortest_stop_setup(bench):
    expect_followed_at_the_edge(bench, "i2c.t_su_sto")


@requirement("*.i2c.t_buf")
def test_the_shortest_bus_free_time(bench):
    expect_followed_at_the_edge(bench, "i2c.t_buf")


@requirement("*.i2c.t_hd_dat", where=lambda sheet: sheet.limit("i2c.t_hd_dat").max)
def test_the_longest_data_hold(bench):
    expect_followed_at_the_edge(bench, "i2c.t_hd_dat", "max")


@requirement("*.i2c.t_hd_dat")
@needs(Capability.EDGE_TIMING)
def test_the_shortest_data_hold(bench, chip):
    least = bench.datasheet.limit("i2c.t_hd_dat").min or 0
    shortest = times_inside_limit(bench, Limit(least), "min")[0]
    expect_followed(bench, chip, timing_with(bench.datasheet, "i2c.t_hd_dat", shortest))


@requirement("*.i2c.f_scl")
@needs(Capability.EDGE_TIMING)
@given(data=st.data())
def test_any_legal_timing_is_followed(bench, data):
    timing = data.draw(strategies.i2c_timings(bench.datasheet, guard=bench.guard), "timing")
    with bench.fresh() as chip:
        expect_followed(bench, chip, timing)


@requirement("*.standard-mode")
def test_a_write_at_100_khz(bench, chip):
    expect_followed(bench, chip, timing=None)


def slow_timing(half_period):
    """Return a timing in which every phase lasts `half_period`, and the data changes late."""
    return I2cTiming(
        low=half_period,
        high=half_period,
        data_hold=0.9 * half_period,
        start_hold=half_period,
        start_setup=half_period,
        stop_setup=half_period,
        bus_free=half_period,
    )


@requirement("*.standard-mode")
@needs(Capability.EDGE_TIMING)
def test_standard_mode_at_its_own_limits_and_slower(bench, chip):
    """Try the I2C specification's latest and earliest data, and then very slow clocks."""
    latest_data = I2cTiming(
        low=4.7e-6,
        high=5.3e-6,
        data_hold=3.45e-6,
        start_hold=4e-6,
        start_setup=4.7e-6,
        stop_setup=4e-6,
        bus_free=4.7e-6,
    )
    earliest_data = replace(latest_data, low=6e-6, high=4e-6, data_hold=0)
    slow = [slow_timing(half_period) for half_period in SLOW_HALF_PERIODS]
    if not bench.is_fast:
        slow = slow[:-1]
    for timing in (latest_data, earliest_data, *slow):
        expect_followed(bench, chip, timing)


@requirement("*.repeated-start")
def test_a_write_counts_before_a_repeated_start_and_after_one(bench, chip):
    bench.allow("reg.incomplete")
    for changing in (0, 1):
        expect_followed(bench, chip, timing=None, stops=(False, True), changing=changing)


@requirement("*.address", where=on_i2c)
def test_only_its_own_address_is_answered(bench, chip):
    bench.allow("dev.address", "dev.nack")
    chip.enable()
    groups = bench.datasheet.interface.group_addresses
    addresses = [address for address in DEVICE_ADDRESSES if address not in groups]
    if bench.condition.index and not bench.is_fast:
        # To save time on a rig, try only the addresses within one bit of the chip's own.
        addresses = [address for address in addresses if (address ^ chip.address).bit_count() <= 1]
    replies = bench.i2c(*(I2cMessage(address) for address in addresses))
    for address, reply in zip(addresses, replies, strict=True):
        is_own = address == chip.address
        if is_own or reply.acknowledged:
            label = f"answer to 0x{address:02X}"
        else:  # All the silent addresses share one line of the report.
            label = "answer to others"
        bench.expect_equal(reply.acknowledged, is_own, label)


def has_readable_group(sheet):
    return on_i2c(sheet) and sheet.interface.group_addresses and sheet.interface.readable


@requirement("*.address", where=has_readable_group)
def test_a_write_to_a_group_address_is_taken(bench, chip):
    sheet = bench.datasheet
    register = sheet.scratch_register
    steady = sheet.steady_bits(register.name)
    header = bytes([register.address]) if sheet.interface.register_byte else b""
    chip.enable()
    chip.join_group()
    for group in sheet.interface.group_addresses:
        for value in (register.pattern(0x5A), register.pattern(0xA5)):
            bench.i2c(I2cMessage(group, header + register.to_bytes(value)))
            label = f"{register.name}, written through 0x{group:02X}"
            bench.expect_equal(chip.read(register.name) & steady, value & steady, label)


def has_readable_reset(sheet):
    return on_i2c(sheet) and sheet.interface.general_call_reset and sheet.interface.readable


@requirement("*.register-defaults", where=has_readable_reset)
def test_a_general_call_restores_the_defaults(bench, chip):
    sheet = bench.datasheet
    registers = [
        register
        for register in sheet.registers.values()
        if register.default is not None and sheet.steady_bits(register.name)
    ]
    chip.enable()
    chip.write({register.name: ~register.default & register.writable for register in registers})
    chip.general_call_reset()
    for register in registers:
        steady = sheet.steady_bits(register.name)
        label = f"{register.name} after a general call"
        bench.expect_equal(chip.read(register.name) & steady, register.default & steady, label)


@requirement("*.write-only")
def test_a_read_gets_no_data(bench, chip):
    bench.provoke("dev.read")
    chip.turn_on()
    [reply] = bench.i2c(I2cMessage(chip.address, read=1))
    # The datasheet does not say whether the address is acknowledged, so either is accepted.
    byte = reply.data[0] if reply.acknowledged else RELEASED_BYTE
    bench.expect_equal(byte, RELEASED_BYTE, "byte read")
