"""Checks of a rig's bench file that span several tables, or that depend on the part.

They all run before anything is powered: `check_file` as the file is read, `check_against` once the
part is known, and `require_safe` and `hazards` before the rig is driven. Each private check yields
the key and the message of every problem that it finds. The checks against the part are in
`part_validation.py`.
"""

import re
import warnings
from collections.abc import Iterator, Sequence

from hil.benches.rig.analyzer_models import analyzer_errors, analyzer_warnings
from hil.benches.rig.config import RigConfig
from hil.benches.rig.file_schema import MARKER, InstrumentTable, PortTable, SourceTable
from hil.benches.rig.overstress import open_string_hazards, require_rated_boards
from hil.benches.rig.part_validation import (
    PIN_LOW_WHEN_CLOSED,
    PINS_HIGH_WHEN_CLOSED,
    Problems,
    check_board_relays,
    check_names,
    check_pins,
    check_supply_voltage,
    key_of_pin,
)
from hil.benches.rig.resources import canonical_resource
from hil.chips.datasheet import Datasheet
from hil.chips.schema import StrictTable
from hil.errors import InputError, unknown
from hil.trace.quantity import parse, show

_PINS_USED_BY_BUS = {"i2c": (0, 1, 2), "spi": (0, 1, 2, 3)}
_KEYS_ABOVE_ZERO = ("shunt", "mains", "samplerate")  # The code divides by these.
_KEYS_BY_UNIT = {
    "s": ("settle", "aperture", "timeout", "lock_wait", "relay_time", "deadline", "move_time"),
    "Hz": ("frequency", "samplerate", "mains"),
    "%": ("accuracy", "range_accuracy"),
    "A": ("current_limit", "current_offset"),
    "V": ("voltage", "offset"),
    "C": ("max", "tolerance"),
    "ohm": ("shunt",),
}
_CLOCK_RULES = {"i2c": "i2c.f_scl", "spi": "spi.f_sclk"}


def check_file(config: RigConfig) -> None:
    """Raise InputError for the first error in a bench file, and warn about suspect values.

    A file that an earlier release opened must still open, so a new check must be a warning.
    """
    for check in (_check_quantities, _check_ports, _check_analyzer, _check_instruments):
        _raise_first(config, check(config))
    for check in (_check_shared_outputs, _check_suspect_values, _check_unused_keys):
        for key, problem in check(config):
            warnings.warn(str(config.error_at(key, problem)), stacklevel=1)


def require_safe(config: RigConfig, sheet: Datasheet) -> None:
    """Raise InputError if driving this rig, with the part on this board, would harm the chip."""
    # Reading the file only warned of these, so that an old file still opens.
    _raise_first(config, _check_shared_outputs(config))
    require_rated_boards(config, sheet)


def check_against(config: RigConfig, sheet: Datasheet, family: Sequence[Datasheet]) -> None:
    """Raise InputError if the bench file does not suit the part.

    The file may name the lines and settings of any part in `family`, so that one rig serves all.
    """
    problems = [
        *check_pins(config, [sheet, *family]),
        *check_names(config, sheet, family),
        *check_supply_voltage(config, sheet),
        *check_board_relays(config, sheet, family),
    ]
    _raise_first(config, iter(problems))


def hazards(config: RigConfig, sheet: Datasheet) -> Iterator[str]:
    """Yield a warning for each thing in a valid file that may harm a chip or a measurement."""
    yield from _relay_hazards(config)
    if config.file.supply and config.least_supply(sheet):
        yield (
            "with no level shifters, an unpowered chip has 3.3 V on its pins until a run begins, "
            f"and tests below {show(config.least_supply(sheet), 'V')} are left out. "
            "Fit them, and say `supply.level_shifters = true`"
        )
    yield from open_string_hazards(config, sheet)
    yield from _meter_hazards(config)
    yield from _clock_hazards(config, sheet)


def _clock_hazards(config: RigConfig, sheet: Datasheet) -> Iterator[str]:
    for name, port in config.ports.items():
        if not port.frequency or port.bus != sheet.interface.bus:
            continue
        fastest = sheet.rule_limit(_CLOCK_RULES[port.bus]).high
        if parse(port.frequency, "Hz") > fastest:
            yield (
                f"`ports.{name}.frequency` is above the part's {show(fastest, 'Hz')}, "
                "so even a good chip may not answer. Lower it, or leave it out"
            )


