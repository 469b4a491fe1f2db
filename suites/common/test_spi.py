"""The SPI interface: every timing limit at and around its edge, and addressing."""

from hypothesis import given
from hypothesis import strategies as st

from hil import (
    Capability,
    Limit,
    conditions,
    expect_sinks,
    needs,
    requirement,
    strategies,
    timing_with,
)

from ..support.cases import is_first_condition
from ..support.currents import expect_codes_followed, two_distinct_codes
from ..support.timing import times_inside_limit, times_outside_limit

pytestmark = conditions()
CLOCK_RULES = ("spi.t_high", "spi.t_low", "spi.t_su_sdi", "spi.t_h_sdi")
# Between them, these two values have every bit both set and clear.
TEST_BYTE = 0x5A
INVERTED_TEST_BYTE = 0xA5
RELEASED_BYTE = 0xFF  # What a master reads while only the pull-up drives SDO.


def minimum_of(sheet, rule):
    """Return a rule's minimum time, or 0 if the part does not have the rule."""
    if rule not in sheet.rules:
        return 0
    return sheet.limit(rule).low


def expect_followed(bench, chip, timing):
    """Check that the chip takes writes with this timing. None is the driver's usual timing."""
    sheet = bench.datasheet
    register = bench.datasheet.scratch_register
    chip.enable()
    chip.timing = timing
    if not sheet.interface.readable:
        expect_codes_followed(bench, chip)
        return
    for byte in (TEST_BYTE, INVERTED_TEST_BYTE):
        value = register.pattern(byte) & register.writable
        chip.write({register.name: value})
        read_back = chip.read(register.name) & register.writable
        bench.expect_equal(read_back, value, f"{register.name} = 0x{value:02X}")


def expect_followed_at_the_edge(bench, rule, inside=None, outside=None, least=0):
    """Check that the chip follows the bus at a rule's minimum, and recovers from a shorter time.

    `inside` and `outside` replace the rule's limit for the legal times and for the illegal one.
    """
    sheet = bench.datasheet
    bench.require(Capability.EDGE_TIMING)
    for value in times_inside_limit(bench, inside or sheet.limit(rule), "min", least):
        with bench.fresh() as chip:
            expect_followed(bench, chip, timing_with(sheet, rule, value))
    for value in times_outside_limit(bench, outside or sheet.limit(rule), "min"):
        with bench.fresh() as chip:
            bench.provoke(rule)
            if outside:  # A clock that is too fast also violates the limits of its phases.
                bench.allow(*CLOCK_RULES)
            chip.enable()
            chip.timing = timing_with(sheet, rule, value)
            register = sheet.scratch_register
            chip.write({register.name: TEST_BYTE & register.writable})
            expect_followed(bench, chip, timing=None)


@requirement("*.spi.f_sclk")
def test_the_fastest_clock_that_every_limit_allows(bench):
    period = 1 / bench.datasheet.limit("spi.f_sclk").max
    phase = max(minimum_of(bench.datasheet, rule) for rule in CLOCK_RULES)
    # The limits of the two phases may allow only a slower clock than the frequency's limit does.
    inside = Limit(max(period, 2 * phase))
    provable = 2 * (phase + bench.guard(phase))
    expect_followed_at_the_edge(bench, "spi.f_sclk", inside, outside=Limit(period), least=provable)


@requirement("*.spi.t_high")
def test_the_shortest_clock_high(bench):
    expect_followed_at_the_edge(bench, "spi.t_high")


@requirement("*.spi.t_low")
def test_the_shortest_clock_low(bench):
    expect_followed_at_the_edge(bench, "spi.t_low")


@requirement("*.spi.t_su_sdi")
def test_the_shortest_sdi_setup(bench):
    expect_followed_at_the_edge(bench, "spi.t_su_sdi")


@requirement("*.spi.t_h_sdi")
def test_the_shortest_sdi_hold(bench):
    expect_followed_at_the_edge(bench, "spi.t_h_sdi")


@requirement("*.spi.t_su_cs")
def test_the_shortest_select_setup(bench):
    expect_followed_at_the_edge(bench, "spi.t_su_cs")


@requirement("*.spi.f_sclk")
@needs(Capability.EDGE_TIMING)
@given(data=st.data())
def test_any_legal_spi_timing_is_followed(bench, data):
    timing = data.draw(strategies.spi_timings(bench.datasheet, guard=bench.guard), "timing")
    with bench.fresh() as chip:
        expect_followed(bench, chip, timing)


def addressed(sheet):
    return sheet.interface.bus == "spi" and sheet.interface.addresses


def expect_only_its_own_address(bench, chip):
    """Check that writes to every other address leave the chip's registers as they are."""
    sheet = bench.datasheet
    other_addresses = set(sheet.interface.addresses) - {chip.address}

    def write_to(address, register, value):
        bench.spi(
            bytes([address | sheet.interface.write_bit, register.address])
            + register.to_bytes(value)
        )

    chip.enable()
    if not sheet.interface.readable:
        code, _ = two_distinct_codes(bench)
        chip.set_code(code)
        level = next(sink.level.register for sink in sheet.sinks.values() if sink.level)
        for address in other_addresses:
            write_to(address, level, ~chip.written[level.name] % 256**level.size)
        expect_sinks(bench, sheet.step_current(code))
        return

    mask = sheet.steady_bits(sheet.scratch_register.name)
    registers = sheet.registers.values()
    alike = [register for register in registers if sheet.steady_bits(register.name) == mask]
    # In a pair of chips, the first register and the last lie in different ones.
    for register in (alike[0], alike[-1]):
        value = register.pattern(TEST_BYTE) & register.writable
        chip.write({register.name: value})
        for address in other_addresses:
            write_to(address, register, register.pattern(address) & register.writable)
        label = f"{register.name} at {chip.address:02X}h"
        bench.expect_equal(chip.read(register.name), value, label)


@requirement("*.address", where=addressed)
def test_writes_to_other_addresses_are_ignored(bench, chip):
    expect_only_its_own_address(bench, chip)


@requirement("*.address", where=addressed)
@needs(Capability.BOARD)
def test_every_address_strap(bench):
    addresses = bench.variants("address", bench.datasheet.interface.addresses)
    if not is_first_condition(bench):
        # Each further condition tries every fourth address.
        first = bench.condition.index % min(len(addresses), 4)
        addresses = addresses[first::4]
    for address in addresses:
        with bench.fresh([address]) as chip:
            expect_only_its_own_address(bench, chip)


@requirement("*.sdo-release")
def test_sdo_is_driven_only_in_its_own_reads(bench, chip):
    """SDO is pulled up and the register holds zeros, so any low bit was driven by the chip."""
    sheet = bench.datasheet
    register = sheet.scratch_register
    read = sheet.interface.read_bit
    chip.enable()
    chip.write({register.name: 0})
    zeros = register.to_bytes(0)
    frames = {"a write": [chip.address, register.address, *zeros]}
    for other_address in set(sheet.interface.addresses) - {chip.address}:
        frames["a read of another device"] = [other_address | read, register.address, *zeros]
        for description, frame in frames.items():
            received = bench.spi(bytes(frame))
            bench.expect_equal(min(received), RELEASED_BYTE, f"SDO in {description}")
    bench.expect_equal(chip.read(register.name), 0, register.name)
    bench.wait("10us")
    level = bench.level("miso")
    if level is not None:
        bench.expect_equal(bool(level), True, "SDO let go after a read")
