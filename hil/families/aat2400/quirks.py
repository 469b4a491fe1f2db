"""The behaviours that an AAT2400 or AAT2401 drawn at the random corner may have."""

from enum import StrEnum


class Aat2400Quirk(StrEnum):
    """Behaviour that the datasheet leaves open. The values seed random draws: do not edit them."""

    KEEPS_ITS_FLAGS = "keeps its flags"
    READ_CLEARS_FLAGS = "clears its flags on a read"
    FLAGS_A_SHORT_AT_FIRST = "flags a short until the flag is valid"
    LOSES_DATA_WHEN_HOT = "loses its data when hot"
    STOPS_BOTH_CHIPS_WHEN_HOT = "stops both chips when one is hot"
    COUNTS_FROM_SECOND_EDGE = "counts from the second edge"
