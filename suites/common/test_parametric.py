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

CYCLES = 6
POINTS_A_CYCLE = 160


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
    if "V" in forced_units or ("A" in forced_units and method.kind == "value"):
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
            getattr(chip, "enable", chip.turn_on)()
        if method.state != "off" and bench.is_fast and bench.condition.index % 2:
            swing_the_supply(bench)
        for sink, state in method.leds.items():
            bench.set_led(sink, state)
        for pin, forced in method.force.items():
            force(bench, pin, forced)
        await_pump_mode(bench)
        yield chip


def force(bench, pin, forced):
    if forced.unit == "A":
        bench.force_current(pin, forced.value)
    else:
        bench.force(pin, bench.supply if forced.value is None else forced.value)


def unit_of(sheet, pin):
    return "A" if pin in sheet.sinks else "V"


def meter_for(bench, pin, unit):
    if unit == "V":
        return Capability.VOLTAGE
    return Capability.CURRENT if pin in bench.datasheet.sinks else Capability.SUPPLY_CURRENT


def driven_against(chip, pin, forced, method):
    """Return a context in which the chip drives an output against its load, if the method asks."""
    if method.state != "driving":
        return nullcontext()
    # A negative current is drawn out of the pin, so the chip must drive it high.
    return chip.driving(pin, 1 if forced.value < 0 else 0)


def expect_value(bench, row, method):
    """Test a voltage or a current on each pin. A forced pin is measured by its own source."""
    limit = bench.datasheet.judged_limit(row.key)
    measure = bench.current if limit.unit == "A" else bench.voltage
    meters = [] if method.at else [meter_for(bench, pin, limit.unit) for pin in method.pins]
    with prepared(bench, method, *meters) as chip:
        for pin in method.pins:
            for forced in method.at or [None]:
                with driven_against(chip, pin, forced, method):
                    if forced:
                        force(bench, pin, forced)
                    measured = measure(pin)
                    if forced:
                        bench.force(pin, None)
                if limit.min is None and limit.unit == "A":  # A leakage may go either way.
                    measured = replace(measured, value=abs(measured.value))
                bench.expect(measured, limit, pin)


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
        if sheet.codes:  # It may have kept its registers, or hear only the edge that wakes it.
            dim = min(sheet.codes, key=lambda code: abs(sheet.fraction(code) - 0.15))
            chip.set_code(dim)
            near = Limit(sheet.fraction(dim) / 3 - 0.005, sheet.fraction(dim) + 0.4)
            shares = [bench.current(sink).value / sheet.full_scale for sink in witnesses(bench)]
            works &= near.contains(min(shares), max(shares))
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
        search_end = 4 * row.limit.max
    else:
        level = 1
        bound = row.limit.min
        search_end = 1.25 * row.limit.min
    limit = replace(row.limit, min=row.limit.max, max=row.limit.min)
    meters = [meter_for(bench, node, unit_of(sheet, node)) for node in witnesses(bench)]
    bench.require(Capability.SOURCE, *meters)
    for line in method.pins:
        error = bench.accuracy(line, bound)
        hardest = bound - error if level else bound + error
        # A search is slow. It is made once, and again only for a line that fails at the limit.
        must_search = is_first_condition(bench) and line == method.pins[0]
        if not must_search and follows(bench, line, level, hardest):
            bench.expect_equal(True, True, f"{line} is followed at the limit")
            continue

        def is_high(volts, line=line):
            return follows(bench, line, level, volts) == level

        rating = sheet.pin_rating(line, bench.condition.supply or sheet.supply)
        highest = min(search_end, rating - 0.05)
        found = threshold(bench, line, is_high, 0, highest, f"where {line} switches", limit)
        bench.expect(found, limit)


def voltages_under_load(bench, pin, loads):
    for forced in loads:
        if forced.value:
            force(bench, pin, forced)
        yield bench.voltage(pin)
        bench.force(pin, None)


def expect_change(bench, row, method):
    """Test line or load regulation. Only its size is judged, so no chip is too good."""
    limit = replace(bench.datasheet.judged_limit(row.key), min=None)
    for pin in method.pins:
        unit = unit_of(bench.datasheet, pin)
        needs = [meter_for(bench, pin, unit)]
        if method.supplies:
            needs.append(Capability.SUPPLY)
        with prepared(bench, method, *needs):
            points = []
            for volts in method.supplies:
                bench.set_supply(bench.within_reach(volts))
                points.append(
                    (bench.supply, bench.current(pin) if unit == "A" else bench.voltage(pin))
                )
            if not points:
                loads = [forced.value for forced in method.at]
                voltages = voltages_under_load(bench, pin, method.at)
                points = list(zip(loads, voltages, strict=True))
            (low, first), (high, second) = points
            change = replace(second - first, value=abs(second.value - first.value))
            if method.per:
                change = change.scaled(method.per / abs(high - low) / (abs(first.value) or 1), "%")
            bench.expect(change, limit, f"change of {pin}")


