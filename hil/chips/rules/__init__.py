"""What each rule of `hil check` is called, and what usually breaks it."""

from hil.chips.rules import devices, i2c, single_wire, spi

TEXTS = {**i2c.TEXTS, **spi.TEXTS, **single_wire.TEXTS, **devices.TEXTS}

_ON_WRITES = ("reg.unknown", "reg.incomplete", "reg.read_only", "reg.test_mode", "board.limit")
_ON_ANSWERS = ("reg.readback", "reg.default", "reg.undefined", "dev.fault", "dev.disabled")
# The rules that hold on a bus even where a datasheet does not spell them out.
IMPLIED = {
    "i2c": (*i2c.IMPLIED, "dev.address", "dev.nack", "dev.read", *_ON_WRITES, *_ON_ANSWERS),
    "spi": (*spi.IMPLIED, *_ON_WRITES, *_ON_ANSWERS),
    "s2cwire": ("s2c.count", "pwm.flicker", "board.limit"),
    "as2cwire": _ON_WRITES,
    "pwm": ("pwm.flicker", "board.limit"),
}
ADVISORY = ("dev.fault", *i2c.ADVISORY, *spi.ADVISORY, *single_wire.ADVISORY)
# That none of these was broken shows nothing by itself, so they make no capture a pass.
SUPPORTING = (
    "board.limit",
    "dev.disabled",
    *i2c.SUPPORTING,
    *spi.SUPPORTING,
    *single_wire.SUPPORTING,
    "vsync.missing",
    "seq.dropout",
    "seq.disabled",
    "seq.incomplete",
)
# A test moves the supply, heats the chip and forces its pins, which its lines do not show. So these are not held
# against its traffic, unless it provokes them.
UNSEEN_CAUSES = (*SUPPORTING, *_ON_ANSWERS)
# On a bench whose stimulus was legal, these are the chip's doing.
CHIP_RULES = ("dev.nack", "seq.order")
