"""Presents an open capture as logic lines that are named by role, such as "scl" and "sda".

This is the step between the file readers and the bus decoders. It chooses a channel for each role
(`channel_choice`, then `role_inference`), turns analog channels into logic (`thresholding`), and
removes glitches if the user asked for that.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from hil.formats.activity import Activity, survey
from hil.formats.capture import Capture, Channel
from hil.formats.channel_choice import (
    AS_RAW_VOLTS,
    AS_VOLTS,
    NameMatcher,
    PinHints,
    mapped_by_user,
    unused_channels,
)
from hil.formats.released_roles import RELEASED_RAILS
from hil.formats.role_inference import RoleInference
from hil.formats.roles import role_of
from hil.formats.sigrok import SigrokSession
from hil.text import plural
from hil.trace.deglitch import deglitched
from hil.trace.quantity import show
from hil.trace.streams import merge_streams
from hil.trace.trace import Trace, join, regroup

if TYPE_CHECKING:
    from hil.formats.thresholding import Thresholder

# Enough edges for numpy to run at speed, and few enough to stay in the cache.
PIECE_EDGES = 100_000
# Our assumption of how many edges at the start of a capture are enough to recognise a bus.
_EDGES_FOR_INFERENCE = 200_000
# The key in `ChannelSetup.thresholds` that stands for every analog line except the rails.
_ALL_LINES = ""


@dataclass(frozen=True)
class ChannelSetup:
    """How the user asked for a capture to be read.

    Attributes:
        channels: The name or index of the channel for each role, from `--map`.
        rate: The sample rate in hertz, which overrides the one in the file.
        width: The bytes per sample, if the file is bare samples.
        thresholds: One or two voltages at which an analog line switches. The key is a role, a
            channel name in lower case, or "" for all lines.
        deglitch: Pulses shorter than this many seconds are removed.
    """

    channels: Mapping[str, str] = field(default_factory=dict)
    rate: float | None = None
    width: int | None = None
    thresholds: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    deglitch: float = 0.0


@dataclass(frozen=True)
class Wanted:
    """The lines that a bus or a chip needs from a capture.

    Attributes:
        roles: Every role that can be used, the most important first.
        missing: Takes the roles that have a channel, and returns the roles that are still needed.
        infer: Recognises roles by their traffic. It takes a trace whose lines are named by role,
            or "#0", "#1" and so on if they have none. It returns the line for each new role.
        rail_up: The share of its final voltage at which a rail counts as up.
        pins: What is known of the part's pin for each role.
        unavailable: Channels that belong to another chip, and so are never guessed for a role.
    """

    roles: Sequence[str]
    missing: Callable[[Collection[str]], Sequence[str]] = lambda present: ()
    infer: Callable[[Trace], Mapping[str, str]] = lambda trace: {}
    rail_up: float = 0.9
    pins: Mapping[str, PinHints] = field(default_factory=dict)
    unavailable: Sequence[Channel] = ()

    def pin(self, role: str) -> PinHints:
        """Return what is known of a role's pin. Without a part, that follows from the role."""
        return self.pins.get(role) or PinHints(is_rail=role in RELEASED_RAILS)


