"""A frame's accesses in words, for any part."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator, Mapping

    from .register_map import FieldSpec
    from .register_tracker import FrameResult, RegisterTracker


def describe_frame(
    follower: "RegisterTracker", account: "FrameResult", full_scale: float
) -> "Iterator[tuple[int, bool, str]]":
    """For each command and access of the frame just taken: its place, whether it is a read, and its words."""
    register_map, lines = (
        follower.map,
        [(place, False, "command " + name) for place, name in account.commands],
    )
    last = {address: place for place, address, _, _ in account.accesses}
    for place, address, value, read in account.accesses:
        values, meanings = dict(follower.values), []
        values[address] = value
        for field in sorted(follower.fields_in[address], key=lambda field: -field.bits[0][1]):
            if all(
                last.get(other, place) <= place or other == address for other, _, _ in field.bits
            ):
                meanings += _meaning(follower, field, values)
        cell = register_map.cells[address]
        effect = cell.effect
        for sink in register_map.outputs if last[address] == place else ():
            bearing = register_map.registers_of(sink)
            moved = effect and (effect.updates or any(to in bearing for to, _ in effect.copies))
            if moved or (
                address in bearing and (cell.at_once or follower.in_force is follower.values)
            ):
                meanings += _current(sink, register_map.share(sink, follower.in_force), full_scale)
        text = "%s%s = 0x%02X" % ("read " * read, register_map.name(address), value)
        lines.append((place, read, text + ": " * bool(meanings) + ", ".join(meanings)))
    return iter(sorted(lines))


def _meaning(
    follower: "RegisterTracker", field: "FieldSpec", values: "Mapping[int, int]"
) -> "list[str]":
    number = follower.map.number(field, values)
    if number is None:
        return []
    return [
        "%s %s"
        % (field.name, field.codes.get(number, "code %d" % number) if field.codes else number)
    ]


def _current(sink: str, share: "float | None", full_scale: float) -> "list[str]":
    if share is None:
        return []
    return ["%s %s" % (sink, "%.2f mA" % (share * full_scale * 1e3) if share else "off")]
