"""Run our decoders in sigrok-cli, and read their annotations. No other module parses that output.

Our decoders are asked for JSON in place of words: see `runtime/marks.py`. An annotation's class
then decides the type of its event, and every number arrives unrounded.
"""

import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hil.chips.datasheet import Datasheet
from hil.chips.events import (
    Action,
    DutyChange,
    Enable,
    Event,
    Finding,
    Hold,
    Latch,
    Rail,
    Shutdown,
    UnknownCode,
)
from hil.chips.protocols.combined_current import CombinedCurrent
from hil.chips.sigrok.stacks import DIMMING_DECODER, Stack
from hil.errors import BenchFault, InputError
from hil.files import shipped
from hil.formats.sigrok import write_session
from hil.sigrok.family import chip_stacks, running_roles, with_our_options
from hil.sigrok.part_folder import part_folder
from hil.trace.trace import Trace

# A line of sigrok-cli: FIRST_SAMPLE-LAST_SAMPLE DECODER-INSTANCE: TEXT.
_ANNOTATION = re.compile(r"(\d+)-(\d+) ([\w-]+?)-\d+: (.*)")
_JSON_START = '{"'
_FINDING_CLASSES = ("violation", "misuse", "doubt")
# A register access has no action. These are the kinds of its events, by annotation class.
_ACCESS_KINDS = {"write": "write", "event": "write", "read": "read"}
EACH_WARNING = {"warnings": "each"}
# The time that sigrok-cli is allowed. In one second it decodes about ten million idle samples or a
# hundred thousand edges, so this leaves a factor of twenty for a busy machine.
_STARTUP_SECONDS = 60
_SECONDS_PER_SAMPLE = 2e-6
_SECONDS_PER_EDGE = 2e-4


@dataclass(frozen=True)
class Annotation:
    """One line of sigrok-cli's output, from sample `start` to sample `end`.

    Attributes:
        decoder: The id of the decoder that gave it.
        text: Its longest text.
        kind: The id of its annotation class. It is empty for sigrok's own decoders.
        values: The exact values from which the text was made.
    """

    start: int
    end: int
    decoder: str
    text: str
    kind: str = ""
    values: Mapping[str, Any] = field(default_factory=dict)


def find_tool(name: str) -> str:
    """Return a program's path, or raise an InputError that says how to install it."""
    path = shutil.which(name)
    if not path:
        raise InputError(
            f"{name} is not on the PATH. Install it; on Debian: sudo apt-get install {name}"
        )
    return path


def decoder_environment(folder: Path | None = None) -> dict[str, str]:
    """Return the environment in which sigrok finds the decoders in `folder`, or the shipped ones.

    sigrok has its own Python, which must not see our paths or leave caches among the decoders.
    """
    environment = dict(os.environ)
    environment.pop("PYTHONHOME", None)
    environment.pop("PYTHONPATH", None)
    environment["SIGROKDECODE_DIR"] = str(folder or shipped("decoders"))
    environment["PYTHONDONTWRITEBYTECODE"] = "1"
    return environment


def annotate(
    capture: Path, stacks: Sequence[Stack], deadline: float = 600, folder: Path | None = None
) -> list[Annotation]:
    """Run decoder stacks over a capture in sigrok-cli, and return their annotations.

    Raises:
        BenchFault: sigrok-cli failed, or took more than `deadline` seconds.
    """
    command = [find_tool("sigrok-cli"), "-i", str(capture), "--protocol-decoder-samplenum"]
    for stack in stacks:
        command += ["-P", stack.argument]
    shown = [f"{layer.decoder}={layer.shown}" for stack in stacks for layer in stack.layers]
    command += ["-A", ",".join(shown)]

    annotations = []
    for line in _run(command, deadline, folder).splitlines():
        match = _ANNOTATION.fullmatch(line)
        if match:
            start, end, decoder, text = match.groups()
            annotations.append(_annotation(int(start), int(end), decoder, text))
    return annotations


