"""Bringing a new rig up: its first bench file, and a try of each instrument and probe."""

import signal
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from hil.benches.bench import Bench
from hil.benches.capability import Capability
from hil.benches.files import BenchFile
from hil.benches.rig.backend import Rig
from hil.benches.rig.probe_checks import check_probes, check_sustained_rate
from hil.benches.tools.output_probes import check_outputs
from hil.benches.tools.templates import first_file
from hil.chips.catalog import pins_of
from hil.chips.datasheet import Datasheet
from hil.chips.models.base import Corner
from hil.errors import BenchFault, InputError
from hil.files import require_safe_outputs, write_text
from hil.signals import handling_signals, stop_signals

_UNLOCKABLE = (
    Capability.CURRENT,
    Capability.SUPPLY_CURRENT,
    Capability.VOLTAGE,
    Capability.SUPPLY,
    Capability.LED_FAULTS,
    Capability.TEMPERATURE,
    Capability.SOURCE,
    Capability.SCOPE,
)
_SUSTAINED = 5


@dataclass(frozen=True)
class Survey:
    """Each piece with whether it works and what was found, and the capabilities that the rig could gain.

    `untried` is the lines that could not be tried, each with the reason.
    """

    emulated: bool
    found: list[tuple[str, bool, str]]
    lacking: list[Capability]
    hazards: list[str]
    untried: list[tuple[str, str]] = field(default_factory=list)


def write_bench_file(path: Path, sheet: Datasheet) -> None:
    """The shipped rig that is most like the part's, with all that is optional commented out."""
    require_safe_outputs({"FILE": path})
    if path.exists() or path.is_symlink():
        raise InputError(f"{path} is already there; give another name")
    with handling_signals(signal.default_int_handler, *stop_signals()):
        write_text(path, first_file(sheet))


def survey(bench: BenchFile, sheet: Datasheet) -> Survey:
    """Try each instrument, and move each line to find swapped or loose probes."""
    bench.require_safe(sheet, {})
    with (
        handling_signals(signal.default_int_handler, *stop_signals()),
        bench.rig(sheet, Corner.TYP, None, {}) as rig,
    ):
        try:
            tried = list(_try_everything(rig))
        except BaseException:
            rig.close_quietly()
            raise
        try:
            rig.close()
        except BenchFault as fault:
            tried.append(("shutdown", False, str(fault)))
    lacking = [each for each in _UNLOCKABLE if each not in rig.capabilities]
    found = [(what, works, text) for what, works, text in tried if works is not None]
    untried = [(what, text) for what, works, text in tried if works is None]
    return Survey(rig.emulated, found, lacking, bench.hazards(sheet), untried)


def _try_everything(rig: Rig) -> Iterator[tuple[str, bool | None, str]]:
    equipment, all_open = rig.equipment, True
    for what, opening in equipment.steps():
        try:
            yield what, True, opening()
        except BenchFault as fault:
            yield what, False, str(fault)
            all_open = False
            if what == "lock":
                return
    if not all_open or not equipment.ports:
        return
    try:
        for meter in equipment.meters:
            yield meter.name, True, f"reads {meter.read('')} with the chip off"
        problem = check_sustained_rate(equipment, _SUSTAINED)
        yield "analyzer", not problem, problem or f"keeps up for {_SUSTAINED} s"
        rig.power()
        yield from _try_probes(rig)
    except BenchFault as fault:
        yield "wiring", False, str(fault)


def _try_probes(rig: Rig) -> Iterator[tuple[str, bool | None, str]]:
    """The chip's own lines come last, as the adapter's must be sound to move them."""
    equipment, is_sound = rig.equipment, True
    for lines, problem in check_probes(equipment):
        yield f"probe {lines}", not problem, problem or "follows the adapter"
        is_sound &= not problem
    for line in pins_of(equipment.sheet)[0]:
        if line not in equipment.config.driven_lines:
            yield f"line {line}", None, "no adapter drives it, so tests that move it are skipped"
    if is_sound:
        rig.calibrate()
        for line, works, text in check_outputs(
            Bench(rig, equipment.sheet, equipment.config.file.address)
        ):
            yield f"probe {line}", works, text
