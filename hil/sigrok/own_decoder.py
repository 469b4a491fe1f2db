"""Generate a sigrok decoder for a user's own part, from the part's datasheet.toml.

The decoder shows the part's register accesses or its S2Cwire steps. Its `pd.py` is one of the short
templates below, its `lists.py` holds the part's facts, and its logic is copied from `runtime/`.
"""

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
# What the generated decoder stacks on, for each bus that a datasheet can name.
_DECODER_INPUTS = {"i2c": "i2c", "spi": "spi", "s2cwire": "s2cwire", "as2cwire": "s2cwire"}

# The class attributes that sigrok requires of every decoder.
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
OUTPUT_PYTHON format, for each register:
['READ' or 'WRITE', {{'address': <int>, 'register': <name>, 'value': <int>}}]
'''

import sigrokdecode as srd

from .device import ANNOTATIONS, FRESH, ROWS, Device
from .lists import FULL_SCALE, MAP
from .options import WARNINGS

class Decoder(Device, srd.Decoder):
{identity}
    options = (FRESH, WARNINGS{chain_option})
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

_CHAIN_OPTION = ', {"id": "chain", "desc": "Chips in the chain", "default": 1}'


def own_decoders(sheets: Iterable[Datasheet]) -> dict[str, dict[str, str]]:
    """Return the files of each part's decoder, by the decoder's id.

    Raises:
        InputError: The names of two parts give the same id, as "a-1" and "a_1" do.
    """
    sheets_by_id: dict[str, Datasheet] = {}
    for sheet in sheets:
        name = decoder_id(sheet)
        first = sheets_by_id.setdefault(name, sheet)
        if first.part != sheet.part:
            raise InputError(
                f"{first.part} and {sheet.part} would both be the decoder {name}; rename one"
            )
    return {name: own_decoder(sheet, name) for name, sheet in sheets_by_id.items()}


def own_decoder(sheet: Datasheet, name: str) -> dict[str, str]:
    """Return the text of each file of the part's decoder, by file name. `name` is the decoder's id.

    The files hold the part's facts, so they must be generated again after its datasheet changes.
    """
    identity = _identity(sheet, name)
    tables: dict[str, object] = {"FULL_SCALE": sheet.full_scale}
    if sheet.uses_registers:
        subject = "registers"
        chain_option = _CHAIN_OPTION if sheet.interface.frame_bytes else ""
        source = _REGISTERS_DECODER.format(identity=identity, chain_option=chain_option)
        tables["MAP"] = sheet.map
    else:
        subject = "steps"
        source = _STEPS_DECODER.format(identity=identity)
        tables |= step_facts(sheet)

    # PulseView shows the package's docstring as the decoder's documentation.
    documentation = (
        f"The {subject} of the {sheet.part.upper()}, from its datasheet.toml. "
        "Stack it on the decoder of its bus."
    )
    files = {
        "__init__.py": f"'''\n{documentation}\n'''\n\nfrom .pd import Decoder\n",
        "pd.py": source,
        "lists.py": lists_text(tables),
    }
    return with_imported_modules(files, _SHARED_FOLDERS)


def _identity(sheet: Datasheet, name: str) -> str:
    """Return the source of the class attributes that name and describe the decoder."""
    description = sheet.description or sheet.title
    return _IDENTITY.format(
        id=name,
        name=sheet.part.upper(),
        title=sheet.title,
        description=description.rstrip(".") + ".",
        bus=_DECODER_INPUTS[sheet.interface.bus],
    )
