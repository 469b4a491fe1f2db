"""Reads the members of a zip as streams, for the sigrok, DSView and Saleae session formats.

`zipfile` only lists the members. They are inflated here with the isal library, which is faster and
lets several threads read at once. Any damage to the zip is reported as an `InputError`.
"""

import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path

from isal import igzip_lib, isal_zlib

from hil.errors import InputError

# Our limit on the total size of the members.
MAX_INFLATED_BYTES = 1 << 36
# Deflate cannot exceed 1032:1. More means that members share their bytes, or state a false size.
_MAX_INFLATION = 1040
BLOCK = 1 << 19
_DEFLATED_BLOCK = 1 << 16

# From the zip specification. Of the header before each member's data, only the signature and the
# lengths of the name and of the extra field are read. A descriptor may follow the data.
_LOCAL_HEADER = struct.Struct("<4s22xHH")
_LOCAL_SIGNATURE = b"PK\x03\x04"
_LONGEST_DESCRIPTOR = 24
_ENCRYPTED_FLAG = 0x001
_UTF8_NAME_FLAG = 0x800

_READ_ERRORS = (struct.error, OSError, ValueError, OverflowError)

# A member's size, checksum and compressed bytes.
Fingerprint = tuple[int, int, bytes]


class Archive:
    """A zip whose list of contents has been checked. Errors call the file `name`.

    Attributes:
        members: The entry in the list of contents for each member, by name.
    """

    def __init__(self, path: Path, name: str) -> None:
        self._path = path
        self._name = name
        try:
            with zipfile.ZipFile(path) as archive:
                listed = archive.infolist()
                contents_offset = archive.start_dir
        except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
            raise self._damaged(
                "its list of contents is missing, so it was probably cut short"
            ) from error
        self.members = {info.filename: info for info in listed}
        if len(self.members) < len(listed):
            raise self._damaged("two of its members have the same name")
        inflated_size = sum(info.file_size for info in listed)
        if inflated_size > min(MAX_INFLATED_BYTES, _MAX_INFLATION * path.stat().st_size):
            raise InputError(
                f"{name}: it claims to inflate past the limit of 64 GiB, or 1040 times its size. "
                "Save the capture again, or in shorter parts"
            )
        try:
            self._data_offsets = self._locate_members(contents_offset)
        except _READ_ERRORS as error:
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
                encoding = "utf-8" if info.flag_bits & _UTF8_NAME_FLAG else "cp437"
                name = info.orig_filename.encode(encoding)
                file.seek(info.header_offset)
                header = file.read(_LOCAL_HEADER.size + len(name))
                signature, name_length, extra_length = _LOCAL_HEADER.unpack_from(header)
                has_this_name = name_length == len(name) and header.endswith(name)
                if signature != _LOCAL_SIGNATURE or not has_this_name:
                    raise self._damaged(
                        f"{info.filename[:60]!r} is not where the list of contents says"
                    )
                offsets[info.filename] = info.header_offset + len(header) + extra_length
                end = offsets[info.filename] + info.compress_size
        if len(offsets) < len(self.members) or contents_offset - end > _LONGEST_DESCRIPTOR:
            raise self._damaged("it holds data that its list of contents leaves out")
        return offsets

    def text(self, member: str, most: int = 1 << 20) -> str:
        """Return a member as UTF-8 text. A member of over `most` bytes is refused."""
        if self.members[member].file_size > most:
            raise self._damaged(f"{member} is larger than {most >> 20} MB")
        return b"".join(self.blocks(member)).decode(errors="replace")

    def fingerprint(self, member: str) -> Fingerprint | None:
        """Return a value that is equal only for members with the same content, without inflating.

        Only a member that deflates to a small size has one. For any other the result is None.
        """
        info = self.members[member]
        if info.compress_size > _DEFLATED_BLOCK or info.compress_type != zipfile.ZIP_DEFLATED:
            return None
        try:
            return info.file_size, info.CRC, b"".join(self._raw(info, BLOCK))
        except _READ_ERRORS:
            return None  # `blocks` will report what is wrong.

    def blocks(self, member: str, block: int = BLOCK) -> Iterator[bytes]:
        """Yield a member's content, at most `block` bytes at a time.

        The checksum is checked after the last block, so a caller must read to the end.
        """
        info = self.members[member]
        size = checksum = 0
        try:
            for data in self._inflated(info, block):
                size += len(data)
                if size > info.file_size:
                    raise self._damaged(f"{member} inflates past its stated size")
                checksum = isal_zlib.crc32(data, checksum)
                yield data
        except (igzip_lib.IsalError, *_READ_ERRORS) as error:  # type: ignore[misc]
            raise self._damaged(f"{member} cannot be inflated") from error
        if (size, checksum) != (info.file_size, info.CRC):
            raise self._damaged(f"{member} fails its checksum")

    def _inflated(self, info: zipfile.ZipInfo, block: int) -> Iterator[bytes]:
        is_known_method = info.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if not is_known_method or info.flag_bits & _ENCRYPTED_FLAG:
            raise self._damaged(
                f"{info.filename} is encrypted, or packed by a method other than deflate"
            )
        if info.compress_type == zipfile.ZIP_STORED:
            yield from self._raw(info, block)
            return
        inflater = isal_zlib.decompressobj(
            -15
        )  # Negative window bits mean that there is no header.
        for data in self._raw(info, min(block, _DEFLATED_BLOCK)):
            while not inflater.eof and (inflated := inflater.decompress(data, block)):
                yield inflated
                data = inflater.unconsumed_tail

    def _raw(self, info: zipfile.ZipInfo, block: int) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            file.seek(self._data_offsets[info.filename])
            remaining = info.compress_size
            while remaining and (data := file.read(min(remaining, block))):
                remaining -= len(data)
                yield data

    def _damaged(self, problem: str) -> InputError:
        return InputError(f"{self._name}: damaged zip: {problem}. Copy or save the capture again")
