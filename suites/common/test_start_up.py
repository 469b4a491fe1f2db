"""Starting and stopping: soft start, an enable that is tied high, and lockout on a low supply."""

from hil import (
    Capability,
    ChipFailure,
    Limit,
    Measurement,
    conditions,
    drained_voltage,
    expect_sinks,
    needs,
    requirement,
    threshold,
)

from ..support.steps import (
    expect_peaks_at_most,
    expect_soft_start,
    full_scale,
    guarantees,
    is_running,
    power_cycle,
    rest,
    scope_a_start,
    share_of,
    starts,
    witnesses,
)

pytestmark = conditions()


@requirement("*.soft-start")
@needs(Capability.SCOPE)
def test_the_output_starts_softly(bench, chip):
    output = bench.datasheet.output
    # A converter with registers may wait for a sink to be switched on.
    for start in (lambda: bench.set_line(chip.enable_lines[0], 1), chip.turn_on)[
        not chip.enable_lines :
    ]:
        rest(bench, chip)
        shot = scope_a_start(
            bench, output, "V", "soft-start", start, is_prompt=start != chip.turn_on
        )
        if shot.values[-1] > shot.values[0] + 0.5 + 2 * shot.noise:
            break
    expect_soft_start(bench, shot, "en", "soft-start")


@requirement("*.no-overshoot", where=lambda sheet: sheet.sinks)
@needs(Capability.SCOPE, Capability.CURRENT)
def test_no_sink_overshoots_as_it_starts(bench, chip):
    sheet = bench.datasheet
    rest(bench, chip)
    with bench.peaks(*share_of(bench, list(sheet.sinks)) or sheet.sinks) as seen:
        chip.turn_on()
    with bench.only_warning(unless=guarantees(sheet, "no-overshoot")):
        settled = bench.currents()
        expect_peaks_at_most(
            bench,
            seen,
            {sink: 1.03 * settled[sink].value / chip.on_duty + sheet.dark.high for sink in seen},
        )


