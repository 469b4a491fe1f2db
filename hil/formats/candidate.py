"""A file or folder whose format is not known yet. The readers in `registry` inspect it."""

from functools import cached_property
from pathlib import Path

from hil.errors import InputError
from hil.formats.archive import Archive
from hil.formats.text import TextFile


class Candidate:
    """What the user gave as a capture. Each view is read once, when it is first used.

    Attributes:
        name: What messages call the file.
        rate: The sample rate that the user gave, if any.
        width: The bytes in a sample, if the user said that the file is bare samples.
        head: The first 32 bytes. A folder has none.
    """

    def __init__(
        self, path: Path, name: str, rate: float | None = None, width: int | None = None
    ) -> None:
        self.path = path
        self.name = name
        self.rate = rate
        self.width = width
        self.is_folder = path.is_dir()
        self.head = b""
        if not self.is_folder:
            with path.open("rb") as file:
                self.head = file.read(32)
            if not self.head:
                raise self.refuse("the file is empty. Save the capture again")

    @property
    def is_zip(self) -> bool:
        """Whether the file begins as a zip does, with members or without."""
        return self.head.startswith((b"PK\x03\x04", b"PK\x05\x06"))

    @cached_property
    def archive(self) -> Archive:
        """The file as a zip. Raises InputError if the zip is damaged."""
        return Archive(self.path, self.name)

    def has_member(self, member: str) -> bool:
        """Return whether the file is a zip that has this `member`."""
        return self.is_zip and member in self.archive.members

    @cached_property
    def text(self) -> TextFile:
        """The file as text.

        This raises InputError for a binary file, so the readers of binary formats are tried first.
        """
        text = TextFile(self.path, self.name)
        if text.is_binary:
            raise self.refuse(
                "it is no capture format that hil knows. If it is bare samples, "
                "give --samplerate and --width"
            )
        return text

    @cached_property
    def first_lines(self) -> bytes:
        """The first block of the text, which `text.decode` decodes."""
        return next(self.text.blocks(), b"")

    def refuse(self, problem: str) -> InputError:
        """Return an error that names the file, for the caller to raise."""
        return InputError(f"{self.name}: {problem}")
