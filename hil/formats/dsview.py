"""DSView's `.dsl`: a zip with each channel's bits in blocks of their own."""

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

_BLOCK = 1 << 17
# Our assumption: the last block is padded by no more than this.
_MOST_PADDING_SAMPLES = 1024


class DsviewSession(Capture):
    """Only its logic channels are read. `rate` overrides the file's own."""

    def __init__(self, archive: Archive, name: str, rate: float | None) -> None:
        super().__init__(name)
        self._archive = archive
        keys = key_values(archive.text("header"))
        self.use_rate(
            rate or stated_rate(keys.get("samplerate", "")), keys.get("samplerate", "")[:60]
        )
        total = keys.get("total samples", "")
        self._samples = int(total) if re.fullmatch("[0-9]{1,15}", total) else 0
        probes = {
            int(key[5:]): label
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
        read = {channel.index for channel in self.channels}
        report_lost_channels(self, [label for index, label in probes.items() if index not in read])
        blocks = {member for channel in self.channels for member in self._members(channel)}
        stored = [
            member for member, info in archive.members.items() if "/" in member and info.file_size
        ]
        self._unplaced = [member for member in stored if member not in blocks]
        note_unread(self, "blocks of samples that continue no channel", self._unplaced)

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
                bits = np.unpackbits(
                    np.frombuffer(block, np.uint8), count=count, bitorder="little"
                ).view(np.bool_)
                before = levels.get(name, int(bits[0]))
                lines[name] = Line(
                    before, np.flatnonzero(np.diff(bits, prepend=bool(before))) + position
                )
                levels[name] = int(bits[-1])
            yield Trace(lines, position, position + count, self.timebase)
            position += count
            self.progress = position / self._samples
            if position == self._samples:
                break
        for stream in streams:
            deque(stream, maxlen=0)  # A member's checksum is checked only at its end.

    def _check_length(self, channel: Channel) -> None:
        stored = 8 * sum(
            self._archive.members[member].file_size for member in self._members(channel)
        )
        if stored < self._samples:
            raise self.refuse(
                f"it has {stored:,} of its {self._samples:,} samples: a block is missing. "
                "Save it again"
            )
        has_stray_block = any(member.startswith(f"L-{channel.index}/") for member in self._unplaced)
        if has_stray_block or stored > self._samples + _MOST_PADDING_SAMPLES:
            self.mark_uncertain(
                f"{channel.name} has more than the {self._samples:,} samples that the header states"
            )

    def _members(self, channel: Channel) -> list[str]:
        names = (f"L-{channel.index}/{number}" for number in itertools.count())
        return list(itertools.takewhile(self._archive.members.__contains__, names))

    def _blocks(self, channel: Channel) -> Iterator[bytes]:
        """Of one size, so that the channels keep in step."""
        pending = b""
        for member in self._members(channel):
            for data in self._archive.blocks(member, _BLOCK):
                pending += data
                while len(pending) > _BLOCK:
                    yield pending[:_BLOCK]
                    pending = pending[_BLOCK:]
        if pending:
            yield pending
