"""Following traffic for the parts in examples/chips."""

from hil import I2cMessage, datasheet
from hil.analysis.judging import Analysis
from tests.support.paths import ROOT
from tests.support.traces import i2c_trace

CHIPS = ROOT / "examples/chips"


def follow(part, trace, path=CHIPS, **settings):
    analysis = Analysis(datasheet(part, [path], **settings), [trace], with_events=True)
    texts, result = [event.text for event in analysis], analysis.result()
    return texts, result.devices, {rule for rule, tally in result.rules.items() if tally.violations}


def writes(address, *frames):
    return i2c_trace(*(I2cMessage(address, bytes.fromhex(frame)) for frame in frames))
