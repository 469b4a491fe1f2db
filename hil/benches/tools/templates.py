"""A first bench file for a part: the shipped rig that is most like it, fitted to the part's own pins."""

import re
import tomllib
from collections.abc import Collection, Mapping
from itertools import count
from pathlib import Path

from hil.benches.files import SCHEMA
from hil.benches.rig.config import RigConfig
from hil.benches.rig.file_schema import BUS_PINS
from hil.chips.catalog import Catalog, pins_of
from hil.chips.datasheet import Datasheet
from hil.chips.pins import PinKind
from hil.errors import InputError
from hil.files import shipped
from hil.toml_files import read_toml

_OPTIONAL = "# Everything below is optional."
_ENTRY_CHANNELS = 8
_ENTRY = re.compile(r'("[^"]*"|[\w-]+) = (\d+)')
_MAIN_PORT = "main"
_TIMED_PIN = 1  # The pin of a port whose waveform the adapter times itself.
# These pins are no part of a bus, and a closed port does not drive them.
_PINS_FOR_ENABLES = (5, 6, 7, *range(9, 16))


def first_file(sheet: Datasheet) -> str:
    """Return the text of a bench file for the part, with all that is optional commented out."""
    text = _fitted_rig(sheet, _likest_rig(sheet))
    text = _with_every_enable(sheet, text)
    driven = tomllib.loads(text)["ports"][_MAIN_PORT]["pins"]
    needed, marker, optional = text.partition(_OPTIONAL)
    needed = re.sub(
        r"(?ms)^\[analyzer\]\n.*?\n\n", lambda table: _entry_analyzer(table[0], driven), needed
    )
    needed = re.sub(r"(?ms)^\[board\]\n.*?(?=^\n)", _example_values, needed)
    return needed + marker + re.sub(r"(?m)^(?=[^#\n ])", "# ", optional.rstrip("\n") + "\n")


def _likest_rig(sheet: Datasheet) -> RigConfig:
    """Return the family's own rig. Failing that, return the simplest that drives the most of the part's inputs."""
    own = shipped("fixtures") / f"rig-{sheet.family}.toml"
    if own.is_file():
        return _read_rig(own)
    inputs, _ = pins_of(sheet)

    def misfit(rig: RigConfig) -> tuple[int, int]:
        return len(inputs.keys() - rig.driven_lines), len(rig.driven_lines)

    rigs = [_read_rig(path) for path in sorted(shipped("fixtures").glob("rig-*.toml"))]
    return min((rig for rig in rigs if _carries_the_bus(rig, sheet)), key=misfit)


def _read_rig(path: Path) -> RigConfig:
    return RigConfig.parse(read_toml(path, SCHEMA), path)


def _carries_the_bus(rig: RigConfig, sheet: Datasheet) -> bool:
    bus = sheet.interface.bus
    if bus in BUS_PINS:
        return rig.ports[_MAIN_PORT].bus == bus
    timed = {
        line for port in rig.ports.values() for line, pin in port.pins.items() if pin == _TIMED_PIN
    }
    return all(role in timed for role, pin in sheet.pins.items() if pin.on_bus)


def _fitted_rig(sheet: Datasheet, rig: RigConfig) -> str:
    """Return the text of a rig's file, with the part's name and sinks, and without what the part lacks."""
    catalog = Catalog()
    family = catalog.select([catalog.datasheet(rig.file.part).family])
    text = rig.path.read_text(encoding="utf-8")
    text = re.sub(r'(?m)^part = ".*"', f'part = "{sheet.part}"', text)
    text = re.sub(r"`hil chips .*`", f"`hil chips {sheet.part}`", text)
    lacking = {name for each in family for name in _names(each)} - _names(sheet)
    renamed = {}
    if family[0].family != sheet.family:
        text = re.sub(r"for the .*?\. ", f"for the {sheet.part.upper()}. ", text, count=1)
        text = re.sub(r"(?m)^address = .*\n", "", text)
        lacking.add("address")
        renamed = dict(zip(family[0].sinks, sheet.sinks, strict=False))
        if sheet.output:
            renamed[family[0].output] = sheet.output
    blocks = (_fitted(block, lacking, renamed) for block in text.split("\n\n"))
    return "\n\n".join(filter(None, blocks))


