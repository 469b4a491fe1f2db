"""A capture as logic lines named by role: mapped or inferred, switched from volts, and deglitched."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from hil.errors import InputError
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
from hil.formats.roles import is_telling
from hil.formats.sigrok import SigrokSession
from hil.text import plural
from hil.trace.deglitch import deglitched
from hil.trace.quantity import show
from hil.trace.streams import abreast
from hil.trace.trace import Trace, join, regroup

if TYPE_CHECKING:
    from hil.formats.thresholding import Switch

# Enough edges for numpy to run at speed, and few enough to stay in the cache.
PIECE_EDGES = 100_000
_SURVEYED_CHANNELS, _SURVEYED_EDGES = 32, 200_000


@dataclass(frozen=True)
class ChannelSetup:
    """How the user asked for a capture to be read. `thresholds` are by role or channel, or under "" for all."""

    channels: Mapping[str, str] = field(default_factory=dict)
    rate: float | None = None
    width: int | None = None
    thresholds: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    deglitch: float = 0.0


@dataclass(frozen=True)
class Wanted:
    """The roles that can be used, those that a set of them lacks, and how to tell them from traffic.

    `infer` gets lines named by their role or else by "#" and their index, and returns the line for each new role.
    `pins` holds what is known of the part's pin for each role.
    """

    roles: Sequence[str]
    missing: Callable[[Collection[str]], Sequence[str]] = lambda present: ()
    infer: Callable[[Trace], Mapping[str, str]] = lambda trace: {}
    rail_up: float = 0.9
    pins: Mapping[str, PinHints] = field(default_factory=dict)

    def pin(self, role: str) -> PinHints:
        """Return what is known of a role's pin. With no part, only the role itself can tell."""
        return self.pins.get(role) or PinHints(is_rail=role in RELEASED_RAILS)


