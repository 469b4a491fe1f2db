"""Writing a first bench file for a part, for `hil bench init`.

The file starts as the most similar example rig in `fixtures/`, and is then adapted to the part.
The examples' comments are their instructions, and a TOML writer would lose them. So the text is
edited line by line, which relies on this layout of the examples:

- A blank line separates blocks. A block is one table with the comments above it.
- Each key is on one line, including lists and inline tables.
- The port `main` comes first, and all after the `_OPTIONAL` comment can be left out.
"""

import re
import tomllib
from collections.abc import Callable, Collection, Mapping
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
_BASIC_ANALYZER_CHANNELS = 8
_MAIN_PORT = "main"
_TIMED_PIN = 1  # The pin of a port whose waveform the adapter times itself.
# These pins are no part of a bus, and a closed port does not drive them.
_PINS_FOR_ENABLES = (5, 6, 7, *range(9, 16))

# The whole of one table, with or without the blank line that ends it.
_ANALYZER_TABLE = re.compile(r"^\[analyzer\]\n.*?\n\n", re.MULTILINE | re.DOTALL)
_BOARD_TABLE = re.compile(r"^\[board\]\n.*?(?=^\n)", re.MULTILINE | re.DOTALL)
# Each of the following matches text like the example in its comment.
_PART_KEY = re.compile(r'^part = ".*"', re.MULTILINE)  # part = "aat1236"
_ADDRESS_LINE = re.compile(r"^address = .*\n", re.MULTILINE)  # address = 0xB0
_CHIPS_COMMAND = re.compile(r"`hil chips .*`")  # `hil chips aat1236`
_TITLE = re.compile(r"for the .*?\. ")  # for the AAT1236.
_SOURCE_HEADER = re.compile(r'^\[sources\."?(?P<name>.*?)"?\]', re.MULTILINE)  # [sources.OVP]
_NODE_LIST = re.compile(r"nodes = \[(?P<names>.*?)\]")  # nodes = ["A1", "A2"]
_INLINE_TABLE = re.compile(r"(?P<key>\w+) = \{.*\}")  # pins = { marker = 4, en = 5 }
_INLINE_ENTRY = re.compile(r'("[^"]*"|[\w-]+) = (\d+)')  # "rset=15k" = 3
_TEXT_KEY = re.compile(r'(?:# )?(?P<key>\w+) = "')  # rset = "15k", perhaps commented out


def first_file(sheet: Datasheet) -> str:
    """Return the text of a bench file for the part, with all that is optional commented out."""
    text = _adapt_rig(sheet, _most_similar_rig(sheet))
    text = _with_every_enable(sheet, text)
    driven = tomllib.loads(text)["ports"][_MAIN_PORT]["pins"]
    required, heading, optional = text.partition(_OPTIONAL)
    required = _ANALYZER_TABLE.sub(lambda table: _basic_analyzer(table[0], driven), required)
    # Only the user knows which values are really on the board.
    required = _BOARD_TABLE.sub(lambda table: _comment_out(table[0], _is_key), required)
    optional = _comment_out(optional.rstrip("\n") + "\n", _is_toml)
    return required + heading + optional


def _comment_out(text: str, is_chosen: Callable[[str], bool]) -> str:
    lines = [f"# {line}" if is_chosen(line) else line for line in text.split("\n")]
    return "\n".join(lines)


def _is_key(line: str) -> bool:
    return bool(re.match(r"\w+ = ", line))


def _is_toml(line: str) -> bool:
    """Return whether a line is neither blank, nor a comment, nor the rest of the heading."""
    return bool(line) and not line.startswith(("#", " "))


def _most_similar_rig(sheet: Datasheet) -> RigConfig:
    """Return the family's example rig, or else the simplest that drives the most of the inputs."""
    family_rig = shipped("fixtures") / f"rig-{sheet.family}.toml"
    if family_rig.is_file():
        return _read_rig(family_rig)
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


def _adapt_rig(sheet: Datasheet, rig: RigConfig) -> str:
    """Return a rig's text with the part's name and sinks, and without what the part lacks."""
    catalog = Catalog()
    rig_family = catalog.select([catalog.datasheet(rig.file.part).family])
    text = rig.path.read_text(encoding="utf-8")
    text = _PART_KEY.sub(f'part = "{sheet.part}"', text)
    text = _CHIPS_COMMAND.sub(f"`hil chips {sheet.part}`", text)
    lacking = {name for member in rig_family for name in _names(member)} - _names(sheet)
    renamed = {}
    example = rig_family[0]
    if example.family != sheet.family:
        text = _TITLE.sub(f"for the {sheet.part.upper()}. ", text, count=1)
        text = _ADDRESS_LINE.sub("", text)
        # Without the example's bus clock, a port chooses one from the part's own limit.
        lacking |= {"address", "frequency"}
        renamed = dict(zip(example.sinks, sheet.sinks, strict=False))
        if sheet.output:
            renamed[example.output] = sheet.output
    blocks = [_adapt_block(block, lacking, renamed) for block in text.split("\n\n")]
    return "\n\n".join(block for block in blocks if block)


