"""Every row whose `method` says what to force, on which pin, and what to measure.

A method in datasheet.toml has a `kind`. `KINDS`, at the end, gives the function that tests it.
"""

from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace

import numpy as np

from hil import (
    Capability,
    ChipFailure,
    Limit,
    Measurement,
    await_pump_mode,
    conditions,
    requirement,
    threshold,
)

from ..support.cases import is_first_condition
from ..support.power import is_running, swing_the_supply, witnesses

# All of these are our own choices, not figures from a datasheet.
# A logic level is tested with a dim code of about this share of full scale.
DIM_SHARE = 0.15
# The search for a logic threshold ends at these multiples of the highest low and the lowest high,
# or this many volts below the pin's absolute maximum rating.
SEARCH_PAST_LOW = 4
SEARCH_PAST_HIGH = 1.25
RATING_MARGIN = 0.05
# A scope record of a switching node has this many cycles, with this many points in each.
CYCLES = 6
POINTS_A_CYCLE = 160
# If the converter skips cycles, records that are this many times as long are tried.
RECORD_STRETCHES = (1, 5, 25)
# A node switches if it swings by this many volts, plus this many times the scope's noise.
LEAST_SWING = 0.5
SWING_NOISE_FACTOR = 6
# A node that stays below this many volts has its switch on all the time.
SWITCH_ON_VOLTS = 1
# A period of this many times the shortest, or more, includes a skipped cycle.
SKIPPED_CYCLE_RATIO = 1.4


@requirement("*.*")
@conditions(start=False)
def test_the_row_holds(bench, hil_row):
    method = hil_row.method
    states = ("off", "lit") if method.state == "any" else (method.state,)
    for state in states:
        KINDS[method.kind](bench, hil_row, replace(method, state=state))


@contextmanager
def prepared(bench, method, *needs):
    """Yield a chip that has been on and off before, and is now in the method's state."""
    needs = list(needs)
    forced_units = {forced.unit for forced in (*method.at, *method.force.values())}
    measures_at_a_current = "A" in forced_units and method.kind == "value"
    if "V" in forced_units or measures_at_a_current:
        needs.append(Capability.SOURCE)
    if method.leds:
        needs.append(Capability.LED_FAULTS)
    bench.require(*needs)
    starts = 2 if method.state == "lit" else 1
    with bench.fresh() as chip:
        for _ in range(starts):
            chip.shut_down()
            chip.turn_on()
            bench.settle()
        if method.state != "lit":
            chip.shut_down()
        if method.state in ("enabled", "driving"):
            # A chip with no registers has no `enable`, as it cannot be awake and dark.
            enable = getattr(chip, "enable", chip.turn_on)
            enable()
        # On the emulator, every second condition also gives the chip a history of other supplies.
        if method.state != "off" and bench.is_fast and bench.condition.index % 2:
            swing_the_supply(bench)
        for sink, state in method.leds.items():
            bench.set_led(sink, state)
        for pin, forced in method.force.items():
            force(bench, pin, forced)
        await_pump_mode(bench)
        yield chip


def force(bench, pin, forced):
    """Force a current or a voltage on a pin. A voltage with no value stands for the supply."""
    if forced.unit == "A":
        bench.force_current(pin, forced.value)
    elif forced.value is None:
        bench.force(pin, bench.supply)
    else:
        bench.force(pin, forced.value)


def unit_of(sheet, pin):
    return "A" if pin in sheet.sinks else "V"


def meter_for(bench, pin, unit):
    """Return the capability that a bench needs to measure `pin` in `unit`."""
    if unit == "V":
        return Capability.VOLTAGE
    if pin in bench.datasheet.sinks:
        return Capability.CURRENT
    return Capability.SUPPLY_CURRENT


def measure(bench, pin, unit):
    if unit == "A":
        return bench.current(pin)
    return bench.voltage(pin)


def measure_while_forced(bench, pin, unit, forced):
    """Measure a pin while it is `forced`, and then release it. `forced` may be None."""
    if not forced:
        return measure(bench, pin, unit)
    force(bench, pin, forced)
    measured = measure(bench, pin, unit)
    bench.force(pin, None)
    return measured


def driven_against(chip, pin, forced, method):
    """Return a context in which the chip drives an output against its load, if the method asks."""
    if method.state != "driving":
        return nullcontext()
    # A negative current is drawn out of the pin, so the chip must drive it high.
    level = 1 if forced.value < 0 else 0
    return chip.driving(pin, level)


def expect_value(bench, row, method):
    """Test a voltage or a current on each pin. A forced pin is measured by its own source."""
    limit = bench.datasheet.judged_limit(row.key)
    meters = []
    if not method.at:
        meters = [meter_for(bench, pin, limit.unit) for pin in method.pins]
    with prepared(bench, method, *meters) as chip:
        for pin in method.pins:
            for forced in method.at or [None]:
                with driven_against(chip, pin, forced, method):
                    measured = measure_while_forced(bench, pin, limit.unit, forced)
                if limit.min is None and limit.unit == "A":  # A leakage may go either way.
                    measured = replace(measured, value=abs(measured.value))
                bench.expect(measured, limit, pin)


