"""Reads an analog channel of a capture as a logic line.

This module chooses the thresholds, and explains them to the user in notes. `hil.trace.analog` does
the work on the samples.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hil.formats.capture import Capture, Channel
from hil.formats.roles import role_of
from hil.text import plural
from hil.trace import analog
from hil.trace.quantity import show
from hil.trace.streams import traces_of
from hil.trace.trace import Line, Trace

# The I2C specification measures its timing at 30 % and 70 %. Other buses are read the same way.
_LOWER_SHARE = 0.3
_UPPER_SHARE = 0.7
# Our assumption: a rail that is up counts as down again this share of its voltage lower.
_RAIL_HYSTERESIS = 0.1
# The I2C decoder judges voltages, so these lines keep their samples.
_LINES_WITH_SAMPLES = ("scl", "sda")


class Thresholder:
    """Turns one analog channel into logic. The constructor reads the channel, to find its levels.

    Args:
        capture: The capture that has the channel.
        channel: The analog channel.
        chosen: The one or two threshold voltages that the user gave, or none.
        rail_up: For a power rail, the share of its voltage at which it is up. A rail is read by
            its magnitude, as it may be negative. For a logic signal this is None.
    """

    def __init__(
        self, capture: Capture, channel: Channel, chosen: tuple[float, ...], rail_up: float | None
    ) -> None:
        self._capture = capture
        self._channel = channel
        self._is_rail = rail_up is not None
        self._levels = analog.find_levels(self._volts)
        # A slope says nothing about the timing limits unless it is from 30 % to 70 %.
        self._has_shape = self._is_rail or not chosen
        if chosen:
            self._lower, self._upper = self._chosen_thresholds(chosen)
        else:
            self._lower, self._upper = self._automatic_thresholds(rail_up)

    def add_notes(self) -> None:
        """Add notes to the capture about how the channel is read, and any uncertainties."""
        capture = self._capture
        name = self._channel.name
        levels = self._levels
        capture.note(self._describe_thresholds())
        if levels.is_faint:
            swing = show(levels.high - levels.low, "V", 2)
            capture.note(
                f"{name} swings by only {swing}. A x10 probe that is set to x1 does that; "
                "if it is only crosstalk on a steady line, give --threshold"
            )
        if levels.clipped:
            note = f"{name} is past the instrument's range in {plural(levels.clipped, 'sample')}"
            if levels.rests_clipped:
                note += ", so its slopes and its high level are not judged"
            capture.note(note)
        if levels.missing:
            capture.mark_uncertain(f"{name} has no value in {plural(levels.missing, 'sample')}")
        elif levels.rests_clipped and self._is_rail:
            capture.mark_uncertain(
                f"{name} settles past the instrument's range, "
                "so the level at which it is up is not known"
            )

    def pieces(self, name: str) -> Iterator[Trace]:
        """Yield consecutive traces from tick 0, in which the line is called `name`."""
        parts = self._parts(keep_samples=role_of(name) in _LINES_WITH_SAMPLES)
        is_empty = True
        for piece in traces_of(name, parts, self._capture.timebase):
            is_empty = False
            yield piece
        if is_empty:
            raise self._capture.refuse(f"{self._channel.name} holds no samples. Record it again")

    def _automatic_thresholds(self, rail_up: float | None) -> tuple[float, float]:
        levels = self._levels
        if not levels.moves:
            return levels.steady_thresholds()
        if rail_up is not None:
            return (rail_up - _RAIL_HYSTERESIS) * levels.high, rail_up * levels.high
        return levels.at(_LOWER_SHARE), levels.at(_UPPER_SHARE)

    def _chosen_thresholds(self, chosen: tuple[float, ...]) -> tuple[float, float]:
        if self._is_rail:
            chosen = tuple(sorted(map(abs, chosen)))
        if len(chosen) > 1:
            return chosen[0], chosen[-1]
        # One threshold gets hysteresis against noise: a quarter of the way to the nearer level.
        (threshold,) = chosen
        to_nearer_level = min(threshold - self._levels.low, self._levels.high - threshold)
        hysteresis = max(to_nearer_level / 4, 0)
        if self._is_rail:
            return threshold - hysteresis, threshold  # A rail is up exactly at the threshold.
        return threshold - hysteresis, threshold + hysteresis

    def _describe_thresholds(self) -> str:
        name = self._channel.name
        if np.isfinite(self._lower):
            note = f"{name} switches at {show(self._lower, 'V', 3)} and {show(self._upper, 'V', 3)}"
        else:
            note = f"{name} stays near {show(self._levels.high, 'V', 2)}"
        if not self._has_shape:
            note += ", so its slopes and levels are not judged"
        return note

    def _parts(self, keep_samples: bool) -> Iterator[tuple[Line, int]]:
        levels = self._levels
        blocks = levels.finite(self._volts())
        parts = analog.switched(blocks, self._lower, self._upper, at_arrival=self._is_rail)
        for line, end in parts:
            if not self._has_shape:
                yield Line(line.initial, line.edges), end
            elif keep_samples and line.probe:
                samples = replace(line.probe, faint=levels.is_faint, clipped=levels.rests_clipped)
                yield replace(line, probe=samples), end
            else:
                yield replace(line, probe=None), end

    def _volts(self) -> analog.Volts:
        blocks = self._capture.volts(self._channel)
        if self._is_rail:
            return ((ticks, np.abs(volts)) for ticks, volts in blocks)
        return blocks
