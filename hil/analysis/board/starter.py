"""Drafts a commented board file from a capture, for `hil board init`.

What the capture leaves open gets a placeholder, which `hil check` refuses. What the capture shows
of the chips is offered in comments, because only the user knows whether that is what was intended.
"""

import json
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, permutations
from pathlib import Path

from hil.analysis import findings
from hil.analysis.board.assigning import Assigner, Slot
from hil.analysis.board.board import Board, BoardChip, Change, Happening, OrderRule
from hil.analysis.board.channels import BUS_ROLES, BoardSource, require_no_chip_options
from hil.analysis.board.file import MOST_CHIPS, MOST_ORDER_RULES, SCHEMA, at_address
from hil.analysis.board.judgement import BoardJudgement
from hil.analysis.board.running import BoardRun
from hil.analysis.judging import Judgement
from hil.analysis.opening import CaptureFile, Watch
from hil.analysis.subject import lines_of
from hil.chips.catalog import Catalog
from hil.chips.datasheet import Datasheet
from hil.chips.pins import PinKind
from hil.errors import InputError
from hil.formats.capture import Capture, Channel
from hil.formats.channel_choice import find_channel, is_same_signal, unused_channels
from hil.text import printable
from hil.trace.quantity import show
from hil.verdict.limit import Limit, Verdict

PLACEHOLDER = '"FILL IN"'
# Our choices of how far an offered limit lies from what was observed.
_CURRENT_MARGIN = 0.1
_DELAY_SHARE = 0.8
_MOST_LISTED = 16


@dataclass(frozen=True)
class Draft:
    """The `text` of a board file, and a line for each thing that the user has `to_do` in it."""

    text: str
    to_do: list[str]


def draft_board(
    capture: CaptureFile,
    chips: Sequence[str],
    path: Path,
    chip_path: Sequence[Path] = (),
    watch: Watch = lambda capture: None,
) -> Draft:
    """Return a board file for a capture. Nothing is written.

    Args:
        capture: A capture of the board.
        chips: Each chip, as PART or as NAME=PART.
        path: Where the file will be.
        chip_path: Folders with the user's own parts.
        watch: Receives the open capture, to follow the progress.
    """
    require_no_chip_options(capture)
    sheets, named = _name_chips(chips, Catalog(chip_path))
    with capture.raw(watch) as opened:
        opened.require_rate()
        slots = Assigner(opened, capture.channel_setup, sheets, named).assign()
        drafter = _Drafter(capture, opened, path, sheets, slots)
        text = "\n".join(drafter.lines(chip_path)) + "\n"
    return Draft(text, drafter.to_do)


def _name_chips(chips: Sequence[str], catalog: Catalog) -> tuple[dict[str, Datasheet], list[str]]:
    """Return the part of each chip by the chip's name, and the names that the user chose."""
    if len(chips) > MOST_CHIPS:
        raise InputError(f"a board has at most {MOST_CHIPS} chips; give --chip less often")
    unnamed = Counter(catalog.datasheet(chip).part for chip in chips if "=" not in chip)
    numbers: Counter[str] = Counter()
    sheets = {}
    named = []
    for chip in chips:
        name, equals, part = chip.rpartition("=")
        sheet = catalog.datasheet(part)
        if equals:
            if not re.fullmatch(r"\w[\w-]*", name):
                raise InputError(
                    f"--chip {chip!r} has no usable name; give one word, like keys={sheet.part}"
                )
            named.append(name)
        elif unnamed[sheet.part] > 1:
            numbers[sheet.part] += 1
            name = f"{sheet.part}_{numbers[sheet.part]}"
        else:
            name = sheet.part
        if name in sheets:
            raise InputError(f"two chips are named {name}; give each its own, as --chip NAME=PART")
        sheets[name] = sheet
    return sheets, named


