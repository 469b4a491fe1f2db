"""Reads a text capture in blocks of whole lines, whatever its encoding, line ends or compression.

The readers of VCD and of tables get their input from here, so they need not know of such things.
"""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from hil.errors import InputError
from hil.files import sniff_encoding

# Our limits, which stop a damaged or endless file from filling the memory or the disk.
MAX_TEXT_BYTES = 1 << 33
MAX_LINE_BYTES = 1 << 20
BLOCK = 1 << 20
_HEAD_BYTES = 1 << 16
_GZIP_MAGIC = b"\x1f\x8b"
_DOS_END_OF_FILE = b"\x1a"
# Our assumption: bare samples do not begin with so many characters of text.
_LEAST_TEXT_BEFORE_NUL = 16
# A whole gzip file ends with at most nine zeros, which is where its last member is empty.
_ZEROED_TAIL = bytes(16)
_NUL_BYTES = (
    "it has NUL bytes in place of text, as a crash or a failed copy leaves them. "
    "Copy or save the capture again"
)


class TextFile:
    """A file, gzipped or not, whose encoding is detected from its first 64 KiB.

    `ends_inside_a_line` is known once `blocks` has reached the end. It says that the last line has
    no line end, so the file may have been cut there.
    """

    def __init__(self, path: Path, name: str, block: int = BLOCK) -> None:
        self.name = name
        self.progress = 0.0
        self.ends_inside_a_line = False
        self._path = path
        self._block = block
        self._head = next(self._raw(_HEAD_BYTES), b"")
        self._encoding = sniff_encoding(self._head)
        self._is_wide = self._encoding.startswith(("utf-16", "utf-32"))

    @property
    def start(self) -> str:
        """The first 64 KiB of the file, as text."""
        return self._head.decode(self._encoding, errors="replace")

    @property
    def is_binary(self) -> bool:
        """Whether over 0.5 % of its first characters are control codes."""
        head = self.start[:4096]
        before_nul = head.partition("\0")[0]
        if "\n" in before_nul and len(before_nul) >= _LEAST_TEXT_BEFORE_NUL:
            head = before_nul  # It begins as text, so `blocks` will report the NUL bytes as damage.
        control_codes = sum(1 for char in head if char < " " and char not in "\t\n\r\f\x1a")
        return control_codes > len(head) / 200

    def decode(self, data: bytes) -> str:
        """Decode bytes that came from `blocks`. Anything that is not valid is replaced."""
        return data.decode("cp1252" if self._encoding == "cp1252" else "utf-8", errors="replace")

    def whole(self, most_bytes: int) -> str:
        """Return all the text, however long its lines are. Refuse a file of over `most_bytes`."""
        content = bytearray()
        for data in self._raw(self._block):
            content += data
            if len(content) > most_bytes:
                raise InputError(
                    f"{self.name}: it is longer than the limit of {most_bytes >> 20} MiB; "
                    "save it as CSV"
                )
        return content.decode(self._encoding, errors="replace")

    def blocks(self, size: int | None = None) -> Iterator[bytes]:
        """Yield the file in blocks of whole lines, each of about `size` bytes.

        Every line ends with a line feed alone. UTF-16 and UTF-32 are converted to UTF-8, so a
        parser can always look for ASCII characters in the bytes.

        Raises:
            InputError: The file has NUL bytes, or is past a limit.
        """
        decoder = codecs.getincrementaldecoder(self._encoding)(errors="replace")
        pending = b""  # The start of a line whose end has not been read yet.
        total = 0
        for data in self._raw(size or self._block):
            is_first_block = total == 0
            total += len(data)
            if total > MAX_TEXT_BYTES:
                raise InputError(
                    f"{self.name}: it is longer than the limit of 8 GiB of text; save it as .sr, "
                    "or in parts"
                )
            if self._is_wide:
                data = decoder.decode(data).encode()
            data = pending + data
            if is_first_block:
                data = data.removeprefix(codecs.BOM_UTF8)
            if b"\0" in data:
                raise InputError(f"{self.name}: {_NUL_BYTES}")
            cut = _end_of_last_line(data)
            pending = data[cut:]
            if len(pending) > MAX_LINE_BYTES:
                raise InputError(
                    f"{self.name}: a line is longer than the limit of 1 MB, "
                    "so this is no text capture"
                )
            if cut:
                yield _with_line_feeds(data[:cut])
        if self._is_wide:
            pending += decoder.decode(b"", final=True).encode()  # Half a character is not dropped.
        pending = pending.rstrip(_DOS_END_OF_FILE)
        if last_line := pending.rstrip(b"\r"):
            self.ends_inside_a_line = last_line == pending
            yield _with_line_feeds(last_line + b"\n")

    def _raw(self, block: int) -> Iterator[bytes]:
        """Yield the bytes of the file, after inflating it if it is gzipped."""
        with self._path.open("rb") as file:
            size = max(self._path.stat().st_size, 1)
            stream: IO[bytes] = file
            if file.peek(2).startswith(_GZIP_MAGIC):
                stream = self._open_gzip(file, size)
            while True:
                try:
                    data = stream.read(block)
                # isal has several errors of its own, with no common base class.
                except Exception as error:
                    raise InputError(
                        f"{self.name}: it cannot be read, or is a damaged gzip file: {error}"
                    ) from error
                if not data:
                    return
                self.progress = file.tell() / size
                yield data

    def _open_gzip(self, file: IO[bytes], size: int) -> IO[bytes]:
        from isal import igzip

        # The library would skip zeros at the end as padding, though they may be wiped-out data.
        file.seek(max(size - len(_ZEROED_TAIL), 0))
        if file.read() == _ZEROED_TAIL:
            raise InputError(f"{self.name}: {_NUL_BYTES}")
        file.seek(0)
        stream: IO[bytes] = igzip.open(file)  # type: ignore[no-untyped-call]
        return stream


def _end_of_last_line(data: bytes) -> int:
    """Return the index after the last line end, or 0 if there is none."""
    line_feed = data.rfind(b"\n")
    # A carriage return in the very last byte does not count, as a line feed may follow it.
    carriage_return = data.rfind(b"\r", line_feed + 1, len(data) - 1)
    return max(line_feed, carriage_return) + 1


def _with_line_feeds(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
