"""Bringing a new rig up: writing its first bench file, and trying each instrument and probe.

These are the bodies of `hil bench init` and `hil bench check`.
"""

import signal
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from hil.benches.bench import Bench
from hil.benches.capability import Capability
from hil.benches.files import BenchFile
from hil.benches.rig.backend import Rig
from hil.benches.rig.probe_checks import check_probes, check_sustained_rate
from hil.benches.tools.output_probes import CheckResult, check_outputs
from hil.benches.tools.templates import first_file
from hil.chips.catalog import pins_of
from hil.chips.datasheet import Datasheet
from hil.chips.models.base import Corner
from hil.errors import BenchFault, InputError
from hil.files import require_safe_outputs, write_text
from hil.signals import handling_signals, stop_signals

# The report says which of these the rig lacks, and so which equipment would let more tests run.
_OPTIONAL_CAPABILITIES = (
    Capability.CURRENT,
    Capability.SUPPLY_CURRENT,
    Capability.VOLTAGE,
    Capability.SUPPLY,
    Capability.LED_FAULTS,
    Capability.TEMPERATURE,
    Capability.SOURCE,
    Capability.SCOPE,
)
_STREAM_TEST_SECONDS = 5


@dataclass(frozen=True)
class Survey:
    """The result of `survey`.

    Attributes:
        emulated: Whether the rig was a virtual one.
        found: For each item that was tried: its name, whether it works, and what was found.
        lacking: The capabilities that more equipment would add.
        hazards: Warnings about the bench file.
        untried: For each line that could not be tried: its name and the reason.
    """

    emulated: bool
    found: list[tuple[str, bool, str]]
    lacking: list[Capability]
    hazards: list[str]
    untried: list[tuple[str, str]] = field(default_factory=list)


def write_bench_file(path: Path, sheet: Datasheet) -> None:
    """Write a first bench file for a part. An existing file is never replaced."""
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
    lacking = [
        capability for capability in _OPTIONAL_CAPABILITIES if capability not in rig.capabilities
    ]
    found = [(what, works, text) for what, works, text in tried if works is not None]
    untried = [(what, text) for what, works, text in tried if works is None]
    return Survey(
        emulated=rig.emulated,
        found=found,
        lacking=lacking,
        hazards=bench.hazards(sheet),
        untried=untried,
    )


def _try_everything(rig: Rig) -> Iterator[CheckResult]:
    equipment = rig.equipment
    all_open = True
    for what, open_step in equipment.steps():
        try:
            yield what, True, open_step()
        except BenchFault as fault:
            yield what, False, str(fault)
            all_open = False
            if what == "lock":
                return  # Another run is using the hardware, so it must not be touched.
    if not all_open or not equipment.ports:
        return
    try:
        for meter in equipment.meters:
            yield meter.name, True, f"reads {meter.read('')} with the chip off"
        problem = check_sustained_rate(equipment, _STREAM_TEST_SECONDS)
        yield "analyzer", not problem, problem or f"keeps up for {_STREAM_TEST_SECONDS} s"
        rig.power()
        yield from _try_probes(rig)
    except BenchFault as fault:
        yield "wiring", False, str(fault)


def _try_probes(rig: Rig) -> Iterator[CheckResult]:
    equipment = rig.equipment
    inputs_work = True
    for lines, problem in check_probes(equipment):
        yield f"probe {lines}", not problem, problem or "follows the adapter"
        if problem:
            inputs_work = False
    inputs, _ = pins_of(equipment.sheet)
    for line in inputs:
        if line not in equipment.config.driven_lines:
            yield f"line {line}", None, "no adapter drives it, so tests that move it are skipped"
    # The chip moves its outputs only if its inputs work.
    if inputs_work:
        rig.calibrate()
        bench = Bench(rig, equipment.sheet, equipment.config.file.address)
        for line, works, text in check_outputs(bench):
            yield f"probe {line}", works, text
