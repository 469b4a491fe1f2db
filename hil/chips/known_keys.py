"""The requirement keys and the settings that shared code and the common suites understand.

The loader checks a file against these tables, and `docs/keys.md` is generated from them. A timing
rule such as "i2c.t_low" is a requirement too, but it is declared in `hil.chips.rules`.
"""

from typing import NamedTuple


class KnownKey(NamedTuple):
    """What one key means.

    Attributes:
        meaning: A sentence for the manual.
        units: The units that its figures may have. It is empty for a behaviour or a choice.
        is_strict: Whether a file is refused if the row has no limits, or has them in another unit.
            Do not set this on a key of an earlier release, because stored files must still open.
    """

    meaning: str
    units: tuple[str, ...] = ()
    is_strict: bool = False


def _strict(meaning: str, *units: str) -> KnownKey:
    return KnownKey(meaning, units, is_strict=True)


def _figure(meaning: str, *units: str) -> KnownKey:
    return KnownKey(meaning, units)


# By the manual's headings.
REQUIREMENT_GROUPS = {
    "Sinks": {
        "full-scale": _strict(
            "A sink's current at 100 %, its tolerance, or the volts on its resistor", "A", "%", "V"
        ),
        "matching": _strict("How far two sinks may differ", "%"),
        "step-table": KnownKey("Each step gives its current"),
        "low-step": _figure("The current of the one step that the row's `code` names", "A"),
        "current-setting": KnownKey("Full scale follows the resistor"),
        "led-voltage": _figure("The LED voltages at which the current holds", "V"),
        "unused-channels": KnownKey("A sink works while all the others are tied off"),
        "backlight-line": _figure("How much the current moves for each volt of supply", "%"),
        "backlight-limit": _figure(
            "The switch's current limit, which bounds the current at a low supply", "A"
        ),
    },
    "Supply, start-up and shutdown": {
        "supply-range": _strict("The supplies at which the part works", "V"),
        "shutdown": _figure("Shutdown turns every sink off; `max` is a sink's leakage", "A"),
        "shutdown-current": _strict("The supply current in shutdown", "A"),
        "soft-start": _strict("The time that the output takes to come up", "s"),
        "no-overshoot": KnownKey("No sink overshoots as it starts"),
        "tied-enable": KnownKey("The part starts if its enable is high as the supply rises"),
        "output-off": KnownKey("The output falls in shutdown"),
        "disconnect-resistance": _figure(
            "The part has an input switch, so its output falls far in shutdown", "ohm"
        ),
    },
    "Protections": {
        "uvlo-rising": _strict("The rising supply at which the lockout ends", "V"),
        "uvlo-falling": _strict("The falling supply at which the lockout begins", "V"),
        "uvlo-hysteresis": _strict("The gap between the two lockout thresholds", "V"),
        "ovp-threshold": _strict(
            "The over-voltage threshold, at the pin that the divider feeds", "V"
        ),
        "ovp-hysteresis": _strict("How far below that threshold switching resumes", "V"),
        "ovp-recovery": KnownKey("The part regulates again once an open string is whole"),
        "thermal-shutdown": _strict("The temperature at which the part stops", "C"),
        "thermal-hysteresis": _strict("How far it must cool to start again", "C"),
        "thermal-recovery": KnownKey("The part recovers by itself after cooling"),
        "thermal-warning": _figure(
            "The temperature of its warning; tests then read its thermal status", "C"
        ),
        "fault-registers": KnownKey(
            "Registers show LED faults, so the common `unused-channels` test does not run"
        ),
    },
    "Registers, I2C and SPI": {
        "register-defaults": KnownKey("Every register has its default"),
        "register-access": KnownKey("Writable bits hold, and read-only bits ignore writes"),
        "bursts": KnownKey("A burst reads and writes the registers in order"),
        "address": KnownKey("The part answers its own address and no other"),
        "standard-mode": KnownKey("I2C: the part follows Standard-mode, and any slower clock"),
        "repeated-start": KnownKey("I2C: a write counts before a repeated START, and after one"),
        "write-only": KnownKey("I2C: a read gets no data"),
        "sdo-release": KnownKey("SPI: the part drives its data output only in its own reads"),
    },
    "S²Cwire and PWM": {
        "latch-time": _strict("S²Cwire: the high time after which the count becomes the code", "s"),
        "off-time": _strict("The low time after which the part shuts down", "s"),
        "wake-edge": KnownKey("S²Cwire: the edge that wakes the part is the first of the count"),
        "counting": KnownKey("S²Cwire: a second burst counts as the setting `counting` says"),
        "wrap-around": KnownKey("S²Cwire: after the last step comes the first"),
        "holding": KnownKey("S²Cwire: the current holds while the line stays high"),
        "hidden-steps": KnownKey("S²Cwire: the steps that a burst counts through do not show"),
        "duty-law": KnownKey("PWM: the current follows the duty, at any frequency"),
        "low-duty": _figure("PWM: the current at a low duty that has a figure of its own", "A"),
        "turn-on-delay": _strict("PWM: the time from a rising edge until the sinks conduct", "s"),
        "pwm-filter": KnownKey("PWM: a fast waveform gives a steady current"),
    },
}
REQUIREMENTS = {key: known for group in REQUIREMENT_GROUPS.values() for key, known in group.items()}

