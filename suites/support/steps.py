"""Steps that several suites take."""

import numpy as np
import pytest

from hil import (
    Capability,
    ChipFailure,
    HilError,
    Limit,
    Measurement,
    drained_voltage,
    edge_values,
    expect_sinks,
    past_edge,
)

# Every starting state but that after a fault, whose flags a chip may keep.
UNFAULTED = ("powered", "tied", "lit")
MOST_DOUBT = 0.12  # Of an oscilloscope's record, as a share of the signal.
# A good chip's figure is taken to be at most this many times its typical value.
FAR = 3


def guarantees(sheet, key):
    return sheet.has(key) and sheet.limit(key).standing == "guaranteed"


def witnesses(bench):
    """A sink or rail for each chip and converter of the part, with the thermal zone that it lies in."""
    sheet = bench.datasheet
    listed = sheet.shared_facts.witnesses or {next(iter(sheet.sinks), sheet.output): ""}
    return {
        node: zone for node, zone in listed.items() if node in sheet.sinks or node == sheet.output
    }


def is_running(bench, witness, share=1.0):
    """Whether a sink carries a third of what it is set to, or an output is boosted above the supply."""
    sheet = bench.datasheet
    if witness in sheet.sinks:
        return bench.current(witness).value > share * sheet.full_scale / 3
    boosted = Limit(None, 1.25 * sheet.supply, "V")
    return drained_voltage(bench, witness, [boosted]).value > boosted.max


def shake_the_supply(bench):
    """To each end of its range and back, where the bench can. A running chip must be no different afterwards."""
    if bench.has(Capability.SUPPLY, Capability.LEVEL_SHIFTERS) and bench.datasheet.has(
        "supply-range"
    ):
        span = bench.datasheet.limit("supply-range")
        for volts in (
            *(bench.within_reach(end) for end in (span.min, span.max) if end),
            bench.supply,
        ):
            bench.set_supply(volts)
            bench.settle()


def starts(bench, chip, witness):
    """Try to turn the chip on from shutdown, where it may well not answer."""
    bench.allow("dev.nack")
    try:
        chip.shut_down()
        chip.turn_on()
    except ChipFailure:
        return False
    return is_running(bench, witness)


def rest(bench, chip):
    """Shut down, with nothing running that the chip would have to lock to when it wakes."""
    chip.shut_down()
    pause_frames(bench, chip)
    bench.settle()


def pause_frames(bench, chip):
    """Stop the chip's frames, if any run. The gap until they run again is no legal frame, and is not meant to be."""
    sheet = bench.datasheet
    rates = [f"{pin.role}.frequency" for pin in sheet.pins.values() if pin.kind == "sync"]
    if rates and chip.frame_period:
        bench.allow(*(rule for rule in rates if rule in sheet.rules))
        chip.stop_frames()


def power_cycle(bench, chip, tied=False, steps=1):
    """From shutdown. With `tied` the enables rise with the supply, which comes back in so many steps."""
    supply = bench.supply
    rest(bench, chip)
    bench.set_supply(0)
    bench.settle()
    for line in chip.enable_lines if tied else ():
        bench.set_line(line, 1)
    for step in range(1, steps + 1):
        bench.set_supply(supply * step / steps)
        bench.wait("2ms")


def full_scale_on(sheet, supply):
    """A sink's limit on any supply. A backlight's is stated for one, and its switch may hold it back on a low one."""
    limit = sheet.full_scale_limit()
    if sheet.shared_facts.full_scale_on_any_supply or not sheet.has("backlight-line"):
        return limit
    moved = limit.widened(
        FAR * sheet.requirement("backlight-line").typical * abs(supply - sheet.supply) * limit.high
    )
    # Of the switch's least current limit, ripple and losses leave some 60 % for the load.
    most = 0.6 * sheet.limit("backlight-limit").low * supply / sheet.number("string")
    return Limit(min(moved.low, most), moved.high, "A")


def full_scale(bench, chip):
    """The mean current of a sink after `turn_on`."""
    return full_scale_on(bench.datasheet, bench.supply).scaled(chip.on_duty)


def dimmed(sheet, full, duty, frequency):
    """The mean of a current that PWM chops or scales. No datasheet gives an accuracy of its own for that."""
    if duty in (0, 1):
        return full if duty else sheet.dark.widened(sheet.dark.high)
    # Each pulse may lose the turn-on delay, which is how 10 % comes to be printed as 2.4 mA.
    lost = (
        sheet.requirement("turn-on-delay").typical * frequency if sheet.has("turn-on-delay") else 0
    )
    sure = (
        full.backstop
        if full.backstop and (full.standing != "guaranteed" or full.supplies)
        else full
    )
    least = sure.low * (duty - FAR * lost)
    outer = Limit(max(least - sheet.dark.high, least / 2), sure.high * duty + sheet.dark.high, "A")
    return Limit(full.low * (duty - lost), full.high * duty, "A").as_typical(outer)


