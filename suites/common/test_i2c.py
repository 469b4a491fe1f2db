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

from ..support.steps import is_at_step, near_the_edge, past_the_edge, period_limit, telling_codes

pytestmark = conditions()


def on_i2c(sheet):
    return sheet.interface.bus == "i2c"


def exercise(bench, chip, timing, ends=(False, True, True), telling=-1):
    """Writes that each end in a STOP or not, as `ends` says. The state changes with the `telling` one."""
    sheet = bench.datasheet
    if not sheet.interface.readable:
        telling_codes(bench)
    level = (
        None
        if sheet.interface.readable
        else next(sink.level for sink in sheet.sinks.values() if sink.level)
    )
    register = level.register if level else sheet.scratch_register
    chip.turn_on()
    value = (
        level.into(chip.written[register.name], sheet.codes[len(sheet.codes) // 2])
        if level
        else 0x5A
    )
    writes = [bytes([register.address, chip.written.get(register.name, 0)])] * len(ends)
    # After the telling one they only name the register.
    writes[telling:] = [
        bytes([register.address, value]),
        *[bytes([register.address])] * len(writes[telling:][1:]),
    ]
    writes = writes if sheet.interface.register_byte else [data[1:] for data in writes]
    messages = [
        I2cMessage(chip.address, data, stop=stop) for data, stop in zip(writes, ends, strict=True)
    ]
    return register, value & register.writable, bench.i2c(*messages, timing=timing)


def set_by(sheet, register):
    return [sink for sink in sheet.sinks.values() if sink.level and sink.level.register is register]


def expect_followed(bench, chip, timing, **writes):
    sheet = bench.datasheet
    register, value, replies = exercise(bench, chip, timing, **writes)
    bench.expect_equal(all(reply.acknowledged for reply in replies), True, "acknowledged")
    if sheet.interface.readable:
        bench.expect_equal(chip.read(register.name) & register.writable, value, register.name)
    else:
        for sink in set_by(sheet, register):
            bench.expect(bench.current(sink.name), sheet.step_current(sink.level.of(value)))


def was_followed(bench, chip, register, value, replies):
    """The same with no verdict."""
    sheet = bench.datasheet
    if not all(reply.acknowledged for reply in replies):
        return False
    if sheet.interface.readable:
        return chip.read(register.name) & register.writable == value
    return all(
        is_at_step(bench, sink.name, sink.level.of(value)) for sink in set_by(sheet, register)
    )


def is_proven_within_the_guard(bench, rule, least):
    """The guard allows for the worst of every error, so half of it is tried too, and counts if the capture shows it."""
    value = round(least + bench.guard(least) / 2, 9)
    if not least < value <= 1.03 * least:
        return False
    try:
        with bench.fresh() as chip:
            followed = was_followed(
                bench, chip, *exercise(bench, chip, timing_with(bench.datasheet, rule, value))
            )
    except Inconclusive:
        return False
    bench.expect_equal(followed, True, f"followed at {value * 1e9:.0f} ns")
    return True


def expect_followed_at_the_edge(bench, rule, side="min"):
    """No rig can hit a limit exactly, but a chip that follows a time past the limit has proved it."""
    sheet = bench.datasheet
    limit = period_limit(sheet.limit(rule)) if rule == "i2c.f_scl" else sheet.limit(rule)
    bench.require(Capability.EDGE_TIMING)
    proven = False
    for value in past_the_edge(bench, limit, side):
        with bench.fresh() as chip:
            bench.provoke(rule)
            bench.allow("dev.nack")
            outcome = exercise(bench, chip, timing_with(sheet, rule, value))
            proven = bool(bench.guard(value)) and was_followed(bench, chip, *outcome)
            expect_followed(bench, chip, None)
    if not proven and side == "min":
        proven = is_proven_within_the_guard(bench, rule, limit.min)
    for value in near_the_edge(bench, limit, side, proven=proven):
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
    [shortest, *_] = near_the_edge(
        bench, Limit(bench.datasheet.limit("i2c.t_hd_dat").min or 0), "min"
    )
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
    expect_followed(bench, chip, None)


@requirement("*.standard-mode")
@needs(Capability.EDGE_TIMING)
def test_standard_mode_at_its_own_limits_and_slower(bench, chip):
    """From the I2C specification: the latest data, the earliest, and clocks that pause for as long as they like."""
    at_limits = I2cTiming(4.7e-6, 5.3e-6, 3.45e-6, 4e-6, 4.7e-6, 4e-6, 4.7e-6)
    slow = [
        I2cTiming(half, half, 0.9 * half, half, half, half, half) for half in (20e-6, 1e-3, 0.1)
    ]
    slow = slow if bench.is_fast else slow[:2]
    for timing in (at_limits, replace(at_limits, low=6e-6, high=4e-6, data_hold=0), *slow):
        expect_followed(bench, chip, timing)


@requirement("*.repeated-start")
def test_a_write_counts_before_a_repeated_start_and_after_one(bench, chip):
    bench.allow("reg.incomplete")
    for telling in (0, 1):
        expect_followed(bench, chip, None, ends=(False, True), telling=telling)


@requirement("*.address", where=on_i2c)
def test_only_its_own_address_is_answered(bench, chip):
    bench.allow("dev.address", "dev.nack")
    chip.enable()
    # The addresses below 8 and above 0x77 are reserved for the bus itself.
    addresses = range(0x08, 0x78)
    if bench.condition.index and not bench.is_fast:
        addresses = [address for address in addresses if (address ^ chip.address).bit_count() <= 1]
    replies = bench.i2c(*(I2cMessage(address) for address in addresses))
    for address, reply in zip(addresses, replies, strict=True):
        own = address == chip.address
        bench.expect_equal(
            reply.acknowledged,
            own,
            f"answer to 0x{address:02X}" if own or reply.acknowledged else "answer to others",
        )


@requirement("*.write-only")
def test_a_read_gets_no_data(bench, chip):
    bench.provoke("dev.read")
    chip.turn_on()
    [reply] = bench.i2c(I2cMessage(chip.address, read=1))
    # Whether the address is acknowledged is left open; with SDA released, a byte reads as all ones.
    bench.expect_equal(reply.data[0] if reply.acknowledged else 0xFF, 0xFF, "byte read")
