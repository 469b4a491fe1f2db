from hil.chips.defects.defect import Defects
from hil.chips.models.s2cwire import S2cModel

DEFECTS = Defects()


@DEFECTS.add("blanking", "keeps the LED lit while LEDON is low")
class IgnoresLedOn(S2cModel):
    def sink_share(self, sink):
        return S2cModel.sink_share(self, sink)
