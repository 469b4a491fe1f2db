"""Judging soft starts and overshoot from an oscilloscope's record."""

import numpy as np

from hil import Capability, Limit, Measurement, drained_voltage

from .limits import is_guaranteed

# These tolerances are our own. The datasheets promise "no overshoot" without giving a figure.
# A peak may be this many times the settled value.
PEAK_FACTOR = 1.03
# A soft start may pass its final value by this share of its whole rise.
SOFT_START_OVERSHOOT = 0.02
# A record whose uncertainty is above this share of the signal cannot rule out an overshoot.
MOST_UNCERTAINTY = 0.12
# The final value of a record is the median of this many samples at its end.
FINAL_SAMPLES = 15


def record_start_up(bench, node, unit, key, start, is_one_edge=True):
    """Call `start()`, and return the oscilloscope's record of a node as it rises.

    The record goes on for four times the limit of the requirement `key`, so that it holds the
    whole start of a slow chip. Set `is_one_edge` to False if `start()` itself takes time.
    """
    longest = bench.datasheet.limit(key).max
    if unit == "V":
        drained_voltage(bench, node)
    length = 4 * longest if is_one_edge else None
    with bench.scope(node, unit, step=longest / 400, length=length) as record:
        start()
        bench.wait(4 * longest)
    return record


def normalized(record):
    """Return a record's values and its noise, scaled so that it starts at 0 and settles at 1.

    For example, the volts [4, 8, 13, 12, 12, ...] become [0, 0.5, 1.125, 1, 1, ...].
    """
    values = np.array(record.values)
    rise = np.median(values[-FINAL_SAMPLES:]) - values[0]
    if rise == 0:
        rise = 1
    return (values - values[0]) / rise, record.noise / abs(rise)


def overshoot_limit(noise):
    """Return the limit for the overshoot of a `normalized` record that has this noise."""
    return Limit(None, SOFT_START_OVERSHOOT + 2 * noise, "%")


def expect_no_sink_overshoot(bench, peaks_by_sink, settled, on_duty=1):
    """Check the result of `bench.peaks` against `settled`, the result of `bench.currents`.

    `on_duty` is the share of the time for which the sinks conducted while `settled` was measured.
    """
    sheet = bench.datasheet
    for sink, peaks in peaks_by_sink.items():
        allowed = PEAK_FACTOR * settled[sink].value / on_duty + sheet.dark.high
        # The tolerance is our own, so the oscilloscope's error must not count against the chip.
        uncertainty = allowed * peaks.accuracy + peaks.noise
        limit = Limit(None, allowed + uncertainty, "A")
        bench.expect(Measurement(peaks.highest, unit="A"), limit, f"{sink} at its highest")
        _report_noisy_record(bench, uncertainty / max(allowed, sheet.full_scale), sink)


def expect_soft_start(bench, record, line, key):
    """Check that a record rises with no overshoot, within the time of the requirement `key`.

    The time counts from the last rising edge of `line`.
    """
    __tracebackhide__ = True
    progress, noise = normalized(record)
    _expect_smooth_rise(bench, progress, noise)

    sheet = bench.datasheet
    began = bench.trace().timebase.seconds(bench.line(line).rises[-1])
    if sheet.uses_registers:
        # The converter may wait for the host to switch a sink on. That time is not the chip's.
        began = max(began, _first_time(record, progress > 2 * noise) - record.step)
    record.since = began
    elapsed = _first_time(record, progress >= 0.95) - began
    uncertainty = 1.5 * record.step + record.lag + 2 * noise * abs(elapsed)
    # The output crossed 95 % at some time in the sample step before the sample that shows it.
    rise_time = Measurement(elapsed - record.step / 2, uncertainty, "s")
    bench.expect(rise_time, sheet.limit(key), "time to 95 %")
    if record.step > sheet.limit(key).max / 20:
        bench.fall_short("the start was sampled too coarsely to time it", Capability.LONGER_RECORD)


def _expect_smooth_rise(bench, progress, noise):
    __tracebackhide__ = True
    sheet = bench.datasheet
    limit = overshoot_limit(noise)
    overshoot = float(progress.max()) - 1
    must_hold = not sheet.has("no-overshoot") or is_guaranteed(sheet, "no-overshoot")
    with bench.only_warning(unless=must_hold):
        bench.expect(Measurement(overshoot, unit="%"), limit, "overshoot")

    # The dip is the furthest fall below the highest value so far:
    # [0, 0.6, 0.4, 1] has the running maximum [0, 0.6, 0.6, 1], so its dip is 0.2.
    dip = float(np.max(np.maximum.accumulate(progress) - progress))
    # A load that starts may pull the output back, which no datasheet rules out.
    with bench.only_warning():
        bench.expect(Measurement(dip, unit="%"), limit, "dip on the way")
    _report_noisy_record(bench, 2 * noise, "the output")


def _first_time(record, mask):
    """Return the time of the first sample at which `mask` is true, or else of the first sample."""
    return record.times[int(np.argmax(mask))]


def _report_noisy_record(bench, uncertainty, node):
    if uncertainty > MOST_UNCERTAINTY:
        bench.fall_short(
            f"noise on {node} would hide an overshoot of {uncertainty:.0%}; "
            "fit a larger shunt, or a 1:1 probe"
        )
