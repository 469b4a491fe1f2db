"""Asks the start of a capture which of its channels carry a part's traffic, for `assigning`."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from hil.analysis.judging import Analysis
from hil.analysis.subject import lines_of
from hil.chips.datasheet import Datasheet
from hil.chips.events import DutyChange, Event, Latch
from hil.chips.pins import PinKind
from hil.formats.capture import Capture, Channel
from hil.formats.source import CaptureSource, ChannelSetup, Wanted
from hil.trace.trace import Trace

# Our assumptions. A plain enable has fewer edges, and more choices would take minutes to try.
_LEAST_EDGES_OF_TRAFFIC = 2
_MOST_CHOICES = 4096

Choices = Mapping[str, Sequence[Channel]]


def command_roles(sheet: Datasheet) -> tuple[str, ...]:
    """Return the roles of the lines on which a part is given its commands."""
    return tuple(
        role for role in lines_of(sheet).roles if sheet.pin(role).on_bus and role != "miso"
    )


class Traffic:
    """The start of some `channels` of a capture, which is read once and kept in memory."""

    def __init__(self, capture: Capture, setup: ChannelSetup, channels: Sequence[Channel]) -> None:
        self._names = {channel: f"#{index}" for index, channel in enumerate(channels)}
        # No channel has a role yet, so a threshold that is given for a role cannot apply.
        known = {"", *(channel.name.lower() for channel in capture.channels)}
        thresholds = {name: levels for name, levels in setup.thresholds.items() if name in known}
        source = CaptureSource(capture, Wanted([]), replace(setup, thresholds=thresholds))
        if channels:
            self._trace = source.read_start({name: each for each, name in self._names.items()})
        else:
            self._trace = Trace({}, 0, 1, capture.timebase)

    def buses(
        self, sheet: Datasheet, named: Choices, possible: Choices
    ) -> Iterator[tuple[dict[str, Channel], list[int]]]:
        """Yield each set of channels with traffic for a part, and the addresses that are used.

        Args:
            sheet: The part.
            named: For each of the `command_roles`, the channels whose names suit it.
            possible: The same with more channels. These are tried unless they are too many.
        """
        for choices in (possible, named):
            moving = [list(filter(self._moves, channels)) for channels in choices.values()]
            if prod(map(len, moving)) <= _MOST_CHOICES:
                break
        else:
            return
        recognised: dict[frozenset[Channel], Mapping[str, str]] = {}
        for choice in product(*moving):
            group = frozenset(choice)
            if len(group) < len(choice):
                continue
            channels = dict(zip(named, choice, strict=True))
            is_named = all(channel in named[role] for role, channel in channels.items())
            if len(choice) > 1 and not is_named:
                # Lines in the wrong roles give frames too, and one might have the part's address.
                if group not in recognised:
                    lines = self._trace.only(self._names[channel] for channel in choice)
                    recognised[group] = lines_of(sheet).infer(lines)
                if recognised[group] != {role: self._names[channels[role]] for role in channels}:
                    continue
            if commands := self._commands(sheet, channels):
                addresses = {event.fields.get("address") for event in commands}
                yield channels, [each for each in sheet.interface.addresses if each in addresses]

    def is_high_at_work(
        self,
        enable: Channel,
        sheet: Datasheet,
        channels: Mapping[str, Channel],
        addresses: Collection[int],
    ) -> bool:
        """Return whether a chip is seen to work, and only while the line `enable` is high.

        Only the chip's own acts count: a rail that rises, and an I2C frame that it acknowledges.
        What the firmware sends does not count, because it may wrongly send to a disabled chip.
        """
        trace = self._with_roles(channels)
        ticks = []
        for rail in sheet.roles_of(PinKind.RAIL):
            if rail in channels:
                ticks += trace[rail].rises.tolist()
        if sheet.interface.bus == "i2c" and addresses:
            commands = self._commands(
                sheet, {role: channels[role] for role in command_roles(sheet)}
            )
            ticks += [event.start for event in commands if event.fields.get("address") in addresses]
        return bool(ticks) and bool(self._trace[self._names[enable]].at(np.array(ticks)).all())

    def _moves(self, channel: Channel) -> bool:
        return len(self._trace[self._names[channel]].edges) >= _LEAST_EDGES_OF_TRAFFIC

    def _with_roles(self, channels: Mapping[str, Channel]) -> Trace:
        lines = {role: self._trace[self._names[channel]] for role, channel in channels.items()}
        return replace(self._trace, lines=lines)

    def _commands(self, sheet: Datasheet, channels: Mapping[str, Channel]) -> list[Event]:
        events = Analysis(sheet, [self._with_roles(channels)], with_events=True)
        return [event for event in events if _is_command(event)]


def _is_command(event: Event) -> bool:
    """Return whether an event shows real traffic, which a plain enable could not have caused."""
    if isinstance(event.action, Latch):
        return bool(event.fields["edges"] > 1)
    return isinstance(event.action, DutyChange) or event.kind in ("write", "read")
