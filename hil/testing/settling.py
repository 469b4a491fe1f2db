"""Waiting for changes whose duration no datasheet states."""

from collections.abc import Sequence

from hil.benches.bench import Bench
from hil.verdict.limit import Limit, Measurement, Verdict

# A voltage that fell by less than this share during a wait has stopped falling.
_LEAST_FALL = 1e-3


def drained_voltage(bench: Bench, node: str, limits: Sequence[Limit] = ()) -> Measurement:
    """Measure a `node` on the `bench` once it is within one of `limits`, or has stopped falling.

    An output that was switched off falls only as fast as its load drains the capacitor.
    The board setting `drain_time` limits the wait.
    """
    measured = bench.voltage(node)
    wait = bench.datasheet.settling_time
    while wait < bench.datasheet.wait_setting("drain_time", 0):
        if any(limit.judge(measured) is Verdict.PASS for limit in limits):
            break
        bench.wait(wait)
        before, measured = measured, bench.voltage(node)
        if abs(before.value) - abs(measured.value) <= _LEAST_FALL * abs(before.value):
            break
        wait *= 2
    return measured


def await_pump_mode(bench: Bench) -> None:
    """Wait for a charge pump to choose its mode, for as long as the board setting `mode_time` says.

    A pump may start in either mode. If the part on the `bench` has no such setting, there is no
    wait.
    """
    if seconds := bench.datasheet.wait_setting("mode_time", 0):
        bench.wait(seconds)