class _Drafter:
    def __init__(
        self,
        file: CaptureFile,
        capture: Capture,
        path: Path,
        sheets: Mapping[str, Datasheet],
        slots: Sequence[Slot],
    ) -> None:
        self._file = file
        self._capture = capture
        self._path = path
        self._sheets = sheets
        self._slots = {chip: [slot for slot in slots if slot.chip == chip] for chip in sheets}
        self.to_do: list[str] = []

    def lines(self, chip_path: Sequence[Path]) -> Iterator[str]:
        observed = self._observe()
        yield f"# Drafted by `hil board init` from {_string(Path(self._file.name).name)}."
        yield "# Compare each channel with your schematic. To use a commented key, remove its #."
        yield f"schema = {SCHEMA}"
        yield f"name = {_string(self._path.stem)}"
        if chip_path:
            folders = ", ".join(_string(_relative(each, self._path.parent)) for each in chip_path)
            yield f"chip_path = [{folders}]"
        used: list[Channel] = []
        for slot in chain.from_iterable(self._slots.values()):
            for candidate in slot.candidates:
                used += candidate.channels.values()
        if unused := unused_channels(self._capture, used):
            names = [self._spelled(channel) for channel in unused]
            yield f"# Channels that no chip has: {_listing(names)}"

        for chip, sheet in self._sheets.items():
            yield from ("", f"[chips.{_key(chip)}]", f"part = {_string(sheet.part)}")
            for slot in self._slots[chip]:
                yield from self._slot_lines(slot)
            yield "# The settings, with their defaults. Give those that differ on your board."
            for name, setting in sheet.settings.items():
                help_text = " ".join(printable(setting.help).split())
                yield f"# set.{_key(name)} = {_string(setting.default)}  # {help_text}"
            if observed and chip in observed.chips:
                yield from _end_state_lines(observed.chips[chip])
                yield from _waiver_lines(observed.chips[chip])
        if observed:
            yield from _order_lines(observed)

    def _channels(self, chip: str) -> dict[str, Channel]:
        """Return the channels of a chip that are decided."""
        channels: dict[str, Channel] = {}
        for slot in self._slots[chip]:
            if slot.reason:
                channels |= slot.candidates[0].channels
        return channels

    def _missing_roles(self, chip: str) -> Sequence[str]:
        """Return the roles that a chip needs, and for which there is not even a candidate."""
        possible = [role for slot in self._slots[chip] if slot.candidates for role in slot.roles]
        return lines_of(self._sheets[chip]).missing(possible)

    def _slot_lines(self, slot: Slot) -> Iterator[str]:
        for role in slot.roles:
            key = f"map.{_key(role)}"
            choices = [self._spelled(candidate.channels[role]) for candidate in slot.candidates]
            choices = list(dict.fromkeys(choices))
            if slot.reason:
                yield f"{key} = {choices[0]}  # Chosen because {slot.reason}."
            elif len(choices) == 1 and (role in BUS_ROLES or self._differs_by_address(slot)):
                yield f"{key} = {choices[0]}  # Chosen because no other channel fits."
            elif choices:
                advice = (
                    f"choose from {_listing(choices)}, or remove the key if it was not captured"
                )
                yield self._placeholder(slot.chip, key, advice)
            elif role in self._missing_roles(slot.chip):
                yield self._placeholder(
                    slot.chip, key, "no channel has a name or traffic that fits"
                )
            else:
                yield f'# {key} = ""  # No channel was found.'
        if slot is self._slots[slot.chip][0]:
            yield from self._address_lines(slot)

    @staticmethod
    def _differs_by_address(slot: Slot) -> bool:
        return len({candidate.addresses for candidate in slot.candidates}) > 1

    def _address_lines(self, bus: Slot) -> Iterator[str]:
        possible = self._sheets[bus.chip].interface.addresses
        if len(possible) < 2:
            return
        seen = sorted({each.addresses[0] for each in bus.candidates if each.has_traffic})
        choices = _listing([f"0x{address:02X}" for address in seen or possible])
        if bus.reason and seen:
            yield f"address = {choices}  # The traffic goes to this address."
        elif bus.is_open:
            yield self._placeholder(bus.chip, "address", f"choose from {choices}, without quotes")
        else:
            yield f"# address = 0x{possible[0]:02X}  # No traffic was seen. It could be {choices}."

    def _placeholder(self, chip: str, key: str, advice: str) -> str:
        self.to_do.append(f"chips.{chip}.{key}: {advice}")
        return f"{key} = {PLACEHOLDER}  # To do: {advice}."

    def _choice(self, channel: Channel) -> str:
        """Return what finds this channel in a `map`: its name, or else its index."""
        try:
            channel.name.encode()
            if is_same_signal(find_channel(self._capture, channel.name), channel):
                return channel.name
        except (UnicodeError, InputError):
            pass  # TOML cannot hold the name, or several channels have it.
        return str(channel.index)

    def _spelled(self, channel: Channel) -> str:
        return _string(self._choice(channel))

    def _observe(self) -> BoardJudgement | None:
        """Check the chips that have all their channels, with every order rule between two."""
        chips = {}
        for name, sheet in self._sheets.items():
            slots = self._slots[name]
            if any(slot.is_open for slot in slots) or self._missing_roles(name):
                continue
            if slots[0].reason and len(slots[0].candidates[0].addresses) == 1:
                sheet = at_address(sheet, slots[0].candidates[0].addresses[0])
            channels = {role: self._choice(each) for role, each in self._channels(name).items()}
            chips[name] = BoardChip(name, sheet, channels)
        if not chips:
            return None

        starts = [start for chip in chips.values() if (start := _start_of(chip))]
        pairs = list(permutations(starts, 2))[:MOST_ORDER_RULES]
        order = [
            OrderRule(number, first, then, Limit(0, None, "s"))
            for number, (first, then) in enumerate(pairs, 1)
        ]
        board = Board(self._path.stem, self._path, chips, tuple(order))
        is_whole_board = len(chips) == len(self._sheets)
        try:
            source = BoardSource(board, self._capture, self._file.channel_setup)
        except InputError as error:
            if is_whole_board:
                self.to_do.append(str(error))
            return None
        # With a chip left out, another might guess one of its channels, and then show wrong values.
        has_guessed = any(
            source.chips[name].channels.keys() != chip.channels.keys()
            for name, chip in chips.items()
        )
        if has_guessed and not is_whole_board:
            return None
        return BoardRun(source).result()


