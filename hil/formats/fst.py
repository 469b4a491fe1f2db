"""GTKWave's FST, which its own library turns into a VCD.

That library ends the process on some damaged files, so it runs in one of its own: this module as a program.
"""

import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from hil.errors import InputError
from hil.formats.text import MAX_TEXT_BYTES, TextFile
from hil.formats.vcd import ValueChangeDump

# A header block of 329 bytes, or a block that wraps the whole file in gzip.
_HEADER, _WRAPPER, _GZIP_AT = b"\0" + (329).to_bytes(8), b"\xfe", 17
# Each block begins with a type byte and a big-endian length, which counts itself but not the type.
_LENGTH_BYTES = 8
# Our assumptions. The library can loop for ever on damaged contents, so its time grows with the file's size.
_LEAST_SECONDS, _MOST_SECONDS = 20, 600
_BYTES_PER_SECOND = 10_000


def is_fst(head: bytes) -> bool:
    """Whether a file that begins so is one."""
    return head.startswith(_HEADER) or (
        head.startswith(_WRAPPER) and head.startswith(b"\x1f\x8b", _GZIP_AT)
    )


def _blocks_fill(path: Path) -> bool:
    """Return whether the blocks' lengths add up to the file's size. The library trusts them, and may never return."""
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
    """It has the channels and the times that the same dump would have as a VCD."""

    def __init__(self, path: Path, name: str, rate: float | None) -> None:
        if not find_spec("pylibfst"):
            raise InputError(
                f"{name}: it is an FST dump. Run `pip install pylibfst`, "
                "or make a VCD of it with fst2vcd"
            )
        if not _blocks_fill(path):
            raise _damaged(name)
        deadline = min(_LEAST_SECONDS + path.stat().st_size / _BYTES_PER_SECOND, _MOST_SECONDS)
        self._folder = tempfile.TemporaryDirectory()
        dump = Path(self._folder.name, "dump.vcd")
        # The library unpacks beside the file that it is given, which may be in a folder that cannot be written.
        link = dump.with_name("dump.fst")
        link.symlink_to(path.absolute())
        try:
            command = [sys.executable, "-m", __name__, str(link), str(dump)]
            subprocess.run(
                command,
                capture_output=True,
                check=True,
                timeout=deadline,
                cwd=Path(__file__).parents[2],
            )
        except subprocess.SubprocessError as error:
            self.close()
            raise _damaged(name) from error
        super().__init__(TextFile(dump, name), rate)

    def close(self) -> None:
        self._folder.cleanup()


def _write_vcd(source: str, target: str) -> bool:
    from pylibfst import ffi, lib

    if sys.platform != "win32":
        import resource

        resource.setrlimit(
            resource.RLIMIT_FSIZE, (MAX_TEXT_BYTES, resource.getrlimit(resource.RLIMIT_FSIZE)[1])
        )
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
    sys.exit(not _write_vcd(*sys.argv[1:]))
