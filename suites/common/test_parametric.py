"""Every row whose `method` says what to force, on which pin, and what to measure."""

from contextlib import contextmanager, suppress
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

from ..support.steps import is_running, shake_the_supply, witnesses

CYCLES, POINTS_A_CYCLE = 6, 160


@requirement("*.*")
@conditions(start=False)
def test_the_row_holds(bench, hil_row):
    method = hil_row.method
    for state in ("off", "lit") if method.state == "any" else (method.state,):
        KINDS[method.kind](bench, hil_row, replace(method, state=state))


@contextmanager
def prepared(bench, method, *needs):
    """A chip that has been on and off before, and is now as the method says."""
    forces = {each.unit for each in (*method.at, *method.force.values())}
    sources = [Capability.SOURCE] * ("V" in forces or ("A" in forces and method.kind == "value"))
    bench.require(*needs, *sources, *[Capability.LED_FAULTS] * bool(method.leds))
    with bench.fresh() as chip:
        for _ in range(1 + (method.state == "lit")):
            chip.shut_down()
            chip.turn_on()
            bench.settle()
        if method.state != "lit":
            chip.shut_down()
        if method.state in ("enabled", "driving"):
            getattr(chip, "enable", chip.turn_on)()
        if method.state != "off" and bench.is_fast and bench.condition.index % 2:
            shake_the_supply(bench)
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


def meter_for(bench, pin, unit):
    if unit == "V":
        return Capability.VOLTAGE
    return Capability.CURRENT if pin in bench.datasheet.sinks else Capability.SUPPLY_CURRENT


def expect_value(bench, row, method):
    """A pin that is forced is measured by its own source."""
    limit = bench.datasheet.judged_limit(row.key)
    measure = bench.current if limit.unit == "A" else bench.voltage
    meters = [] if method.at else [meter_for(bench, pin, limit.unit) for pin in method.pins]
    with prepared(bench, method, *meters) as chip:
        for pin in method.pins:
            for forced in method.at or [None]:
                is_driven = method.state == "driving"
                with chip.driving(pin if is_driven else "", int(is_driven and forced.value < 0)):
                    if forced:
                        force(bench, pin, forced)
                    measured = measure(pin)
                    if forced:
                        bench.force(pin, None)
                if limit.min is None and limit.unit == "A":  # A leakage may go either way.
                    measured = replace(measured, value=abs(measured.value))
                bench.expect(measured, limit, pin)


def follows(bench, line, level, volts):
    """Whether the chip can still be lit, dimmed and shut down, with this voltage for a low or a high on one line."""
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
    """The row says what a low may be at most, or a high at least, so the pin must switch beyond that."""
    level, bound = (0, row.limit.max) if row.limit.min is None else (1, row.limit.min)
    limit = replace(row.limit, min=row.limit.max, max=row.limit.min)
    bench.require(
        Capability.SOURCE,
        *(
            meter_for(bench, each, "A" if each in bench.datasheet.sinks else "V")
            for each in witnesses(bench)
        ),
    )
    for line in method.pins:
        hardest = bound + (-1 if level else 1) * bench.accuracy(line, bound)
        if (bench.condition.index or line != method.pins[0]) and follows(
            bench, line, level, hardest
        ):
            bench.expect_equal(True, True, f"{line} is followed at the limit")
            continue
        least, most = (0, 1.25 * bound) if level else (0, 4 * bound)

        def is_high(volts, line=line):
            return follows(bench, line, level, volts) == level

        most = min(
            most,
            bench.datasheet.pin_rating(line, bench.condition.supply or bench.datasheet.supply)
            - 0.05,
        )
        bench.expect(
            threshold(bench, line, is_high, least, most, f"where {line} switches", limit), limit
        )


def voltages_under_load(bench, pin, loads):
    for forced in loads:
        if forced.value:
            force(bench, pin, forced)
        yield bench.voltage(pin)
        bench.force(pin, None)


def expect_change(bench, row, method):
    """Line or load regulation. Only its size is judged, so no chip is too good."""
    limit = replace(bench.datasheet.judged_limit(row.key), min=None)
    for pin in method.pins:
        unit = "A" if pin in bench.datasheet.sinks else "V"
        with prepared(
            bench, method, meter_for(bench, pin, unit), *[Capability.SUPPLY] * bool(method.supplies)
        ):
            readings = []
            for volts in method.supplies:
                bench.set_supply(bench.within_reach(volts))
                readings.append(
                    (bench.supply, bench.current(pin) if unit == "A" else bench.voltage(pin))
                )
            if not readings:
                readings = list(
                    zip(
                        (each.value for each in method.at),
                        voltages_under_load(bench, pin, method.at),
                        strict=True,
                    )
                )
            (low, first), (high, second) = readings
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
    """The times at which a switching node falls, and those at which it rises again, in one record."""
    bench.settle()
    with bench.scope(
        pin, "V", 1 / hertz / POINTS_A_CYCLE, CYCLES / hertz, (0, bench.datasheet.switching_volts)
    ) as shot:
        bench.wait(CYCLES / hertz)
    values, times = np.array(shot.values), np.array(shot.times)
    # It rings around its input when the inductor runs dry, so only the lowest third counts as the switch being on.
    is_on = values < values.min() + np.ptp(values) / 3
    is_switching = np.ptp(values) > 0.5 + 6 * shot.noise
    flips = np.flatnonzero(np.diff(is_on)) + 1 if is_switching else np.empty(0, int)
    flips = flips[int(is_on[0]) :]
    return shot, times[flips[::2]], times[flips[1::2]]


def period_of(bench, pin, is_starved=False):
    """From a first look, and others at a fifth of the pace for a converter that skips cycles."""
    rows = bench.datasheet.method_nodes[pin]
    clock = next(row for row in rows if row.method.kind == "frequency")
    for slower in (1, 5, 25):
        shot, falls, rises = cycles(
            bench, pin, (clock.typical or clock.limit.max or clock.limit.min) / slower
        )
        if len(falls) > 2:
            return shot, falls, rises
    if max(shot.values) < 1 and shot.noise and is_starved:
        raise Capability.LONGER_RECORD.missing(
            f"{pin} is off for too short a time to show, if at all"
        )
    raise ChipFailure(f"{pin} does not switch")


def expect_frequency(bench, row, method):
    """A skipped cycle is not the oscillator's, so it is taken from the cycles that are nearly the shortest."""
    with prepared(bench, method, Capability.SCOPE):
        for pin in method.pins:
            shot, falls, _ = period_of(bench, pin)
            periods = np.diff(falls)
            whole = periods[periods < 1.4 * periods.min()]
            hertz = 1 / whole.mean()
            doubt = hertz**2 * shot.step / (len(whole) if len(whole) == len(periods) else 1)
            bench.expect(
                Measurement(hertz, doubt, "Hz"),
                bench.datasheet.judged_limit(row.key),
                f"frequency on {pin}",
            )


def expect_duty(bench, row, method):
    with (
        prepared(bench, method, Capability.SCOPE),
        bench.only_warning(),
    ):  # Its current limit may end a cycle sooner.
        for pin in method.pins:
            shot, falls, rises = period_of(bench, pin, is_starved=True)
            period = np.diff(falls).min()
            duty = Measurement(
                np.median(rises - falls[: len(rises)]) / period, shot.step / period, "%"
            )
            bench.expect(duty, bench.datasheet.judged_limit(row.key).as_typical(), f"duty on {pin}")


def expect_board(bench, row, method):
    """No chip can break such a row. It is the board's settings that must keep to it."""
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
