"""Makes the events of plain writes in bulk. `bulk_writes.py` says what a plain write is.

This works for a family whose text for a write does not depend on earlier traffic. A long capture
repeats the same writes, so each text is built once and then cached.

The cache's keys are made of packed writes, with the device, the register and the value in one
integer. For example, 0x01_2A_FF is a write of 0xFF to register 0x2A of device 1.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal

import numpy as np

from hil.chips.datasheet import Datasheet
from hil.chips.protocols.base import Event
from hil.chips.protocols.bulk_writes import PlainWrites, Transfers

Unit = Literal["frame", "value"]
Writes = Sequence[tuple[int, int]]
_CACHE_SIZE = 1 << 18


class BulkEvents:
    """Turns batches of plain writes into events.

    Args:
        sheet: The part.
        unit: What one event covers: a whole frame, or a value, which may take two registers.
        addresses: The bus address of each device, or None where it has none.
        describe: Given a device's index and (register, value) pairs, returns the event's text.
    """

    def __init__(
        self,
        sheet: Datasheet,
        unit: Unit,
        addresses: Sequence[int | None],
        describe: Callable[[int, Writes], str],
    ) -> None:
        self._unit = unit
        self._addresses = addresses
        self._describe = describe
        cells = sheet.map.cells
        # These are lookup tables, indexed by a register's address.
        self._names = np.full(256, "", object)
        self._writable = np.zeros(256, np.uint8)
        for address in cells.keys() & range(256):
            self._names[address] = cells[address].name
            if cells[address].size == 1:  # No write to a wider register is plain.
                self._writable[address] = cells[address].writable
        self._texts: dict[Any, str] = {}

    def events(self, transfers: Transfers, writes: PlainWrites) -> Iterator[Event]:
        """Return the events of the plain frames in a batch, in order."""
        frames = np.flatnonzero(writes.plain)
        if not len(frames):
            return iter(())
        if len(self._texts) > _CACHE_SIZE:
            self._texts.clear()

        # Each span selects the writes of one plain frame.
        bounds = np.array(writes.bounds)
        spans = list(map(slice, bounds[frames].tolist(), bounds[frames + 1].tolist()))
        registers = writes.cells & 0xFF
        values = writes.values & self._writable[registers]

        name_list = self._names[registers].tolist()
        value_list = values.tolist()
        fields = np.empty(len(frames), object)
        fields[:] = [
            {
                "address": self._addresses[device],
                "registers": dict(zip(name_list[span], value_list[span], strict=False)),
            }
            for device, span in zip(transfers.device[frames].tolist(), spans, strict=True)
        ]

        packed = (writes.cells << 8) | values
        if self._unit == "frame":
            packed_list = packed.tolist()
            texts = [self._frame_text(tuple(packed_list[span])) for span in spans]
            frame_of_text = np.arange(len(frames))
        else:
            # A value begins at each write that does not follow a low byte. For example, with
            # lows = [1, 0, 0, 1, 0], the values begin at writes [0, 2, 3].
            firsts = np.flatnonzero(~np.append(False, writes.lows[:-1]))
            seconds = np.where(writes.lows[firsts], packed.take(firsts + 1, mode="clip") + 1, 0)
            keys = (seconds << 32) | packed[firsts]
            cache = self._texts
            texts = [cache.get(key) or self._value_text(key) for key in keys.tolist()]
            frame_of_text = np.searchsorted(bounds[frames], firsts, "right") - 1

        starts = transfers.start[frames][frame_of_text].tolist()
        ends = transfers.end[frames][frame_of_text].tolist()
        kinds = ["write"] * len(texts)
        return map(Event, starts, ends, kinds, texts, fields[frame_of_text].tolist())

    def _value_text(self, key: int) -> str:
        """Build and cache the text of one value.

        The lower 32 bits of `key` are a packed write. The upper bits are 0 for a value of one byte.
        Otherwise they are the packed write of the high byte, plus one.
        """
        first = key & 0xFFFFFFFF
        second = (key >> 32) - 1
        packed = (first, second) if second >= 0 else (first,)
        self._texts[key] = self._build_text(packed)
        return self._texts[key]

    def _frame_text(self, packed: tuple[int, ...]) -> str:
        if packed not in self._texts:
            self._texts[packed] = self._build_text(packed)
        return self._texts[packed]

    def _build_text(self, packed: tuple[int, ...]) -> str:
        device = packed[0] >> 16
        return self._describe(device, [((write >> 8) & 0xFF, write & 0xFF) for write in packed])
