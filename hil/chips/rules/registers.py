"""The rules of a register device, which `hil.chips.protocols.registers` judges."""

from typing import TYPE_CHECKING

from hil.chips.rules.spec import RuleSpec

if TYPE_CHECKING:
    from hil.chips.datasheet import Datasheet


def _is_readable(sheet: "Datasheet") -> bool:
    return bool(sheet.map.access.readable)


def _is_write_only(sheet: "Datasheet") -> bool:
    return not sheet.map.access.readable


def _has_enable_pin(sheet: "Datasheet") -> bool:
    return sheet.interface.enable_pin


def _has_read_only_register(sheet: "Datasheet") -> bool:
    return any(not cell.writable or cell.writable_when for cell in sheet.map.cells.values())


def _has_test_register(sheet: "Datasheet") -> bool:
    return any(cell.reserved for cell in sheet.map.cells.values())


def _has_readable_default(sheet: "Datasheet") -> bool:
    return _is_readable(sheet) and any(
        cell.default is not None for cell in sheet.map.cells.values()
    )


def _has_readable_codes(sheet: "Datasheet") -> bool:
    return _is_readable(sheet) and any(field.codes for field in sheet.map.fields.values())


def _has_bcd_field(sheet: "Datasheet") -> bool:
    return any(field.bcd for field in sheet.map.fields.values())


def _reports_faults(sheet: "Datasheet") -> bool:
    return _is_readable(sheet) and any(field.faults for field in sheet.map.fields.values())


RULES = (
    RuleSpec(
        "dev.address",
        title="device address",
        cause="The driver mixes up the seven-bit address and the byte on the wire",
        buses=("i2c",),
    ),
    RuleSpec(
        "dev.nack",
        title="acknowledge",
        cause="The chip is unpowered, disabled or not fitted, or could not follow the timing",
        buses=("i2c",),
        blames="chip",
    ),
    RuleSpec(
        "dev.read",
        title="writes only",
        cause="The chip cannot be read: keep a copy of its registers in the driver",
        buses=("i2c",),
        applies=_is_write_only,
    ),
    RuleSpec(
        "dev.disabled",
        title="frames only while enabled",
        cause="The driver writes before it raises the enable, or lowers it too soon",
        buses=("i2c", "spi"),
        applies=_has_enable_pin,
        supporting=True,
        blames="unknown",
    ),
    RuleSpec(
        "dev.fault",
        title="no fault reported by the chip",
        cause=(
            "An LED string is open or shorted, the chip is too hot, "
            "or nothing drives its answer line"
        ),
        buses=("i2c", "spi"),
        applies=_reports_faults,
        advisory=True,
        blames="unknown",
    ),
    RuleSpec(
        "reg.unknown",
        title="listed registers only",
        cause="A wrong register number, or a data byte that lands where one is due",
        buses=("i2c", "spi", "as2cwire"),
        on_every_write=True,
    ),
    RuleSpec(
        "reg.incomplete",
        title="a value for each register",
        cause="The transfer is a byte short, or counts on auto-increment that the chip lacks",
        buses=("i2c", "spi", "as2cwire"),
        on_every_write=True,
    ),
    RuleSpec(
        "reg.read_only",
        title="no write to a read-only register",
        cause="A wrong register number, a burst that runs on, or the read bit left clear",
        buses=("i2c", "spi", "as2cwire"),
        applies=_has_read_only_register,
        on_every_write=True,
    ),
    RuleSpec(
        "reg.test_mode",
        title="no write to a test register",
        cause="A burst runs past the last real register, or a loop clears every address",
        buses=("i2c", "spi", "as2cwire"),
        applies=_has_test_register,
        on_every_write=True,
    ),
    RuleSpec(
        "reg.range",
        title="gray scale and delay away from the ends",
        cause="Jitter on VSYNC can upset such values on the PLL: clamp them",
        needs_row=True,
    ),
    RuleSpec(
        "reg.readback",
        title="reads as last written or read",
        cause=(
            "No chip is fitted or powered, its answer line is loose, it was reset, "
            "or it missed the write"
        ),
        buses=("i2c", "spi"),
        applies=_is_readable,
        blames="unknown",
    ),
    RuleSpec(
        "reg.default",
        title="defaults after power-on",
        cause="The capture does not begin at power-on, or another chip or none is fitted",
        buses=("i2c", "spi"),
        applies=_has_readable_default,
        blames="unknown",
    ),
    RuleSpec(
        "reg.undefined",
        title="only defined codes read",
        cause="No chip drives the answer line, or it is read in the wrong mode or too fast",
        buses=("i2c", "spi"),
        applies=_has_readable_codes,
        blames="unknown",
    ),
    RuleSpec(
        "reg.bcd",
        title="only decimal digits in a BCD field",
        cause="The driver writes a binary number, or no chip drives the answer line",
        buses=("i2c", "spi"),
        applies=_has_bcd_field,
        blames="unknown",
    ),
)
