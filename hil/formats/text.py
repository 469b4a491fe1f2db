"""Text captures as blocks of whole lines, whatever their encoding, line ends or compression."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from hil.errors import InputError
from hil.files import sniff_encoding

MAX_TEXT_BYTES = 1 << 33
MAX_LINE_BYTES = 1 << 20
BLOCK = 1 << 20
# Our assumption: bare samples do not begin with so many characters of text.
_LEAST_TEXT_BEFORE_NUL = 16
# A whole gzip file ends with at most nine zeros, which is where its last member is empty.
_ZEROED_TAIL = bytes(16)
_NUL_BYTES = "it has NUL bytes in place of text, as a crash or a failed copy leaves them. Copy or save the capture again"


class TextFile:
    """A file, gzipped or not, whose encoding is told from its first 64 KiB.

    `ends_inside_a_line` is known once `blocks` has reached the end. It says that the last line has
    no line end, so the file may have been cut there.
    """

    def __init__(self, path: Path, name: str, block: int = BLOCK) -> None:
        self.name = name
        self.progress = 0.0
        self.ends_inside_a_line = False
        self._path = path
        self._block = block
        self._head = next(self._raw(1 << 16), b"")
        self._encoding = sniff_encoding(self._head)
        self._is_wide = self._encoding.startswith(("utf-16", "utf-32"))

    @property
    def start(self) -> str:
        """Its first 64 KiB as text."""
        return self._head.decode(self._encoding, errors="replace")

    @property
    def is_binary(self) -> bool:
        """Whether over 0.5 % of its first characters are control codes."""
        head = self.start[:4096]
        before_nul = head.partition("\0")[0]
        if "\n" in before_nul and len(before_nul) >= _LEAST_TEXT_BEFORE_NUL:
            head = before_nul  # It begins as text, so `blocks` will report the NUL bytes as damage.
        return (
            sum(character < " " and character not in "\t\n\r\f\x1a" for character in head)
            > len(head) / 200
        )

    def decode(self, data: bytes) -> str:
        """Bytes from `blocks` as text. What cannot be decoded is replaced."""
        return data.decode("cp1252" if self._encoding == "cp1252" else "utf-8", errors="replace")

    def whole(self, most_bytes: int) -> str:
        """Return all of its text, however long its lines are. A file of over `most_bytes` is refused."""
        content = bytearray()
        for data in self._raw(self._block):
            content += data
            if len(content) > most_bytes:
                raise InputError(
                    f"{self.name}: it is longer than the limit of {most_bytes >> 20} MiB; save it as CSV"
                )
        return content.decode(self._encoding, errors="replace")

    def blocks(self, size: int | None = None) -> Iterator[bytes]:
        """Each ends with a line feed, has no other line ends, and has ASCII as ASCII.

        Raises:
            InputError: The file has NUL bytes, or is past a limit.
        """
        decoder = codecs.getincrementaldecoder(self._encoding)(errors="replace")
        pending, total = b"", 0
        for data in self._raw(size or self._block):
            first, total = not total, total + len(data)
            if total > MAX_TEXT_BYTES:
                raise InputError(
                    f"{self.name}: it is longer than the limit of 8 GiB of text; save it as .sr, or in parts"
                )
            data = pending + (decoder.decode(data).encode() if self._is_wide else data)
            data = data.removeprefix(codecs.BOM_UTF8) if first else data
            if b"\0" in data:
                raise InputError(f"{self.name}: {_NUL_BYTES}")
            # A carriage return at the very end may be half of a line end.
            feed = data.rfind(b"\n")
            cut = max(feed, data.rfind(b"\r", feed + 1, len(data) - 1)) + 1
            pending = data[cut:]
            if len(pending) > MAX_LINE_BYTES:
                raise InputError(
                    f"{self.name}: a line is longer than the limit of 1 MB, so this is no text capture"
                )
            if cut:
                yield _line_feeds(data[:cut])
        if self._is_wide:
            pending += decoder.decode(b"", final=True).encode()  # Half a character is not dropped.
        pending = pending.rstrip(b"\x1a")  # DOS marks the end of a file so.
        if last_line := pending.rstrip(b"\r"):
            self.ends_inside_a_line = last_line == pending
            yield _line_feeds(last_line + b"\n")

    def _raw(self, block: int) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            size = max(self._path.stat().st_size, 1)
            stream: IO[bytes] = file
            if file.peek(2)[:2] == b"\x1f\x8b":
                from isal import igzip

                # The library takes zeros after a member for padding, though they may have been another member.
                file.seek(max(size - len(_ZEROED_TAIL), 0))
                if file.read() == _ZEROED_TAIL:
                    raise InputError(f"{self.name}: {_NUL_BYTES}")
                file.seek(0)
                stream = igzip.open(file)  # type: ignore[no-untyped-call]
            while True:
                try:
                    data = stream.read(block)
                except (
                    Exception
                ) as error:  # isal has several errors of its own, with no common root.
                    raise InputError(
                        f"{self.name}: it cannot be read, or is a damaged gzip file: {error}"
                    ) from error
                if not data:
                    return
                self.progress = file.tell() / size
                yield data


def _line_feeds(data: bytes) -> bytes:
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
