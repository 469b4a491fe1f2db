"""Running our decoders in sigrok-cli."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hil.chips.datasheet import Datasheet
from hil.chips.events import Action, DutyChange, Enable, Event, Hold, Latch, Shutdown, UnknownCode
from hil.chips.protocols.product import Product
from hil.chips.sigrok.stacks import Stack
from hil.errors import BenchFault, InputError
from hil.files import shipped
from hil.formats.sigrok import write_session
from hil.sigrok.family import chip_stacks, running_roles, with_our_options
from hil.sigrok.part_folder import part_folder
from hil.trace.trace import NO_TICKS, Ticks, Trace

_ANNOTATION = re.compile(r"(\d+)-(\d+) (\w+)-\d+: (.*)")
_FINDING = re.compile(r"([a-z0-9]+\.[a-z_]+)( undecided)?: (.*)")
_KINDS = {
    r"\d+ edges?: code": "latch",
    r"PWM ": "pwm",
    r"W?EN ": "enable",
    r"(AVDD|VGH|VGL) ": "rail",
    r"\w\wh: read ": "read",
}
EACH_WARNING = {"warnings": "each"}
# sigrok-cli gets through some ten million idle samples a second, and a hundred thousand edges.
_SECONDS_PER_SAMPLE, _SECONDS_PER_EDGE = 2e-6, 2e-4


@dataclass(frozen=True)
class Annotation:
    """One line of sigrok-cli's output, from sample `start` to sample `end`."""

    start: int
    end: int
    decoder: str
    text: str


def find_tool(name: str) -> str:
    """A program's path, or an InputError that says how to install it."""
    if not (path := shutil.which(name)):
        raise InputError(f"{name} is not on the PATH. Install it; on Debian: sudo apt-get install {name}")
    return path


def decoder_environment(folder: Path | None = None) -> dict[str, str]:
    """sigrok's Python is not ours, so it must not see our paths, nor leave caches among the decoders."""
    inherited = {key: value for key, value in os.environ.items() if key not in ("PYTHONHOME", "PYTHONPATH")}
    return {**inherited, "SIGROKDECODE_DIR": str(folder or shipped("decoders")), "PYTHONDONTWRITEBYTECODE": "1"}


def annotate(
    capture: Path, stacks: Sequence[Stack], deadline: float = 600, folder: Path | None = None
) -> list[Annotation]:
    """sigrok-cli exits with 0 when a decoder raises, so anything that the libraries log is an error."""
    command = [find_tool("sigrok-cli"), "-i", str(capture), "--protocol-decoder-samplenum"]
    command += [part for stack in stacks for part in ("-P", stack.argument)]
    command += ["-A", ",".join(f"{layer.decoder}={layer.shown}" for stack in stacks for layer in stack.layers)]
    try:
        done = subprocess.run(
            command,
            env=decoder_environment(folder),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=deadline,
        )
    except subprocess.TimeoutExpired as error:
        raise BenchFault(f"sigrok-cli did not finish in {deadline:.0f} s; use --engine native") from error
    complaints = [line for line in done.stderr.splitlines() if line.startswith(("srd:", "sr:"))]
    if done.returncode or complaints:
        raise BenchFault(f"sigrok-cli failed: {(complaints or done.stderr.splitlines() or ['no message'])[0]}")
    found = (_ANNOTATION.fullmatch(line) for line in done.stdout.splitlines())
    return [Annotation(int(match[1]), int(match[2]), match[3], match[4]) for match in found if match]


