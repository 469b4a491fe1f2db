"""`hil bench`."""

import re
import signal
from collections.abc import Iterator
from pathlib import Path

import click
from rich.text import Text

from hil.benches.capability import Capability
from hil.benches.files import FarmBench, RigBench, find_bench
from hil.benches.rig.farm import Farm
from hil.benches.rig.probes import check_probes
from hil.benches.rig.safety import handling_signals, locked, stop_signals
from hil.benches.rig.station import Rig
from hil.chips.catalog import Catalog
from hil.chips.models.base import Corner
from hil.cli.main import COULD_NOT_RUN, say
from hil.cli.options import chip_path_option
from hil.errors import BenchFault, InputError
from hil.files import read_toml, shipped, write_text
from hil.report.console import console, table

_OPTIONAL = "# Everything below is optional."
_UNLOCKABLE = (
    Capability.CURRENT,
    Capability.SUPPLY_CURRENT,
    Capability.VOLTAGE,
    Capability.SUPPLY,
    Capability.LED_FAULTS,
    Capability.TEMPERATURE,
)


def bench_argument(function: click.decorators.FC) -> click.decorators.FC:
    function = click.option("--bench", "option", metavar="NAME|FILE", help="The same as the argument.")(function)
    return chip_path_option(click.argument("name", required=False, metavar="[FILE]")(function))


@click.group()
def command() -> None:
    """Write a rig's bench file, test its instruments and wiring, or free it."""


@command.command()
@click.argument("path", type=Path, default="bench.toml", metavar="[FILE]")
@click.option("--chip", required=True, metavar="PART")
@chip_path_option
def init(path: Path, chip: str, chip_path: tuple[Path, ...]) -> None:
    """Write a commented bench file (bench.toml) for an FT232H and an fx2lafw analyzer."""
    sheet = Catalog(chip_path).datasheet(chip)
    if path.exists():
        raise InputError(f"{path} is already there; give another name")
    rigs = read_toml(shipped("fixtures") / "virtual.toml", 1)["rigs"]
    alike = {"i2c": "aat1236", "spi": "aat2400"}.get(sheet.interface.bus, "aat3195")
    template = (shipped("fixtures") / f"{rigs.get(sheet.family, rigs[alike])}.toml").read_text(encoding="utf-8")
    needed, marker, optional = re.sub(r'(?m)^part = ".*"', f'part = "{sheet.part}"', template).partition(_OPTIONAL)
    write_text(path, needed + marker + re.sub(r"(?m)^(?=[^#\n ])", "# ", optional))
    say(f"Wrote {path}. Wire the rig as it says, then run `hil bench check {path}`.")


@command.command()
@bench_argument
@click.option("--chip", metavar="PART", help="Which part, on a bench that has several.")
def check(name: str | None, option: str | None, chip_path: tuple[Path, ...], chip: str | None) -> int:
    """Try each instrument, and move each line to find swapped or loose probes."""
    bench = find_bench(name or option or "bench.toml", Catalog(chip_path))
    sheet = bench.fitted([chip] if chip else [])[0]
    with handling_signals(signal.default_int_handler, *stop_signals()), bench.rig(sheet, Corner.TYP, None, {}) as rig:
        try:
            found = list(_try_everything(rig))
        finally:
            rig.close_quietly()
    out = console()
    out.print(Text(f"{bench.name}, with an {sheet.part.upper()}{' (simulated)' * rig.emulated}", "bold"))
    out.print(
        table(
            ["What", "State", "Found"],
            ([what, Text("ok", "green") if ok else Text("FAULT", "bold red"), text] for what, ok, text in found),
        )
    )
    for capability in _UNLOCKABLE:
        if capability not in rig.capabilities:
            out.print(f"More tests would run with {capability.value}.")
    if problems := [text for _, ok, text in found if not ok]:
        say(f"hil: {problems[0]}")
    return COULD_NOT_RUN if problems else 0


def _try_everything(rig: Rig) -> Iterator[tuple[str, bool, str]]:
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
        rig.power(equipment.sheet)
        for lines, problem in check_probes(equipment):
            yield f"probe {lines}", not problem, problem or "follows the adapter"
    except BenchFault as fault:
        yield "wiring", False, str(fault)


@command.command()
@bench_argument
@click.option("--force", is_flag=True, help="Also free a place whose run is not known to have died.")
def unlock(name: str | None, option: str | None, chip_path: tuple[Path, ...], force: bool) -> None:
    """Free the places in a farm that dead runs still hold."""
    bench = find_bench(name or option or "bench.toml", Catalog(chip_path))
    if isinstance(bench, FarmBench):
        click.echo("\n".join(Farm(bench.file).unlock(force)))
        return
    if isinstance(bench, RigBench):
        with locked(bench.config, wait=0):
            pass
    click.echo(f"{bench.name} is free. Outside a farm, a lock ends with its process.")
