"""The entry point of `hil`. It runs a subcommand, and turns any error into an exit status.

To add a subcommand NAME, write `hil/cli/NAME.py` with a click command called `command`, and list
it in `_COMMANDS`. A command returns its exit status.
"""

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

# The exit statuses.
PASSED = 0
FAILED = 1
COULD_NOT_RUN = 2
INCONCLUSIVE = 3

# The summaries are here so that `hil --help` need not import every command, which would be slow.
_COMMANDS = {
    "test": "Run the compliance suites on a bench.",
    "shmoo": "Sweep a timing against supply or temperature, and draw where the chip works.",
    "check": "Judge captures against a datasheet.",
    "diff": "Show what changed between two captures.",
    "decode": "List the frames or the chip's events in a capture.",
    "replay": "Compare a real chip's answers in a capture with the emulated chip's.",
    "view": "Open a capture in PulseView, with a part's decoders attached.",
    "board": "Draft a board file, which names all the chips in a capture.",
    "convert": "Write any capture as .sr or .vcd.",
    "record": "Record a board that its own firmware drives.",
    "bench": "Write a rig's bench file, test its wiring, or free it.",
    "decoders": "Install the decoders for PulseView or DSView, or remove them.",
    "chips": "List the parts, or show one part's facts.",
    "defects": "List the seeded defects, or prove that the suites catch them.",
}


_COMMANDS_WITH_LARGE_ARRAYS = ("check", "diff", "decode", "convert", "test", "defects")


# Parameters of glibc's mallopt, from malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_MEBIBYTE = 1 << 20
_ALLOCATIONS_PER_COLLECTION = 50_000


def _tune_memory() -> None:
    """Collect garbage less often, and make glibc reuse the memory of large arrays.

    By default glibc returns each large array to the kernel, and the next one must be paged in
    again. That takes a quarter of the run time.
    """
    import ctypes

    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    if sys.platform == "linux":
        mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
        if mallopt:
            mallopt(_M_TRIM_THRESHOLD, 64 * _MEBIBYTE)
            mallopt(_M_MMAP_THRESHOLD, 16 * _MEBIBYTE)


class _ClosedPipe(Exception):
    """The program that reads our output has stopped reading, as `head` does."""


@contextmanager
def _keeping_closed_pipe_from_click() -> Iterator[None]:
    """Hide a closed pipe from click, which would exit with 1. Here, 1 means that a rule failed."""
    try:
        yield
    except BrokenPipeError as error:
        raise _ClosedPipe from error


class _LazyGroup(click.Group):
    """A click group that imports a subcommand's module only when that subcommand is used."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        if cmd_name in _COMMANDS_WITH_LARGE_ARRAYS:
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
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="aat-hil", prog_name="hil")
def hil() -> None:
    """Test LED drivers against their datasheets, and check captures of them.

    Exit status: 0 pass, 1 a rule or test failed, 2 could not run, 3 undecided.
    """


def say(message: str) -> None:
    """Print a message that is not a result to stderr, without any control codes."""
    try:
        click.echo(printable(message), err=True)
    except OSError:
        # There is nowhere left to report the error, and it must not change the verdict.
        _discard(sys.stderr)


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
    """Run the command line, and return the exit status. No exception escapes."""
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
    except Exception as error:
        # Python would exit with 1, which says that a rule was broken.
        _report_crash(error)
    try:
        sys.stdout.flush()
    except OSError:
        _discard(sys.stdout)
    return COULD_NOT_RUN


def _report_crash(error: Exception) -> None:
    from hil.chips.family_modules import users_mistake

    if message := users_mistake(error):
        say(f"hil: {message}")
        return
    sys.excepthook(type(error), error, error.__traceback__)
    say("hil: this is a fault in aat-hil, and no verdict. Please report it, with the lines above")


def _system_problem(error: OSError) -> str:
    reason = error.strerror or str(error)
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return (
            f"cannot write {error.filename or 'the output'}: {reason}. Free some space, "
            "or write it elsewhere"
        )
    if error.filename:
        return f"{error.filename}: {reason}"
    return f"the system refused an operation: {reason}"


def _prepare_streams() -> None:
    """Make stdout and stderr safe to print to, even if they are closed or lack a character."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            # The shell has closed this stream. Its stand-in stays open until the process ends.
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115
        elif hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")


def _discard(stream: TextIO) -> None:
    """Redirect a broken stream to the null device.

    Otherwise Python's last flush of the stream would fail, and change the exit status.
    """
    with suppress(OSError), Path(os.devnull).open("w") as null:
        os.dup2(null.fileno(), stream.fileno())
