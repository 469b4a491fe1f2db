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
# From the zip specification: the longest data descriptor after a member, and the flag of a UTF-8 name.
_LONGEST_DESCRIPTOR, _UTF8_NAME = 24, 0x800


class Archive:
    """A zip whose stated sizes are credible. `name` is what its errors call it."""

    def __init__(self, path: Path, name: str) -> None:
        self._path = path
        self._name = name
        try:
            with zipfile.ZipFile(path) as archive:
                listed, contents_offset = archive.infolist(), archive.start_dir
        except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
            raise self._damaged(
                "its list of contents is missing, so it was probably cut short"
            ) from error
        self.members = {info.filename: info for info in listed}
        if len(self.members) < len(listed):
            raise self._damaged("two of its members have the same name")
        size = path.stat().st_size
        # Deflate cannot exceed 1032:1; more means members that share their bytes or lie about their size.
        if sum(info.file_size for info in self.members.values()) > min(
            MAX_INFLATED_BYTES, 1040 * size
        ):
            raise InputError(
                f"{name}: it claims to inflate past the limit of 64 GiB, or 1040 times its size. "
                "Save the capture again, or in shorter parts"
            )
        try:
            self._data_offsets = self._locate_members(contents_offset)
        except (struct.error, OSError, ValueError, OverflowError) as error:
            raise self._damaged("its list of contents points outside the file") from error

    def _locate_members(self, contents_offset: int) -> dict[str, int]:
        """Return where each member's data begins, and check that the members fill the file.

        The list of contents has no checksum, so damage to it could otherwise hide a member.
        """
        offsets = {}
        end = 0
        with self._path.open("rb", buffering=0) as file:
            for info in sorted(self.members.values(), key=lambda info: info.header_offset):
                if info.header_offset - end > _LONGEST_DESCRIPTOR:
                    break
                name = info.orig_filename.encode(
                    "utf-8" if info.flag_bits & _UTF8_NAME else "cp437"
                )
                file.seek(info.header_offset)
                header = file.read(_LOCAL_HEADER.size + len(name))
                magic, name_length, extra_length = _LOCAL_HEADER.unpack_from(header)
                if magic != b"PK\x03\x04" or name_length != len(name) or not header.endswith(name):
                    raise self._damaged(
                        f"{info.filename[:60]!r} is not where the list of contents says"
                    )
                offsets[info.filename] = info.header_offset + len(header) + extra_length
                end = offsets[info.filename] + info.compress_size
        if len(offsets) < len(self.members) or contents_offset - end > _LONGEST_DESCRIPTOR:
            raise self._damaged("it holds data that its list of contents leaves out")
        return offsets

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
        if (
            info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            or info.flag_bits & 1
        ):
            raise self._damaged(
                f"{info.filename} is encrypted, or packed by a method other than deflate"
            )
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
            file.seek(self._data_offsets[info.filename])
            left = info.compress_size
            while left and (data := file.read(min(left, block))):
                left -= len(data)
                yield data

    def _damaged(self, problem: str) -> InputError:
        return InputError(f"{self._name}: damaged zip: {problem}. Copy or save the capture again")