class CaptureSource:
    """A capture whose channels have been given roles. Call `pieces` to read it.

    The constructor reads from the capture only if the channel names do not settle the roles.

    Attributes:
        capture: The open capture, which collects the notes for the user.
        channel_setup: How the user asked for the capture to be read.
        channels: The channel of each role that has one.

    Raises:
        InputError: A needed role has no channel, or the setup does not fit the capture.
    """

    def __init__(self, capture: Capture, wanted: Wanted, channel_setup: ChannelSetup) -> None:
        self.capture = capture
        self.channel_setup = channel_setup
        self._wanted = wanted
        # Making a thresholder takes a pass through the channel, so each is kept for reuse.
        self._thresholders: dict[tuple[Channel, bool, tuple[float, ...]], Thresholder] = {}
        capture.part_roles = tuple(wanted.roles)

        mapped = mapped_by_user(capture, wanted.roles, channel_setup.channels)
        if channel_setup.deglitch:
            capture.require_rate()
        self._check_threshold_names()
        self.channels = self._assign_roles(mapped)
        self._prefer_volts_for_i2c()

    @property
    def unused(self) -> list[Channel]:
        """The capture's channels that have no role."""
        return unused_channels(self.capture, self.channels.values())

    @property
    def volts_ending(self) -> str:
        """The suffix that `hil convert` adds to a line's name, for the channel with its volts."""
        if self.channel_setup.thresholds or self.channel_setup.deglitch:
            return AS_RAW_VOLTS
        return AS_VOLTS

    @property
    def is_plain_session(self) -> bool:
        """Whether PulseView would show the file itself just as it is read here."""
        if not isinstance(self.capture, SigrokSession):
            return False
        if self.channel_setup.rate or self.channel_setup.deglitch:
            return False
        if any(channel.analog for channel in self.channels.values()):
            return False
        names = [channel.name for channel in self.capture.channels]
        return len(set(names)) == len(names)

    def pieces(self) -> Iterator[Trace]:
        """Yield consecutive traces from tick 0. Each call reads the capture again."""
        self._note_unused_thresholds()
        pieces = self._read(self.channels)
        if self.channel_setup.deglitch:
            pieces = self._without_glitches(pieces)
        yield from pieces

    def _check_threshold_names(self) -> None:
        channel_names = [channel.name.lower() for channel in self.capture.channels]
        known = {_ALL_LINES, *self._wanted.roles, *channel_names}
        for name in self.channel_setup.thresholds:
            if name not in known:
                raise self.capture.refuse(
                    f"--threshold names {name}, which is neither a role nor one of its channels"
                )

    def _assign_roles(self, mapped: Mapping[str, Channel]) -> dict[str, Channel]:
        """Add to the roles that the user mapped: first by name, and then by traffic."""
        pins = {role: self._wanted.pin(role) for role in self._wanted.roles}
        channels = NameMatcher(
            self.capture, pins, mapped, self._survey, self._wanted.unavailable
        ).match()
        inference = RoleInference(self.capture, self._wanted, assigned=channels)
        if self._wanted.missing(channels):
            channels = channels | inference.infer(self.read_start)
        inference.note_ignored_hints(channels)
        return channels

    def _prefer_volts_for_i2c(self) -> None:
        """Use the analog copies of SCL and SDA in a converted capture, to judge their slopes."""
        analog = {channel.name: channel for channel in self.capture.channels if channel.analog}
        for role in ("scl", "sda"):
            if channel := self.channels.get(role):
                self.channels[role] = analog.get(channel.name + AS_VOLTS, channel)

    def _without_glitches(self, pieces: Iterable[Trace]) -> Iterator[Trace]:
        seconds = self.channel_setup.deglitch
        removed: Counter[str] = Counter()
        yield from deglitched(pieces, self.capture.timebase.ticks(seconds), removed)

        pulses = plural(removed.total(), "pulse")
        note = f"--deglitch removed {pulses} shorter than {show(seconds, 's')}"
        per_line = [f"{count:,} on {self._label(name)}" for name, count in removed.items() if count]
        if per_line:
            note += f" ({', '.join(per_line)})"
        self.capture.note(note)

    def _label(self, line: str) -> str:
        """Return what a note calls a line."""
        return line

    def _read(self, channels: Mapping[str, Channel]) -> Iterator[Trace]:
        """Read logic and analog channels together, as lines under the given names."""
        streams = []
        logic_channels = {}
        for name, channel in channels.items():
            if channel.analog:
                streams.append(self._thresholder(name, channel).pieces(name))
            else:
                logic_channels[name] = channel
        if logic_channels:
            streams.append(regroup(self.capture.logic(logic_channels), PIECE_EDGES))

        def report_early_end(name: str) -> None:
            self.capture.mark_uncertain(
                f"{channels[name].name} ends early, while other channels still move"
            )

        # `only` puts the lines back into the order of `channels`.
        return (piece.only(channels) for piece in merge_streams(streams, report_early_end))

    def _thresholder(self, name: str, channel: Channel) -> "Thresholder":
        # Imported here, so that a capture with only logic channels opens sooner.
        from hil.formats.thresholding import Thresholder

        is_rail = self._wanted.pin(name).is_rail
        given = self.channel_setup.thresholds
        thresholds = given.get(name) or given.get(channel.name.lower(), ())
        if not thresholds and not is_rail:
            thresholds = given.get(_ALL_LINES, ())

        key = (channel, is_rail, thresholds)
        if key not in self._thresholders:
            rail_up = self._wanted.rail_up if is_rail else None
            self._thresholders[key] = Thresholder(self.capture, channel, thresholds, rail_up)
        thresholder = self._thresholders[key]
        has_role = not name.startswith("#")
        if has_role:
            thresholder.add_notes()
        return thresholder

    def _note_unused_thresholds(self) -> None:
        used = set()
        for role, channel in self.channels.items():
            if not channel.analog:
                continue
            used |= {role_of(role), channel.name.lower()}
            if not self._wanted.pin(role).is_rail:
                used.add(_ALL_LINES)
        for name in self.channel_setup.thresholds:
            if name not in used:
                option = f"--threshold {name}=" if name else "--threshold"
                self.capture.note(
                    f"{option} has no effect, as it applies to no analog line that is read"
                )

    @contextmanager
    def _ignoring_uncertainties(self) -> Iterator[None]:
        """Forget the uncertainties that come up while channels are only inspected.

        If such a channel gets a role, its uncertainties come up again when it is read.
        """
        before = list(self.capture.uncertainties)
        yield
        self.capture.uncertainties[:] = before

    def _survey(self, channels: Sequence[Channel]) -> dict[Channel, Activity]:
        """Read whole channels, and return how each of them moves."""
        named = {f"#{index}": channel for index, channel in enumerate(channels)}
        with self._ignoring_uncertainties():
            activities = survey(self._read(named))
        return {channel: activities[name] for name, channel in named.items()}

    def read_start(self, channels: Mapping[str, Channel]) -> Trace:
        """Return enough of the start of some channels to recognise their traffic."""
        pieces: list[Trace] = []
        edge_count = 0
        with self._ignoring_uncertainties():
            for piece in self._read(channels):
                pieces.append(piece.without_samples())
                edge_count += piece.edge_count
                if edge_count > _EDGES_FOR_INFERENCE:
                    break
        return join(pieces)