def expect_load_carried(bench, row, method):
    limit = replace(row.limit, min=None, max=method.within, unit="%")
    with prepared(bench, method, Capability.VOLTAGE):
        for pin in method.pins:
            idle, loaded = voltages_under_load(
                bench, pin, [method.at[0]._replace(value=0), method.at[0]]
            )
            bench.expect(
                (idle - loaded).scaled(1 / (idle.value or 1), "%"),
                limit,
                f"sag of {pin} under load",
            )


def cycles(bench, pin, hertz):
    """Record a switching node. Return the record, and the times of its falls and of its rises."""
    bench.settle()
    with bench.scope(
        pin, "V", 1 / hertz / POINTS_A_CYCLE, CYCLES / hertz, (0, bench.datasheet.switching_volts)
    ) as record:
        bench.wait(CYCLES / hertz)
    values = np.array(record.values)
    times = np.array(record.times)
    # It rings around its input when the inductor runs dry, so only the lowest third counts as the
    # switch being on.
    is_on = values < values.min() + np.ptp(values) / 3
    is_switching = np.ptp(values) > 0.5 + 6 * record.noise
    flips = np.flatnonzero(np.diff(is_on)) + 1 if is_switching else np.empty(0, int)
    # For example, is_on = [1, 0, 0, 1, 1, 0] flips at [1, 3, 5]. The first is dropped, so that the
    # flips alternate from a fall (3) to a rise (5).
    if is_on[0]:
        flips = flips[1:]
    return record, times[flips[::2]], times[flips[1::2]]


def switching_edges(bench, pin, is_starved=False):
    """Return `cycles` for a pin. If the converter skips cycles, longer records are tried."""
    rows = bench.datasheet.method_nodes[pin]
    clock = next(row for row in rows if row.method.kind == "frequency")
    for slower in (1, 5, 25):
        record, falls, rises = cycles(
            bench, pin, (clock.typical or clock.limit.max or clock.limit.min) / slower
        )
        if len(falls) > 2:
            return record, falls, rises
    if max(record.values) < 1 and record.noise and is_starved:
        raise Capability.LONGER_RECORD.missing(
            f"{pin} is off for too short a time to show, if at all"
        )
    raise ChipFailure(f"{pin} does not switch")


def expect_frequency(bench, row, method):
    """Test the switching frequency. Long periods are skipped cycles, and are left out."""
    with prepared(bench, method, Capability.SCOPE):
        for pin in method.pins:
            record, falls, _ = switching_edges(bench, pin)
            periods = np.diff(falls)
            whole = periods[periods < 1.4 * periods.min()]
            hertz = 1 / whole.mean()
            uncertainty = hertz**2 * record.step / (len(whole) if len(whole) == len(periods) else 1)
            bench.expect(
                Measurement(hertz, uncertainty, "Hz"),
                bench.datasheet.judged_limit(row.key),
                f"frequency on {pin}",
            )


def expect_duty(bench, row, method):
    """Test the maximum duty. It only warns, because the current limit may end a cycle sooner."""
    with prepared(bench, method, Capability.SCOPE), bench.only_warning():
        for pin in method.pins:
            record, falls, rises = switching_edges(bench, pin, is_starved=True)
            period = np.diff(falls).min()
            duty = Measurement(
                np.median(rises - falls[: len(rises)]) / period, record.step / period, "%"
            )
            bench.expect(duty, bench.datasheet.judged_limit(row.key).as_typical(), f"duty on {pin}")


def expect_board(bench, row, method):
    """Test a row that limits the board's settings, and not the chip."""
    sheet = bench.datasheet
    for name in method.pins:
        settings = [f"{name}_top", f"{name}_bottom"] if method.reference else [name]
        value = sheet.number(settings[0])
        if method.reference:
            value = method.reference * (1 + value / sheet.number(settings[1]))
        if method.above_supply:
            value -= sheet.limit("supply-range").max if sheet.has("supply-range") else sheet.supply
        label = f"the board's {name}{' above its highest supply' if method.above_supply else ''}"
        bench.check_board(value, Limit(row.limit.min, row.limit.max, row.limit.unit), label)
        if not bench.is_fast and not set(settings) & set(sheet.chosen):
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
