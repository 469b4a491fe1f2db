"""Sink currents, on every part that has the requirement."""

from itertools import pairwise

from hil import Capability, ChipFailure, Limit, Measurement, expect_sinks, needs, requirement


def full_scale(bench, chip):
    return bench.datasheet.full_scale_limit().scaled(chip.on_duty)


@requirement("*.full-scale")
@needs(Capability.CURRENT)
def test_every_sink_is_accurate_at_full_scale(bench, chip):
    chip.turn_on()
    expect_sinks(bench, full_scale(bench, chip))


@requirement("*.matching")
@needs(Capability.CURRENT)
def test_the_sinks_match(bench, chip):
    chip.turn_on()
    currents = sorted((bench.current(sink) for sink in bench.datasheet.sinks), key=lambda current: current.value)
    mean = Measurement(
        sum(current.value for current in currents) / len(currents), max(current.uncertainty for current in currents)
    )
    limit = bench.datasheet.limit("matching")
    if limit.min is None:
        bench.expect((currents[-1] - currents[0]).scaled(1 / mean.value, "%"), limit, "highest less lowest")
    else:
        for current in currents:
            bench.expect((current - mean).scaled(1 / mean.value, "%"), limit, f"{current.name} from the mean")


@requirement("*.step-table")
@needs(Capability.CURRENT)
def test_each_step_gives_its_current(bench, chip):
    sheet, measured, failures = bench.datasheet, [], []
    chip.turn_on()
    for code in sorted(sheet.codes, key=sheet.fraction):
        chip.set_code(code)
        limit = sheet.step_current(code).scaled(chip.on_duty)
        try:
            measured.append(expect_sinks(bench, limit, f"code {code}", step=code))
        except ChipFailure as failure:
            failures.append(failure)  # The other steps are still measured, for the report's plot.
    if failures:
        raise failures[0]
    for dimmer, brighter in pairwise(measured):
        for before, after in zip(dimmer, brighter, strict=True):
            bench.expect(after - before, Limit(0, None, "A"), f"{after.name}, rise from one step to the next")


@requirement("*.low-step")
@needs(Capability.CURRENT)
def test_the_step_with_limits_of_its_own(bench, chip):
    row = bench.datasheet.requirement("low-step")
    chip.set_code(row.code)
    expect_sinks(bench, row.limit)


@requirement("*.current-setting")
@needs(Capability.CURRENT, Capability.BOARD)
def test_full_scale_follows_the_resistor(bench):
    for resistor in bench.datasheet.shared_facts.resistor_table:
        with bench.fresh(**{bench.datasheet.resistor: resistor}) as chip:
            chip.turn_on()
            expect_sinks(bench, full_scale(bench, chip), f"with {resistor}")


@requirement("*.supply-range", where=lambda sheet: sheet.sinks and sheet.shared_facts.full_scale_on_any_supply)
@needs(Capability.CURRENT, Capability.SUPPLY)
def test_the_current_holds_over_the_input_range(bench, chip):
    supply = bench.datasheet.limit("supply-range")
    chip.turn_on()
    for volts in (supply.min, supply.max):
        bench.set_supply(volts)
        expect_sinks(bench, full_scale(bench, chip), f"at {volts:g} V")


@requirement("*.shutdown", where=lambda sheet: sheet.sinks)
@needs(Capability.CURRENT)
def test_shutdown_turns_every_sink_off(bench, chip):
    chip.turn_on()
    expect_sinks(bench, Limit(bench.datasheet.full_scale / 2, None, "A"), "before")
    chip.shut_down()
    expect_sinks(bench, bench.datasheet.dark, "shut down")


@requirement("*.shutdown-current")
@needs(Capability.SUPPLY_CURRENT)
def test_the_supply_current_in_shutdown(bench, chip):
    chip.turn_on()
    bench.wait(bench.datasheet.settle)
    chip.shut_down()
    bench.expect(bench.current("IIN"), bench.datasheet.limit("shutdown-current"))