def _start_of(chip: BoardChip) -> Happening | None:
    """Return the event that best says that a chip has started, if it has one."""
    if chip.sheet.roles_of(PinKind.RAIL):
        return Happening(chip.name, Change.UP)
    if chip.sheet.sinks:
        return Happening(chip.name, Change.LIT)
    if chip.sheet.roles_of(PinKind.ENABLE):
        return Happening(chip.name, Change.UP)
    return None


def _end_state_lines(result: Judgement) -> Iterator[str]:
    if len(result.devices) != 1:
        return
    device = result.devices[0]
    lines = []
    for name, value in device.get("registers", {}).items():
        if value is not None and name in result.datasheet.registers:
            lines.append(f"# expect.registers.{_key(name)} = 0x{value:02X}")
    for sink, milliamps in device.get("current_ma", {}).items():
        if milliamps is not None:
            low = f"{milliamps * (1 - _CURRENT_MARGIN):.3g} mA"
            high = f"{milliamps * (1 + _CURRENT_MARGIN):.3g} mA"
            lines.append(f'# expect.current.{_key(sink)} = {{ min = "{low}", max = "{high}" }}')
    if lines:
        margin = show(_CURRENT_MARGIN, "%")
        yield f"# The state at the capture's end, with default settings. Currents have ±{margin}."
        yield from lines


def _waiver_lines(result: Judgement) -> Iterator[str]:
    failed = [tally for tally in findings.problems(result) if tally.verdict is Verdict.FAIL]
    if failed:
        yield "# The capture fails these rules. To accept a failure, give a reason."
    for tally in failed:
        problem = " ".join(printable(findings.what_went_wrong(tally)).split())
        yield f'# waive.{_string(tally.rule.id)} = ""  # {problem}'


def _order_lines(observed: BoardJudgement) -> Iterator[str]:
    """Offer a rule for each chip that starts after another, with the nearest such chip."""
    delays = []
    for result in observed.order:
        shortest = result.tally.worst
        if result.tally.verdict is Verdict.PASS and shortest and shortest.value:
            # Without its uncertainty, the delay gives a limit that this capture surely meets.
            delays.append((max(shortest.value - shortest.spread, 0), result.rule))
    offered = set()
    for delay, rule in sorted(delays, key=lambda pair: pair[0]):
        if rule.then in offered:
            continue
        offered.add(rule.then)
        yield from (
            "",
            f"# In the capture, this delay is at least {show(delay, 's', 3)}.",
            "# [[order]]",
        )
        yield f"# first = {_string(str(rule.first))}"
        yield f"# then = {_string(str(rule.then))}"
        yield f"# min = {_string(show(delay * _DELAY_SHARE, 's', 2))}"


def _string(text: str) -> str:
    """Return text as a TOML string on one line, with an escape for each control code."""
    # JSON's escapes are also TOML's.
    quoted = json.dumps(text.encode(errors="replace").decode(), ensure_ascii=False)
    return "".join(each if printable(each) == each else f"\\u{ord(each):04x}" for each in quoted)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _string(name)


def _listing(texts: Sequence[str]) -> str:
    listed = ", ".join(texts[:_MOST_LISTED])
    if len(texts) > _MOST_LISTED:
        listed += f" and {len(texts) - _MOST_LISTED} more"
    return listed


def _relative(folder: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(folder.resolve(), start.resolve())).as_posix()
    except ValueError:  # On Windows, the two may be on different drives.
        return folder.resolve().as_posix()
