"""A seed means the same chip in every release."""

from dataclasses import replace

import pytest

import hil
from hil.chips.models.process_variation import Corner, ProcessVariation, Quirk
from hil.families.aat1236.model import Aat1236Quirk
from hil.families.aat2400.quirks import Aat2400Quirk
from hil.families.aat2822.model import Aat2822Quirk
from hil.families.aat3195.model import Aat3195Quirk

# Whether the chips of seeds 0 to 15 have each quirk, as 393b4c0 drew them.
DRAWN = {
    Quirk.LATCHES_ON_HEAT: "1011110001011100",
    Quirk.NEEDS_AN_ENABLE_EDGE: "0111000101010001",
    Quirk.ACKNOWLEDGES_A_READ: "1110011111111000",
    Quirk.KEEPS_REGISTERS_WHILE_DISABLED: "0011111010111010",
    Quirk.SHOWS_ITS_COUNT: "1011111111000100",
    Quirk.WRAPS: "0101011100010000",
    Quirk.TURNS_OFF_AT_ONCE: "0001011101111111",
    Aat1236Quirk.TAKES_OPEN_STRING_FOR_TIE: "1101110011000010",
    Aat2400Quirk.KEEPS_ITS_FLAGS: "0111111010110000",
    Aat2400Quirk.READ_CLEARS_FLAGS: "1011011000110100",
    Aat2400Quirk.FLAGS_A_SHORT_AT_FIRST: "1101110001010101",
    Aat2400Quirk.LOSES_DATA_WHEN_HOT: "0111111010011110",
    Aat2400Quirk.STOPS_BOTH_CHIPS_WHEN_HOT: "0010011000010100",
    Aat2400Quirk.COUNTS_FROM_SECOND_EDGE: "1010100100110100",
    Aat2822Quirk.WAITS_FOR_BOTH_ENABLES: "1000011100110001",
    Aat3195Quirk.STARTS_IN_2X_MODE: "1111001110000001",
}


@pytest.mark.parametrize("quirk", DRAWN, ids=lambda quirk: quirk.name)
def test_the_seeds_keep_their_quirks(quirk):
    sheet = hil.datasheet("aat1236")
    chips = [ProcessVariation(replace(sheet, specimen=seed), Corner.RANDOM) for seed in range(16)]
    assert "".join(str(int(chip.does(quirk))) for chip in chips) == DRAWN[quirk]
