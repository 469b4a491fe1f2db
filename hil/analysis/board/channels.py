"""Finds the channels of every chip on a board, so that one reading of the capture serves all."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations

from hil.analysis.board.board import Board, BoardChip, mistake, mistakes_at
from hil.analysis.opening import CaptureFile, Watch
from hil.analysis.subject import lines_of
from hil.errors import InputError
from hil.formats.capture import Capture, Channel
from hil.formats.channel_choice import find_channel, is_same_signal, mapped_by_user
from hil.formats.roles import name_fit
from hil.formats.source import CaptureSource, ChannelSetup, SharedSource, Wanted
from hil.trace.trace import Line, Trace

# The lines that all chips on one bus have in common.
BUS_ROLES = ("scl", "sda", "clk", "mosi", "miso")
# The role of a channel that only an order rule names.
_EDGE_ROLE = "line"
_DISABLED_RULE = "dev.disabled"


class BoardSource:
    """An open capture in which each chip of a board has its channels.

    Attributes:
        chips: The source of each chip, which knows the channel of each role.
        order_channels: The channel for each name that an order rule uses.
        shared: Reads all these channels together.

    Raises:
        InputError: A channel is missing, or it is not clear which chip a channel belongs to.
    """

    def __init__(self, board: Board, capture: Capture, setup: ChannelSetup) -> None:
        self.board = board
        self.capture = capture
        capture.is_for_board = True
        self._setup = setup
        self._mapped = {name: self._mapped_channels(chip) for name, chip in board.chips.items()}
        self.chips = {name: self._chip_source(chip) for name, chip in board.chips.items()}
        for first, second in combinations(board.chips, 2):
            self._require_clear_owners(first, second)
            self._require_distinct(first, second)

        self.order_channels = self._order_channels()
        # A rail that an order rule names switches where its chip says so, so chips come first.
        sources = list(self.chips.values())
        sources += [self._edge_source(name) for name in self.order_channels]
        self.shared = SharedSource(capture, sources, setup)

    def pieces(self) -> Iterator[Trace]:
        """Yield consecutive traces with every line. Each call reads the capture again."""
        return self.shared.pieces()

    def chip_piece(self, name: str, piece: Trace) -> Trace:
        """Return the lines of the chip `name` in one of the `pieces`, named by their roles."""
        return self.shared.lines_of(self.chips[name], piece)

    def order_line(self, name: str, piece: Trace) -> Line:
        """Return the line in one of the `pieces` that an order rule calls `name`."""
        return piece[self.shared.line_name(self.order_channels[name])]

    def _mapped_channels(self, chip: BoardChip) -> dict[str, Channel]:
        with mistakes_at(self.board.path, f"chips.{chip.name}.map"):
            return mapped_by_user(self.capture, lines_of(chip.sheet).roles, chip.channels)

    def _chip_source(self, chip: BoardChip) -> CaptureSource:
        wanted = _without(lines_of(chip.sheet), chip.not_captured)
        unavailable = []
        for name, mapped in self._mapped.items():
            for role, channel in mapped.items():
                may_share = role in self._shared_roles(name, chip.name) and role in wanted.roles
                if name != chip.name and not may_share:
                    unavailable.append(channel)
        wanted = replace(wanted, unavailable=unavailable)

        notes_before = len(self.capture.notes)
        with mistakes_at(self.board.path, f"chips.{chip.name}.map"):
            source = CaptureSource(self.capture, wanted, self._setup_for(wanted, chip.channels))
        self._note_weak_guesses(chip, wanted, source)
        new_notes = self.capture.notes[notes_before:]
        self.capture.notes[notes_before:] = [f"{chip.name}: {note}" for note in new_notes]
        return source

    def _note_weak_guesses(self, chip: BoardChip, wanted: Wanted, source: CaptureSource) -> None:
        """Note each role that a name such as MOTOR_EN got, which may be another part's."""
        for role, channel in source.channels.items():
            if role in chip.channels or role in (*BUS_ROLES, "cs"):
                continue
            pin = wanted.pin(role)
            fit = name_fit(channel, role, pin.name, pin.spellings)
            is_needed = wanted.missing(source.channels.keys() - {role})
            if fit is not None and not fit.is_whole_name and not is_needed:
                self.capture.notes.append(
                    f"took {channel.name} as {role}, by its name; "
                    f"if the capture lacks that pin, give map.{role} = false"
                )

    def _shared_roles(self, first: str, second: str) -> tuple[str, ...]:
        """Return the roles in which two chips may have one channel, as they do on a shared bus."""
        # SPI parts whose frames begin with a device address can share a chip select too.
        if all(self.board.chips[name].sheet.interface.addresses for name in (first, second)):
            return (*BUS_ROLES, "cs")
        return BUS_ROLES

    def _setup_for(self, wanted: Wanted, channels: Mapping[str, str]) -> ChannelSetup:
        """Return the setup for one chip, without the thresholds of roles that it does not have."""
        names = {"", *wanted.roles, *(channel.name.lower() for channel in self.capture.channels)}
        given = self._setup.thresholds
        thresholds = {name: levels for name, levels in given.items() if name in names}
        return replace(self._setup, channels=channels, thresholds=thresholds)

    def _require_clear_owners(self, first: str, second: str) -> None:
        """Refuse a channel that two chips take, unless the file says so or it is their bus."""
        shared_roles = self._shared_roles(first, second)
        for first_role, channel in self.chips[first].channels.items():
            for second_role, other in self.chips[second].channels.items():
                if not is_same_signal(channel, other):
                    continue
                is_shared_bus = first_role == second_role and first_role in shared_roles
                is_mapped = (
                    first_role in self._mapped[first] and second_role in self._mapped[second]
                )
                if not (is_shared_bus or is_mapped):
                    raise mistake(
                        self.board.path,
                        f"chips.{second}.map",
                        f"the channel {channel.name} could be {first_role} of {first} or "
                        f"{second_role} of {second}; map it for the chip that has it, or for both. "
                        f"If {second} has no such channel, give map.{second_role} = false",
                    )

    def _require_distinct(self, first: str, second: str) -> None:
        """Refuse two chips on one bus that would both take the same frames."""
        first_addresses = self.board.chips[first].sheet.interface.addresses
        second_addresses = self.board.chips[second].sheet.interface.addresses
        common = sorted(set(first_addresses) & set(second_addresses))
        if not common:
            return
        buses = {self.board.chips[name].sheet.interface.bus for name in (first, second)}
        if len(buses) > 1:
            return
        if any(self._differ(first, second, role) for role in ("scl", "sda", "clk", "mosi", "cs")):
            return
        if not self._differ(first, second, "en"):
            raise mistake(
                self.board.path,
                f"chips.{second}.address",
                f"{first} and {second} are on one bus, and both answer to 0x{common[0]:02X}; "
                "give each its own address, or map each to its own bus",
            )
        for name in (first, second):
            if _DISABLED_RULE not in self.board.chips[name].waivers:
                raise mistake(
                    self.board.path,
                    f"chips.{name}.waive",
                    f"{first} and {second} differ only in their enables, so each gets the other's "
                    f"frames while it is disabled; waive {_DISABLED_RULE} for both",
                )

    def _differ(self, first: str, second: str, role: str) -> bool:
        """Return whether two chips both have a role, and on different channels."""
        one, other = self.chips[first].channels.get(role), self.chips[second].channels.get(role)
        return one is not None and other is not None and not is_same_signal(one, other)

    def _order_channels(self) -> dict[str, Channel]:
        channels = {}
        for rule in self.board.order:
            for side, happening in (("first", rule.first), ("then", rule.then)):
                if happening.change.is_edge:
                    with mistakes_at(self.board.path, f"order[{rule.number}].{side}"):
                        channels[happening.subject] = self._order_channel(happening.subject)
        return channels

    def _order_channel(self, name: str) -> Channel:
        try:
            return find_channel(self.capture, name)
        except InputError as error:
            if name in self.board.chips:
                raise InputError(f"{error}. For the chip, say up, down, lit or dark") from None
            raise

    def _edge_source(self, name: str) -> CaptureSource:
        wanted = Wanted([_EDGE_ROLE])
        return CaptureSource(self.capture, wanted, self._setup_for(wanted, {_EDGE_ROLE: name}))


def _without(wanted: Wanted, roles: Collection[str]) -> Wanted:
    """Return what a chip wants if `roles` must be given no channel."""

    def infer(trace: Trace) -> dict[str, str]:
        return {role: line for role, line in wanted.infer(trace).items() if role not in roles}

    kept = [role for role in wanted.roles if role not in roles]
    return replace(wanted, roles=kept, infer=infer)


@contextmanager
def opened_board(
    capture: CaptureFile, board: Board, watch: Watch = lambda capture: None
) -> Iterator[BoardSource]:
    """Open a capture for a board. `watch` receives the open capture, to follow the progress."""
    require_no_chip_options(capture)
    with capture.raw(watch) as opened:
        opened.require_rate()
        yield BoardSource(board, opened, capture.channel_setup)


def require_no_chip_options(capture: CaptureFile) -> None:
    """Raise InputError if the capture has options that belong to one chip."""
    for option, given in (("map", capture.channel_setup.channels), ("set", capture.settings)):
        if given:
            raise InputError(
                f"--{option} cannot say which chip it is for; "
                f"give `{option}` under the chip in the board file"
            )
