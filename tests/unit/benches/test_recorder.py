"""The history of a chip, and its replay after a spoiled stimulus."""

import pytest

from hil import BenchFault
from hil.benches.backend import ATTEMPTS, StimulusSpoiled
from hil.benches.recorder import Recorder


class FlakyBackend:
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


def powered(backend):
    recorder = Recorder(backend)
    recorder.begin()
    recorder.stimulate(backend.begin)
    return recorder


def test_a_spoiled_stimulus_replays_the_history_without_its_measurements():
    backend = FlakyBackend(spoiled=1)
    recorder = powered(backend)
    recorder.read(backend.measure)
    recorder.stimulate(backend.play)
    assert backend.calls == ["begin", "measure", "play", "begin", "play"]
    assert [action.name for action in recorder.history] == ["begin", "play"]


def test_nothing_is_measured_once_the_attempts_are_used_up():
    backend = FlakyBackend(spoiled=ATTEMPTS)
    recorder = powered(backend)
    with pytest.raises(BenchFault, match="times running: a stall"):
        recorder.stimulate(backend.play)
    with pytest.raises(BenchFault, match="times running"):
        recorder.read(backend.measure)
    assert "measure" not in backend.calls
