import sigrokdecode as srd

from .lists import VARIANTS
from .steps import ANNOTATIONS, COUNTING, ROWS, Steps


class Decoder(Steps, srd.Decoder):
    api_version = 3
    id = "aat3195"
    name = "AAT3195"
    longname = "Skyworks AAT3195-1 and -2"
    desc = "Four-channel charge pump LED driver with 32 current steps."
    license = "mit"
    inputs = ["s2cwire"]
    outputs = ["aat3195"]
    tags = ["IC", "Lighting"]
    options = ({"id": "part", "desc": "Part", "default": "aat3195-1", "values": tuple(sorted(VARIANTS))}, COUNTING)
    annotations = ANNOTATIONS
    annotation_rows = ROWS

    def table(self) -> tuple:
        variant = VARIANTS.get(self.options["part"], VARIANTS["aat3195-1"])
        return variant["full_scale"], variant["shares"], False
