"""A decoder for the registers and fields of a user's own part."""

import re
from collections.abc import Iterable
from pathlib import Path

from hil.chips import portable
from hil.chips.datasheet import Datasheet
from hil.errors import InputError
from hil.sigrok.assemble import with_imported_modules
from hil.sigrok.tables import listing

_SHARED_FOLDERS = (Path(__file__).with_name("runtime"), Path(portable.__file__).parent)
_BUSES = {"i2c": "i2c", "spi": "spi", "as2cwire": "s2cwire"}
_DECODER = """'''
OUTPUT_PYTHON format: ['READ' or 'WRITE', {{'address': <int>, 'register': <name>, 'value': <int>}}] for each register.
'''

import sigrokdecode as srd

from .device import ANNOTATIONS, FRESH, ROWS, Device
from .lists import FULL_SCALE, MAP
from .options import WARNINGS

class Decoder(Device, srd.Decoder):
    api_version = 3
    id = {id!a}
    name = {name!a}
    longname = {title!a}
    desc = {description!a}
    license = 'mit'
    inputs = [{bus!a}]
    outputs = [{id!a}]
    tags = ['IC']
    options = (FRESH, WARNINGS{chain})
    annotations = ANNOTATIONS
    annotation_rows = ROWS

    def configure(self):
        self.map, self.full_scale = MAP, FULL_SCALE
"""
_CHAIN = ', {"id": "chain", "desc": "Chips in the chain", "default": 1}'


def decoder_id(sheet: Datasheet) -> str:
    """The part's name, as one that Python can import."""
    return re.sub(r"^(?=\d)", "chip_", sheet.part.replace("-", "_"))


def own_decoders(sheets: Iterable[Datasheet]) -> dict[str, dict[str, str]]:
    """Return the files of each part's decoder, by the decoder's id. Two parts may not share an id."""
    by_id: dict[str, Datasheet] = {}
    for sheet in sheets:
        other = by_id.setdefault(decoder_id(sheet), sheet)
        if other.part != sheet.part:
            raise InputError(f"{other.part} and {sheet.part} would both be the decoder {decoder_id(sheet)}; rename one")
    return {name: own_decoder(sheet) for name, sheet in by_id.items()}


def own_decoder(sheet: Datasheet) -> dict[str, str]:
    """Its files by name. They hold the part's facts, so they must be made again after the chip's file changes."""
    decoder = _DECODER.format(
        id=decoder_id(sheet),
        name=sheet.part.upper(),
        title=sheet.title,
        description=(sheet.description or sheet.title).rstrip(".") + ".",
        bus=_BUSES[sheet.interface.bus],
        chain=_CHAIN if sheet.interface.frame_bytes else "",
    )
    about = f"The registers of the {sheet.part.upper()}, from its datasheet.toml. Stack it on the decoder of its bus."
    files = {
        "__init__.py": f'"""\n{about}\n"""\n\nfrom .pd import Decoder\n',
        "pd.py": decoder,
        "lists.py": listing({"FULL_SCALE": sheet.full_scale, "MAP": sheet.map}),
    }
    return with_imported_modules(files, _SHARED_FOLDERS)
