"""A decoder for the registers or the steps of a user's own part."""

from collections.abc import Iterable
from pathlib import Path

from hil.chips import portable
from hil.chips.datasheet import Datasheet
from hil.chips.sigrok.stacks import decoder_id
from hil.chips.sigrok.tables import step_facts
from hil.errors import InputError
from hil.sigrok.assemble import with_imported_modules
from hil.sigrok.generate_lists import lists_text

_SHARED_FOLDERS = (Path(__file__).with_name("runtime"), Path(portable.__file__).parent)
_BUSES = {"i2c": "i2c", "spi": "spi", "s2cwire": "s2cwire", "as2cwire": "s2cwire"}
_IDENTITY = """\
    api_version = 3
    id = {id!a}
    name = {name!a}
    longname = {title!a}
    desc = {description!a}
    license = 'mit'
    inputs = [{bus!a}]
    outputs = [{id!a}]
    tags = ['IC']"""
_REGISTERS_DECODER = """'''
OUTPUT_PYTHON format: ['READ' or 'WRITE', {{'address': <int>, 'register': <name>, 'value': <int>}}] for each register.
'''

import sigrokdecode as srd

from .device import ANNOTATIONS, FRESH, ROWS, Device
from .lists import FULL_SCALE, MAP
from .options import WARNINGS

class Decoder(Device, srd.Decoder):
{identity}
    options = (FRESH, WARNINGS{chain})
    annotations = ANNOTATIONS
    annotation_rows = ROWS

    def configure(self):
        self.map, self.full_scale = MAP, FULL_SCALE
"""
_STEPS_DECODER = """import sigrokdecode as srd

from .codes import COUNTING
from .lists import FULL_SCALE, SHARES, WRAPS
from .options import WARNINGS
from .steps import ANNOTATIONS, ROWS, Steps

class Decoder(Steps, srd.Decoder):
{identity}
    options = (COUNTING, WARNINGS)
    annotations = ANNOTATIONS
    annotation_rows = ROWS

    def table(self):
        return FULL_SCALE, SHARES, WRAPS
"""
_CHAIN = ', {"id": "chain", "desc": "Chips in the chain", "default": 1}'


def own_decoders(sheets: Iterable[Datasheet]) -> dict[str, dict[str, str]]:
    """Return the files of each part's decoder, by the decoder's id. Two parts may not share an id."""
    by_id: dict[str, Datasheet] = {}
    for sheet in sheets:
        other = by_id.setdefault(decoder_id(sheet), sheet)
        if other.part != sheet.part:
            raise InputError(
                f"{other.part} and {sheet.part} would both be the decoder {decoder_id(sheet)}; rename one"
            )
    return {name: own_decoder(sheet, name) for name, sheet in by_id.items()}


def own_decoder(sheet: Datasheet, name: str) -> dict[str, str]:
    """Return the files of the part's decoder, whose id is `name`.

    They hold the part's facts, so they must be made again after the chip's file changes.
    """
    tables: dict[str, object]
    if sheet.uses_registers:
        template, subject, tables = _REGISTERS_DECODER, "registers", {"MAP": sheet.map}
    else:
        template, subject, tables = _STEPS_DECODER, "steps", step_facts(sheet)
    identity = _IDENTITY.format(
        id=name,
        name=sheet.part.upper(),
        title=sheet.title,
        description=(sheet.description or sheet.title).rstrip(".") + ".",
        bus=_BUSES[sheet.interface.bus],
    )
    about = f"The {subject} of the {sheet.part.upper()}, from its datasheet.toml. Stack it on the decoder of its bus."
    files = {
        "__init__.py": f"'''\n{about}\n'''\n\nfrom .pd import Decoder\n",
        "pd.py": template.format(
            identity=identity, chain=_CHAIN if sheet.interface.frame_bytes else ""
        ),
        "lists.py": lists_text({"FULL_SCALE": sheet.full_scale, **tables}),
    }
    return with_imported_modules(files, _SHARED_FOLDERS)
