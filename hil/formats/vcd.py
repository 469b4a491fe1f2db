"""Reads value change dumps (VCD), from simulators and from logic analyzers.

`vcd_header` parses the declarations, `vcd_body` parses the value changes, and `vcd_signal` turns
the changes of one bit into a line. This module joins them, and decides what the timestamps mean.
"""

import re
from collections.abc import Iterator, Mapping
from itertools import chain

import numpy as np

from hil.formats.capture import Capture, Channel
from hil.formats.roles import role_of
from hil.formats.text import TextFile
from hil.formats.timestamps import LAST_TICK, PICOSECOND, PeriodEstimate
from hil.formats.vcd_body import BodyReader, Changes
from hil.formats.vcd_header import VcdHeader
from hil.formats.vcd_signal import Signal
from hil.trace.trace import Timebase, Trace

# Our limit.
MAX_HEADER_BYTES = 1 << 25
_END_OF_HEADER = re.compile(rb"\$enddefinitions\s+\$end")
# Those words may straddle two blocks, so the search goes back by this many bytes.
_SEARCH_OVERLAP = 64
# Our assumption of the most samples that Vivado's integrated logic analyzer (ILA) holds.
_DEEPEST_ILA = 1 << 18


class ValueChangeDump(Capture):
    """A capture with a channel for each bit of each signal that is up to 64 bits wide.

    A simulator's times are taken as exact. `rate` is the sample rate, if the user gave one.
    """

    def __init__(self, text: TextFile, rate: float | None) -> None:
        super().__init__(text.name)
        self._text = text
        header_bytes, _ = self._header_and_body()
        self._header = VcdHeader(text.decode(header_bytes), self)
        self.channels = self._header.channels
        # The factor from the dump's timestamps to this capture's ticks.
        self._time_scale = 1.0
        self._choose_timebase(rate)

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        signals = {}
        for name, channel in wanted.items():
            code, bit = self._header.bits[channel.index]
            role = role_of(name)
            signals[name] = Signal(role, channel, code, bit, is_parts_role=role in self.part_roles)
        self._find_first_levels(list(signals.values()))

        origin: int | None = None  # The first timestamp, which becomes tick 0.
        start = 0
        last_tick = 0
        for changes in self._changes():
            self.progress = self._text.progress
            if len(changes.times):
                if origin is None:
                    origin = int(changes.times[0])
                last_tick = int(changes.times[-1]) - origin
            for signal in signals.values():
                signal.add(changes, origin or 0)
            # The next block may have more changes at `last_tick`, so the piece ends before it.
            if last_tick > start:
                lines = {name: signal.take(last_tick) for name, signal in signals.items()}
                yield Trace(lines, start, last_tick, self.timebase)
                start = last_tick
        if origin is None:
            raise self.refuse(
                "it has no timestamps, so it holds no waveform. Run the simulation for longer, "
                "or save it again"
            )
        lines = {name: signal.take(LAST_TICK) for name, signal in signals.items()}
        yield Trace(lines, start, last_tick + 1, self.timebase)

        for signal in signals.values():
            for note in signal.notes():
                self.note(note)
            for reason in signal.uncertainties(signals.values(), last_tick):
                self.mark_uncertain(reason)

    def _choose_timebase(self, given_rate: float | None) -> None:
        """Decide what a timestamp means and how exact it is, which depends on who wrote it."""
        tick = self._header.tick
        stated_rate = None if given_rate else self._header.sample_rate
        if stated_rate and stated_rate * tick <= 1:
            # The timestamps are rounded sample times. Turning them back into samples undoes that.
            self._time_scale = stated_rate * tick
        self.timebase = Timebase(tick / self._time_scale, uncertainty=1 if stated_rate else 0)

        is_from_ila = self._is_from_ila()
        has_no_timescale = tick == 1
        is_exact_or_stated = stated_rate or self._header.is_from_simulator
        if given_rate and (is_from_ila or has_no_timescale):
            self.use_rate(given_rate)
            self.note("each unit of its times is taken as one sample")
        elif is_from_ila:
            self.rate_problem = (
                "it is from an ILA, whose times count samples and which states no rate"
            )
        elif has_no_timescale:
            self.untimed = "its timescale is 1 s, which a simulator writes when none is set"
            self.note(
                f"{self.untimed}, so its times mean nothing. Set one, like `timescale 1ns/1ps, "
                "and dump it again"
            )
        elif given_rate or not is_exact_or_stated:
            estimate = PeriodEstimate(tick)
            estimate.add(np.diff(next(self._changes()).times))
            self.timebase = estimate.timebase(given_rate)

    def _is_from_ila(self) -> bool:
        """Return whether Vivado's logic analyzer wrote the dump. It calls each sample 1 ps.

        Vivado's simulator writes the same header, so only the length tells them apart.
        """
        if self._header.tick != PICOSECOND or not self._header.is_from_vivado:
            return False
        return all(changes.times.max(initial=0) <= _DEEPEST_ILA for changes in self._changes())

    def _find_first_levels(self, signals: list[Signal]) -> None:
        """Read ahead, because a line counts as having had its first known level from the start."""
        for changes in self._changes():
            signals = [signal for signal in signals if not signal.find_first_level(changes)]
            if not signals:
                break

    def _header_and_body(self) -> tuple[bytes, Iterator[bytes]]:
        """Read the header. Return it, and an iterator over the blocks of the rest of the file."""
        blocks = self._text.blocks()
        head = b""
        for block in blocks:
            search_from = max(len(head) - _SEARCH_OVERLAP, 0)
            head += block
            if end := _END_OF_HEADER.search(head, search_from):
                return head[: end.start()], chain([head[end.end() :]], blocks)
            if len(head) > MAX_HEADER_BYTES:
                break
        raise self.refuse(
            "its header has no $enddefinitions within 32 MB, so it is cut short or no VCD; "
            "save it again"
        )

    def _changes(self) -> Iterator[Changes]:
        _, body = self._header_and_body()
        return BodyReader(self, self._header.codes, self._time_scale).changes(body)
