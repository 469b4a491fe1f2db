"""Following traffic for the parts in examples/chips."""

from hil import I2cMessage, datasheet
from hil.analysis.judging import Analysis
from tests.support.paths import ROOT
from tests.support.traces import i2c_trace

CHIPS = ROOT / "examples/chips"


def follow(part, trace, path=CHIPS, **settings):
    """Return the texts of a trace's events, the devices' states, and the violated rules."""
    analysis = Analysis(datasheet(part, [path], **settings), [trace], with_events=True)
    texts = [event.text for event in analysis]
    result = analysis.result()
    violated = {rule for rule, tally in result.rules.items() if tally.violations}
    return texts, result.devices, violated


def writes(address, *frames):
    """Return a trace of I2C writes to one address. Each frame is hex text."""
    return i2c_trace(*(I2cMessage(address, bytes.fromhex(frame)) for frame in frames))
