"""Describes the accesses of a frame in text, for any part, from its register map alone."""

from .register_map import value_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator, Mapping

    from .register_map import FieldSpec
    from .register_tracker import FrameResult, RegisterTracker


def describe_frame(
    tracker: "RegisterTracker", result: "FrameResult", full_scale: float
) -> "Iterator[tuple[int, bool, str]]":
    """Describe each command and access of the frame that `tracker` has just taken.

    A text looks like "CTRL = 0x83: mode fast, LED1 20.00 mA". `full_scale` is in amperes.

    Returns:
        Tuples of the byte's index in the frame, whether it is a read, and the text.
    """
    lines = [(index, False, "command " + name) for index, name in result.commands]
    last_access = {address: index for index, address, _, _ in result.accesses}
    for index, address, value, read in result.accesses:
        missing_bits = result.missing_bits.get(index, 0)
        details = _describe_fields(tracker, index, address, value, missing_bits, last_access)
        if last_access[address] == index:
            details += _describe_currents(tracker, address, full_scale)

        text = "%s = %s" % (
            tracker.map.name(address),
            tracker.map.hex(address, value, missing_bits),
        )
        if read:
            text = "read " + text
        if details:
            text += ": " + ", ".join(details)
        lines.append((index, read, text))
    return iter(sorted(lines))


def _describe_fields(
    tracker: "RegisterTracker",
    index: int,
    address: int,
    value: int,
    missing_bits: int,
    last_access: "Mapping[int, int]",
) -> "list[str]":
    """Return a text for each field of a register, from the highest bits to the lowest."""
    values = dict(tracker.values)
    values[address] = value
    texts = []
    for field in sorted(tracker.fields_in[address], key=lambda field: -field.bits[0][1]):
        # A field that spans several registers is shown at the last of them in the frame.
        others = [other for other, _, _ in field.bits if other != address]
        if any(last_access.get(other, index) > index for other in others):
            continue
        pieces = [piece for piece in field.bits if piece[0] == address]
        if missing_bits and value_of(tuple(pieces), {address: missing_bits}):
            continue
        number = tracker.map.number(field, values)
        if number is not None:
            texts.append(_describe_field(field, number))
        elif field.bcd and value_of(field.bits, values) is not None:
            texts.append("%s not BCD" % field.name)
    return texts


def _describe_field(field: "FieldSpec", number: int) -> str:
    if field.codes:
        return "%s %s" % (field.name, field.codes.get(number, "code %d" % number))
    return "%s %s" % (field.name, number)


def _describe_currents(tracker: "RegisterTracker", address: int, full_scale: float) -> "list[str]":
    """Return a text for each sink whose current an access to this register may have changed."""
    texts = []
    for sink in tracker.map.outputs:
        if not _affects_sink(tracker, address, sink):
            continue
        share = tracker.map.share(sink, tracker.in_force)
        if share:
            texts.append("%s %.2f mA" % (sink, share * full_scale * 1e3))
        elif share is not None:
            texts.append("%s off" % sink)
    return texts


def _affects_sink(tracker: "RegisterTracker", address: int, sink: str) -> bool:
    cell = tracker.map.cells[address]
    sink_registers = tracker.map.registers_of(sink)
    if cell.effect:
        if cell.effect.updates:
            return True
        if any(destination in sink_registers for destination, _ in cell.effect.copies):
            return True
    has_update_latch = tracker.in_force is not tracker.values
    return address in sink_registers and (cell.at_once or not has_update_latch)
