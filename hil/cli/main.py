"""`hil`."""

import errno
import gc
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TextIO

import click

from hil.cli.repeats import repeated_option_notes
from hil.errors import HilError
from hil.signals import handling_signals, stop_signals
from hil.text import printable

COULD_NOT_RUN = 2
_COMMANDS = {
    "test": "Run the compliance suites on a bench.",
    "shmoo": "Sweep a timing against supply or temperature, and draw where the chip works.",
    "check": "Judge captures against a datasheet.",
    "decode": "List the frames or the chip's events in a capture.",
    "replay": "Compare a real chip's answers in a capture with the emulated chip's.",
    "view": "Open a capture in PulseView, with a part's decoders attached.",
    "convert": "Write any capture as .sr or .vcd.",
    "record": "Record a board that its own firmware drives.",
    "bench": "Write a rig's bench file, test its wiring, or free it.",
    "decoders": "Install the decoders for PulseView or DSView, or remove them.",
    "chips": "List the parts, or show one part's facts.",
    "defects": "List the seeded defects, or prove that the suites catch them.",
}


_NUMBER_CRUNCHERS = ("check", "decode", "convert", "test", "defects")


def _tune_memory() -> None:
    """glibc would hand each large array back to the kernel and fault the next one in: a quarter of the run time."""
    import ctypes

    gc.set_threshold(50_000)
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 64 << 20)
        mallopt(mmap_threshold, 16 << 20)


class _ClosedPipe(Exception):
    """The program that reads our output has stopped reading, as `head` does."""


@contextmanager
def _keeping_closed_pipe_from_click() -> Iterator[None]:
    """Click answers a closed pipe with exit status 1, which here means that a rule failed."""
    try:
        yield
    except BrokenPipeError as error:
        raise _ClosedPipe from error


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        if cmd_name in _NUMBER_CRUNCHERS:
            _tune_memory()
        command: click.Command = import_module(f"hil.cli.{cmd_name}").command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, arguments = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            for note in repeated_option_notes(command, arguments):
                say(f"hil: note: {note}")
        return name, command, arguments

    def make_context(self, *arguments: Any, **options: Any) -> click.Context:
        with _keeping_closed_pipe_from_click():  # For --help and --version.
            return super().make_context(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        with _keeping_closed_pipe_from_click():
            return super().invoke(ctx)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="aat-hil", prog_name="hil")
def hil() -> None:
    """Test LED drivers against their datasheets, and check captures of them.

    Exit status: 0 pass, 1 a rule or test failed, 2 could not run, 3 undecided.
    """


def say(message: str) -> None:
    """Print what is not a result to stderr, without the control codes that a file's names may hold."""
    try:
        click.echo(printable(message), err=True)
    except OSError:
        _discard(
            sys.stderr
        )  # There is nowhere left to report it, and it must not change the verdict.


def main() -> None:
    """Run a command and exit with its status. Our own errors become a message and status 2."""
    # numpy would start a BLAS thread for each core, which no command uses.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _prepare_streams()
    warnings.formatwarning = lambda message, *_, **__: f"hil: note: {printable(str(message))}\n"
    # Unwinding, as after Ctrl-C, removes partial files and ends workers.
    with handling_signals(signal.default_int_handler, *stop_signals()):
        status = _run()
    gc.freeze()  # Spares the exit a last collection of everything.
    sys.exit(status)


def _run() -> int:
    try:
        status: int | None = hil.main(prog_name="hil", standalone_mode=False)
        sys.stdout.flush()
        return status or 0
    except HilError as error:
        say(f"hil: {error}")
    except click.ClickException as error:
        with suppress(OSError):
            error.show()
    except (click.Abort, KeyboardInterrupt):
        say("hil: interrupted")
    except (_ClosedPipe, BrokenPipeError):
        pass  # The reader has what it wanted, so a message would only be noise.
    except OSError as error:
        say(f"hil: {_system_problem(error)}")
    except Exception:
        # Python would exit with 1, which says that a rule was broken.
        sys.excepthook(*sys.exc_info())
        say(
            "hil: this is a fault in aat-hil, and no verdict. Please report it, with the lines above"
        )
    try:
        sys.stdout.flush()
    except OSError:
        _discard(sys.stdout)
    return COULD_NOT_RUN


def _system_problem(error: OSError) -> str:
    reason = error.strerror or str(error)
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"cannot write {error.filename or 'the output'}: {reason}. Free some space, or write it elsewhere"
    return (
        f"{error.filename}: {reason}"
        if error.filename
        else f"the system refused an operation: {reason}"
    )


def _prepare_streams() -> None:
    """Replace characters that the terminal cannot show, and stand in for a stream that the shell has closed."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115 (it lasts as long as the process)
        elif hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")


def _discard(stream: TextIO) -> None:
    """Send a broken stream to the null device, or Python's last flush of it would fail and change the exit status."""
    with suppress(OSError), Path(os.devnull).open("w") as null:
        os.dup2(null.fileno(), stream.fileno())
