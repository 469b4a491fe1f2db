"""Trying the probes of the lines that the chip drives. It takes a good chip, as nothing else moves them."""

from collections.abc import Iterator
from contextlib import suppress

from hil.benches.bench import Bench
from hil.chips.catalog import pins_of
from hil.errors import ChipFailure, MissingCapability

_OR_THE_CHIP = "or else the chip is faulty"


def check_outputs(bench: Bench) -> Iterator[tuple[str, bool | None, str]]:
    """Each probed output, whether it works (None if nothing here could move it), and what was found."""
    inputs, outputs = pins_of(bench.datasheet)
    lines = [line for line in outputs if line in bench.probed and line not in inputs]
    if not lines:
        return
    due: list[str] = []
    with bench.fresh() as chip:
        with suppress(ChipFailure, MissingCapability):
            due.extend(line for line in chip.move_outputs() if line in lines)
        trace = bench.trace()
        bench.abandon_traffic()
    firsts = {line: trace[line].edges[0] for line in due if len(trace[line].edges)}
    turns = dict(zip(firsts, sorted(firsts, key=lambda line: firsts[line]), strict=True))
    for line in lines:
        if line not in due:
            yield line, None, "nothing here makes the chip move it"
        elif line not in firsts:
            yield (
                line,
                False,
                f"{line} never moves: its probe is loose or on another line, {_OR_THE_CHIP}",
            )
        elif turns[line] != line:
            yield (
                line,
                False,
                f"{turns[line]} moves where {line} is due: their probes are swapped, {_OR_THE_CHIP}",
            )
        else:
            yield line, True, "follows the chip"
