"""The rules of devices, their registers and their rails."""

from hil.chips.rules.text import GLITCH, Text

TEXTS = {
    "vsync.frequency": Text(
        "VSYNC frequency",
        "Hz",
        "Frames are dropped, or the rate is too low for the PLL",
        "The rate is too high; if GSCLK is used but not probed, add --set timebase=gsclk",
    ),
    "vsync.missing": Text(
        "VSYNC runs while a sink is on",
        "",
        "Its source stopped, or starts late: switch the sinks on only while it runs",
    ),
    "vsync.t_high": Text("VSYNC high time", "s", f"The pulse is too narrow; {GLITCH}"),
    "vsync.t_low": Text("VSYNC low time", "s", f"The gap is too narrow; {GLITCH}"),
    "vsync.t_su": Text("VSYNC set-up time to GSCLK", "s", "Move VSYNC on GSCLK's falling edge"),
    "vsync.t_h": Text("VSYNC hold time after GSCLK", "s", "Move VSYNC on GSCLK's falling edge"),
    "gsclk.frequency": Text(
        "GSCLK frequency", "Hz", "The clock is faster than the only figure that the datasheet gives"
    ),
    "gsclk.t_high": Text("GSCLK high time", "s", f"Lower GSCLK; {GLITCH}"),
    "gsclk.t_low": Text("GSCLK low time", "s", f"Lower GSCLK; {GLITCH}"),
    "dev.address": Text("device address", "", "The driver mixes up the seven-bit address and the byte on the wire"),
    "dev.nack": Text(
        "acknowledge", "", "The chip is unpowered, disabled or not fitted, or could not follow the timing"
    ),
    "dev.read": Text("writes only", "", "The chip cannot be read: keep a copy of its registers in the driver"),
    "dev.disabled": Text(
        "frames only while enabled", "", "The driver writes before it raises the enable, or lowers it too soon"
    ),
    "dev.fault": Text(
        "no fault reported by the chip",
        "",
        "An LED string is open or shorted, the chip is too hot, or nothing drives its answer line",
    ),
    "reg.unknown": Text(
        "listed registers only", "", "A wrong register number, or a data byte that lands where one is due"
    ),
    "reg.incomplete": Text(
        "a value for each register", "", "The transfer is a byte short, or counts on auto-increment that the chip lacks"
    ),
    "reg.read_only": Text(
        "no write to a read-only register",
        "",
        "A wrong register number, a burst that runs on, or the read bit left clear",
    ),
    "reg.test_mode": Text(
        "no write to a test register", "", "A burst runs past the last real register, or a loop clears every address"
    ),
    "reg.range": Text(
        "gray scale and delay away from the ends", "", "Jitter on VSYNC can upset such values on the PLL: clamp them"
    ),
    "reg.readback": Text(
        "reads as last written or read",
        "",
        "No chip is fitted or powered, its answer line is loose, it was reset, or it missed the write",
    ),
    "reg.default": Text(
        "defaults after power-on", "", "The capture does not begin at power-on, or another chip or none is fitted"
    ),
    "reg.undefined": Text(
        "only defined codes read", "", "No chip drives the answer line, or it is read in the wrong mode or too fast"
    ),
    "board.limit": Text("settings within the part's ratings", "", "Fit another value, or correct what --set gives"),
    "seq.dropout": Text(
        "rails stay up while enabled", "", "A rail is overloaded or shorted, the supply sags, or the chip is too hot"
    ),
    "seq.disabled": Text(
        "no rail rises while disabled", "", "The rail is back-fed, or a probe's threshold is below the input voltage"
    ),
    "seq.incomplete": Text("every rail comes up", "", "A rail is shorted or not fitted, or a fault holds the chip off"),
    "seq.order": Text(
        "order of the rails", "", "The other start-up option is fitted, or a rail is overloaded or back-fed"
    ),
    "seq.enables": Text(
        "EN and WEN raised apart", "", "Both converters draw their inrush at once: raise WEN after the rails are up"
    ),
}
