"""The `chip_path` argument of the Python API, which says where a user's families are."""

import os
from collections.abc import Iterable
from os import PathLike

Folder = str | PathLike[str]
ChipPath = Folder | Iterable[Folder] | None


def chip_folders(chip_path: ChipPath) -> list[Folder]:
    """Return the folders that `chip_path` names, or else those in HIL_CHIP_PATH."""
    if isinstance(chip_path, str | PathLike):
        return [chip_path]
    if given := list(chip_path or ()):
        return given
    return [folder for folder in os.environ.get("HIL_CHIP_PATH", "").split(os.pathsep) if folder]
