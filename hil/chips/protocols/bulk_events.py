"""Telling plain writes in bulk, for a family whose words for them depend on nothing that came before."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal

import numpy as np

from hil.chips.datasheet import Datasheet
from hil.chips.protocols.base import Event
from hil.chips.protocols.bulk_writes import PlainWrites, Transfers

Unit = Literal["frame", "value"]
Writes = Sequence[tuple[int, int]]
_MOST_REMEMBERED = 1 << 18


class BulkEvents:
    """Each `unit` is one line: a whole frame, or a value, which may take two registers.

    `words` gives the line for a device's writes, and is asked once for each that differs.
    """

    def __init__(
        self,
        sheet: Datasheet,
        unit: Unit,
        addresses: Sequence[int | None],
        words: Callable[[int, Writes], str],
    ) -> None:
        self._unit = unit
        self._addresses = addresses
        self._words = words
        cells = sheet.map.cells
        self._names = np.array([cells[at].name if at in cells else "" for at in range(256)], object)
        self._writable = np.array(
            [cells[at].writable if at in cells else 0 for at in range(256)], np.uint8
        )
        self._told: dict[Any, str] = {}

    def events(self, transfers: Transfers, skimmed: PlainWrites) -> Iterator[Event]:
        """Those of the plain frames, in order."""
        frames = np.flatnonzero(skimmed.plain)
        if not len(frames):
            return iter(())
        if len(self._told) > _MOST_REMEMBERED:
            self._told.clear()
        bounds = np.array(skimmed.bounds)
        spans = list(map(slice, bounds[frames].tolist(), bounds[frames + 1].tolist()))
        registers = skimmed.cells & 0xFF
        values = skimmed.values & self._writable[registers]
        names, written = self._names[registers].tolist(), values.tolist()
        fields = np.empty(len(frames), object)
        fields[:] = [
            {
                "address": self._addresses[device],
                "registers": dict(zip(names[span], written[span], strict=False)),
            }
            for device, span in zip(transfers.device[frames].tolist(), spans, strict=True)
        ]
        keys = skimmed.cells << 8 | values
        if self._unit == "frame":
            each = keys.tolist()
            lines, place = [self._line(tuple(each[span])) for span in spans], np.arange(len(frames))
        else:
            heads = np.flatnonzero(~np.append(False, skimmed.lows[:-1]))
            seconds = np.where(skimmed.lows[heads], keys.take(heads + 1, mode="clip") + 1, 0)
            told = self._told
            lines = [
                told.get(key) or self._value(key) for key in (seconds << 32 | keys[heads]).tolist()
            ]
            place = np.searchsorted(bounds[frames], heads, "right") - 1
        starts, ends = (ticks[frames][place].tolist() for ticks in (transfers.start, transfers.end))
        return map(Event, starts, ends, ["write"] * len(lines), lines, fields[place].tolist())

    def _value(self, key: int) -> str:
        """`key` has a write in its lower half, and in its upper half the next one plus one, if that belongs to it."""
        first, second = key & 0xFFFFFFFF, (key >> 32) - 1
        self._told[key] = line = self._described((first, second) if second >= 0 else (first,))
        return line

    def _line(self, keys: tuple[int, ...]) -> str:
        if keys not in self._told:
            self._told[keys] = self._described(keys)
        return self._told[keys]

    def _described(self, keys: tuple[int, ...]) -> str:
        return self._words(keys[0] >> 16, [(key >> 8 & 0xFF, key & 0xFF) for key in keys])
