"""An analog channel as a logic line, and what the user is told about that."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hil.formats.capture import Capture, Channel
from hil.text import plural
from hil.trace import analog
from hil.trace.quantity import show
from hil.trace.streams import traces_of
from hil.trace.trace import Line, Trace

# The lines whose samples a decoder needs, to judge their levels.
_PROBED = ("scl", "sda")


class Switch:
    """Logic switches at 30 % and 70 % of its swing, or at the `chosen` volts.

    With `rail_up` it is a rail, which switches by its magnitude where it reaches that share of its level.
    """

    def __init__(
        self, capture: Capture, channel: Channel, chosen: tuple[float, ...], rail_up: float | None
    ) -> None:
        self._capture = capture
        self._channel = channel
        self._is_rail = is_rail = rail_up is not None
        self._levels = levels = analog.find_levels(self._volts)
        # Slopes between other levels than 30 % and 70 % of the true swing prove nothing.
        self._has_shape = is_rail or not chosen
        if chosen:
            chosen = tuple(sorted(map(abs, chosen))) if is_rail else chosen
            room = (
                max(min(chosen[0] - levels.low, levels.high - chosen[0]) / 4, 0)
                if len(chosen) == 1
                else 0
            )
            self._thresholds = chosen[0] - room, chosen[-1] + (0 if is_rail else room)
        elif not levels.moves:
            self._thresholds = levels.steady_thresholds()
        elif rail_up is not None:
            self._thresholds = (rail_up - 0.1) * levels.high, rail_up * levels.high
        else:
            self._thresholds = levels.at(0.3), levels.at(0.7)

    def tell(self) -> None:
        """Note on the capture how the channel is read."""
        capture, name, levels = self._capture, self._channel.name, self._levels
        lower, upper = self._thresholds
        how = f"switches at {show(lower, 'V', 3)} and {show(upper, 'V', 3)}"
        how = how if np.isfinite(lower) else f"stays near {show(levels.high, 'V', 2)}"
        capture.note(
            f"{name} {how}{'' if self._has_shape else ', so its slopes and levels are not judged'}"
        )
        if levels.is_faint:
            capture.note(
                f"{name} swings by only {show(levels.high - levels.low, 'V', 2)}. A x10 probe that is set to x1 "
                "does that; if it is only crosstalk on a steady line, give --threshold"
            )
        if levels.clipped:
            unjudged = (
                ", so its slopes and its high level are not judged" if levels.rests_clipped else ""
            )
            capture.note(
                f"{name} is past the instrument's range in {plural(levels.clipped, 'sample')}{unjudged}"
            )
        if levels.missing:
            capture.mark_uncertain(f"{name} has no value in {plural(levels.missing, 'sample')}")
        elif levels.rests_clipped and self._is_rail:
            capture.mark_uncertain(
                f"{name} settles past the instrument's range, so the level at which it is up is not known"
            )

    def pieces(self, name: str) -> Iterator[Trace]:
        """Consecutive traces from tick 0, with the line under this name."""
        found = False
        for piece in traces_of(name, self._parts(name in _PROBED), self._capture.timebase):
            found = True
            yield piece
        if not found:
            raise self._capture.refuse(f"{self._channel.name} holds no samples. Record it again")

    def _parts(self, probed: bool) -> Iterator[tuple[Line, int]]:
        levels = self._levels
        for line, end in analog.switched(
            levels.finite(self._volts()), *self._thresholds, self._is_rail
        ):
            if not self._has_shape:
                yield Line(line.initial, line.edges), end
            elif probed and line.probe:
                yield (
                    replace(
                        line,
                        probe=replace(
                            line.probe, faint=levels.is_faint, clipped=levels.rests_clipped
                        ),
                    ),
                    end,
                )
            else:
                yield replace(line, probe=None), end

    def _volts(self) -> analog.Volts:
        blocks = self._capture.volts(self._channel)
        return ((ticks, np.abs(volts)) for ticks, volts in blocks) if self._is_rail else blocks
