"""A run on the virtual rig that Ctrl-C stopped in its second test."""

import os

import hil


@hil.requirement("pump.full-scale")
def test_before_the_stop(bench, chip, datasheet):
    assert "STOP" in os.environ, "the stored verdict was not used"
    chip.turn_on()
    bench.expect(bench.current("D1"), datasheet.full_scale_limit())


@hil.parts("pump-1")
def test_after_the_stop(bench, chip):
    if "STOP" in os.environ:
        raise KeyboardInterrupt
