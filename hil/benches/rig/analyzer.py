"""A logic analyzer, as a sigrok-cli process that streams samples for as long as the rig is open."""

import contextlib
import queue
import subprocess
import threading
import time
from collections.abc import Callable

from hil.benches.rig.config import AnalyzerTable
from hil.errors import BenchFault
from hil.trace.quantity import parse
from hil.trace.samples import EdgeFinder
from hil.trace.trace import Timebase, Trace, join

_ADVICE = {
    "firmware": "its firmware is missing. On Debian: sudo apt-get install sigrok-firmware-fx2lafw",
    "LIBUSB_ERROR_ACCESS": "no permission to use it. Install sigrok's udev rules, and plug it in again",
    "No devices found": "none was found. Check the cable, the udev rules and the package sigrok-firmware-fx2lafw",
    "only sent": "it could not keep up. Lower the sample rate, and keep it off the adapter's hub",
}
# sigrok-cli warns of a capture that ends early only if it has a limit.
_SAMPLE_LIMIT = 2**52


class Analyzer:
    """`idle` lets about a millisecond pass, while whatever must keep running does."""

    def __init__(self, table: AnalyzerTable, idle: Callable[[], None]) -> None:
        self.table = table
        self.timebase = Timebase(1 / parse(table.samplerate, "Hz"))
        self._idle = idle
        self._process: subprocess.Popen[bytes] | None = None
        self._threads: list[threading.Thread] = []
        self._blocks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._changed = threading.Condition()
        self._pieces: list[Trace] = []
        self._ended = False
        self._complaints = b""
        self.position = 0
        self.edges = dict.fromkeys(table.channels, 0)

    def start(self) -> None:
        """Returns once samples flow: no log line proves that the acquisition has begun."""
        table = self.table
        last = max(table.channels.values())
        command = [
            *(table.command or ["sigrok-cli"]),
            "-d",
            table.driver,
            "-c",
            f"samplerate={round(1 / self.timebase.tick)}",
        ]
        command += ["-C", ",".join(f"D{index}" for index in range(last + 1))]
        command += ["--continuous", "--samples", str(_SAMPLE_LIMIT), "-O", "binary"]
        pipe = subprocess.PIPE
        try:
            # In a session of its own, so that Ctrl-C reaches only us and the outputs are made safe first.
            self._process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0, start_new_session=True
            )
        except OSError as error:
            raise BenchFault(
                f"cannot start {command[0]}: {error.strerror}. On Debian: sudo apt-get install sigrok-cli"
            ) from error
        finder = EdgeFinder(table.channels, table.sample_bytes or 1 + last // 8, self.timebase)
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
        """Idle until `condition` holds. The timeout is a BenchFault that says `failure`."""
        deadline = time.monotonic() + parse(self.table.timeout, "s")
        while True:
            with self._changed:
                if self._ended:
                    raise self._fault("the capture ended early")
                if self._changed.wait_for(condition, 0.001):
                    return
            if time.monotonic() > deadline:
                raise self._fault(f"{failure} within {self.table.timeout}")
            self._idle()

    def captured(self, forget_before: int = 0, take: bool = False) -> Trace | None:
        """All that has come since it was last forgotten, or with `take`, taken."""
        with self._changed:
            if not self._pieces:
                return None
            whole = join(self._pieces).between(forget_before, self.position)
            self._pieces = [] if take else [whole]
        return whole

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
            with self._changed:
                if piece:
                    self._keep(piece)
                self._ended = not more
                self._changed.notify_all()

    def _keep(self, piece: Trace) -> None:
        self.position = piece.end
        for name, line in piece.lines.items():
            self.edges[name] += len(line.edges)
        quiet = self._pieces and not piece.edge_count
        if quiet:
            last = self._pieces.pop()
            piece = Trace(last.lines, last.start, piece.end, last.timebase)
        self._pieces.append(piece)

    def _fault(self, what: str) -> BenchFault:
        said = self._complaints.decode(errors="replace").strip()
        advice = next((advice for sign, advice in _ADVICE.items() if sign in said), said.rpartition("\n")[2])
        return BenchFault(f"analyzer {self.table.driver}: {what}{': ' + advice if advice else ''}")
