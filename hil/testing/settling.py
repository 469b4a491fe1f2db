"""Waits for changes whose duration no datasheet states."""

from collections.abc import Sequence

from hil.benches.bench import Bench
from hil.verdict.limit import Limit, Measurement, Verdict

# A voltage that fell by less than this share during a wait has stopped falling.
_LEAST_FALL = 1e-3


def drained_voltage(bench: Bench, node: str, limits: Sequence[Limit] = ()) -> Measurement:
    """Measure a voltage once it is within its limits, or has stopped falling.

    An output that was switched off falls only as fast as its load drains the capacitor.
    The board setting `drain_time` limits the wait.

    Args:
        bench: The bench to measure on.
        node: The name of the node, such as "VOUT".
        limits: The wait ends as soon as the voltage passes any one of these.

    Returns:
        The last measurement. It is not judged.
    """
    measured = bench.voltage(node)
    wait = bench.datasheet.settling_time
    while wait < bench.datasheet.wait_setting("drain_time", 0):
        if any(limit.judge(measured) is Verdict.PASS for limit in limits):
            break
        bench.wait(wait)
        previous_volts = abs(measured.value)
        measured = bench.voltage(node)
        if previous_volts - abs(measured.value) <= _LEAST_FALL * previous_volts:
            break
        wait *= 2
    return measured


def await_pump_mode(bench: Bench) -> None:
    """Wait for a charge pump to choose its mode, for as long as the board setting `mode_time` says.

    A pump may start in either mode. If the part on the `bench` has no such setting, there is no
    wait.
    """
    seconds = bench.datasheet.wait_setting("mode_time", 0)
    if seconds:
        bench.wait(seconds)
