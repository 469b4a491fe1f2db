"""A logic analyzer, as a sigrok-cli process that streams samples for as long as the rig is open."""

import contextlib
import queue
import subprocess
import threading
import time
from bisect import bisect_right
from collections.abc import Callable

from hil.benches.backend import StimulusSpoiled
from hil.benches.rig import analyzer_models
from hil.benches.rig.file_schema import AnalyzerTable
from hil.errors import BenchFault
from hil.trace.quantity import parse
from hil.trace.samples import EdgeFinder
from hil.trace.trace import Timebase, Trace, join

_ADVICE = {
    "firmware": "its firmware is missing. On Debian: sudo apt-get install sigrok-firmware-fx2lafw",
    "LIBUSB_ERROR_ACCESS": "no permission to use it. Install sigrok's udev rules, and plug it in again",
    "No devices found": "none was found. Check the cable, the udev rules and the package sigrok-firmware-fx2lafw",
    "unknown channel": "it has no such channel. Use fewer, or give the driver's `channel_name`",
    "more than one device": "several were found. Add `:conn=` and this one's address to `driver`",
    **dict.fromkeys(
        ("only sent", "overflow", "Capture error"),
        "it could not keep up. Lower the sample rate, and keep it off the adapter's hub",
    ),
}
_PIPE_BYTES = 1 << 20  # The most that Linux gives anyone. Other systems keep their own size.


class Analyzer:
    """`pause` lets a moment pass, or less if the event comes, while whatever must keep running does."""

    def __init__(self, table: AnalyzerTable, pause: Callable[[threading.Event], object]) -> None:
        self.table = table
        self.timebase = Timebase(1 / parse(table.samplerate, "Hz"))
        self._pause = pause
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._changed = threading.Event()
        self._forget()

    def _forget(self) -> None:
        self._threads: list[threading.Thread] = []
        self._blocks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._pieces: list[Trace] = []
        self._complaints = b""
        self.has_ended = False
        self.position = 0
        self.edges = dict.fromkeys(self.table.channels, 0)

    def start(self) -> None:
        """From tick 0, also after it has ended. Returns once samples flow: no log line proves that they have begun."""
        self.stop()
        self._forget()
        table = self.table
        command = [*(table.command or ["sigrok-cli"]), *analyzer_models.arguments(table)]
        pipe = subprocess.PIPE
        try:
            # In a session of its own, so that Ctrl-C reaches only us and the outputs are made safe first.
            self._process = subprocess.Popen(
                command,
                stdin=pipe,
                stdout=pipe,
                stderr=pipe,
                bufsize=0,
                start_new_session=True,
                pipesize=_PIPE_BYTES,
            )
        except OSError as error:
            raise BenchFault(
                f"cannot start {command[0]}: {error.strerror}. On Debian: sudo apt-get install sigrok-cli"
            ) from error
        finder = EdgeFinder(table.channels, analyzer_models.sample_bytes(table), self.timebase)
        for work in (self._drain, self._listen, lambda: self._find_edges(finder)):
            self._threads.append(threading.Thread(target=work, daemon=True))
            self._threads[-1].start()
        self.wait_for(lambda: self.position > 0, "no samples came")

    def stop(self) -> None:
        """End the process, killing it after two seconds. It does nothing if none runs."""
        process, self._process = self._process, None
        if not process:
            return
        # Closing its input would not stop it; a byte does.
        with contextlib.suppress(OSError):
            assert process.stdin
            process.stdin.write(b"\n")
        try:
            process.wait(2)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait(5)
        for thread in self._threads:
            thread.join(5)
        for pipe in (process.stdin, process.stdout, process.stderr):
            with contextlib.suppress(OSError):
                if pipe:
                    pipe.close()

    def wait_for(self, condition: Callable[[], bool], failure: str) -> None:
        """Until `condition` holds. The timeout is a BenchFault that says `failure`.

        A capture that ends once it has begun, as on an overflow, is a StimulusSpoiled: starting again may well work.
        """
        deadline = time.monotonic() + parse(self.table.timeout, "s")
        while True:
            self._changed.clear()
            if self.has_ended:
                kind = StimulusSpoiled if self.position else BenchFault
                raise kind(self._explained("the capture ended early"))
            if condition():
                return
            if time.monotonic() > deadline:
                raise BenchFault(self._explained(f"{failure} within {self.table.timeout}"))
            self._pause(self._changed)

    def captured(self, since: int = 0, take: bool = False) -> Trace | None:
        """What has come from tick `since` on, as far as it is not forgotten. With `take`, it then is."""
        with self._lock:
            first = max(bisect_right(self._pieces, since, key=lambda piece: piece.start) - 1, 0)
            if not self._pieces:
                return None
            whole = join(self._pieces[first:])
            self._pieces[first:] = [] if take else self._pieces[first:]
        return whole.between(since, whole.end)

    def forget(self, before: int) -> None:
        """Drop what came before this tick."""
        with self._lock:
            self._pieces[:-1] = [piece for piece in self._pieces[:-1] if piece.end > before]

    def _drain(self) -> None:
        """This thread does nothing else, since a full pipe stalls the driver."""
        assert self._process
        stdout = self._process.stdout
        while stdout and (block := stdout.read(1 << 20)):
            self._blocks.put(block)
        self._blocks.put(b"")

    def _listen(self) -> None:
        assert self._process
        stderr = self._process.stderr
        while stderr and (text := stderr.read(4096)):
            self._complaints = (self._complaints + text)[-4096:]

    def _find_edges(self, finder: EdgeFinder) -> None:
        more = True
        while more:
            blocks = [self._blocks.get()]
            while len(blocks) < 32 and blocks[-1] and not self._blocks.empty():
                blocks.append(self._blocks.get())
            more, piece = bool(blocks[-1]), finder.feed(b"".join(blocks))
            if not more:
                self._threads[1].join(1)
            if piece:
                with self._lock:
                    self._keep(piece)
            self.has_ended = not more
            self._changed.set()

    def _keep(self, piece: Trace) -> None:
        self.position = piece.end
        for name, line in piece.lines.items():
            self.edges[name] += len(line.edges)
        quiet = self._pieces and not piece.edge_count
        if quiet:
            last = self._pieces.pop()
            piece = Trace(last.lines, last.start, piece.end, last.timebase)
        self._pieces.append(piece)

    def _explained(self, what: str) -> str:
        said = self._complaints.decode(errors="replace").strip()
        advice = next(
            (advice for sign, advice in _ADVICE.items() if sign in said), said.rpartition("\n")[2]
        )
        return f"analyzer {self.table.driver}: {what}{': ' + advice if advice else ''}"
