"""Checks that a rig's bench file suits a part. `validation.check_against` runs them.

Each check yields the key and the message of every problem that it finds.
"""

from collections.abc import Iterator, Sequence

from hil.benches.rig.config import ADDRESS, RigConfig, split_board_label
from hil.benches.rig.file_schema import MARKER
from hil.chips.catalog import pins_of
from hil.chips.datasheet import Datasheet
from hil.chips.pins import PinKind
from hil.errors import InputError, require_known
from hil.trace.quantity import parse, show

Problems = Iterator[tuple[str, str]]

# While an FTDI port is closed, it is a UART.
PINS_HIGH_WHEN_CLOSED = (0, 2, 4)  # TXD, RTS and DTR.
PIN_LOW_WHEN_CLOSED = 8  # An FT2232H's TXDEN.


def key_of_pin(port: str, label: str) -> str:
    """Return the file's key for a line such as "en", or for a relay such as "open.CS1"."""
    if "." in label:
        return f"ports.{port}.{label}"
    return f"ports.{port}.pins.{label}"


def check_pins(config: RigConfig, family: Sequence[Datasheet]) -> Problems:
    """Find lines on adapter pins that would move them by themselves."""
    for name, port in config.ports.items():
        pin_0_is_clock = not port.bus and 1 in port.pins.values()
        for label, pin in {**port.pins, **port.relays}.items():
            key = key_of_pin(name, label)
            kinds = {sheet.pin(label).kind for sheet in family}
            if pin == 0 and pin_0_is_clock and PinKind.CLOCK not in kinds:
                problem = "pin 0 toggles with each waveform on pin 1, so it can carry only a clock"
                yield key, f"{problem}; use another"
            if pin in PINS_HIGH_WHEN_CLOSED and PinKind.ENABLE in kinds:
                problem = f"pin {pin} is high while the port is closed, which enables the chip"
                yield key, f"{problem}; use 1, 3, or 5 and up"


def check_names(config: RigConfig, sheet: Datasheet, family: Sequence[Datasheet]) -> Problems:
    """Find names of lines, sinks and nodes that no part of the family has."""
    inputs = {MARKER}
    outputs: set[str] = set()
    sinks: set[str] = set()
    other_currents = {"IIN"}
    for member in family:
        member_inputs, member_outputs = pins_of(member)
        inputs.update(member_inputs)
        outputs.update(member_outputs)
        sinks.update(member.sinks)
        other_currents.update(member.method_nodes)

    lines = inputs | outputs
    for line in set(config.file.analyzer.channels) - lines:
        choices = ", ".join(sorted(lines))
        yield f"analyzer.channels.{line}", f"{sheet.part} has no such line; choose from {choices}"
    for name, port in config.ports.items():
        for line in {*port.lines, *port.high, *port.low} - inputs:
            choices = ", ".join(sorted(inputs))
            yield f"ports.{name}", f"{sheet.part} has no input {line}; choose from {choices}"
        for kind in ("open", "short", "unused"):
            for sink in set(getattr(port, kind)) - sinks:
                yield f"ports.{name}.{kind}.{sink}", f"{sheet.part} has no such sink"
    for key, nodes in _current_nodes(config):
        for node in set(nodes) - (sinks | other_currents):
            yield f"{key}.nodes", f"{sheet.part} has no sink {node}; the supply's current is IIN"


def _current_nodes(config: RigConfig) -> Iterator[tuple[str, list[str]]]:
    """Yield the key and the nodes of each meter and oscilloscope input that measures current."""
    for name, meter in config.meters.items():
        if meter.measures == "current":
            yield f"meters.{name}", meter.nodes
    for name, scope_input in config.inputs.items():
        if scope_input.shunt:
            yield f"scope.inputs.{name}", scope_input.nodes


def check_supply_voltage(config: RigConfig, sheet: Datasheet) -> Problems:
    """Find a `supply.voltage` outside the part's operating range or above its rating."""
    if not (config.file.supply and config.file.supply.voltage):
        return
    volts = parse(config.file.supply.voltage, "V")
    allowed = sheet.limit("supply-range") if sheet.has("supply-range") else None
    if volts > sheet.supply_rating or (allowed and not allowed.contains(volts, volts)):
        problem = f"{show(volts, 'V')} is refused: {sheet.part} runs on {allowed or 'less'}"
        yield "supply.voltage", problem


def check_board_relays(
    config: RigConfig, sheet: Datasheet, family: Sequence[Datasheet]
) -> Problems:
    """Find board relays whose label, such as "rset=15k", is no valid setting and value."""
    settings = {name: setting for member in family for name, setting in member.settings.items()}
    for port_name, port in config.ports.items():
        for label in port.board:
            name, text = split_board_label(label)
            key = f"ports.{port_name}.board.{label}"
            try:
                require_known("setting", [name], [ADDRESS, *settings])
                if name != ADDRESS:
                    settings[name].parse(text)
                elif int(text, 0) not in sheet.interface.addresses:
                    yield key, f"{sheet.part} cannot have that address"
            except (InputError, ValueError) as error:
                yield key, f'{error}; write it like "rset=15k" or "address=0xB2"'
