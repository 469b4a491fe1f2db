"""Finds the channels of the roles that no channel name gave away, from the traffic on them.

`source.CaptureSource` calls this after `channel_choice` has matched what it can by name. For
example, channels called D0 and D1 turn out to be SCL and SDA because they carry I2C frames.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from hil.errors import InputError
from hil.formats.capture import Capture, Channel
from hil.formats.channel_choice import AS_RAW_VOLTS, AS_VOLTS, unused_channels
from hil.formats.roles import suggests_a_role
from hil.text import plural
from hil.trace.trace import Trace

if TYPE_CHECKING:
    from hil.formats.source import Wanted

# Our assumption. Among more channels than this, a match could too easily be chance.
_MAX_CANDIDATES = 32


class RoleInference:
    """Completes an assignment of roles to channels.

    A candidate is a channel that has no role yet. In traces, candidates are named "#0", "#1" and
    so on. A hint is a role that the analyzer settings in the file give to a channel.

    Args:
        capture: The capture, which gets a note about each role that is inferred.
        wanted: The roles that are needed, and the function that recognises their traffic.
        assigned: The channels that have a role already.
    """

    def __init__(self, capture: Capture, wanted: "Wanted", assigned: Mapping[str, Channel]) -> None:
        self._capture = capture
        self._wanted = wanted
        self._assigned = assigned
        self._hints = {
            role: channel for role, channel in capture.role_hints.items() if role in wanted.roles
        }

    def infer(self, read_start: Callable[[Mapping[str, Channel]], Trace]) -> dict[str, Channel]:
        """Return a channel for each missing role. `read_start` reads some channels' first edges.

        Raises:
            InputError: The traffic does not show which channels have the roles.
        """
        free = self._free_channels()
        if not free:
            raise self._cannot_tell("none")
        candidates = {f"#{index}": channel for index, channel in enumerate(free[:_MAX_CANDIDATES])}
        traffic = read_start({**self._assigned, **candidates})

        if len(free) <= _MAX_CANDIDATES:
            # A channel that is named for some other role is never taken.
            active = {
                name: channel
                for name, channel in candidates.items()
                if len(traffic[name].edges) and not suggests_a_role(channel)
            }
            roles = self._from_traffic(traffic, active) or self._from_hints(traffic, active)
            if roles:
                return roles

        choices = ", ".join(
            f"{channel.name} ({plural(len(traffic[name].edges), 'edge')})"
            for name, channel in candidates.items()
        )
        if len(free) > len(candidates):
            choices += f" and {len(free) - len(candidates)} more"
        raise self._cannot_tell(choices)

    def note_ignored_hints(self, channels: Mapping[str, Channel]) -> None:
        """Add a note to the capture if the final `channels` differ from the hints in the file."""
        ignored = {role: hint for role, hint in self._hints.items() if channels.get(role) != hint}
        if ignored:
            self._capture.note(
                f"the analyzer settings in the file say {_describe(ignored)}, which is not followed"
            )

    def _free_channels(self) -> list[Channel]:
        # A converted capture may hold a line twice, as logic and as volts. It counts only once.
        analog_copies = set()
        for channel in self._capture.channels:
            if not channel.analog:
                analog_copies |= {channel.name + AS_VOLTS, channel.name + AS_RAW_VOLTS}
        taken = [*self._assigned.values(), *self._wanted.unavailable]
        return [
            channel
            for channel in unused_channels(self._capture, taken)
            if not channel.part_of_bus and channel.name not in analog_copies
        ]

    def _from_traffic(self, traffic: Trace, active: Mapping[str, Channel]) -> dict[str, Channel]:
        roles = self._recognise(traffic, active, assumed={})
        if roles:
            self._capture.note(f"roles inferred from the traffic: {_describe(roles)}")
        return roles

    def _from_hints(self, traffic: Trace, active: Mapping[str, Channel]) -> dict[str, Channel]:
        """Return the hinted roles, if assuming one of them lets the traffic confirm another."""
        line_names = {channel: name for name, channel in active.items()}
        hints = {
            role: channel
            for role, channel in self._hints.items()
            if role not in self._assigned and channel in line_names
        }
        for role, channel in hints.items():
            recognised = self._recognise(traffic, active, assumed={role: line_names[channel]})
            roles = hints | recognised
            agrees_with_hints = hints.items() <= roles.items()
            channels_are_distinct = len(set(roles.values())) == len(roles)
            if len(recognised) > 1 and agrees_with_hints and channels_are_distinct:
                self._capture.note(
                    f"roles taken from the analyzer settings in the file: {_describe(roles)}"
                )
                return roles
        return {}

    def _recognise(
        self, traffic: Trace, active: Mapping[str, Channel], assumed: Mapping[str, str]
    ) -> dict[str, Channel]:
        """Return the roles that the traffic shows, or nothing if a needed role is still missing.

        Args:
            traffic: The start of the capture.
            active: The candidates to choose from, by the names of their lines in `traffic`.
            assumed: Roles that are taken as known, each with the name of its candidate's line.
        """
        names = [name for name in (*self._assigned, *active) if name not in assumed.values()]
        lines = {name: traffic[name] for name in names}
        lines |= {role: traffic[name] for role, name in assumed.items()}
        inferred = self._wanted.infer(replace(traffic, lines=lines))
        roles = {role: active[name] for role, name in {**assumed, **inferred}.items()}
        if self._wanted.missing({**self._assigned, **roles}):
            return {}
        return roles

    def _cannot_tell(self, choices: str) -> InputError:
        missing = self._wanted.missing(self._assigned)
        separator = " and " if self._capture.is_for_board else " "
        options = separator.join(self._capture.map_option(role, "CHANNEL") for role in missing)
        problem = (
            f"cannot tell which channel is {' or '.join(missing)}. "
            f"Add {options}; to choose from: {choices}"
        )
        if self._hints:
            hints = _describe(self._hints)
            problem += f". The analyzer settings in the file say {hints}, but may be stale"
        return self._capture.refuse(problem)


def _describe(channels: Mapping[str, Channel]) -> str:
    return ", ".join(f"{role}={channel.name}" for role, channel in channels.items())
