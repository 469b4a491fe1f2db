import sigrokdecode as srd

from .lists import GAIN, LEAST_RSET, RSET, SHARES
from .steps import ANNOTATIONS, COUNTING, ROWS, Steps


class Decoder(Steps, srd.Decoder):
    api_version = 3
    id = "aat1402"
    name = "AAT1402"
    longname = "Skyworks AAT1402"
    desc = "Single-channel boost LED driver with 32 current steps."
    license = "mit"
    inputs = ["s2cwire"]
    outputs = ["aat1402"]
    tags = ["IC", "Lighting"]
    options = ({"id": "rset", "desc": "RSET (kOhm)", "default": RSET / 1e3}, COUNTING)
    annotations = ANNOTATIONS
    annotation_rows = ROWS

    def table(self) -> tuple:
        if 0 < self.options["rset"] * 1e3 < LEAST_RSET:
            self.board_problem = "this RSET sets more current than the part is rated for"
        return GAIN / (self.options["rset"] * 1e3 or RSET), SHARES, True