def _with_every_enable(sheet: Datasheet, text: str) -> str:
    """Give each enable that the rig does not drive a pin of the main port and a channel."""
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
            f"{sheet.part} has more enables than one adapter has pins for; "
            "write its bench file by hand"
        )
    for line, pin in zip(enables, free_pins, strict=False):
        pins[line] = pin
        channels[line] = next(channel for channel in count() if channel not in channels.values())
    text = _replace_first_inline_table(text, "pins", pins)
    return _replace_first_inline_table(text, "channels", channels)


def _replace_first_inline_table(text: str, key: str, numbers: Mapping[str, int]) -> str:
    old_line = re.compile(rf"^{key} = \{{.*\}}", re.MULTILINE)
    return old_line.sub(f"{key} = {_inline_table(numbers)}", text, count=1)


def _inline_table(numbers: Mapping[str, int]) -> str:
    entries = ", ".join(f"{name} = {number}" for name, number in numbers.items())
    return f"{{ {entries} }}"


def _names(sheet: Datasheet) -> set[str]:
    """Return every name of a line, node or setting that a bench file may use for the part."""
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


def _adapt_block(block: str, lacking: Collection[str], renamed: Mapping[str, str]) -> str:
    """Return a block without the `lacking` names, or "" if that leaves its table with no use."""
    lines = []
    for line in block.split("\n"):
        # The analyzer's channels are logic lines, even if one shares its name with a node.
        renames = {} if line.startswith("channels") else renamed
        adapted_line = _adapt_line(line, lacking, renames)
        if adapted_line is not None:
            lines.append(adapted_line)
    adapted = "\n".join(lines)
    if not _has_lost_its_use(block, adapted, lacking):
        return adapted
    if block.startswith(_OPTIONAL):
        heading = block.split("\n")[:2]  # These lines introduce all the later blocks too.
        return "\n".join(heading)
    return ""


def _has_lost_its_use(original: str, adapted: str, lacking: Collection[str]) -> bool:
    source = _SOURCE_HEADER.search(original)
    is_source_for_lacking_node = source is not None and source["name"] in lacking
    lost_all_nodes = "\nnodes = " in original and "\nnodes = " not in adapted
    lost_all_inputs = "\ninputs." in original and "\ninputs." not in adapted
    lost_all_pins = "[ports." in original and " = {" not in adapted
    return is_source_for_lacking_node or lost_all_nodes or lost_all_inputs or lost_all_pins


def _adapt_line(line: str, lacking: Collection[str], renamed: Mapping[str, str]) -> str | None:
    """Return a line with only the part's nodes, pins and relays, or None if it has none left."""
    if node_list := _NODE_LIST.search(line):
        names = [_adapt_name(name, lacking, renamed) for name in node_list["names"].split(", ")]
        listed = ", ".join(name for name in names if name)
        if not listed:
            return None
        return line.replace(node_list[0], f"nodes = [{listed}]")

    if table := _INLINE_TABLE.match(line):
        entries = []
        for name, pin in _INLINE_ENTRY.findall(line):
            if new_name := _adapt_name(name, lacking, renamed):
                entries.append(f"{new_name} = {pin}")
        if not entries:
            return None
        return line.replace(table[0], f"{table['key']} = {{ {', '.join(entries)} }}")

    setting = _TEXT_KEY.match(line)
    if setting and setting["key"] in lacking:
        return None
    return line


def _adapt_name(name: str, lacking: Collection[str], renamed: Mapping[str, str]) -> str:
    """Return the part's spelling of a name, which may be in quotes, or "" if the part lacks it."""
    unquoted = name.strip('"')
    if unquoted in renamed:
        return f'"{renamed[unquoted]}"'
    without_value = unquoted.partition("=")[0]  # A board relay is named like "rset=15k".
    return "" if without_value in lacking else name


def _basic_analyzer(table: str, driven: Collection[str]) -> str:
    """Return an [analyzer] table for eight channels, which is what most fx2lafw devices have.

    If the example uses more channels, its keys follow as a comment.
    """
    channels = tomllib.loads(table)["analyzer"]["channels"]
    basic = {line: number for line, number in channels.items() if number < _BASIC_ANALYZER_CHANNELS}
    dropped = [line for line in channels if line not in basic]
    if any(line in driven for line in dropped):
        return table  # A line that is driven must have a channel.
    text = (
        "[analyzer]\n"
        'driver = "fx2lafw"\n'
        'samplerate = "24 MHz"\n'
        f"channels = {_inline_table(basic)}\n"
    )
    if not dropped:
        return f"{text}\n"
    _, _, example_keys = table.partition("\n")
    text += f"# With more channels, which a port that drives {dropped[0]} needs:\n"
    return text + _comment_out(example_keys, is_chosen=bool)
