"""The PulseView setup file that `hil view` writes."""

from hil.sigrok.setup_file import CHANNELS
from tests.support.decoding import imported


def test_the_set_up_knows_each_decoders_channels_in_their_order():
    for name in CHANNELS.keys() - {"pwm"}:
        decoder = imported(name).Decoder
        declared = [*getattr(decoder, "channels", ()), *getattr(decoder, "optional_channels", ())]
        assert CHANNELS[name] == tuple(channel["id"] for channel in declared)