def _run(command: list[str], deadline: float, folder: Path | None) -> str:
    """Run sigrok-cli with the decoders in `folder`, and return its standard output."""
    try:
        process = subprocess.run(
            command,
            env=decoder_environment(folder) | {"HIL_ANNOTATIONS": "json"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=deadline,
        )
    except subprocess.TimeoutExpired as error:
        raise BenchFault(
            f"sigrok-cli did not finish in {deadline:.0f} s; use --engine native"
        ) from error
    # sigrok-cli exits with 0 when a decoder raises, so whatever the libraries log is an error.
    error_lines = process.stderr.splitlines()
    library_errors = [line for line in error_lines if line.startswith(("srd:", "sr:"))]
    if process.returncode or library_errors:
        messages = library_errors or error_lines or ["no message"]
        raise BenchFault(f"sigrok-cli failed: {messages[0]}")
    return process.stdout


def _annotation(start: int, end: int, decoder: str, text: str) -> Annotation:
    if not text.startswith(_JSON_START):
        return Annotation(start, end, decoder, text)
    values = json.loads(text)
    return Annotation(start, end, decoder, values.pop("text"), values.pop("class"), values)


class Recording:
    """A capture that is saved in a temporary file for sigrok-cli.

    Each tick of `pieces` must be one sample. Each channel is named after its role.

    Attributes:
        edges: The number of edges of each line.
        initial: The first level of each line.
        samples: The capture's length in samples.
        seconds: The capture's length in seconds.
    """

    def __init__(self, pieces: Iterable[Trace]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self._path = Path(self._folder.name, "capture.sr")
        self.edges: dict[str, int] = {}
        self.initial: dict[str, int] = {}
        self.samples = 0
        self.seconds = 0.0
        write_session(self._path, self._counted(pieces))

    def annotate(self, stacks: Sequence[Stack], folder: Path | None = None) -> list[Annotation]:
        """Run the stacks over the recording. This works once, as the file is then removed."""
        edge_count = sum(self.edges.values())
        decoding_time = self.samples * _SECONDS_PER_SAMPLE + edge_count * _SECONDS_PER_EDGE
        with self._folder:
            if not stacks:
                return []
            return annotate(self._path, stacks, _STARTUP_SECONDS + decoding_time, folder)

    def _counted(self, pieces: Iterable[Trace]) -> Iterator[Trace]:
        """Yield the pieces unchanged, and fill in the attributes on the way."""
        for piece in pieces:
            self.samples = piece.end
            self.seconds = piece.timebase.seconds(piece.end)
            for name, line in piece.lines.items():
                self.initial.setdefault(name, line.initial)
                self.edges[name] = self.edges.get(name, 0) + len(line.edges)
            yield piece


def chip_events(sheet: Datasheet, pieces: Iterable[Trace]) -> list[Event]:
    """Return the decoders' events in order of time. A finding has the kind "fault" or "doubt".

    Raises:
        InputError: A decoder refuses one of its options.
    """
    recording = Recording(pieces)
    stacks = chip_stacks(sheet, recording.edges, running_roles(recording.edges))
    combined = _combined_current(sheet, stacks, recording.initial)
    length = {"length": f"{recording.seconds:.12g}s"}
    stacks = [
        with_our_options(_without_second_line(stack), length, EACH_WARNING) for stack in stacks
    ]
    with part_folder(sheet, stacks) as folder:
        annotations = recording.annotate(stacks, folder)

    events = []
    for annotation in annotations:
        event = _event(annotation, recording.samples)
        if event:
            events.append(event)
    # What lasted up to an enable's edge comes before that edge.
    events.sort(key=lambda event: (event.end, isinstance(event.action, Enable)))
    if combined:
        for event in events:
            combined.correct(event)
    return events


def _is_dimming(stack: Stack) -> bool:
    return stack.layers[0].decoder == DIMMING_DECODER


def _without_second_line(stack: Stack) -> Stack:
    """Return a dimming stack with only its PWM channel, and any other stack unchanged.

    A listing shows each change of duty once. `CombinedCurrent` adds the effect of the second line.
    """
    if _is_dimming(stack):
        return replace(stack, channels={"pwm": stack.channels["pwm"]})
    return stack


def _combined_current(
    sheet: Datasheet, stacks: Sequence[Stack], initial: Mapping[str, int]
) -> CombinedCurrent | None:
    """Return what combines a PWM line with a second line, if the part's stacks have both."""
    for stack in filter(_is_dimming, stacks):
        duty = initial[stack.channels["pwm"]]  # Before its first edge, a level is 0 % or 100 %.
        for channel, role in stack.channels.items():
            if channel == "pwm":
                continue
            if sheet.pin(role).on_bus:  # Its events carry a code, and its level says nothing.
                return CombinedCurrent(sheet, duty)
            return CombinedCurrent(sheet, duty, enabled=bool(initial[role]), enable=role)
    return None


def _event(annotation: Annotation, samples: int) -> Event | None:
    """Return an annotation's event, or None for a warning that belongs to no rule.

    The event keeps the decoder's text, so comparing the engines also checks its arithmetic.
    """
    values = annotation.values
    start = annotation.start
    if "refusal" in values:
        raise InputError(f"the {annotation.decoder} decoder refuses to run: {values['refusal']}")
    if annotation.kind in _FINDING_CLASSES and not values.get("rule"):
        return None

    # The annotation may end after the event: an edge is drawn one sample long, so that it shows.
    end = values.get("true_end", annotation.end)
    text = values.get("detail", annotation.text)
    action = _action(annotation, ended=end < samples)
    if action is None:
        # The annotations of sigrok's own decoders have no class, and take the decoder's id.
        kind = annotation.kind or annotation.decoder
        return Event(start, end, _ACCESS_KINDS.get(annotation.kind, kind), text)
    fields = action.fields() if isinstance(action, Finding) else {}
    return Event(start, end, action.kind, text, fields, action=action)


def _action(annotation: Annotation, ended: bool) -> Action | None:
    """Return an annotation's typed values. `ended` is False if it reaches the capture's end."""
    values = annotation.values
    match annotation.kind:
        case kind if kind in _FINDING_CLASSES:
            return Finding(values["rule"], values["detail"], sure=values["sure"])
        case "code":
            return Latch(values["edges"], values["code"], ended=ended)
        case "unknown" if values["code"] is not None:
            return Latch(values["edges"], values["code"], sure=False, ended=ended)
        case "unknown":
            return UnknownCode(
                values["edges"],
                complete=values["complete"],
                undersampled=values["undersampled"],
                ended=ended,
            )
        case "shutdown":
            return Shutdown(values.get("edges", 0))
        case "change":
            return DutyChange(values["frequency"], values["duty"])
        case "hold":
            return Hold(high=bool(values["duty"]), shuts_down=values["shuts_down"])
        case "enable":
            return Enable(values["line"], high=bool(values["level"]))
        case "rail":
            return Rail(values["line"], up=bool(values["level"]))
    return None
