from hil.chips.defects.defect import Defects

from .model import SWITCHES, Lantern

DEFECTS = Defects()
DEFECTS.past_limits("reference")


@DEFECTS.add("dimming", "ignores the dimming bit", applies=lambda sheet: sheet.registers)
class NeverDims(Lantern):
    def write(self, address, value):
        super().write(address, value & 3 if address == SWITCHES else value)