SETTINGS = {
    "string": _figure("The forward voltage of an LED string", "V"),
    "rset": _figure(
        "The resistor that sets full scale, as the sigrok decoders are given it", "ohm"
    ),
    "ovp_top": _figure("The over-voltage divider, from the output to the pin", "ohm"),
    "ovp_bottom": _figure("The over-voltage divider, from the pin to ground", "ohm"),
    "power_time": _figure("The wait from the supply's rise to the first command", "s"),
    "wake_time": _figure("The wait from the enable's rise to the first frame", "s"),
    "rail_time": _figure("The longest time from the enable's rise until every rail is up", "s"),
    "drain_time": _figure(
        "The longest time that the board's loads take to drain an output that is off", "s"
    ),
    "mode_time": _figure(
        "The wait for a converter to change its mode, after the supply or the LEDs changed", "s"
    ),
    "fault_time": _figure("The longest time that a fault may last before the part shuts down", "s"),
    "lock_time": _figure(
        "The wait for a PLL to lock; it counts in the estimate of a run's length", "s"
    ),
    "counting": KnownKey(
        "`afresh` or `onward`: where the count of an S²Cwire burst begins after a latch"
    ),
    "fresh": KnownKey("`yes` if a capture begins at power-on. Every part has this setting"),
    "chain": KnownKey(
        "How many chips share one chip select. Every part with `frame_bytes` has this setting"
    ),
}

Bounds = tuple[str, ...]
_MIN = ("min",)
_MAX = ("max",)
_BOTH = ("min", "max")
# An S²Cwire part that acts on each edge needs less than one that latches its count.
NEEDED_WITHOUT_LATCH: dict[str, Bounds] = {"s2c.t_low": _BOTH, "s2c.t_high": _MIN, "off-time": _MAX}
_NEEDED_WITH_LATCH = NEEDED_WITHOUT_LATCH | {
    "s2c.t_high": _BOTH,
    "s2c.rate": _MAX,
    "latch-time": _MAX,
}
# The requirements that a part must have, with these of their bounds.
NEEDED_ON_BUS: dict[str, dict[str, Bounds]] = {
    "i2c": {"i2c.f_scl": _MAX, "i2c.t_low": _MIN, "i2c.t_high": _MIN},
    "spi": {},
    "s2cwire": _NEEDED_WITH_LATCH,
    "as2cwire": _NEEDED_WITH_LATCH,
    "pwm": {"pwm.frequency": _MAX},
}
NEEDED_WITH_SINKS: dict[str, Bounds] = {"full-scale": _BOTH}
