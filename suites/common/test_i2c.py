"""The I2C interface: addressing, and every timing limit at and around its edge."""

from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from hil import Capability, I2cMessage, I2cTiming, edge_values, needs, past_edge, requirement, strategies

from ..steps import period_limit

INTERVALS = {
    "i2c.t_low": "low",
    "i2c.t_high": "high",
    "i2c.t_hd_sta": "start_hold",
    "i2c.t_su_sta": "start_setup",
    "i2c.t_su_sto": "stop_setup",
    "i2c.t_buf": "bus_free",
}


def on_i2c(sheet):
    return sheet.interface.bus == "i2c"


def timing_with(sheet, rule, value):
    """One interval at `value`, and room in all the others."""
    period = 1 / sheet.limit("i2c.f_scl").max
    low, high = sheet.limit("i2c.t_low").min, sheet.limit("i2c.t_high").min
    roomy = I2cTiming(period, period, period / 10, period, period, period, period)
    spare = round((period - low - high) / 2, 9)
    if rule == "i2c.f_scl":
        return replace(roomy, low=low + spare, high=value - low - spare)
    if rule == "i2c.t_su_dat":
        return replace(roomy, data_hold=period - value)
    if rule == "i2c.t_hd_dat":
        return replace(roomy, low=low + spare, data_hold=value)
    return replace(roomy, **{INTERVALS[rule]: value})


def exercise(bench, chip, timing):
    """Three writes with a repeated START and a STOP between them. The last one decides the state."""
    sheet = bench.datasheet
    level = next((sink.level for sink in sheet.sinks.values() if sink.level), None)
    register = level.register if level else next(r for r in sheet.registers.values() if r.writable and not r.reserved)
    chip.turn_on()
    value = level.into(chip.written[register.name], sheet.codes[len(sheet.codes) // 2]) if level else 0x5A
    values = [(chip.written.get(register.name, 0), False), (chip.written.get(register.name, 0), True), (value, True)]
    messages = [I2cMessage(chip.address, bytes([register.address, byte]), stop=stop) for byte, stop in values]
    return register, value & register.writable, bench.i2c(*messages, timing=timing)


def expect_followed(bench, chip, timing):
    sheet = bench.datasheet
    register, value, replies = exercise(bench, chip, timing)
    bench.expect_equal(all(reply.acknowledged for reply in replies), True, "acknowledged")
    if sheet.interface.readable:
        bench.expect_equal(chip.read(register.name) & register.writable, value, register.name)
    else:
        sink = next(sink for sink in sheet.sinks.values() if sink.level and sink.level.register is register)
        bench.expect(bench.current(sink.name), sheet.step_current(sink.level.of(value)))


def expect_followed_at_the_edge(bench, rule, side="min"):
    sheet = bench.datasheet
    limit = period_limit(sheet.limit(rule)) if rule == "i2c.f_scl" else sheet.limit(rule)
    bench.require(Capability.EDGE_TIMING)
    for value in edge_values(bench, limit, side):
        with bench.fresh() as chip:
            expect_followed(bench, chip, timing_with(sheet, rule, value))
    with bench.fresh() as chip:
        bench.provoke(rule)
        bench.allow("dev.nack")
        exercise(bench, chip, timing_with(sheet, rule, past_edge(bench, limit, side)))
        expect_followed(bench, chip, None)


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
    shortest = bench.datasheet.limit("i2c.t_hd_dat").min or 0
    expect_followed(bench, chip, timing_with(bench.datasheet, "i2c.t_hd_dat", shortest))


@requirement("*.i2c.f_scl")
@needs(Capability.EDGE_TIMING)
@given(data=st.data())
def test_any_legal_timing_is_followed(bench, data):
    timing = data.draw(strategies.i2c_timings(bench.datasheet), "timing")
    with bench.fresh() as chip:
        expect_followed(bench, chip, timing)


@requirement("*.address", where=on_i2c)
def test_only_its_own_address_is_answered(bench, chip):
    bench.allow("dev.address", "dev.nack")
    chip.enable()
    # The addresses below 8 and above 0x77 are reserved for the bus itself.
    addresses = range(0x08, 0x78)
    replies = bench.i2c(*(I2cMessage(address) for address in addresses))
    for address, reply in zip(addresses, replies, strict=True):
        own = address == chip.address
        bench.expect_equal(
            reply.acknowledged, own, f"answer to 0x{address:02X}" if own or reply.acknowledged else "answer to others"
        )


@requirement("*.write-only")
def test_a_read_gets_no_data(bench, chip):
    bench.provoke("dev.read")
    chip.turn_on()
    [reply] = bench.i2c(I2cMessage(chip.address, read=1))
    # Whether the address is acknowledged is left open; with SDA released, a byte reads as all ones.
    bench.expect_equal(reply.data[0] if reply.acknowledged else 0xFF, 0xFF, "byte read")
