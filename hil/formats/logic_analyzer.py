"""Reads the `.lac` file of gusmanb's LogicAnalyzer for the Raspberry Pi Pico, which is JSON.

The keys are those of the program's ExportedCapture, CaptureSession and AnalyzerChannel classes.
Each channel has a byte for each sample. Older files have one list of numbers instead, in which
bit N belongs to the Nth channel.
"""

import base64
import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hil.formats.capture import MAX_CHANNELS, Capture, Channel
from hil.formats.text import TextFile
from hil.trace.trace import Bytes, Line, Trace

# Our assumption: the file is read whole, and the device holds under a million samples.
_MOST_BYTES = 1 << 28
# The samples in each trace that is yielded.
_WINDOW = 1 << 18
# JSON of any other shape than the expected one raises one of these.
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)
_START = re.compile(r'\s*\{\s*"(Settings|Samples|SelectedRegions)"\s*:')


def is_logic_analyzer(start: str) -> bool:
    """Return whether a file that begins with this text is a `.lac` file."""
    return bool(_START.match(start))


class LogicAnalyzerCapture(Capture):
    """The channels of a `.lac` file. `rate` overrides the sample rate in the file."""

    def __init__(self, text: TextFile, rate: float | None) -> None:
        super().__init__(text.name)
        self._levels: list[Bytes] = []
        try:
            self._read(json.loads(text.whole(_MOST_BYTES)), rate)
        except _MALFORMED as error:
            raise self.refuse(
                "this LogicAnalyzer capture is cut short, damaged or of a new kind. "
                "Save it again, or export it as CSV"
            ) from error

    def _read(self, content: dict[str, Any], rate: float | None) -> None:
        settings = content["Settings"]
        if not 0 < len(settings["CaptureChannels"]) <= MAX_CHANNELS:
            raise ValueError("The number of channels is not credible.")
        for index, entry in enumerate(settings["CaptureChannels"]):
            self.channels.append(Channel(_channel_name(content, entry, index), index))
            self._levels.append(_channel_levels(content, entry, index))
        count = len(self._levels[0])
        lengths_agree = all(levels.shape == (count,) for levels in self._levels)
        if not count or not lengths_agree or any(levels.max() > 1 for levels in self._levels):
            raise ValueError("The channels do not have one level for each sample.")

        bursts = int(settings.get("LoopCount", 0)) + 1
        stated = int(settings["PreTriggerSamples"]) + int(settings["PostTriggerSamples"]) * bursts
        if count < stated:
            self.mark_uncertain(f"it has {count:,} of the {stated:,} samples that it states")
        if bursts > 1:
            self.mark_uncertain(
                f"it holds {bursts:,} bursts, and nothing was recorded between them"
            )
        frequency = float(settings["Frequency"])
        self.use_rate(rate or frequency, f"{frequency:g} Hz")

    def logic(self, wanted: Mapping[str, Channel]) -> Iterator[Trace]:
        count = len(self._levels[0])
        for start in range(0, count, _WINDOW):
            end = min(start + _WINDOW, count)
            before = max(start - 1, 0)  # One sample more shows an edge at `start` itself.
            lines = {}
            for name, channel in wanted.items():
                levels = self._levels[channel.index][before:end]
                lines[name] = Line(int(levels[0]), np.flatnonzero(np.diff(levels)) + before + 1)
            self.progress = end / count
            yield Trace(lines, start, end, self.timebase)


def _channel_name(content: dict[str, Any], entry: dict[str, Any] | int, index: int) -> str:
    if isinstance(entry, dict):
        name = entry.get("ChannelName")
        number = int(entry["ChannelNumber"])
    else:
        # The oldest files list the channels' numbers, and keep their names apart.
        texts = content.get("ChannelTexts") or []
        name = texts[index] if index < len(texts) else None
        number = int(entry)
    return str(name or f"Channel {number + 1}")


def _channel_levels(content: dict[str, Any], entry: dict[str, Any] | int, index: int) -> Bytes:
    samples = entry.get("Samples") if isinstance(entry, dict) else None
    if samples is None:
        return np.array([(int(packed) >> index) & 1 for packed in content["Samples"]], np.uint8)
    if isinstance(samples, str):
        return np.frombuffer(base64.b64decode(samples, validate=True), np.uint8)
    return np.frombuffer(bytes(list(samples)), np.uint8)