class Recording:
    """Traces whose ticks are samples, saved for sigrok-cli with each channel named by its role."""

    def __init__(self, pieces: Iterable[Trace]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self._path = Path(self._folder.name, "capture.sr")
        self.edges: dict[str, int] = {}
        self.initial: dict[str, int] = {}
        self.samples, self.seconds = 0, 0.0
        self.pwm_falls = [NO_TICKS]
        write_session(self._path, self._counted(pieces))

    def annotate(self, stacks: Sequence[Stack], folder: Path | None = None) -> list[Annotation]:
        """Run the stacks over it. That works only once, as its file is then removed."""
        deadline = 60 + self.samples * _SECONDS_PER_SAMPLE + sum(self.edges.values()) * _SECONDS_PER_EDGE
        with self._folder:
            return annotate(self._path, stacks, deadline, folder) if stacks else []

    def _counted(self, pieces: Iterable[Trace]) -> Iterator[Trace]:
        for piece in pieces:
            self.samples, self.seconds = piece.end, piece.timebase.seconds(piece.end)
            for name, line in piece.lines.items():
                self.initial.setdefault(name, line.initial)
                self.edges[name] = self.edges.get(name, 0) + len(line.edges)
            if "pwm" in piece.lines:
                self.pwm_falls.append(piece["pwm"].falls)
            yield piece


def chip_events(sheet: Datasheet, pieces: Iterable[Trace]) -> list[Event]:
    """What the decoders tell, in order of time. Each finding is an event of the kind "fault" or "doubt"."""
    recording = Recording(pieces)
    length = {"length": f"{recording.seconds:.12g}s"}
    stacks = chip_stacks(sheet, recording.edges, running_roles(recording.edges))
    stacks = [with_our_options(_without_enable(stack), length, EACH_WARNING) for stack in stacks]
    with part_folder(sheet, stacks) as folder:
        annotations = recording.annotate(stacks, folder)
    events = [event for annotation in annotations for event in _events(annotation, sheet)]
    for event in events:
        if event.kind == "latch" and event.end >= recording.samples:
            event.kind = "cut"
    # What lasted up to an enable's edge comes before that edge.
    events.sort(key=lambda event: (event.end, event.kind == "enable"))
    product = Product(sheet, recording.initial.get("pwm", 1), bool(recording.initial.get("wen", 1)))
    pwm_falls = np.concatenate(recording.pwm_falls)
    for event in events if "pwm" in recording.edges else ():
        event.action = _action(event, recording, pwm_falls)
        product.retell(event)
    return events


def _action(event: Event, recording: Recording, pwm_falls: Ticks) -> Action | None:
    """Return the typed values behind an annotation, as far as `Product` needs them."""
    if event.kind == "pwm":
        # The annotation spans one cycle. Its text rounds the duty, so the duty is taken from the samples.
        period = event.end - event.start
        fall = int(pwm_falls[np.searchsorted(pwm_falls, event.start)])
        return DutyChange(recording.samples / recording.seconds / period, (fall - event.start) / period)
    if event.kind == "hold":
        return Hold(high=event.text.startswith("held high"), shuts_down=event.text == "shut down")
    if event.kind == "enable":
        line, level = event.text.split()[:2]
        return Enable(line.lower(), high=level == "high")
    if event.kind == "shutdown":
        return Shutdown()
    if event.kind in ("latch", "cut") and (burst := re.match(r"(\d+) edges?: code (\d+)?", event.text)):
        if not burst[2]:
            return UnknownCode(int(burst[1]))
        return Latch(int(burst[1]), int(burst[2]), sure=not event.text.endswith("?"), ended=event.kind == "latch")
    return None


def _without_enable(stack: Stack) -> Stack:
    """A listing has each change of duty once, so there `Product` brings in the other line, as it does natively."""
    return replace(stack, channels={"pwm": stack.channels["pwm"]}) if "pwm" in stack.channels else stack


def _events(annotation: Annotation, sheet: Datasheet) -> Iterator[Event]:
    """None for a doubt about no rule, such as a frame that has not ended."""
    start, end, text = annotation.start, annotation.end, annotation.text
    if annotation.decoder == "aat282x" and end == start + 1:
        end = start  # An edge, which is given a sample so that it shows.
    if finding := _FINDING.fullmatch(text):
        yield Event(start, end, "doubt" if finding[2] else "fault", finding[3], {"rule": finding[1]})
    elif not annotation.decoder.endswith("_timing"):
        usual = "hold" if annotation.decoder == "aat_pwm" else "shutdown" if text.endswith("shut down") else "write"
        kind = next((kind for opening, kind in _KINDS.items() if re.match(opening, text)), usual)
        yield Event(start, end, kind, text.removesuffix("?") if sheet.registers else text)
