"""Gives every chip on a board its decoders, for `hil view --board`.

A decoder keeps some facts in its tables and not in its options, such as the chip's address. Two
chips that need different tables therefore cannot share a decoder. The second chip gets a copy with
a numbered id, such as "aat2400_2".
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import count

from hil.analysis.board.board import BoardChip
from hil.chips.datasheet import Datasheet
from hil.sigrok.family import chip_stacks
from hil.sigrok.part_folder import part_decoders
from hil.sigrok.setup_file import Attachment


class BoardDecoders:
    """Collects the decoders of a board's chips.

    Attributes:
        files: The text of each decoder's files, by the decoder's id and then by file name.
        attachments: Each chip's stacks, in the order in which the chips were added.
    """

    def __init__(self) -> None:
        self.files: dict[str, dict[str, str]] = {}
        self.attachments: list[Attachment] = []
        self._in_use: set[str] = set()

    def add(self, chip: BoardChip, signals: Mapping[str, str], running: Collection[str]) -> None:
        """Add the stacks of one chip.

        Args:
            chip: The chip.
            signals: The name that PulseView shows for the channel of each of the chip's roles.
            running: The roles that carry more than a single pulse.
        """
        sheet = _for_own_address(chip.sheet)
        stacks = chip_stacks(sheet, signals, running)
        decoders = part_decoders(sheet, stacks)
        self.files = decoders | self.files  # The user may want to attach the others by hand.
        for stack in stacks:
            ours = [layer.decoder for layer in stack.layers if layer.decoder in decoders]
            ids = {decoder: self._id_for(decoder, decoders[decoder]) for decoder in ours}
            name = chip.name
            if len(stacks) > 1:
                name += f" ({stack.layers[-1].decoder})"
            self.attachments.append(Attachment(stack, signals, name, ids))

    def _id_for(self, decoder: str, files: dict[str, str]) -> str:
        """Return the id under which PulseView will find a decoder with just these files."""
        numbers = count(2)
        copy_id, copy = decoder, files
        while not self._is_free(copy_id, decoder) and self.files[copy_id] != copy:
            copy_id = f"{decoder}_{next(numbers)}"
            copy = files | {"pd.py": f"{files['pd.py']}\nDecoder.id = {copy_id!r}\n"}
        self.files[copy_id] = copy
        self._in_use.add(copy_id)
        return copy_id

    def _is_free(self, copy_id: str, decoder: str) -> bool:
        if copy_id == decoder:
            return decoder not in self._in_use
        return copy_id not in self.files


def _for_own_address(sheet: Datasheet) -> Datasheet:
    """Return the part with a register map that answers only to this chip's addresses."""
    if not sheet.interface.addresses:
        return sheet
    access = sheet.map.access._replace(addresses=tuple(sheet.interface.addresses))
    return replace(sheet, map=sheet.map._replace(access=access))
