"""Holds a capture with its options, so that it can be opened and read any number of times."""

import copy
import os
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import cast

from hil.analysis.options import ReadOptions, Threshold, channel_setup_of, settings_of
from hil.chips.chip_path import chip_folders
from hil.errors import InputError
from hil.formats.capture import Capture
from hil.formats.channel_choice import mapped_by_user
from hil.formats.detect import is_pipe, open_capture, spooled
from hil.formats.in_memory import InMemory
from hil.formats.roles import ROLES
from hil.formats.source import CaptureSource, Wanted
from hil.trace.trace import Trace

Watch = Callable[[Capture], object]


class CaptureFile:
    """A capture and the options to read it with, as `hil.read` returns it.

    It holds no samples: each use streams them from the start.

    Args:
        origin: A path, "-" for standard input, or a trace.
        options: The options of `hil.read`.
    """

    def __init__(self, origin: str | os.PathLike[str] | Trace, options: ReadOptions) -> None:
        is_binary_text = isinstance(origin, str) and "\0" in origin
        if is_binary_text or not isinstance(origin, str | os.PathLike | Trace):
            raise InputError(
                f"this {type(origin).__name__} is no capture; "
                "give a path, bench.trace(), or what hil.read returns"
            )
        self._options = options
        self.channel_setup, self.settings = channel_setup_of(options), settings_of(options)
        self.name = "the trace" if isinstance(origin, Trace) else os.fspath(origin)
        self._origin = origin if isinstance(origin, Trace) else Path(origin)
        self._spool: _Spool | None = None
        if self.name == "-":
            self.name = "standard input"
        elif isinstance(self._origin, Path):
            self._origin = self._origin.absolute()

    def __repr__(self) -> str:
        return f"<capture {self.name}>"

    @property
    def path(self) -> Path | None:
        """The file or folder, unless the capture is a trace or came through a pipe."""
        origin = self._origin
        return (
            origin if isinstance(origin, Path) and not self._spool and not is_pipe(origin) else None
        )

    @property
    def channels(self) -> list[str]:
        """The channels' names, in the file's order."""
        with self.raw(lambda capture: None) as capture:
            return [channel.name for channel in capture.channels]

    def verify(self) -> None:
        """Raise InputError if the format is unknown, or if a mapped channel is missing."""
        with self.raw(lambda capture: None) as capture:
            mapped_by_user(capture, self._known_roles(), self.channel_setup.channels)

    def _known_roles(self) -> tuple[str, ...]:
        """Return the roles of any part. Parts are loaded only if a mapped role is unusual."""
        if {role.lower() for role in self.channel_setup.channels} <= set(ROLES):
            return ROLES
        from hil.chips.catalog import Catalog

        sheets = Catalog(chip_folders(None)).select([])
        declared = [role for sheet in sheets for role in sheet.declared_pins]
        return tuple(dict.fromkeys((*ROLES, *declared)))

    def using(self, options: ReadOptions) -> "CaptureFile":
        """Return a copy with further `options`. None changes nothing, and dictionaries merge."""
        overrides = channel_setup_of(options)
        given = {key: value for key, value in options.items() if value is not None}
        thresholds = {**self.channel_setup.thresholds, **overrides.thresholds}
        merged = self._options | cast(ReadOptions, given)
        merged["map"] = {**self.channel_setup.channels, **overrides.channels}
        merged["threshold"] = cast(dict[str, Threshold], thresholds)
        merged["set"] = self.settings | settings_of(options)
        other = copy.copy(self)
        other._options = merged
        other.channel_setup = channel_setup_of(merged)
        other.settings = settings_of(merged)
        return other

    @contextmanager
    def opened(
        self, wanted: Wanted, timed: bool = True, watch: Watch = lambda capture: None
    ) -> Iterator[CaptureSource]:
        """Open the capture, and yield its lines by role.

        Args:
            wanted: The roles to look for.
            timed: Whether to refuse a capture that has no usable sample rate.
            watch: Receives the open capture, to follow the progress.
        """
        with self.raw(watch) as capture:
            if timed:
                capture.require_rate()
            yield CaptureSource(capture, wanted, self.channel_setup)

    @contextmanager
    def raw(self, watch: Watch) -> Iterator[Capture]:
        """Open the capture, with no roles chosen. `watch` receives it, to follow the progress."""
        setup = self.channel_setup
        if isinstance(self._origin, Trace):
            if setup.rate or setup.width or setup.thresholds:
                raise InputError(
                    "a trace has its own times and levels; "
                    "leave out samplerate, width and threshold"
                )
            yield InMemory(self._origin, self.name)
            return
        if not self._spool and is_pipe(self._origin):
            self._spool = _Spool(self._origin, self.name)
        path = self._spool.path if self._spool else self._origin
        with open_capture(path, setup.rate, setup.width, watch, self.name) as capture:
            yield capture


class _Spool:
    """A copy of what came through a pipe, kept for as long as any capture refers to it."""

    def __init__(self, pipe: Path, name: str) -> None:
        held = ExitStack()
        weakref.finalize(self, held.close)
        self.path = spooled(pipe, name, held)