@requirement(
    "*.no-overshoot",
    where=lambda sheet: sheet.codes and sheet.output and guarantees(sheet, "no-overshoot"),
)
@needs(Capability.SCOPE, Capability.VOLTAGE)
@conditions(start=False, mode=False)
def test_the_output_does_not_overshoot_into_a_light_load(bench, chip):
    """With registers, its converter runs for a while with no sink on, of which the datasheet says nothing."""
    sheet = bench.datasheet
    chip.turn_on()
    full, steps = bench.voltage(sheet.output).value, sorted(sheet.codes, key=sheet.fraction)
    for code in share_of(bench, [steps[1], steps[len(steps) // 2]]):
        chip.shut_down()
        drained_voltage(bench, sheet.output, [])
        with bench.peaks(sheet.output) as seen:
            if sheet.uses_registers:
                chip.enable()
            chip.set_code(code)
        peaks = seen[sheet.output]
        most = Limit(None, (1.03 + peaks.accuracy) * full + peaks.noise, "V")
        with bench.only_warning(unless=not sheet.uses_registers):
            bench.expect(
                Measurement(peaks.highest, unit="V"),
                most,
                f"the output's peak in a start at code {code}",
            )


@requirement("*.output-off")
@needs(Capability.VOLTAGE)
def test_the_output_falls_in_shutdown(bench, chip):
    """A diode passes the input on, unless the part has a switch in its input."""
    sheet = bench.datasheet
    chip.turn_on()
    bench.expect(
        bench.voltage(sheet.output), Limit(bench.supply + 0.5, None, "V"), "the output, lit"
    )
    chip.shut_down()
    off = Limit(
        None, bench.supply / 2 if sheet.has("disconnect-resistance") else bench.supply + 0.1, "V"
    )
    bench.expect(drained_voltage(bench, sheet.output, [off]), off, "the output in shutdown")


@requirement("*.tied-enable")
@needs(Capability.SUPPLY, Capability.LEVEL_SHIFTERS)
@conditions(start=("powered", "lit", "after-fault"))
def test_the_chip_starts_with_its_enable_tied_to_the_supply(bench, chip):
    """On a supply that comes at once, and on one that creeps up."""
    sheet = bench.datasheet
    bench.allow("dev.nack", "seq.enables")
    for steps in (1, 12):
        power_cycle(bench, chip, tied=True, steps=steps)
        with bench.only_warning(unless=guarantees(sheet, "tied-enable")):
            expect_a_start(bench, chip, "with its enable high as the supply rises")


@requirement("*.tied-enable", where=lambda sheet: sheet.has("uvlo-falling"))
@needs(Capability.SUPPLY, Capability.LEVEL_SHIFTERS)
@conditions(start=False, mode=False)
def test_the_chip_starts_again_after_a_brown_out(bench, chip):
    """Its supply sags into lockout, but not to nothing. Rails that sag with it may count as a fault."""
    sheet, supply = bench.datasheet, bench.supply
    bench.allow("dev.nack", "seq.dropout")
    chip.turn_on()
    bench.set_supply(0.85 * sheet.limit("uvlo-falling").low)
    bench.settle()
    bench.set_supply(supply)
    with bench.only_warning(
        unless=guarantees(sheet, "tied-enable") and not sheet.shared_facts.fault_levels
    ):
        expect_a_start(bench, chip, "after a brown-out")


def expect_a_start(bench, chip, when):
    sheet = bench.datasheet
    if sheet.uses_registers:
        chip.turn_on()  # It needs its host, but EN does not move.
    bench.wait(sheet.wait_setting("rail_time", 0))
    for witness in witnesses(bench):
        if not is_running(bench, witness):
            raise ChipFailure(f"{witness} does not start {when}")
    if sheet.sinks:
        expect_sinks(bench, full_scale(bench, chip))


def lockout_range(sheet):
    top = sheet.limit("uvlo-rising").max
    return 0.3 * top, 1.02 * top


def rising_lockout(bench, chip, witness, limit=None):
    def starts_at(volts):
        rest(bench, chip)
        bench.set_supply(0)
        bench.set_supply(volts)
        return starts(bench, chip, witness)

    name = f"lockout of {witness}, rising"
    return threshold(bench, "supply", starts_at, *lockout_range(bench.datasheet), name, limit)


def falling_lockout(bench, chip, witness, limit=None):
    def survives(volts):
        if not running[0]:
            rest(bench, chip)
            bench.set_supply(bench.datasheet.supply)
            if not starts(bench, chip, witness):
                raise ChipFailure(f"{witness} does not start again on its nominal supply")
        bench.set_supply(volts)
        running[0] = is_running(bench, witness)
        return running[0]

    running = [False]
    name = f"lockout of {witness}, falling"
    return threshold(bench, "supply", survives, *lockout_range(bench.datasheet), name, limit)


@requirement("*.uvlo-rising")
@needs(Capability.SUPPLY, Capability.LEVEL_SHIFTERS)
@conditions(mode=False)
def test_the_chip_starts_once_its_supply_is_high_enough(bench, chip):
    limit = bench.datasheet.limit("uvlo-rising")
    for witness in witnesses(bench):
        bench.expect(rising_lockout(bench, chip, witness, limit), limit)


@requirement("*.uvlo-falling")
@needs(Capability.SUPPLY, Capability.LEVEL_SHIFTERS)
@conditions(mode=False)
def test_the_chip_stops_before_its_supply_is_too_low(bench, chip):
    sheet = bench.datasheet
    for witness in witnesses(bench):
        bench.expect(
            falling_lockout(bench, chip, witness, sheet.limit("uvlo-falling")),
            sheet.limit("uvlo-falling"),
        )


@requirement("*.uvlo-hysteresis")
@needs(Capability.SUPPLY, Capability.LEVEL_SHIFTERS)
@conditions(mode=False, start=("powered", "after-fault"))
def test_the_lockout_has_hysteresis(bench, chip):
    for witness in witnesses(bench):
        hysteresis = rising_lockout(bench, chip, witness) - falling_lockout(bench, chip, witness)
        bench.expect(
            hysteresis, bench.datasheet.limit("uvlo-hysteresis"), f"hysteresis of {witness}"
        )
