"""What can be wrong with a rig's bench file across its tables, or with the part. All of it is found unpowered."""

import re
import warnings
from collections.abc import Iterator, Sequence

from hil.benches.rig.analyzer_models import doubts_of, problems_of
from hil.benches.rig.config import ADDRESS, RigConfig
from hil.benches.rig.file_schema import MARKER, InstrumentTable, SourceTable
from hil.benches.rig.overstress import open_string_hazards, require_rated_boards
from hil.benches.rig.resources import canonical_resource
from hil.chips.catalog import pins_of
from hil.chips.datasheet import Datasheet
from hil.chips.pins import PinKind
from hil.chips.schema import StrictTable
from hil.errors import InputError, unknown
from hil.trace.quantity import parse, show

Mistakes = Iterator[tuple[str, str]]
# While a port is closed it is a UART: TXD, RTS and DTR idle high, and an FT2232H's TXDEN idles low.
_HIGH_WHEN_CLOSED, _LOW_WHEN_CLOSED = (0, 2, 4), 8
_UNITS = {
    "s": ("settle", "aperture", "timeout", "lock_wait", "relay_time", "deadline", "move_time"),
    "Hz": ("frequency", "samplerate", "mains"),
    "%": ("accuracy", "range_accuracy"),
    "A": ("current_limit", "current_offset"),
    "V": ("voltage", "offset"),
    "C": ("max", "tolerance"),
    "ohm": ("shunt",),
}


def check_file(config: RigConfig) -> None:
    """Raise the first mistake, with its key, and warn of what is doubtful.

    A file that an earlier release opened must still open, so a new check belongs among the warnings.
    """
    for find in (_in_quantities, _in_ports, _in_analyzer, _in_instruments):
        for key, problem in find(config):
            raise config.error_at(key, problem)
    for find in (_shared_outputs, _doubtful_values, _unused_keys):
        for key, problem in find(config):
            warnings.warn(str(config.error_at(key, problem)), stacklevel=1)


def require_safe(config: RigConfig, sheet: Datasheet) -> None:
    """Raise InputError if driving this rig, with the part on this board, would harm the chip."""
    for key, problem in _shared_outputs(config):
        raise config.error_at(key, problem)
    require_rated_boards(config, sheet)


def check_against(config: RigConfig, sheet: Datasheet, family: Sequence[Datasheet]) -> None:
    """The same for the part. The wiring may serve any part of its family."""
    for key, problem in (
        *_in_pins(config, [sheet, *family]),
        *_in_names(config, sheet, family),
        *_in_board(config, sheet, family),
    ):
        raise config.error_at(key, problem)


def hazards(config: RigConfig, sheet: Datasheet) -> Iterator[str]:
    """What may harm a chip or spoil a reading, though the file is valid."""
    for name, port in config.ports.items():
        for relay, pin in port.relays.items():
            if pin == _LOW_WHEN_CLOSED and ":232h" not in port.url.replace("ft232h", "232h"):
                yield f"{relay} is energised whenever the port {name} is closed, as pin 8 is then low. Move it"
        if moved := [relay for relay, pin in port.relays.items() if pin in _HIGH_WHEN_CLOSED]:
            yield f"a program that opens the port {name} as a serial one can energise {', '.join(moved)}. Move them"
    if config.file.supply and config.least_supply(sheet):
        yield (
            "with no level shifters, an unpowered chip has 3.3 V on its pins until a run begins, and tests below "
            f"{show(config.least_supply(sheet), 'V')} are left out. Fit them, and say `supply.level_shifters = true`"
        )
    yield from open_string_hazards(config, sheet)
    inputs: dict[tuple[str, str], str] = {}
    for name, meter in config.meters.items():
        if (
            other := inputs.setdefault((canonical_resource(meter.resource), meter.measures), name)
        ) != name:
            yield f"the meters {other} and {name} have one `resource`. Unless one instrument serves both, correct it"
    if (
        any(meter.nodes == ["IIN"] for meter in config.meters.values())
        and "select.IIN" not in config.relays
    ):
        yield "the supply's meter is always in series, so its shunt lowers the supply. Bypass it with `select.IIN`"


