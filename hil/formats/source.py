"""A capture as logic lines named by role: mapped or inferred, switched from volts, and deglitched."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hil.formats.capture import Capture, Channel
from hil.formats.roles import is_telling, mapped
from hil.formats.sigrok import SigrokSession
from hil.trace import analog
from hil.trace.deglitch import deglitched
from hil.trace.quantity import plural, show
from hil.trace.trace import Line, Trace, join, regroup

# Enough edges for numpy to run at speed, and few enough to stay in the cache.
PIECE_EDGES = 100_000
_SURVEYED_CHANNELS, _SURVEYED_EDGES = 32, 200_000
RAILS = ("avdd", "vgh", "vgl")


@dataclass(frozen=True)
class Reading:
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
    """

    roles: Sequence[str]
    missing: Callable[[Collection[str]], Sequence[str]] = lambda present: ()
    infer: Callable[[Trace], Mapping[str, str]] = lambda trace: {}
    rail_up: float = 0.9


class Source:
    """`channels` gives each role's channel. Making one reads the capture's start if a role must be inferred."""

    def __init__(self, capture: Capture, wanted: Wanted, reading: Reading) -> None:
        self.capture = capture
        self._wanted = wanted
        self._reading = reading
        self._switched: dict[tuple[Channel, bool], tuple[Line, int]] = {}
        self.channels = mapped(capture, wanted.roles, reading.channels)
        if reading.deglitch:
            capture.require_rate()
        known = {"", *wanted.roles, *(channel.name.lower() for channel in capture.channels)}
        for stranger in set(reading.thresholds) - known:
            raise capture.refuse(f"--threshold names {stranger}, which is neither a role nor one of its channels")
        if wanted.missing(self.channels):
            self._infer()

    @property
    def is_plain_session(self) -> bool:
        """Whether PulseView would show the file itself just as it is read here."""
        names = [channel.name for channel in self.capture.channels]
        unchanged = not (self._reading.rate or self._reading.deglitch or any(c.analog for c in self.channels.values()))
        return isinstance(self.capture, SigrokSession) and unchanged and len(set(names)) == len(names)

    def pieces(self) -> Iterator[Trace]:
        """Consecutive traces from tick 0, with lines named by role. Each call reads the capture again."""
        pieces = self._read(self.channels)
        if not self._reading.deglitch:
            yield from pieces
            return
        removed: Counter[str] = Counter()
        yield from deglitched(pieces, self.capture.timebase.ticks(self._reading.deglitch), removed)
        each = ", ".join(f"{count:,} on {name}" for name, count in removed.items() if count)
        shorter = f"{plural(removed.total(), 'pulse')} shorter than {show(self._reading.deglitch, 's')}"
        self.capture.note(f"--deglitch removed {shorter}" + (f" ({each})" if each else ""))

    def _read(self, channels: Mapping[str, Channel]) -> Iterator[Trace]:
        logic = {name: channel for name, channel in channels.items() if not channel.analog}
        switched = {name: self._switch(name, channel) for name, channel in channels.items() if channel.analog}
        if logic:
            pieces = regroup(self.capture.logic(logic), PIECE_EDGES)
        else:
            pieces = iter([Trace({}, 0, max(end for _, end in switched.values()), self.capture.timebase)])
        for piece in pieces:
            lines = {
                **piece.lines,
                **{name: line.between(piece.start, piece.end) for name, (line, _) in switched.items()},
            }
            yield replace(piece, lines={name: lines[name] for name in channels})

    def _switch(self, name: str, channel: Channel) -> tuple[Line, int]:
        """Logic switches at 30 % and 70 % of its swing; a rail, by its magnitude, where it counts as up."""
        is_rail, given = name in RAILS, self._reading.thresholds
        if (channel, is_rail) in self._switched:
            return self._switched[channel, is_rail]

        def volts() -> analog.Volts:
            return ((ticks, np.abs(values) if is_rail else values) for ticks, values in self.capture.volts(channel))

        levels = analog.find_levels(volts())
        chosen = given.get(name) or given.get(channel.name.lower()) or (None if is_rail else given.get(""))
        if chosen:
            chosen = tuple(sorted(map(abs, chosen))) if is_rail else chosen
            room = max(min(chosen[0] - levels.low, levels.high - chosen[0]) / 4, 0) if len(chosen) == 1 else 0
            lower, upper = chosen[0] - room, chosen[-1] + (0 if is_rail else room)
        elif not levels.moves:
            lower, upper = levels.steady_thresholds()
        elif is_rail:
            lower, upper = (self._wanted.rail_up - 0.1) * levels.high, self._wanted.rail_up * levels.high
        else:
            lower, upper = levels.at(0.3), levels.at(0.7)
        line, end = analog.switched(volts(), lower, upper, at_arrival=is_rail)
        if not end:
            raise self.capture.refuse(f"{channel.name} holds no samples. Record it again")
        if chosen and not is_rail:
            line = Line(line.initial, line.edges)  # Slopes between other levels than 30 % and 70 % prove nothing.
        how = (
            f"switches at {show(lower, 'V', 3)} and {show(upper, 'V', 3)}"
            if np.isfinite(lower)
            else f"stays near {show(levels.high, 'V', 2)}"
        )
        if not name.startswith("#"):
            unjudged = ", so its slopes and levels are not judged" if chosen and not is_rail else ""
            self.capture.note(f"{channel.name} {how}{unjudged}")
            self._switched[channel, is_rail] = line, end
        return line, end

    def _infer(self) -> None:
        capture = self.capture
        free = [each for each in capture.channels if each not in self.channels.values() and not each.part_of_bus]
        surveyed = {f"#{place}": channel for place, channel in enumerate(free[:_SURVEYED_CHANNELS])}
        seen: list[Trace] = []
        for piece in self._read({**self.channels, **surveyed}) if surveyed else ():
            seen.append(piece)
            if sum(each.edge_count for each in seen) > _SURVEYED_EDGES:
                break
        sample = join(seen) if seen else None
        capture.doubts.clear()
        if sample and len(free) <= _SURVEYED_CHANNELS:
            nameless = [name for name, each in surveyed.items() if len(sample[name].edges) and not is_telling(each)]
            inferred = {
                role: surveyed[name]
                for role, name in self._wanted.infer(sample.only([*self.channels, *nameless])).items()
            }
            if inferred and not self._wanted.missing({**self.channels, **inferred}):
                self.channels |= inferred
                capture.note(
                    f"roles inferred from the traffic: {', '.join(f'{role}={c.name}' for role, c in inferred.items())}"
                )
                return
        absent = self._wanted.missing(self.channels)
        activity = ", ".join(
            f"{c.name} ({plural(len(sample[name].edges), 'edge')})" for name, c in surveyed.items() if sample
        )
        more = f" and {len(free) - len(surveyed)} more" if len(free) > len(surveyed) else ""
        options = " ".join(f"--map {role}=CHANNEL" for role in absent)
        choices = (activity or "none") + more
        raise capture.refuse(
            f"cannot tell which channel is {' or '.join(absent)}. Add {options}; to choose from: {choices}"
        )
