"""Streaming the members of a zip, inflated by isal, within limits."""

import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path

from isal import igzip_lib, isal_zlib

from hil.errors import InputError

MAX_INFLATED_BYTES = 1 << 36
BLOCK = 1 << 19
_LOCAL_HEADER = struct.Struct("<4s22xHH")


class Archive:
    """A zip whose stated sizes are credible. `name` is what its errors call it."""

    def __init__(self, path: Path, name: str) -> None:
        self._path = path
        self._name = name
        try:
            with zipfile.ZipFile(path) as archive:
                self.members = {info.filename: info for info in archive.infolist()}
        except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
            raise self._damaged("its list of contents is missing, so it was probably cut short") from error
        size = path.stat().st_size
        # Deflate cannot exceed 1032:1; more means members that share their bytes or lie about their size.
        if sum(info.file_size for info in self.members.values()) > min(MAX_INFLATED_BYTES, 1040 * size):
            raise InputError(
                f"{name}: it claims to inflate past the limit of 64 GiB, or 1040 times its size. "
                "Save the capture again, or in shorter parts"
            )

    def text(self, member: str, most: int = 1 << 20) -> str:
        """A member of at `most` so many bytes, as UTF-8."""
        if self.members[member].file_size > most:
            raise self._damaged(f"{member} is larger than {most >> 20} MB")
        return b"".join(self.blocks(member)).decode(errors="replace")

    def fingerprint(self, member: str) -> tuple[int, int, bytes] | None:
        """Equal only for members with the same content. None for one that is not packed small."""
        info = self.members[member]
        if info.compress_size > 1 << 16 or info.compress_type != zipfile.ZIP_DEFLATED:
            return None
        try:
            return info.file_size, info.CRC, b"".join(self._raw(info, BLOCK))
        except (struct.error, OSError, ValueError, OverflowError):
            return None  # Inflating it says what is wrong.

    def blocks(self, member: str, block: int = BLOCK) -> Iterator[bytes]:
        """A member's bytes, `block` at most at a time. Its checksum is checked only after the last."""
        info = self.members[member]
        size = checksum = 0
        try:
            for data in self._inflated(info, block):
                size += len(data)
                if size > info.file_size:
                    raise self._damaged(f"{member} inflates past its stated size")
                checksum = isal_zlib.crc32(data, checksum)
                yield data
        except (igzip_lib.IsalError, struct.error, OSError, ValueError, OverflowError) as error:  # type: ignore[misc]
            raise self._damaged(f"{member} cannot be inflated") from error
        if (size, checksum) != (info.file_size, info.CRC):
            raise self._damaged(f"{member} fails its checksum")

    def _inflated(self, info: zipfile.ZipInfo, block: int) -> Iterator[bytes]:
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or info.flag_bits & 1:
            raise self._damaged(f"{info.filename} is encrypted, or packed by a method other than deflate")
        inflater = isal_zlib.decompressobj(-15)
        for data in self._raw(info, min(block, 1 << 16) if info.compress_type else block):
            if not info.compress_type:
                yield data
                continue
            while not inflater.eof and (inflated := inflater.decompress(data, block)):
                yield inflated
                data = inflater.unconsumed_tail

    def _raw(self, info: zipfile.ZipInfo, block: int) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            file.seek(info.header_offset)
            magic, name_length, extra_length = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
            if magic != b"PK\x03\x04":
                raise self._damaged(f"{info.filename} is not where the list of contents says")
            file.seek(name_length + extra_length, 1)
            left = info.compress_size
            while left and (data := file.read(min(left, block))):
                left -= len(data)
                yield data

    def _damaged(self, problem: str) -> InputError:
        return InputError(f"{self._name}: damaged zip: {problem}. Copy or save the capture again")
