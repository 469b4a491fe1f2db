"""The PulseView setup file that `hil view` writes."""

import pytest

from hil.sigrok.setup_file import declared_channels
from tests.support.decoding import DECODERS, imported


@pytest.mark.parametrize("name", DECODERS)
def test_the_set_up_knows_each_decoders_channels_in_their_order(name):
    decoder = imported(name).Decoder
    declared = [*getattr(decoder, "channels", ()), *getattr(decoder, "optional_channels", ())]
    assert declared_channels(name) == tuple(channel["id"] for channel in declared)
