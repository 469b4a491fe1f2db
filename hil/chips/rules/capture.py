"""The rules that make a whole capture inconclusive, such as too low a sample rate."""

from hil.chips.rules.spec import RuleSpec

RULES = (
    RuleSpec(
        "capture.rate",
        title="enough samples per clock",
        cause=(
            "Pulses may have been missed, so neither the data nor the faults found can be trusted"
        ),
        doubt_source="the capture's sample rate",
    ),
    RuleSpec(
        "capture.gaps",
        title="known levels throughout",
        cause="Each line is taken to keep its level there, which may hide a fault or make one up",
        doubt_source="the capture",
    ),
    RuleSpec(
        "capture.times",
        title="times that mean something",
        cause=(
            "The test bench has no timescale. Set one, or if a unit of time is a known step, "
            "give --samplerate"
        ),
        doubt_source="the capture",
    ),
    RuleSpec(
        "dev.mode",
        title="a mode that the chip's file describes",
        cause=(
            "In that mode the registers are elsewhere, or bursts move otherwise. "
            "Describe it in a chip file of its own"
        ),
        doubt_source="`assumes` in its file",
    ),
)