def scope_a_start(bench, node, unit, key, start, is_prompt=True):
    """For as long as a chip that is far from typical may need. `start` `is_prompt` if it is a single edge."""
    longest = bench.datasheet.limit(key).max
    if unit == "V":
        drained_voltage(bench, node)
    with bench.scope(node, unit, longest / 400, 4 * longest if is_prompt else None) as shot:
        start()
        bench.wait(4 * longest)
    return shot


def progress_of(shot):
    """Its values from 0 at its first to 1 at its last, and its noise on that scale."""
    values = np.array(shot.values)
    rise = np.median(values[-15:]) - values[0] or 1
    return (values - values[0]) / rise, shot.noise / abs(rise)


def expect_peaks_at_most(bench, seen, amperes):
    """`amperes` is a tolerance of our own for each sink. The oscilloscope's errors are no fault of the chip."""
    for sink, peaks in seen.items():
        doubt = amperes[sink] * peaks.accuracy + peaks.noise
        bench.expect(
            Measurement(peaks.highest, unit="A"),
            Limit(None, amperes[sink] + doubt, "A"),
            f"{sink} at its highest",
        )
        expect_clear_record(bench, doubt / max(amperes[sink], bench.datasheet.full_scale), sink)


def expect_clear_record(bench, doubt, node):
    if doubt > MOST_DOUBT:
        bench.fall_short(
            f"noise on {node} would hide an overshoot of {doubt:.0%}; fit a larger shunt, or a 1:1 probe"
        )


def expect_soft_start(bench, shot, line, key):
    """From the rise of `line`, the shot climbs to its last value with no overshoot, and in time."""
    __tracebackhide__ = True
    sheet = bench.datasheet
    progress, noise = progress_of(shot)
    fall_back = float(np.max(np.maximum.accumulate(progress) - progress))
    little = Limit(None, 0.02 + 2 * noise, "%")
    with bench.only_warning(
        unless=not sheet.has("no-overshoot") or guarantees(sheet, "no-overshoot")
    ):
        bench.expect(Measurement(float(progress.max()) - 1, unit="%"), little, "overshoot")
    with bench.only_warning():  # A load that starts may pull it back, which no datasheet rules out.
        bench.expect(Measurement(fall_back, unit="%"), little, "dip on the way")
    expect_clear_record(bench, 2 * noise, "the output")
    began = bench.trace().timebase.seconds(bench.line(line).rises[-1])
    if sheet.uses_registers:
        # Its converter may wait for the host to switch a sink on, which is not the chip's time.
        began = max(began, shot.times[int(np.argmax(progress > 2 * noise))] - shot.step)
    shot.since = began
    elapsed = shot.times[int(np.argmax(progress >= 0.95))] - began
    doubt = 1.5 * shot.step + shot.lag + 2 * noise * abs(elapsed)
    bench.expect(Measurement(elapsed - shot.step / 2, doubt, "s"), sheet.limit(key), "time to 95 %")
    if shot.step > sheet.limit(key).max / 20:
        bench.fall_short("the start was sampled too coarsely to time it", Capability.LONGER_RECORD)


def telling_codes(bench):
    """Two steps far apart, by which a part that cannot be read shows that it was written."""
    codes = bench.datasheet.codes
    if not codes:
        pytest.skip(
            "the part cannot be read and has no sink with a level, so nothing shows that it took a write"
        )
    bench.require(Capability.CURRENT)
    return codes[len(codes) // 3], codes[2 * len(codes) // 3]


def expect_steps_followed(bench, chip):
    for code in telling_codes(bench):
        chip.set_code(code)
        expect_sinks(bench, bench.datasheet.step_current(code), f"at code {code}")


def share_of(bench, cases):
    """All of them, but on a rig only a few for each condition after the first."""
    condition = bench.condition
    return (
        cases
        if bench.is_fast or not condition.index
        else cases[condition.index - 1 :: condition.count - 1]
    )


def is_at_step(bench, sink, code):
    measured = bench.current(sink)
    least, most = measured.value - measured.uncertainty, measured.value + measured.uncertainty
    return bench.datasheet.step_current(code).contains(least, most)


def past_the_edge(bench, limit, side):
    """A time just outside a limit, or none where the bench cannot make one. It then cannot reach the limit either."""
    try:
        return [past_edge(bench, limit, side)]
    except HilError:
        return []


def near_the_edge(bench, limit, side, least=0, proven=False):
    """Times at and just inside a limit. Away from the nominal condition, only the one at it."""
    return list(edge_values(bench, limit, side, least, proven))[
        : 1 if bench.condition.index else None
    ]


def period_limit(rate):
    return Limit(1 / rate.high, 1 / rate.min if rate.min else None, "s")
