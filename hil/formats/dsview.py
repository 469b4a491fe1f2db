"""Reads DSView's `.dsl` session files.

A session is a zip. The member "header" has the sample rate and the channel names. The samples of
channel 3 are in the members "L-3/0", "L-3/1" and so on, eight to a byte, lowest bit first.
"""

import itertools
import re
from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np

from hil.formats.archive import Archive
from hil.formats.capture import Capture, Channel
from hil.formats.omissions import note_unread, report_lost_channels
from hil.formats.sigrok import key_values, stated_rate
from hil.trace.trace import Line, Trace

# The bytes of each channel that are read at a time.
_BLOCK = 1 << 17
# Our assumption: the last block is padded by no more than this.
_MOST_PADDING_SAMPLES = 1024


class DsviewSession(Capture):
    """The logic channels of a session. `rate` overrides the sample rate in the file."""

    def __init__(self, archive: Archive, name: str, rate: float | None) -> None:
        super().__init__(name)
        self._archive = archive
        keys = key_values(archive.text("header"))
        rate_text = keys.get("samplerate", "")
        self.use_rate(rate or stated_rate(rate_text), rate_text[:60])
        total = keys.get("total samples", "")
        self._samples = int(total) if re.fullmatch("[0-9]{1,15}", total) else 0
        probes = {
            int(key.removeprefix("probe")): label
            for key, label in keys.items()
            if re.fullmatch("probe[0-9]{1,3}", key)
        }
        self.channels = [
            Channel(label, index)
            for index, label in sorted(probes.items())
            if f"L-{index}/0" in archive.members
        ]
        if not self.channels or not self._samples:
            raise self.refuse(
                "it has no logic samples that hil can read. In DSView, export it as VCD or CSV"
            )
        present = {channel.index for channel in self.channels}
        lost = [label for index, label in probes.items() if index not in present]
        report_lost_channels(self, lost)
        self._stray_members = self._find_stray_members()
        note_unread(self, "blocks of samples that continue no channel", self._stray_members)

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        levels: dict[str, int] = {}
        position = 0
        for channel in wanted.values():
            self._check_length(channel)
        streams = [self._blocks(channel) for channel in wanted.values()]
        for blocks in zip(*streams, strict=False):
            count = min(8 * min(map(len, blocks)), self._samples - position)
            lines = {}
            for name, block in zip(wanted, blocks, strict=True):
                packed = np.frombuffer(block, np.uint8)
                bits = np.unpackbits(packed, count=count, bitorder="little").view(np.bool_)
                initial = levels.get(name, int(bits[0]))
                edges = np.flatnonzero(np.diff(bits, prepend=bool(initial))) + position
                lines[name] = Line(initial, edges)
                levels[name] = int(bits[-1])
            yield Trace(lines, position, position + count, self.timebase)
            position += count
            self.progress = position / self._samples
            if position == self._samples:
                break
        # Read each stream to its end, where its checksum is checked.
        for stream in streams:
            deque(stream, maxlen=0)

    def _find_stray_members(self) -> list[str]:
        """Return the members with samples that are not in any channel's unbroken sequence."""
        used = {member for channel in self.channels for member in self._members(channel)}
        return [
            member
            for member, info in self._archive.members.items()
            if "/" in member and info.file_size and member not in used
        ]

    def _check_length(self, channel: Channel) -> None:
        sizes = [self._archive.members[member].file_size for member in self._members(channel)]
        stored = 8 * sum(sizes)
        if stored < self._samples:
            raise self.refuse(
                f"it has {stored:,} of its {self._samples:,} samples: a block is missing. "
                "Save it again"
            )
        prefix = f"L-{channel.index}/"
        has_stray_block = any(member.startswith(prefix) for member in self._stray_members)
        if has_stray_block or stored > self._samples + _MOST_PADDING_SAMPLES:
            self.mark_uncertain(
                f"{channel.name} has more than the {self._samples:,} samples that the header states"
            )

    def _members(self, channel: Channel) -> list[str]:
        names = (f"L-{channel.index}/{number}" for number in itertools.count())
        return list(itertools.takewhile(lambda name: name in self._archive.members, names))

    def _blocks(self, channel: Channel) -> Iterator[bytes]:
        """Yield a channel's bytes in blocks of one size, so that all channels keep in step."""
        pending = b""
        for member in self._members(channel):
            for data in self._archive.blocks(member, _BLOCK):
                pending += data
                while len(pending) > _BLOCK:
                    yield pending[:_BLOCK]
                    pending = pending[_BLOCK:]
        if pending:
            yield pending
