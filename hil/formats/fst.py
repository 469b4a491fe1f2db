"""Reads GTKWave's FST dumps, by having GTKWave's own library convert them to a temporary VCD.

That library ends the whole process on some damaged files. So the conversion runs in a process of
its own, which runs this module as a program.
"""

import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from hil.errors import InputError
from hil.formats.text import MAX_TEXT_BYTES, TextFile
from hil.formats.vcd import ValueChangeDump

# A file begins with a header block of 329 bytes, or with a block that wraps it all in gzip.
_HEADER_BLOCK = b"\0" + (329).to_bytes(8)
_WRAPPER_BLOCK = b"\xfe"
_GZIP_OFFSET = 17
# Each block begins with a type byte and a big-endian length, which counts itself but not the type.
_LENGTH_BYTES = 8
# Our assumptions. The library can loop for ever on damaged contents, so it gets a time limit,
# which grows with the size of the file.
_LEAST_SECONDS = 20
_MOST_SECONDS = 600
_BYTES_PER_SECOND = 10_000


def is_fst(head: bytes) -> bool:
    """Return whether a file that begins with these bytes is an FST dump."""
    is_wrapped = head.startswith(_WRAPPER_BLOCK) and head.startswith(b"\x1f\x8b", _GZIP_OFFSET)
    return is_wrapped or head.startswith(_HEADER_BLOCK)


def _blocks_fill(path: Path) -> bool:
    """Return whether the lengths of the blocks add up to the size of the file.

    The library trusts those lengths, and may never return if one is wrong.
    """
    size = path.stat().st_size
    position = 0
    with path.open("rb") as file:
        while position < size:
            file.seek(position + 1)
            length = int.from_bytes(file.read(_LENGTH_BYTES))
            if length < _LENGTH_BYTES:
                return False
            position += 1 + length
    return position == size


def _damaged(name: str) -> InputError:
    return InputError(
        f"{name}: this FST dump is cut short, damaged, or past the limit of 8 GiB as text. "
        "Let the simulation close it, or dump only the scope of the bus"
    )


class FastSignalTrace(ValueChangeDump):
    """An FST dump, with the channels and times that the same dump would have as a VCD."""

    def __init__(self, path: Path, name: str, rate: float | None) -> None:
        if not find_spec("pylibfst"):
            raise InputError(
                f"{name}: it is an FST dump. Run `pip install pylibfst`, "
                "or make a VCD of it with fst2vcd"
            )
        if not _blocks_fill(path):
            raise _damaged(name)
        timeout = min(_LEAST_SECONDS + path.stat().st_size / _BYTES_PER_SECOND, _MOST_SECONDS)
        self._folder = tempfile.TemporaryDirectory()
        dump = Path(self._folder.name, "dump.vcd")
        # The library unpacks next to its input, whose folder may be read-only. So it gets a link.
        link = dump.with_name("dump.fst")
        link.symlink_to(path.absolute())
        try:
            command = [sys.executable, "-m", __name__, str(link), str(dump)]
            subprocess.run(
                command,
                capture_output=True,
                check=True,
                timeout=timeout,
                cwd=Path(__file__).parents[2],
            )
        except subprocess.SubprocessError as error:
            self.close()
            raise _damaged(name) from error
        super().__init__(TextFile(dump, name), rate)

    def close(self) -> None:
        self._folder.cleanup()


def _write_vcd(source: str, target: str) -> bool:
    """Convert the dump, and return whether that worked. This runs in the child process."""
    from pylibfst import ffi, lib

    if sys.platform != "win32":
        import resource

        # A damaged dump could otherwise fill the disk.
        _, hard_limit = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (MAX_TEXT_BYTES, hard_limit))
    reader = lib.fstReaderOpen(source.encode())
    if reader == ffi.NULL:
        return False
    with Path(target).open("w") as file:
        stream = ffi.cast("FILE *", file)
        if not lib.fstReaderProcessHier(reader, stream):
            return False
        lib.fstReaderSetFacProcessMaskAll(reader)
        done = lib.fstReaderIterBlocks(reader, ffi.NULL, ffi.NULL, stream)
    return bool(done) and not lib.fstReaderGetFseekFailed(reader)


if __name__ == "__main__":
    succeeded = _write_vcd(*sys.argv[1:])
    sys.exit(0 if succeeded else 1)
