"""Provide the folder of decoders that sigrok-cli or PulseView loads for one part."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from hil.chips.catalog import datasheet
from hil.chips.datasheet import Datasheet
from hil.chips.sigrok.stacks import Stack
from hil.errors import InputError
from hil.files import shipped
from hil.sigrok.assemble import complete_decoders, write_decoders
from hil.sigrok.family import chip_tables, is_shipped
from hil.sigrok.generate_lists import override_tables
from hil.sigrok.own_decoder import own_decoder


@contextmanager
def part_folder(sheet: Datasheet, stacks: Sequence[Stack]) -> Iterator[Path]:
    """Yield a folder whose decoders hold this part's facts.

    The shipped decoders know the shipped parts on their default boards. Any other part gets a
    temporary copy of the decoders, with its own facts in their tables.
    """
    has_default_board = is_shipped(sheet) and sheet is datasheet(sheet.part)
    if has_default_board:
        yield shipped("decoders")
        return

    with temporary_folder(part_decoders(sheet, stacks)) as folder:
        yield folder


def part_decoders(sheet: Datasheet, stacks: Sequence[Stack]) -> dict[str, dict[str, str]]:
    """Return the files of every decoder, with this part's facts, by the decoder's id."""
    decoders = _decoders_with_tables(sheet)
    for stack in stacks:
        for layer in stack.layers:
            if layer.generated:
                decoders[layer.decoder] = own_decoder(sheet, layer.decoder)
    return decoders


@contextmanager
def temporary_folder(decoders: Mapping[str, Mapping[str, str]]) -> Iterator[Path]:
    """Yield a folder that holds these decoders, given by their ids."""
    with tempfile.TemporaryDirectory() as folder:
        write_decoders(Path(folder), decoders)
        yield Path(folder)


def _decoders_with_tables(sheet: Datasheet) -> dict[str, dict[str, str]]:
    """Return the files of every shipped decoder, with the part's tables in each `lists.py`."""
    decoders = complete_decoders(shipped("decoders"))
    source = f"{sheet.path.with_name('sigrok.py')}: tables()"
    for decoder, tables in chip_tables(sheet).items():
        if decoder not in decoders:
            raise InputError(
                f"{source} names the decoder {decoder}; choose from {', '.join(decoders)}"
            )
        files = decoders[decoder]
        files["lists.py"] = override_tables(files["lists.py"], tables, f"{source} for {decoder}")
    return decoders