class SharedSource(CaptureSource):
    """Reads the channels of several sources of one capture together, each channel only once.

    A line is named for the role that it has in the first source that uses it. If that name is
    taken, it gets a number, as in "en#3". `lines_of` gives a source its own names back.

    Raises:
        InputError: A threshold is given for a name that no source has.
    """

    def __init__(
        self, capture: Capture, sources: Sequence[CaptureSource], channel_setup: ChannelSetup
    ) -> None:
        self.capture = capture
        self.channel_setup = channel_setup
        self.channels = {}
        self._owners: dict[str, CaptureSource] = {}
        self._line_names: dict[tuple[int, bool], str] = {}
        pins = {}
        for source in sources:
            for role, channel in source.channels.items():
                if (channel.index, channel.analog) in self._line_names:
                    continue
                name = f"{role}#{len(self.channels)}" if role in self.channels else role
                self.channels[name] = channel
                self._owners[name] = source
                self._line_names[channel.index, channel.analog] = name
                pins[name] = source._wanted.pin(role)

        roles = [role for source in sources for role in source._wanted.roles]
        self._wanted = Wanted(roles, pins=pins)
        capture.part_roles = tuple(roles)
        self._check_threshold_names()

    def line_name(self, channel: Channel) -> str:
        """Return the name that a channel of one of the sources has in the `pieces`."""
        return self._line_names[channel.index, channel.analog]

    def lines_of(self, source: CaptureSource, piece: Trace) -> Trace:
        """Return the lines of one source in one of the `pieces`, named by that source's roles."""
        lines = {role: piece[self.line_name(channel)] for role, channel in source.channels.items()}
        return replace(piece, lines=lines)

    def _label(self, line: str) -> str:
        return self.channels[line].name  # A role does not say which chip it belongs to.

    def _thresholder(self, name: str, channel: Channel) -> "Thresholder":
        return self._owners[name]._thresholder(role_of(name), channel)