def _raise_first(config: RigConfig, problems: Problems) -> None:
    first = next(problems, None)
    if first:
        raise config.error_at(*first)


def _relay_hazards(config: RigConfig) -> Iterator[str]:
    for name, port in config.ports.items():
        is_ft232h = ":232h" in port.url or ":ft232h" in port.url
        for relay, pin in port.relays.items():
            if pin == PIN_LOW_WHEN_CLOSED and not is_ft232h:
                yield (
                    f"{relay} is energised whenever the port {name} is closed, "
                    "as pin 8 is then low. Move it"
                )
        uart_relays = [relay for relay, pin in port.relays.items() if pin in PINS_HIGH_WHEN_CLOSED]
        if uart_relays:
            yield (
                f"a program that opens the port {name} as a serial one can energise "
                f"{', '.join(uart_relays)}. Move them"
            )


def _meter_hazards(config: RigConfig) -> Iterator[str]:
    first_users: dict[tuple[str, str], str] = {}
    for name, meter in config.meters.items():
        meter_input = (canonical_resource(meter.resource), meter.measures)
        other = first_users.setdefault(meter_input, name)
        if other != name:
            yield (
                f"the meters {other} and {name} have one `resource`. "
                "Unless one instrument serves both, correct it"
            )
    has_supply_meter = any(meter.nodes == ["IIN"] for meter in config.meters.values())
    if has_supply_meter and "select.IIN" not in config.relays:
        yield (
            "the supply's meter is always in series, so its shunt lowers the supply. "
            "Bypass it with `select.IIN`"
        )


def _tables(config: RigConfig) -> dict[str, StrictTable | None]:
    """Return every table of the file, by the prefix of its keys, such as "meters.sinks."."""
    tables: dict[str, StrictTable | None] = {"": config.file}
    for key in ("analyzer", "supply", "scope", "temperature"):
        tables[f"{key}."] = getattr(config.file, key)
    for section in ("ports", "meters", "sources", "loads"):
        for name, table in getattr(config, section).items():
            tables[f"{section}.{name}."] = table
    for name, table in config.inputs.items():
        tables[f"scope.inputs.{name}."] = table
    return tables


def _check_quantities(config: RigConfig) -> Problems:
    for prefix, table in _tables(config).items():
        units = {key: unit for unit, keys in _KEYS_BY_UNIT.items() for key in keys}
        if getattr(table, "measures", "") == "current":
            units["offset"] = "A"
        for key, unit in units.items():
            text = getattr(table, key, "")
            if text and (problem := _quantity_problem(key, text, unit)):
                yield prefix + key, problem
    if config.file.temperature:
        try:
            parse(config.file.temperature.min, "C")  # This one may be negative.
        except InputError as error:
            yield "temperature.min", str(error)


def _quantity_problem(key: str, text: str, unit: str) -> str:
    try:
        value = parse(text, unit)
    except InputError as error:
        return "give 50 Hz or 60 Hz" if key == "mains" else str(error)
    minimum = 1e-12 if key in _KEYS_ABOVE_ZERO else 0
    lacks_percent_sign = unit == "%" and "%" not in text
    if value < minimum or lacks_percent_sign:
        return f"{text!r} must be a positive value in {unit}"
    return ""


def _check_ports(config: RigConfig) -> Problems:
    used_labels: set[str] = set()
    for name, port in config.ports.items():
        for label in (port.url, *port.lines, *port.relays):
            if label in used_labels:
                yield f"ports.{name}", f"{label} is used twice"
            used_labels.add(label)
        used_pins = set(_PINS_USED_BY_BUS.get(port.bus or "", ()))
        for label, pin in {**port.pins, **port.relays}.items():
            if pin in used_pins:
                yield key_of_pin(name, label), f"pin {pin} is already in use"
            used_pins.add(pin)
        yield from _check_lines_are_probed(config, port)
    if config.ports and MARKER not in used_labels:
        yield (
            "ports",
            f"wire a spare pin to the analyzer as `{MARKER}`; "
            "it tells when the capture has caught up",
        )


def _check_lines_are_probed(config: RigConfig, port: PortTable) -> Problems:
    channels = config.file.analyzer.channels
    for line in set(port.lines) - set(channels):
        other_spellings = [name for name in channels if name.lower() == line.lower()]
        if other_spellings:
            advice = f"write it as {line}, not {other_spellings[0]}"
        else:
            advice = "verdicts rest on what was captured"
        yield "analyzer.channels", f"{line} is driven but has no channel; {advice}"