def dims_on_command(bench, chip):
    """Set a dim code, and return whether the sinks go roughly there. No verdict is recorded."""
    sheet = bench.datasheet
    code = min(sheet.codes, key=lambda code: abs(sheet.fraction(code) - DIM_SHARE))
    chip.set_code(code)
    # The limit is loose on purpose. It only has to tell a dim sink from a dark or a full one.
    nominal_share = sheet.fraction(code)
    roughly_dim = Limit(nominal_share / 3 - 0.005, nominal_share + 0.4)
    shares = [bench.current(sink).value / sheet.full_scale for sink in witnesses(bench)]
    return roughly_dim.contains(min(shares), max(shares))


def follows(bench, line, level, volts):
    """Return whether the chip can be lit, dimmed and shut down, with `volts` for a logic level."""
    sheet = bench.datasheet
    with bench.fresh() as chip, suppress(ChipFailure):
        bench.allow(*sheet.rules)
        chip.turn_on()
        bench.settle()
        chip.shut_down()
        bench.set_logic_level(line, level, volts)
        chip.turn_on()
        works = all(is_running(bench, witness) for witness in witnesses(bench))
        # Being lit proves little: the chip may have kept its registers, or heard only one edge.
        if sheet.codes:
            works &= dims_on_command(bench, chip)
            chip.turn_on()
        if line == "pwm":
            chip.set_duty(0)
            works &= not is_running(bench, next(iter(sheet.sinks)))
            chip.set_duty(1)
        chip.shut_down()
        return works and not any(is_running(bench, witness) for witness in witnesses(bench))
    return False


def expect_threshold(bench, row, method):
    """Test a logic level. A row that gives the highest low means that the pin switches above it."""
    sheet = bench.datasheet
    if row.limit.min is None:
        level = 0
        bound = row.limit.max
        search_end = SEARCH_PAST_LOW * row.limit.max
    else:
        level = 1
        bound = row.limit.min
        search_end = SEARCH_PAST_HIGH * row.limit.min
    limit = replace(row.limit, min=row.limit.max, max=row.limit.min)
    meters = [meter_for(bench, node, unit_of(sheet, node)) for node in witnesses(bench)]
    bench.require(Capability.SOURCE, *meters)
    for line in method.pins:
        error = bench.accuracy(line, bound)
        # Go past the bound by the source's error, so that the pin surely gets the bound or worse.
        if level:
            hardest = bound - error
        else:
            hardest = bound + error
        # A search is slow. It is made once, and again only for a line that fails at the limit.
        must_search = is_first_condition(bench) and line == method.pins[0]
        if not must_search and follows(bench, line, level, hardest):
            bench.expect_equal(True, True, f"{line} is followed at the limit")
            continue

        def is_high(volts, line=line):
            return follows(bench, line, level, volts) == level

        rating = sheet.pin_rating(line, bench.condition.supply or sheet.supply)
        highest = min(search_end, rating - RATING_MARGIN)
        found = threshold(bench, line, is_high, 0, highest, f"where {line} switches", limit)
        bench.expect(found, limit)


def voltages_under_load(bench, pin, loads):
    """Yield the voltage on `pin` under each of the `loads` in turn."""
    for forced in loads:
        if forced.value:
            force(bench, pin, forced)
        yield bench.voltage(pin)
        bench.force(pin, None)


def regulation_points(bench, pin, unit, method):
    """Return (supply, measurement) at each of the method's supplies, or else at each load."""
    if not method.supplies:
        loads = [forced.value for forced in method.at]
        voltages = voltages_under_load(bench, pin, method.at)
        return list(zip(loads, voltages, strict=True))
    points = []
    for volts in method.supplies:
        bench.set_supply(bench.within_reach(volts))
        points.append((bench.supply, measure(bench, pin, unit)))
    return points


def expect_change(bench, row, method):
    """Test line or load regulation. Only its size is judged, so no chip is too good."""
    limit = replace(bench.datasheet.judged_limit(row.key), min=None)
    for pin in method.pins:
        unit = unit_of(bench.datasheet, pin)
        needs = [meter_for(bench, pin, unit)]
        if method.supplies:
            needs.append(Capability.SUPPLY)
        with prepared(bench, method, *needs):
            (low, first), (high, second) = regulation_points(bench, pin, unit, method)
            change = replace(second - first, value=abs(second.value - first.value))
            if method.per:  # The limit is a percentage per so many volts or amperes.
                reference = abs(first.value) or 1
                change = change.scaled(method.per / abs(high - low) / reference, "%")
            bench.expect(change, limit, f"change of {pin}")