def _tables(config: RigConfig) -> dict[str, StrictTable | None]:
    file = config.file
    tables: dict[str, StrictTable | None] = {"": file}
    tables |= {
        f"{key}.": getattr(file, key) for key in ("analyzer", "supply", "scope", "temperature")
    }
    for section in ("ports", "meters", "sources", "loads"):
        tables |= {f"{section}.{name}.": table for name, table in getattr(config, section).items()}
    return tables | {f"scope.inputs.{name}.": table for name, table in config.inputs.items()}


def _in_quantities(config: RigConfig) -> Mistakes:
    for prefix, table in _tables(config).items():
        units = {key: unit for unit, keys in _UNITS.items() for key in keys}
        units |= {"offset": "A"} if getattr(table, "measures", "") == "current" else {}
        for key, unit in units.items():
            text = getattr(table, key, "")
            try:
                least = 1e-12 if key in ("shunt", "mains", "samplerate") else 0
                if text and (parse(text, unit) < least or (unit == "%" and "%" not in text)):
                    yield prefix + key, f"{text!r} must be a positive value in {unit}"
            except InputError as error:
                yield prefix + key, "give 50 Hz or 60 Hz" if key == "mains" else str(error)
    try:
        parse(config.file.temperature.min if config.file.temperature else 0, "C")
    except InputError as error:
        yield "temperature.min", str(error)


def _in_ports(config: RigConfig) -> Mistakes:
    used: set[str] = set()
    for name, port in config.ports.items():
        taken = {"i2c": [0, 1, 2], "spi": [0, 1, 2, 3]}.get(port.bus or "", [])
        for label in (port.url, *port.lines, *port.relays):
            if label in used:
                yield f"ports.{name}", f"{label} is used twice"
            used.add(label)
        for label, pin in {**port.pins, **port.relays}.items():
            if pin in taken:
                yield _key_of_pin(name, label), f"pin {pin} is already in use"
            taken.append(pin)
        for line in set(port.lines) - set(config.file.analyzer.channels):
            alike = [each for each in config.file.analyzer.channels if each.lower() == line.lower()]
            why = (
                f"write it as {line}, not {alike[0]}"
                if alike
                else "verdicts rest on what was captured"
            )
            yield "analyzer.channels", f"{line} is driven but has no channel; {why}"
    if config.ports and MARKER not in used:
        yield (
            "ports",
            f"wire a spare pin to the analyzer as `{MARKER}`; it tells when the capture has caught up",
        )


def _in_analyzer(config: RigConfig) -> Mistakes:
    channels = config.file.analyzer.channels
    if len(set(channels.values())) != len(channels) or not channels:
        yield "analyzer.channels", "give each line a channel of its own"
    for key, problem in problems_of(config.file.analyzer):
        yield f"analyzer.{key}", problem


def _in_instruments(config: RigConfig) -> Mistakes:
    tables, relays = _tables(config), config.relays
    for prefix, table in tables.items():
        if (
            isinstance(table, InstrumentTable)
            and table.dialect
            and table.dialect not in config.dialects
        ):
            yield f"{prefix}dialect", str(unknown("dialect", table.dialect, config.dialects))
        nodes = getattr(table, "nodes", [])
        needed = getattr(table, "relays", {}).values() if nodes else ()
        if prefix.startswith(("sources.", "loads.")):
            kind = prefix.partition("s.")[0]
            needed = [
                f"{kind}.{node}" for node in nodes if not {f"high.{node}", f"low.{node}"} & relays
            ]
        for relay in sorted(set(needed) - relays) if len(nodes) > 1 else ():
            yield (
                f"{prefix}nodes",
                f"an instrument on several nodes needs the relay `{relay}` on some port",
            )
    for section in ("sources", "loads"):
        nodes = [node for table in getattr(config, section).values() for node in table.nodes]
        for node in {node for node in nodes if nodes.count(node) > 1}:
            yield section, f"two of them are on {node}; give each node one"
    if config.file.temperature and not re.fullmatch(r"[\w.]+:\w+", config.file.temperature.factory):
        yield "temperature.factory", 'give a module and a name in it, like "my_lab:Forcer"'
    if config.file.scope:
        channels = [config.file.scope.marker, *(each.channel for each in config.inputs.values())]
        if len(set(channels)) != len(channels):
            yield "scope.inputs", "give the marker and each input a channel of its own"