def _check_analyzer(config: RigConfig) -> Problems:
    channels = config.file.analyzer.channels
    if len(set(channels.values())) != len(channels) or not channels:
        yield "analyzer.channels", "give each line a channel of its own"
    for key, problem in analyzer_errors(config.file.analyzer):
        yield f"analyzer.{key}", problem


def _check_instruments(config: RigConfig) -> Problems:
    for prefix, table in _tables(config).items():
        dialect = table.dialect if isinstance(table, InstrumentTable) else ""
        if dialect and dialect not in config.dialects:
            yield f"{prefix}dialect", str(unknown("dialect", dialect, config.dialects))
        for relay in sorted(_needed_relays(config, prefix, table) - config.relays):
            problem = f"an instrument on several nodes needs the relay `{relay}` on some port"
            yield f"{prefix}nodes", problem
    for section in ("sources", "loads"):
        nodes = [node for table in getattr(config, section).values() for node in table.nodes]
        for node in {node for node in nodes if nodes.count(node) > 1}:
            yield section, f"two of them are on {node}; give each node one"
    if config.file.temperature and not re.fullmatch(r"[\w.]+:\w+", config.file.temperature.factory):
        yield "temperature.factory", 'give a module and a name in it, like "my_lab:Forcer"'
    if config.file.scope:
        channels = [config.file.scope.marker, *(table.channel for table in config.inputs.values())]
        if len(set(channels)) != len(channels):
            yield "scope.inputs", "give the marker and each input a channel of its own"


def _needed_relays(config: RigConfig, prefix: str, table: StrictTable | None) -> set[str]:
    """Return the relays that an instrument needs to choose between its nodes."""
    nodes = getattr(table, "nodes", [])
    if len(nodes) <= 1:
        return set()
    if not prefix.startswith(("sources.", "loads.")):
        return set(getattr(table, "relays", {}).values())
    kind = "source" if prefix.startswith("sources.") else "load"
    # A `high` or `low` relay also connects a source, as the supply of the line's driver.
    return {
        f"{kind}.{node}" for node in nodes if not {f"high.{node}", f"low.{node}"} & config.relays
    }


def _check_shared_outputs(config: RigConfig) -> Problems:
    """Find an output with two uses, which would put a voltage on the wrong pin or the supply."""
    outputs: dict[tuple[str, int], str] = {}
    for prefix, table in _tables(config).items():
        if isinstance(table, SourceTable):
            channel = 1 if table.channel is None else table.channel
            other = outputs.setdefault((canonical_resource(table.resource), channel), prefix)
            if other != prefix:
                yield (
                    f"{prefix}channel",
                    f"`{other[:-1]}` is the same output of the same instrument; give each its own",
                )


def _check_suspect_values(config: RigConfig) -> Problems:
    for key, problem in analyzer_warnings(config.file.analyzer):
        yield f"analyzer.{key}", problem
    for prefix, table in _tables(config).items():
        if not isinstance(table, SourceTable):
            continue
        if not parse(table.current_limit or 0, "A"):
            yield f"{prefix}current_limit", "with a limit of zero the output gives nothing"
        if table.channel is not None and table.channel < 0:
            yield f"{prefix}channel", "no instrument has a negative channel"
    for name, source in config.sources.items():
        for line in sorted(set(source.nodes) & set(config.driven_lines)):
            if not {f"{kind}.{line}" for kind in ("source", "high", "low")} & config.relays:
                problem = f"{line} is driven by an adapter too, so this source is not used on it"
                yield f"sources.{name}", f"{problem}. Wire the relay `source.{line}`"


def _check_unused_keys(config: RigConfig) -> Problems:
    """Find keys that the schema allows, but that have no effect where they stand."""
    supply = config.file.supply
    if supply and supply.nodes:
        yield "supply.nodes", "it is ignored: the supply feeds the chip's supply pins"
    for section in ("sources", "loads"):
        for name, table in getattr(config, section).items():
            if table.voltage:
                yield (
                    f"{section}.{name}.voltage",
                    "it is ignored: each test sets the value that it needs",
                )
    for name, port in config.ports.items():
        if port.frequency and not port.bus:
            yield f"ports.{name}.frequency", "it is ignored: only a port with a `bus` has a clock"
        if port.board and not supply:
            yield (
                f"ports.{name}.board",
                "these relays are not used: with no [supply] they would switch under power",
            )
    if config.file.scope and not config.inputs:
        yield "scope", "it is not used, as it has no `inputs`"
