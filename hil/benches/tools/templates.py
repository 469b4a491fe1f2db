"""A first bench file for a part: the shipped rig that is most like it, without what the part lacks."""

import re
import tomllib
from collections.abc import Collection, Mapping

from hil.chips.catalog import Catalog, pins_of
from hil.chips.datasheet import Datasheet
from hil.files import shipped

_OPTIONAL = "# Everything below is optional."
_ENTRY_CHANNELS = 8
_ENTRY = re.compile(r'("[^"]*"|[\w-]+) = (\d+)')


def first_file(sheet: Datasheet) -> str:
    """With all that is optional commented out."""
    alike = Catalog().select([_likest_family(sheet)])
    text = (shipped("fixtures") / f"rig-{alike[0].family}.toml").read_text(encoding="utf-8")
    text = re.sub(r'(?m)^part = ".*"', f'part = "{sheet.part}"', text)
    text = re.sub(r"`hil chips .*`", f"`hil chips {sheet.part}`", text)
    lacking, renamed = {name for each in alike for name in _names(each)} - _names(sheet), {}
    if alike[0].family != sheet.family:
        text = re.sub(r"for the .*?\. ", f"for the {sheet.part.upper()}. ", text, count=1)
        text = re.sub(r"(?m)^address = .*\n", "", text)
        lacking.add("address")
        renamed = dict(zip(alike[0].sinks, sheet.sinks, strict=False))
        if sheet.output:
            renamed[alike[0].output] = sheet.output
    blocks = (_fitted(block, lacking, renamed) for block in text.split("\n\n"))
    needed, marker, optional = "\n\n".join(filter(None, blocks)).partition(_OPTIONAL)
    needed = re.sub(r"(?ms)^\[analyzer\]\n.*?\n\n", _entry_analyzer, needed)
    needed = re.sub(r"(?ms)^\[board\]\n.*?(?=^\n)", _example_values, needed)
    return needed + marker + re.sub(r"(?m)^(?=[^#\n ])", "# ", optional.rstrip("\n") + "\n")


def _example_values(table: re.Match[str]) -> str:
    """Comment out the example rig's board values, as only the user knows what is really fitted."""
    return re.sub(r"(?m)^(?=\w+ = )", "# ", table[0])


def _likest_family(sheet: Datasheet) -> str:
    if (shipped("fixtures") / f"rig-{sheet.family}.toml").is_file():
        return sheet.family
    one_wire = "aat1402" if "pwm" in pins_of(sheet)[0] else "aat3195"
    return {"i2c": "aat1236", "spi": "aat2400"}.get(sheet.interface.bus, one_wire)


def _names(sheet: Datasheet) -> set[str]:
    inputs, outputs = pins_of(sheet)
    return {*inputs, *outputs, *sheet.sinks, *sheet.method_nodes, *sheet.settings, sheet.output, "IIN"}


def _fitted(block: str, lacking: Collection[str], renamed: Mapping[str, str]) -> str:
    """A table with its comments, or nothing if it is left with no use."""
    lines = [_fitted_line(line, lacking, {} if line.startswith("channels") else renamed) for line in block.split("\n")]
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
        listed = ", ".join(f"{kept(name)} = {pin}" for name, pin in _ENTRY.findall(line) if kept(name))
        return line.replace(table[0], f"{table[1]} = {{ {listed} }}") if listed else None
    setting = re.match(r'(?:# )?(\w+) = "', line)
    return None if setting and setting[1] in lacking else line


def _entry_analyzer(table: re.Match[str]) -> str:
    """Most fx2lafw analyzers have eight channels, so a table with more is cut down to those, and kept as a comment."""
    channels = tomllib.loads(table[0])["analyzer"]["channels"]
    kept = ", ".join(f"{line} = {channel}" for line, channel in channels.items() if channel < _ENTRY_CHANNELS)
    entry = f'[analyzer]\ndriver = "fx2lafw"\nsamplerate = "24 MHz"\nchannels = {{ {kept} }}\n'
    if not (beyond := [line for line, channel in channels.items() if channel >= _ENTRY_CHANNELS]):
        return f"{entry}\n"
    wider = re.sub(r"(?m)^(?=.)", "# ", table[0].partition("\n")[2])
    return f"{entry}# With more channels, which a port that drives {beyond[0]} needs:\n{wider}"
