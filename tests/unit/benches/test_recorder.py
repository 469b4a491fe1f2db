"""The history of a chip, and its replay after a spoiled stimulus."""

import pytest

from hil import BenchFault
from hil.benches.recorder import Recorder
from hil.benches.station import ATTEMPTS, StimulusSpoiled


class FlakyStation:
    def __init__(self, spoiled):
        self.spoiled = spoiled
        self.calls = []

    def begin(self):
        self.calls.append("begin")

    def measure(self):
        self.calls.append("measure")

    def play(self):
        self.calls.append("play")
        if self.calls.count("play") <= self.spoiled:
            raise StimulusSpoiled("a stall")


def powered(station):
    recorder = Recorder(station)
    recorder.begin()
    recorder.stimulate(station.begin)
    return recorder


def test_a_spoiled_stimulus_replays_the_history_without_its_measurements():
    station = FlakyStation(spoiled=1)
    recorder = powered(station)
    recorder.read(station.measure)
    recorder.stimulate(station.play)
    assert station.calls == ["begin", "measure", "play", "begin", "play"]
    assert [action.name for action in recorder.history] == ["begin", "play"]


def test_nothing_is_measured_once_the_attempts_are_used_up():
    station = FlakyStation(spoiled=ATTEMPTS)
    recorder = powered(station)
    with pytest.raises(BenchFault, match="times running: a stall"):
        recorder.stimulate(station.play)
    with pytest.raises(BenchFault, match="times running"):
        recorder.read(station.measure)
    assert "measure" not in station.calls
