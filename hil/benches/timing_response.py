"""Whether a chip follows one interval of its interface at a given length, legal or not."""

from hil.benches.bench import Bench
from hil.benches.bus_timing import timing_with
from hil.benches.capability import Capability
from hil.benches.chip import Chip
from hil.buses.waveforms import I2cMessage, I2cTiming, burst, pattern
from hil.verdict.limit import Limit

PULSE_RULES = ("s2c.t_low", "s2c.t_high", "s2c.rate", "pwm.frequency", "pwm.t_low")


def expect_followed(bench: Bench, chip: Chip, rule: str, seconds: float) -> None:
    """Raise a ChipFailure unless it does. For a rate, `seconds` is the period."""
    trial = {"i2c": _on_a_bus, "spi": _on_a_bus, "s2c": _counted, "pwm": _dimmed}[
        rule.partition(".")[0]
    ]
    trial(bench, chip, rule, seconds)


def _on_a_bus(bench: Bench, chip: Chip, rule: str, seconds: float) -> None:
    sheet = bench.datasheet
    timing = timing_with(sheet, rule, seconds)
    if not sheet.interface.readable:
        bench.require(Capability.CURRENT)
    (chip.enable if sheet.interface.readable else chip.turn_on)()
    if isinstance(timing, I2cTiming):  # A repeated START, and a START just after a STOP.
        replies = bench.i2c(
            *(I2cMessage(chip.address or 0, stop=stop) for stop in (False, True, True)),
            timing=timing,
        )
        bench.expect_equal(all(reply.acknowledged for reply in replies), True, "acknowledged")
    chip.timing = timing
    if not sheet.interface.readable:
        chip.set_code(code := sheet.codes[len(sheet.codes) // 2])
        _expect_code(bench, code)
        return
    register = sheet.scratch_register
    for value in (0x5A & register.writable, 0xA5 & register.writable):
        chip.write({register.name: value})
        bench.expect_equal(chip.read(register.name) & register.writable, value, register.name)


def _counted(bench: Bench, chip: Chip, rule: str, seconds: float) -> None:
    """Near the end of the table the steps' limits do not overlap, so one missed edge shows."""
    bench.require(Capability.CURRENT)
    sheet, code = bench.datasheet, max(bench.datasheet.codes[-3], 3)
    low, high = {"s2c.t_low": (seconds, chip.pulse), "s2c.t_high": (chip.pulse, seconds)}.get(
        rule, (seconds / 2,) * 2
    )
    address = [sink.level.register.address for sink in sheet.sinks.values() if sink.level][:1]
    if address:
        chip.turn_on()
    bench.play(
        pattern(
            "en",
            [
                phase
                for edges in (*address, code)
                for phase in burst(edges, low, high, chip.latch_wait)
            ],
        )
    )
    _expect_code(bench, code)


def _dimmed(bench: Bench, chip: Chip, rule: str, seconds: float) -> None:
    """No datasheet gives an accuracy for dimming, so a quarter either way counts as following."""
    bench.require(Capability.CURRENT)
    sink = next(iter(bench.datasheet.sinks))
    chip.turn_on()
    full = bench.current(sink)
    bench.expect(full, bench.datasheet.full_scale_limit().loosened(0.5))
    high, low = (
        (round(seconds / 3, 9), seconds) if rule == "pwm.t_low" else (0.7 * seconds, 0.3 * seconds)
    )
    bench.repeat(pattern(chip.pwm_line, [(1, high), (0, low)]))
    bench.wait(3 * (high + low))
    wanted = full.value * high / (high + low)
    bench.expect(bench.current(sink), Limit.around(wanted, wanted / 4, "A"))


def _expect_code(bench: Bench, code: int) -> None:
    """With a little room, as outside its ranges a chip need not be accurate to be following."""
    limit = bench.datasheet.step_current(code).loosened(0.1)
    bench.expect(bench.current(next(iter(bench.datasheet.sinks))), limit)