def expect_load_carried(bench, row, method):
    """Test that each output sags by no more than the method allows under its rated load."""
    limit = replace(row.limit, min=None, max=method.within, unit="%")
    load = method.at[0]
    no_load = load._replace(value=0)
    with prepared(bench, method, Capability.VOLTAGE):
        for pin in method.pins:
            idle, loaded = voltages_under_load(bench, pin, [no_load, load])
            sag = (idle - loaded).scaled(1 / (idle.value or 1), "%")
            bench.expect(sag, limit, f"sag of {pin} under load")


def cycles(bench, pin, hertz):
    """Record a switching node. Return the record, and the times of its falls and of its rises."""
    bench.settle()
    step = 1 / hertz / POINTS_A_CYCLE
    length = CYCLES / hertz
    with bench.scope(pin, "V", step, length, span=(0, bench.datasheet.switching_volts)) as record:
        bench.wait(length)
    values = np.array(record.values)
    times = np.array(record.times)
    # The node rings around the supply voltage when the inductor's current reaches zero. So only
    # the lowest third of the swing counts as the switch being on.
    swing = np.ptp(values)
    is_on = values < values.min() + swing / 3
    flips = np.empty(0, int)
    if swing > LEAST_SWING + SWING_NOISE_FACTOR * record.noise:
        flips = np.flatnonzero(np.diff(is_on)) + 1
    # For example, is_on = [1, 0, 0, 1, 1, 0] flips at [1, 3, 5]. The first is dropped, so that the
    # flips alternate from a fall (3) to a rise (5).
    if is_on[0]:
        flips = flips[1:]
    return record, times[flips[::2]], times[flips[1::2]]


def switching_edges(bench, pin, is_starved=False):
    """Return `cycles` for a pin. If the converter skips cycles, longer records are tried.

    `is_starved` says that the converter was made to run at its maximum duty.
    """
    rows = bench.datasheet.method_nodes[pin]
    clock = next(row for row in rows if row.method.kind == "frequency")
    hertz = clock.typical or clock.limit.max or clock.limit.min
    for stretch in RECORD_STRETCHES:
        record, falls, rises = cycles(bench, pin, hertz / stretch)
        if len(falls) > 2:
            return record, falls, rises
    # A real scope, which has noise, may miss an off time that is shorter than its sample step.
    looks_always_on = max(record.values) < SWITCH_ON_VOLTS
    if is_starved and looks_always_on and record.noise:
        reason = f"{pin} is off for too short a time to show, if at all"
        raise Capability.LONGER_RECORD.missing(reason)
    raise ChipFailure(f"{pin} does not switch")


def expect_frequency(bench, row, method):
    """Test the switching frequency. Long periods are skipped cycles, and are left out."""
    with prepared(bench, method, Capability.SCOPE):
        for pin in method.pins:
            record, falls, _ = switching_edges(bench, pin)
            periods = np.diff(falls)
            single_cycles = periods[periods < SKIPPED_CYCLE_RATIO * periods.min()]
            hertz = 1 / single_cycles.mean()
            uncertainty = hertz**2 * record.step
            if len(single_cycles) == len(periods):
                # In an unbroken run, the errors of all but the first and last edges cancel.
                uncertainty /= len(periods)
            limit = bench.datasheet.judged_limit(row.key)
            bench.expect(Measurement(hertz, uncertainty, "Hz"), limit, f"frequency on {pin}")


def expect_duty(bench, row, method):
    """Test the maximum duty. It only warns, because the current limit may end a cycle sooner."""
    with prepared(bench, method, Capability.SCOPE), bench.only_warning():
        for pin in method.pins:
            record, falls, rises = switching_edges(bench, pin, is_starved=True)
            period = np.diff(falls).min()
            on_time = np.median(rises - falls[: len(rises)])
            duty = Measurement(on_time / period, record.step / period, "%")
            bench.expect(duty, bench.datasheet.judged_limit(row.key).as_typical(), f"duty on {pin}")


def highest_supply(sheet):
    if sheet.has("supply-range"):
        return sheet.limit("supply-range").max
    return sheet.supply


def expect_board(bench, row, method):
    """Test a row that limits the board's settings, and not the chip."""
    sheet = bench.datasheet
    for name in method.pins:
        if method.reference:  # The value is a voltage that a divider sets.
            settings = [f"{name}_top", f"{name}_bottom"]
            top, bottom = map(sheet.number, settings)
            value = method.reference * (1 + top / bottom)
        else:
            settings = [name]
            value = sheet.number(name)
        label = f"the board's {name}"
        if method.above_supply:
            value -= highest_supply(sheet)
            label += " above its highest supply"
        bench.check_board(value, Limit(row.limit.min, row.limit.max, row.limit.unit), label)

        was_given = any(setting in sheet.chosen for setting in settings)
        if not bench.is_fast and not was_given:
            bench.fall_short(
                f"{settings[0]} was taken at its default; give the board's own under [board]"
            )


KINDS = {
    "value": expect_value,
    "threshold": expect_threshold,
    "change": expect_change,
    "load": expect_load_carried,
    "frequency": expect_frequency,
    "duty": expect_duty,
    "board": expect_board,
}
