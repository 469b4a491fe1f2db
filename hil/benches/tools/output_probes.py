"""Checking the analyzer's probes on the chip's outputs, for `hil bench check`.

This needs a working chip, because nothing else can move those lines.
"""

from collections.abc import Iterator
from contextlib import suppress

from hil.benches.bench import Bench
from hil.chips.catalog import pins_of
from hil.errors import ChipFailure, MissingCapability

# What was checked, whether it works (None if it could not be tried), and what was found.
CheckResult = tuple[str, bool | None, str]

_OR_THE_CHIP = "or else the chip is faulty"


def check_outputs(bench: Bench) -> Iterator[CheckResult]:
    """Make the chip move its outputs in turn, and yield a result for each probed output."""
    inputs, outputs = pins_of(bench.datasheet)
    lines = [line for line in outputs if line in bench.probed and line not in inputs]
    if not lines:
        return
    expected_order: list[str] = []
    with bench.fresh() as chip:
        with suppress(ChipFailure, MissingCapability):
            for line in chip.move_outputs():
                if line in lines:
                    expected_order.append(line)
        trace = bench.trace()
        bench.abandon_traffic()

    first_edges = {line: trace[line].edges[0] for line in expected_order if len(trace[line].edges)}
    seen_order = sorted(first_edges, key=lambda line: first_edges[line])
    # For each line, the line that really moved when it was that line's turn.
    moved_in_turn_of = dict(zip(first_edges, seen_order, strict=True))
    for line in lines:
        if line not in expected_order:
            yield line, None, "nothing here makes the chip move it"
        elif line not in first_edges:
            problem = f"{line} never moves: its probe is loose or on another line"
            yield line, False, f"{problem}, {_OR_THE_CHIP}"
        elif moved_in_turn_of[line] != line:
            problem = f"{moved_in_turn_of[line]} moves where {line} is due"
            yield line, False, f"{problem}: their probes are swapped, {_OR_THE_CHIP}"
        else:
            yield line, True, "follows the chip"