def _with_every_enable(sheet: Datasheet, text: str) -> str:
    """Give each enable that the rig does not drive a pin of the main port, and a channel of the analyzer."""
    tables = tomllib.loads(text)
    driven = {line for port in tables["ports"].values() for line in port.get("pins", {})}
    inputs, _ = pins_of(sheet)
    enables = [
        line for line in inputs if sheet.pin(line).kind is PinKind.ENABLE and line not in driven
    ]
    pins = tables["ports"][_MAIN_PORT]["pins"]
    channels = tables["analyzer"]["channels"]
    free_pins = [pin for pin in _PINS_FOR_ENABLES if pin not in pins.values()]
    if len(enables) > len(free_pins):
        raise InputError(
            f"{sheet.part} has more enables than one adapter has pins for; write its bench file by hand"
        )
    for line, pin in zip(enables, free_pins, strict=False):
        pins[line] = pin
        channels[line] = next(channel for channel in count() if channel not in channels.values())
    # The main port is the first in every shipped rig.
    text = re.sub(r"(?m)^pins = \{.*\}", f"pins = {_inline_table(pins)}", text, count=1)
    return re.sub(r"(?m)^channels = \{.*\}", f"channels = {_inline_table(channels)}", text, count=1)


def _inline_table(numbers: Mapping[str, int]) -> str:
    entries = ", ".join(f"{name} = {number}" for name, number in numbers.items())
    return f"{{ {entries} }}"


def _example_values(table: re.Match[str]) -> str:
    """Comment out the example rig's board values, as only the user knows what is really fitted."""
    return re.sub(r"(?m)^(?=\w+ = )", "# ", table[0])


def _names(sheet: Datasheet) -> set[str]:
    inputs, outputs = pins_of(sheet)
    return {
        *inputs,
        *outputs,
        *sheet.sinks,
        *sheet.method_nodes,
        *sheet.settings,
        sheet.output,
        "IIN",
    }


def _fitted(block: str, lacking: Collection[str], renamed: Mapping[str, str]) -> str:
    """A table with its comments, or nothing if it is left with no use."""
    lines = [
        _fitted_line(line, lacking, {} if line.startswith("channels") else renamed)
        for line in block.split("\n")
    ]
    fitted = "\n".join(line for line in lines if line is not None)
    source = re.search(r'(?m)^\[sources\."?(.*?)"?\]', block)
    is_idle = (
        (source and source[1] in lacking)
        or ("\nnodes = " in block and "\nnodes = " not in fitted)
        or ("\ninputs." in block and "\ninputs." not in fitted)
        or ("[ports." in block and " = {" not in fitted)
    )
    if is_idle and block.startswith(_OPTIONAL):
        return "\n".join(block.split("\n")[:2])
    return "" if is_idle else fitted


def _fitted_line(line: str, lacking: Collection[str], renamed: Mapping[str, str]) -> str | None:
    """A line that lists nodes, pins or relays, with only the part's own; None if it has none of them."""

    def kept(name: str) -> str:
        bare = name.strip('"')
        if bare in renamed:
            return f'"{renamed[bare]}"'
        return "" if bare.partition("=")[0] in lacking else name

    if nodes := re.search(r"nodes = \[(.*?)\]", line):
        listed = ", ".join(filter(None, map(kept, nodes[1].split(", "))))
        return line.replace(nodes[0], f"nodes = [{listed}]") if listed else None
    if table := re.match(r"(\w+) = \{.*\}", line):
        listed = ", ".join(
            f"{kept(name)} = {pin}" for name, pin in _ENTRY.findall(line) if kept(name)
        )
        return line.replace(table[0], f"{table[1]} = {{ {listed} }}") if listed else None
    setting = re.match(r'(?:# )?(\w+) = "', line)
    return None if setting and setting[1] in lacking else line


def _entry_analyzer(table: str, driven: Collection[str]) -> str:
    """Most fx2lafw analyzers have eight channels, so a table with more is cut down to those, and kept as a comment."""
    channels = tomllib.loads(table)["analyzer"]["channels"]
    kept = {line: channel for line, channel in channels.items() if channel < _ENTRY_CHANNELS}
    beyond = [line for line in channels if line not in kept]
    if any(line in driven for line in beyond):
        return table  # A line that is driven must have a channel.
    entry = (
        f'[analyzer]\ndriver = "fx2lafw"\nsamplerate = "24 MHz"\nchannels = {_inline_table(kept)}\n'
    )
    if not beyond:
        return f"{entry}\n"
    wider = re.sub(r"(?m)^(?=.)", "# ", table.partition("\n")[2])
    return f"{entry}# With more channels, which a port that drives {beyond[0]} needs:\n{wider}"