def _shared_outputs(config: RigConfig) -> Mistakes:
    """One output with two uses would put a source's voltage on the supply, or on another pin."""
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


def _doubtful_values(config: RigConfig) -> Mistakes:
    for key, problem in doubts_of(config.file.analyzer):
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


def _unused_keys(config: RigConfig) -> Mistakes:
    """Keys that are valid in a table of their kind, but have no effect where they stand."""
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


def _in_pins(config: RigConfig, family: Sequence[Datasheet]) -> Mistakes:
    """Lines that are on an adapter's pin whose own behaviour does not suit their kind."""
    for name, port in config.ports.items():
        pin_0_is_clock = not port.bus and 1 in port.pins.values()
        for label, pin in {**port.pins, **port.relays}.items():
            key = _key_of_pin(name, label)
            kinds = {sheet.pin(label).kind for sheet in family}
            if pin == 0 and pin_0_is_clock and PinKind.CLOCK not in kinds:
                yield (
                    key,
                    "pin 0 toggles with each waveform on pin 1, so it can carry only a clock; use another",
                )
            if pin in _HIGH_WHEN_CLOSED and PinKind.ENABLE in kinds:
                yield (
                    key,
                    f"pin {pin} is high while the port is closed, which enables the chip; use 1, 3, or 5 and up",
                )


def _key_of_pin(port: str, label: str) -> str:
    """Return the file's key for a line such as "en", or for a relay such as "open.CS1"."""
    if "." in label:
        return f"ports.{port}.{label}"
    return f"ports.{port}.pins.{label}"


def _in_names(config: RigConfig, sheet: Datasheet, family: Sequence[Datasheet]) -> Mistakes:
    inputs = {line for each in family for line in pins_of(each)[0]} | {MARKER}
    lines = inputs | {line for each in family for line in pins_of(each)[1]}
    sinks = {sink for each in family for sink in each.sinks}
    currents = sinks | {"IIN"} | {node for each in family for node in each.method_nodes}
    for line in set(config.file.analyzer.channels) - lines:
        yield (
            f"analyzer.channels.{line}",
            f"{sheet.part} has no such line; choose from {', '.join(sorted(lines))}",
        )
    for name, port in config.ports.items():
        for line in {*port.lines, *port.high, *port.low} - inputs:
            yield (
                f"ports.{name}",
                f"{sheet.part} has no input {line}; choose from {', '.join(sorted(inputs))}",
            )
        for kind in ("open", "short", "unused"):
            for sink in set(getattr(port, kind)) - sinks:
                yield f"ports.{name}.{kind}.{sink}", f"{sheet.part} has no such sink"
    ammeters = {
        f"meters.{name}": each.nodes
        for name, each in config.meters.items()
        if each.measures == "current"
    }
    ammeters |= {
        f"scope.inputs.{name}": each.nodes for name, each in config.inputs.items() if each.shunt
    }
    for key, nodes in ammeters.items():
        for node in set(nodes) - currents:
            yield f"{key}.nodes", f"{sheet.part} has no sink {node}; the supply's current is IIN"


def _in_board(config: RigConfig, sheet: Datasheet, family: Sequence[Datasheet]) -> Mistakes:
    if config.file.supply and config.file.supply.voltage:
        volts = parse(config.file.supply.voltage, "V")
        allowed = sheet.limit("supply-range") if sheet.has("supply-range") else None
        if volts > sheet.supply_rating or (allowed and not allowed.contains(volts, volts)):
            yield (
                "supply.voltage",
                f"{show(volts, 'V')} is refused: {sheet.part} runs on {allowed or 'less'}",
            )
    settings = {name: setting for each in family for name, setting in each.settings.items()}
    for port_name, port in config.ports.items():
        for label in port.board:
            name, _, text = (each.strip() for each in label.partition("="))
            key = f"ports.{port_name}.board.{label}"
            try:
                if name != ADDRESS and name not in settings:
                    raise unknown("setting", name, [ADDRESS, *settings])
                if name != ADDRESS:
                    settings[name].parse(text)
                elif int(text, 0) not in sheet.interface.addresses:
                    yield key, f"{sheet.part} cannot have that address"
            except (InputError, ValueError) as error:
                yield key, f'{error}; write it like "rset=15k" or "address=0xB2"'
