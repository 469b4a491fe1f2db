"""Steps that several suites take."""

import numpy as np

from hil import ChipFailure, Limit, Measurement


def witnesses(bench):
    """A sink or rail for each chip and converter of the part, with the thermal zone that it lies in."""
    sheet = bench.datasheet
    listed = sheet.shared_facts.witnesses or {next(iter(sheet.sinks), sheet.output): ""}
    return {node: zone for node, zone in listed.items() if node in sheet.sinks or node == sheet.output}


def is_running(bench, witness):
    """Whether a sink carries half of full scale, or an output is boosted above the supply."""
    sheet = bench.datasheet
    if witness in sheet.sinks:
        return bench.current(witness).value > sheet.full_scale / 2
    return bench.voltage(witness).value > 1.25 * sheet.supply


def starts(bench, chip, witness):
    """Try to turn the chip on from shutdown, where it may well not answer."""
    bench.allow("dev.nack")
    try:
        chip.shut_down()
        chip.turn_on()
    except ChipFailure:
        return False
    return is_running(bench, witness)


def expect_soft_start(bench, shot, line, key):
    """From the first rise of `line`, the shot climbs to its last value with no overshoot, and in time."""
    __tracebackhide__ = True
    trace, values = bench.trace(), np.array(shot.values)
    progress = (values - values[0]) / (values[-1] - values[0] or 1)
    fall_back = float(np.max(np.maximum.accumulate(progress) - progress))
    bench.expect(Measurement(fall_back, unit="%"), Limit(None, 0.02, "%"), "overshoot")
    began = trace.timebase.seconds(trace[line].rises[0])
    if bench.datasheet.registers:
        # Its converter may wait for the host to switch a sink on, which is not the chip's time.
        began = max(began, shot.times[int(np.argmax(progress > 0))] - shot.step)
    shot.since = began
    elapsed = shot.times[int(np.argmax(progress >= 0.95))] - began
    bench.expect(Measurement(elapsed - shot.step / 2, 1.5 * shot.step, "s"), bench.datasheet.limit(key), "time to 95 %")


def period_limit(rate):
    return Limit(1 / rate.high, 1 / rate.min if rate.min else None, "s")