class CaptureSource:
    """`channels` gives each role's channel. Making one reads the capture's start if a role must be inferred."""

    def __init__(self, capture: Capture, wanted: Wanted, reading: ChannelSetup) -> None:
        self.capture = capture
        capture.part_roles = tuple(wanted.roles)
        self._wanted = wanted
        self._reading = reading
        self._switches: dict[tuple[Channel, bool, tuple[float, ...]], Switch] = {}
        mapped = mapped_by_user(capture, wanted.roles, reading.channels)
        if reading.deglitch:
            capture.require_rate()
        known = {"", *wanted.roles, *(channel.name.lower() for channel in capture.channels)}
        for name in reading.thresholds:
            if name not in known:
                raise capture.refuse(
                    f"--threshold names {name}, which is neither a role nor one of its channels"
                )
        pins = {role: wanted.pin(role) for role in wanted.roles}
        self.channels = NameMatcher(capture, pins, mapped, self._survey).match()
        if wanted.missing(self.channels):
            self._infer()
        self._compare_with_hints()
        volts = {channel.name: channel for channel in capture.channels if channel.analog}
        for role in {"scl", "sda"} & set(self.channels):
            self.channels[role] = volts.get(
                self.channels[role].name + AS_VOLTS, self.channels[role]
            )

    @property
    def unused(self) -> list[Channel]:
        """The capture's channels that have no role."""
        return unused_channels(self.capture, self.channels)

    @property
    def channel_setup(self) -> ChannelSetup:
        """How the user asked for the capture to be read."""
        return self._reading

    @property
    def volts_ending(self) -> str:
        """What a conversion adds to a line's name, for the channel that keeps its volts."""
        return AS_RAW_VOLTS if self._reading.thresholds or self._reading.deglitch else AS_VOLTS

    @property
    def is_plain_session(self) -> bool:
        """Whether PulseView would show the file itself just as it is read here."""
        names = [channel.name for channel in self.capture.channels]
        unchanged = not (
            self._reading.rate
            or self._reading.deglitch
            or any(c.analog for c in self.channels.values())
        )
        return (
            isinstance(self.capture, SigrokSession) and unchanged and len(set(names)) == len(names)
        )

    def pieces(self) -> Iterator[Trace]:
        """Consecutive traces from tick 0, with lines named by role. Each call reads the capture again."""
        self._note_unused_thresholds()
        pieces = self._read(self.channels)
        if not self._reading.deglitch:
            yield from pieces
            return
        removed: Counter[str] = Counter()
        yield from deglitched(pieces, self.capture.timebase.ticks(self._reading.deglitch), removed)
        each = ", ".join(f"{count:,} on {name}" for name, count in removed.items() if count)
        shorter = (
            f"{plural(removed.total(), 'pulse')} shorter than {show(self._reading.deglitch, 's')}"
        )
        self.capture.note(f"--deglitch removed {shorter}" + (f" ({each})" if each else ""))

    def _read(self, channels: Mapping[str, Channel]) -> Iterator[Trace]:
        logic = {name: channel for name, channel in channels.items() if not channel.analog}
        streams = [
            self._switch(name, channel).pieces(name)
            for name, channel in channels.items()
            if channel.analog
        ]
        streams += [regroup(self.capture.logic(logic), PIECE_EDGES)] if logic else []

        def doubt_ending(name: str) -> None:
            self.capture.mark_uncertain(
                f"{channels[name].name} ends early, while other channels still move"
            )

        return (piece.only(channels) for piece in abreast(streams, doubt_ending))

    def _switch(self, name: str, channel: Channel) -> "Switch":
        from hil.formats.thresholding import Switch

        is_rail, given = self._wanted.pin(name).is_rail, self._reading.thresholds
        chosen = (
            given.get(name)
            or given.get(channel.name.lower())
            or (() if is_rail else given.get("", ()))
        )
        if (channel, is_rail, chosen) not in self._switches:
            rail_up = self._wanted.rail_up if is_rail else None
            self._switches[channel, is_rail, chosen] = Switch(
                self.capture, channel, chosen, rail_up
            )
        if not name.startswith("#"):
            self._switches[channel, is_rail, chosen].tell()
        return self._switches[channel, is_rail, chosen]

    def _note_unused_thresholds(self) -> None:
        analog = {role: channel for role, channel in self.channels.items() if channel.analog}
        used = {*analog, *(channel.name.lower() for channel in analog.values())}
        if not all(self._wanted.pin(role).is_rail for role in analog):
            used.add("")
        for name in self._reading.thresholds:
            if name not in used:
                option = f"--threshold {name}=" if name else "--threshold"
                self.capture.note(
                    f"{option} has no effect, as it applies to no analog line that is read"
                )

    @contextmanager
    def _surveying(self) -> Iterator[None]:
        """Forget the doubts about channels that are only looked at. Those of a used channel come up again."""
        doubts = list(self.capture.uncertainties)
        yield
        self.capture.uncertainties[:] = doubts

    def _survey(self, channels: Sequence[Channel]) -> dict[Channel, Activity]:
        named = {f"#{place}": channel for place, channel in enumerate(channels)}
        with self._surveying():
            activities = survey(self._read(named))
        return {channel: activities[name] for name, channel in named.items()}

    def _infer(self) -> None:
        """Find the missing roles from the first traffic on the channels whose names say nothing."""
        free = self._free_channels()
        surveyed = {f"#{place}": channel for place, channel in enumerate(free[:_SURVEYED_CHANNELS])}
        if not surveyed:
            raise self._cannot_tell("none")
        sample = self._first_traffic({**self.channels, **surveyed})
        if len(free) <= _SURVEYED_CHANNELS:
            nameless = {name: each for name, each in surveyed.items() if not is_telling(each)}
            moving = {name: each for name, each in nameless.items() if len(sample[name].edges)}
            if self._infer_from_traffic(sample, moving) or self._infer_with_hints(sample, moving):
                return
        choices = ", ".join(
            f"{each.name} ({plural(len(sample[name].edges), 'edge')})"
            for name, each in surveyed.items()
        )
        if len(free) > len(surveyed):
            choices += f" and {len(free) - len(surveyed)} more"
        raise self._cannot_tell(choices)

    def _free_channels(self) -> list[Channel]:
        logic = [channel for channel in self.capture.channels if not channel.analog]
        twins = {channel.name + ending for channel in logic for ending in (AS_VOLTS, AS_RAW_VOLTS)}
        return [
            channel
            for channel in self.unused
            if not channel.part_of_bus and channel.name not in twins
        ]

    def _first_traffic(self, channels: Mapping[str, Channel]) -> Trace:
        pieces: list[Trace] = []
        edges = 0
        with self._surveying():
            for piece in self._read(channels):
                pieces.append(piece.without_samples())
                edges += piece.edge_count
                if edges > _SURVEYED_EDGES:
                    break
        return join(pieces)

    def _inferred(
        self, sample: Trace, moving: Mapping[str, Channel], given: Mapping[str, str]
    ) -> dict[str, Channel]:
        """Return the roles that the traffic shows, or none if some are still missing.

        `moving` are the lines of `sample` to choose from, and `given` names those whose role is taken as known.
        """
        lines = {
            name: sample[name] for name in (*self.channels, *moving) if name not in given.values()
        }
        lines |= {role: sample[name] for role, name in given.items()}
        found = {**given, **self._wanted.infer(replace(sample, lines=lines))}
        roles = {role: moving[name] for role, name in found.items()}
        return {} if self._wanted.missing({**self.channels, **roles}) else roles

    def _infer_from_traffic(self, sample: Trace, moving: Mapping[str, Channel]) -> bool:
        roles = self._inferred(sample, moving, given={})
        if roles:
            self.channels |= roles
            self.capture.note(f"roles inferred from the traffic: {_assignments(roles)}")
        return bool(roles)

    def _infer_with_hints(self, sample: Trace, moving: Mapping[str, Channel]) -> bool:
        """Use the roles that the file stores, if one of them leads the traffic to confirm the others."""
        names = {channel: name for name, channel in moving.items()}
        hints = {
            role: each
            for role, each in self._hints().items()
            if role not in self.channels and each in names
        }
        for role, channel in hints.items():
            roles = self._inferred(sample, moving, given={role: names[channel]})
            merged = hints | roles
            is_confirmed = len(roles) > 1 and hints.items() <= merged.items()
            if is_confirmed and len(set(merged.values())) == len(merged):
                self.channels |= merged
                self.capture.note(
                    f"roles taken from the analyzer settings in the file: {_assignments(merged)}"
                )
                return True
        return False

    def _hints(self) -> dict[str, Channel]:
        return {
            role: channel
            for role, channel in self.capture.role_hints.items()
            if role in self._wanted.roles
        }

    def _compare_with_hints(self) -> None:
        others = {
            role: channel
            for role, channel in self._hints().items()
            if self.channels.get(role) != channel
        }
        if others:
            self.capture.note(
                f"the analyzer settings in the file say {_assignments(others)}, which is not followed"
            )

    def _cannot_tell(self, choices: str) -> InputError:
        absent = self._wanted.missing(self.channels)
        options = " ".join(f"--map {role}=CHANNEL" for role in absent)
        problem = f"cannot tell which channel is {' or '.join(absent)}. Add {options}; to choose from: {choices}"
        if hints := self._hints():
            problem += (
                f". The analyzer settings in the file say {_assignments(hints)}, but may be stale"
            )
        return self.capture.refuse(problem)


def _assignments(channels: Mapping[str, Channel]) -> str:
    return ", ".join(f"{role}={channel.name}" for role, channel in channels.items())
