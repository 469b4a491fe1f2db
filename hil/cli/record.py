"""`hil record`."""

import signal
from collections.abc import Iterator
from pathlib import Path

import click

from hil.benches.files import find_bench
from hil.benches.rig.analyzer import Analyzer
from hil.benches.rig.config import MARKER
from hil.benches.rig.safety import handling_signals, locked, stop_signals
from hil.chips.catalog import Catalog
from hil.chips.models.base import Corner
from hil.cli.main import say
from hil.cli.options import chip_path_option
from hil.errors import BenchFault, InputError
from hil.formats.sigrok import write_session
from hil.trace.quantity import parse, plural, show
from hil.trace.trace import Trace

_LONGEST = 2400


@click.command()
@click.argument("out", type=Path)
@click.option(
    "--bench", "name", required=True, metavar="FILE", help="Only its analyzer is used: nothing is driven or powered."
)
@click.option("--duration", default="2s", show_default=True, help="Ctrl-C ends it sooner, and keeps what was recorded.")
@click.option("--chip", metavar="PART", help="Which part, on a bench that has several.")
@chip_path_option
def command(out: Path, name: str, duration: str, chip: str | None, chip_path: tuple[Path, ...]) -> int:
    """Record a board that its own firmware drives, as a .sr file that `hil check` needs no --map for."""
    seconds = parse(duration, "s")
    if not 0 < seconds <= _LONGEST:
        raise InputError(f"--duration must be above zero and at most {_LONGEST} s")
    bench = find_bench(name, Catalog(chip_path))
    sheet = bench.fitted([chip] if chip else [])[0]
    stopped: list[int] = []
    faults: list[BenchFault] = []
    with (
        handling_signals(signal.default_int_handler, *stop_signals()),
        bench.rig(sheet, Corner.TYP, None, {}) as rig,
        locked(rig.equipment.config),
    ):
        analyzer = rig.equipment.analyzer
        wanted = round(analyzer.timebase.ticks(seconds))
        try:
            analyzer.start()
            say(f"Recording {show(seconds, 's')}...")
            with handling_signals(lambda number, frame: stopped.append(number), signal.SIGINT, *stop_signals()):
                write_session(out, _pieces(analyzer, wanted, stopped, faults), synthetic=rig.emulated)
        finally:
            analyzer.stop()
    length = show(analyzer.timebase.seconds(min(analyzer.position, wanted)), "s")
    if faults:
        raise BenchFault(f"{faults[0]}. {out} holds only the first {length}")
    activity = ", ".join(f"{line} {plural(count, 'edge')}" for line, count in analyzer.edges.items() if line != MARKER)
    say(f"Wrote {length} to {out}: {activity}.\nNext: hil check {out} --chip {sheet.part}")
    return 0


def _pieces(analyzer: Analyzer, wanted: int, stopped: list[int], faults: list[BenchFault]) -> Iterator[Trace]:
    """What came before a fault is kept."""
    done, block = 0, 1 << 22
    while True:
        if piece := analyzer.captured(take=True):
            done = piece.end
            yield piece.between(0, wanted).only(line for line in piece.lines if line != MARKER)
        if done >= wanted or stopped or faults:
            return
        due = min(done + block, wanted, done + analyzer.timebase.ticks(0.25))
        try:
            analyzer.wait_for(lambda due=due: analyzer.position >= due, "no more samples came")  # type: ignore[misc]
        except BenchFault as fault:
            faults.append(fault)
