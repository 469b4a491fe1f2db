"""The rules of VSYNC and GSCLK, which `frame_timing.py` and `protocol.py` judge."""

from hil.chips.rules import GLITCH, RuleSpec

RULES = (
    RuleSpec(
        "vsync.frequency",
        title="VSYNC frequency",
        label="VSYNC",
        unit="Hz",
        cause="Frames are dropped, or the rate is too low for the PLL",
        cause_above=("The rate is too high; if GSCLK is used but not probed, set timebase=gsclk"),
    ),
    RuleSpec(
        "vsync.missing",
        title="VSYNC runs while a sink is on",
        cause="Its source stopped, or starts late: switch the sinks on only while it runs",
        supporting=True,
        blames="unknown",
    ),
    RuleSpec(
        "vsync.t_high",
        title="VSYNC high time",
        label="VSYNC high",
        unit="s",
        cause=f"The pulse is too narrow; {GLITCH}",
    ),
    RuleSpec(
        "vsync.t_low",
        title="VSYNC low time",
        label="VSYNC low",
        unit="s",
        cause=f"The gap is too narrow; {GLITCH}",
    ),
    RuleSpec(
        "vsync.t_su",
        title="VSYNC set-up time to GSCLK",
        label="VSYNC set-up",
        unit="s",
        cause="Move VSYNC on GSCLK's falling edge",
    ),
    RuleSpec(
        "vsync.t_h",
        title="VSYNC hold time after GSCLK",
        label="VSYNC hold",
        unit="s",
        cause="Move VSYNC on GSCLK's falling edge",
    ),
    RuleSpec(
        "gsclk.frequency",
        title="GSCLK frequency",
        label="GSCLK",
        unit="Hz",
        cause="The clock is faster than the only figure that the datasheet gives",
    ),
    RuleSpec(
        "gsclk.t_high",
        title="GSCLK high time",
        label="GSCLK high",
        unit="s",
        cause=f"Lower GSCLK; {GLITCH}",
    ),
    RuleSpec(
        "gsclk.t_low",
        title="GSCLK low time",
        label="GSCLK low",
        unit="s",
        cause=f"Lower GSCLK; {GLITCH}",
    ),
)
