"""Tests whether a chip still works when one interval of its interface has a given length.

The length may be illegal. `hil shmoo` sweeps it to find where the chip really stops working.
"""

from hil.benches.bench import Bench
from hil.benches.bus_timing import timing_with
from hil.benches.capability import Capability
from hil.benches.chip import Chip
from hil.buses.waveforms import I2cMessage, I2cTiming, burst, pattern
from hil.verdict.limit import Limit

PULSE_RULES = ("s2c.t_low", "s2c.t_high", "s2c.rate", "pwm.frequency", "pwm.t_low")

# Between them, these values set and clear every bit.
_TEST_PATTERNS = (0x5A, 0xA5)


def expect_followed(bench: Bench, chip: Chip, rule: str, seconds: float) -> None:
    """Raise ChipFailure unless the chip works with the interval of `rule` at `seconds`.

    For a frequency or a rate, `seconds` is the period.
    """
    checks = {"i2c": _check_bus, "spi": _check_bus, "s2c": _check_s2cwire, "pwm": _check_pwm}
    interface = rule.partition(".")[0]
    checks[interface](bench, chip, rule, seconds)


def _check_bus(bench: Bench, chip: Chip, rule: str, seconds: float) -> None:
    """Write with the timing, and read back. A write-only chip is checked by its current."""
    sheet = bench.datasheet
    timing = timing_with(sheet, rule, seconds)
    if sheet.interface.readable:
        chip.enable()
    else:
        bench.require(Capability.CURRENT)
        chip.turn_on()

    if isinstance(timing, I2cTiming):
        # These include a repeated START, and a START just after a STOP.
        messages = [I2cMessage(chip.address or 0, stop=stop) for stop in (False, True, True)]
        replies = bench.i2c(*messages, timing=timing)
        bench.expect_equal(all(reply.acknowledged for reply in replies), True, "acknowledged")

    chip.timing = timing
    if not sheet.interface.readable:
        middle_code = sheet.codes[len(sheet.codes) // 2]
        chip.set_code(middle_code)
        _expect_code(bench, middle_code)
        return
    register = sheet.scratch_register
    for test_pattern in _TEST_PATTERNS:
        value = register.pattern(test_pattern) & register.writable
        chip.write({register.name: value})
        bench.expect_equal(chip.read(register.name) & register.writable, value, register.name)


def _check_s2cwire(bench: Bench, chip: Chip, rule: str, seconds: float) -> None:
    """Send a burst of edges with the timing, and check the current that it selects."""
    bench.require(Capability.CURRENT)
    sheet = bench.datasheet
    # Near the end of the table the steps' limits do not overlap, so one missed edge shows.
    code = max(sheet.codes[-3], 3)
    if rule == "s2c.t_low":
        low, high = seconds, chip.pulse
    elif rule == "s2c.t_high":
        low, high = chip.pulse, seconds
    else:
        low = high = seconds / 2

    phases = []
    addresses = [sink.level.register.address for sink in sheet.sinks.values() if sink.level]
    if addresses:
        # A part with registers takes a burst for the address before the burst for the data.
        chip.turn_on()
        phases += burst(addresses[0], low, high, chip.latch_wait)
    phases += burst(code, low, high, chip.latch_wait)
    bench.play(pattern("en", phases))
    _expect_code(bench, code)


def _check_pwm(bench: Bench, chip: Chip, rule: str, seconds: float) -> None:
    """Dim with the timing, and check that the mean current follows the duty cycle."""
    bench.require(Capability.CURRENT)
    sink = next(iter(bench.datasheet.sinks))
    chip.turn_on()
    full = bench.current(sink)
    bench.expect(full, bench.datasheet.full_scale_limit().loosened(0.5))

    if rule == "pwm.t_low":
        high, low = round(seconds / 3, 9), seconds
    else:
        high, low = 0.7 * seconds, 0.3 * seconds
    bench.repeat(pattern(chip.pwm_line, [(1, high), (0, low)]))
    bench.wait(3 * (high + low))
    # No datasheet gives an accuracy for dimming, so we accept a quarter either way.
    wanted = full.value * high / (high + low)
    bench.expect(bench.current(sink), Limit.around(wanted, wanted / 4, "A"))


def _expect_code(bench: Bench, code: int) -> None:
    """Check the first sink's current loosely. With illegal timing it need not be accurate."""
    limit = bench.datasheet.step_current(code).loosened(0.1)
    sink = next(iter(bench.datasheet.sinks))
    bench.expect(bench.current(sink), limit)
