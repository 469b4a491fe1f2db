"""A logic analyzer, run as a sigrok-cli process that streams for as long as the rig is open.

Three threads serve the process. One reads its samples, one reads its error messages, and one
turns the samples into pieces of trace. Time is counted in ticks, one per sample.
"""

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

_TOO_SLOW = "it could not keep up. Lower the sample rate, and keep it off the adapter's hub"
# What to advise if sigrok-cli's error output contains the key.
_ADVICE = {
    "firmware": "its firmware is missing. On Debian: sudo apt-get install sigrok-firmware-fx2lafw",
    "LIBUSB_ERROR_ACCESS": (
        "no permission to use it. Install sigrok's udev rules, and plug it in again"
    ),
    "No devices found": (
        "none was found. Check the cable, the udev rules and the package sigrok-firmware-fx2lafw"
    ),
    "unknown channel": "it has no such channel. Use fewer, or give the driver's `channel_name`",
    "more than one device": "several were found. Add `:conn=` and this one's address to `driver`",
    "only sent": _TOO_SLOW,
    "overflow": _TOO_SLOW,
    "Capture error": _TOO_SLOW,
}
_PIPE_BYTES = 1 << 20  # The most that Linux gives any user. Other systems keep their own size.

# These are our choices.
_STDERR_BYTES = 4096  # Only the end of the error output is kept.
_MAX_BLOCKS_PER_PIECE = 32
_EXIT_SECONDS = 2  # How long the process may take to exit before it is killed.
_CLEANUP_SECONDS = 5


def _advice_for(stderr: str) -> str:
    """Return our advice for a known error, or else the last line that sigrok-cli wrote."""
    for symptom, advice in _ADVICE.items():
        if symptom in stderr:
            return advice
    return stderr.rpartition("\n")[2]


class Analyzer:
    """A logic analyzer that streams continuously.

    Args:
        table: The bench file's [analyzer] table.
        pause: Waits briefly for an event, and keeps repeating waveforms running meanwhile.

    Attributes:
        position: The tick up to which samples have arrived.
        edges: The number of edges seen so far on each line.
        has_ended: Whether the stream has ended, as it does after an overflow.
    """

    def __init__(self, table: AnalyzerTable, pause: Callable[[threading.Event], object]) -> None:
        self.table = table
        self.timebase = Timebase(1 / parse(table.samplerate, "Hz"))
        self._pause = pause
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._changed = threading.Event()
        self._reset()

    def _reset(self) -> None:
        self._threads: list[threading.Thread] = []
        self._blocks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._pieces: list[Trace] = []
        self._stderr_tail = b""
        self.has_ended = False
        self.position = 0
        self.edges = dict.fromkeys(self.table.channels, 0)

    def start(self) -> None:
        """Start a new capture from tick 0.

        This returns once samples arrive, because no log line proves that sampling has begun.
        """
        self.stop()
        self._reset()
        table = self.table
        command = [*(table.command or ["sigrok-cli"]), *analyzer_models.arguments(table)]
        pipe = subprocess.PIPE
        try:
            # The process gets its own session, so that Ctrl-C does not end it before the outputs
            # are made safe.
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
                f"cannot start {command[0]}: {error.strerror}. On Debian: "
                "sudo apt-get install sigrok-cli"
            ) from error
        finder = EdgeFinder(table.channels, analyzer_models.sample_bytes(table), self.timebase)
        for work in (self._read_samples, self._read_stderr, lambda: self._find_edges(finder)):
            self._threads.append(threading.Thread(target=work, daemon=True))
            self._threads[-1].start()
        self.wait_for(lambda: self.position > 0, "no samples came")

    def stop(self) -> None:
        """End the process, if one is running. It is killed if it does not exit in time."""
        process, self._process = self._process, None
        if not process:
            return
        # Closing its input would not stop it; a byte does.
        with contextlib.suppress(OSError):
            assert process.stdin
            process.stdin.write(b"\n")
        try:
            process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait(_CLEANUP_SECONDS)
        for thread in self._threads:
            thread.join(_CLEANUP_SECONDS)
        for pipe in (process.stdin, process.stdout, process.stderr):
            with contextlib.suppress(OSError):
                if pipe:
                    pipe.close()

    def wait_for(self, condition: Callable[[], bool], failure: str) -> None:
        """Wait until `condition` is true.

        Raises:
            StimulusSpoiled: The capture began and then ended, as on an overflow. A retry may work.
            BenchFault: The capture never began, or the timeout passed. In the second case the
                message contains `failure`.
        """
        deadline = time.monotonic() + parse(self.table.timeout, "s")
        while True:
            self._changed.clear()
            if self.has_ended:
                error_type = StimulusSpoiled if self.position else BenchFault
                raise error_type(self._fault_message("the capture ended early"))
            if condition():
                return
            if time.monotonic() > deadline:
                raise BenchFault(self._fault_message(f"{failure} within {self.table.timeout}"))
            self._pause(self._changed)

    def captured(self, since: int = 0, take: bool = False) -> Trace | None:
        """Return the stored trace from tick `since` on, or None if nothing is stored.

        With `take`, the returned pieces are removed from the store.
        """
        with self._lock:
            if not self._pieces:
                return None
            first = max(bisect_right(self._pieces, since, key=lambda piece: piece.start) - 1, 0)
            whole = join(self._pieces[first:])
            if take:
                del self._pieces[first:]
        return whole.between(since, whole.end)

    def forget(self, before: int) -> None:
        """Free the pieces that end by tick `before`. The latest piece is always kept."""
        with self._lock:
            self._pieces[:-1] = [piece for piece in self._pieces[:-1] if piece.end > before]

    def _read_samples(self) -> None:
        """Queue blocks of samples, and then an empty block to mark the end.

        This thread does nothing else, because a full pipe stalls sigrok's driver.
        """
        assert self._process
        stdout = self._process.stdout
        while stdout and (block := stdout.read(_PIPE_BYTES)):
            self._blocks.put(block)
        self._blocks.put(b"")

    def _read_stderr(self) -> None:
        assert self._process
        stderr = self._process.stderr
        while stderr and (text := stderr.read(_STDERR_BYTES)):
            self._stderr_tail = (self._stderr_tail + text)[-_STDERR_BYTES:]

    def _find_edges(self, finder: EdgeFinder) -> None:
        is_last = False
        while not is_last:
            blocks = [self._blocks.get()]
            while len(blocks) < _MAX_BLOCKS_PER_PIECE and blocks[-1] and not self._blocks.empty():
                blocks.append(self._blocks.get())
            is_last = not blocks[-1]
            piece = finder.feed(b"".join(blocks))
            if is_last:
                # The error output says why the stream ended, so let it arrive first.
                stderr_thread = self._threads[1]
                stderr_thread.join(1)
            if piece:
                with self._lock:
                    self._store(piece)
            self.has_ended = is_last
            self._changed.set()

    def _store(self, piece: Trace) -> None:
        self.position = piece.end
        for name, line in piece.lines.items():
            self.edges[name] += len(line.edges)
        if self._pieces and not piece.edge_count:
            # A piece with no edges only extends the last one, so idle time takes no memory.
            last = self._pieces.pop()
            piece = Trace(last.lines, last.start, piece.end, last.timebase)
        self._pieces.append(piece)

    def _fault_message(self, what: str) -> str:
        message = f"analyzer {self.table.driver}: {what}"
        advice = _advice_for(self._stderr_tail.decode(errors="replace").strip())
        return f"{message}: {advice}" if advice else message
