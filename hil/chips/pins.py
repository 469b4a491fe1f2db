"""A part's pins, by the roles that captures, bench files and models call them."""

from dataclasses import dataclass
from enum import StrEnum

from hil.chips.schema import ONE_WIRE, InterfaceTable
from hil.formats.released_roles import RELEASED_ROLES


class PinKind(StrEnum):
    """What a pin is for. Shared code asks for a pin's kind, and so need not know its role."""

    # High turns the chip, or a part of it, on. S²Cwire and PWM may share such a pin.
    ENABLE = "enable"
    CLOCK = "clock"
    DATA = "data"
    SELECT = "select"
    PWM = "pwm"  # A dimming input that is not an enable too.
    SYNC = "sync"  # An input whose pulses begin each frame.
    FAULT = "fault"  # An output that reports faults.
    RAIL = "rail"  # An output voltage. As a logic line, it is high while the rail is up.


@dataclass(frozen=True)
class Pin:
    """One pin of a part.

    Attributes:
        role: The name that `--map`, bench files and models use, such as "en".
        kind: What the pin is for.
        name: The datasheet's name, such as "EN/SET". An SPI pin has one only if the file gives it.
        spellings: Further names that a capture's channel may have.
        on_bus: Whether the pin carries the part's `interface.bus`.
    """

    role: str
    kind: PinKind
    name: str = ""
    spellings: tuple[str, ...] = ()
    on_bus: bool = False

    @property
    def carries_traffic(self) -> bool:
        """False for a pin that may rightly stay at one level through a whole capture."""
        return self.on_bus or self.kind not in (PinKind.ENABLE, PinKind.FAULT, PinKind.RAIL)


_I2C = (Pin("scl", PinKind.CLOCK, "SCL", on_bus=True), Pin("sda", PinKind.DATA, "SDA", on_bus=True))
# Makers do not agree on the names of SPI's pins.
_SPI = (
    Pin("clk", PinKind.CLOCK, on_bus=True),
    Pin("cs", PinKind.SELECT, on_bus=True),
    Pin("mosi", PinKind.DATA, on_bus=True),
    Pin("miso", PinKind.DATA, on_bus=True),
)
# The roles whose kind needs no declaration.
USUAL_KINDS = {
    "en": PinKind.ENABLE,
    "pwm": PinKind.PWM,
    **{pin.role: pin.kind for pin in (*_I2C, *_SPI)},
    **{role: PinKind(known.kind) for role, known in RELEASED_ROLES.items()},
}


def interface_pins(interface: InterfaceTable) -> dict[str, Pin]:
    """Return the pins that every part with this interface has, by role."""
    pins: list[Pin]
    if interface.bus in ONE_WIRE:
        pins = [Pin("en", PinKind.ENABLE, "EN/SET", on_bus=True)]
    elif interface.bus == "pwm" and interface.line == "en":
        pins = [Pin("en", PinKind.ENABLE, "EN/PWM", on_bus=True)]
    elif interface.bus == "pwm":
        pins = [Pin("pwm", PinKind.PWM, "PWM", on_bus=True)]
    else:
        pins = list(_I2C if interface.bus == "i2c" else _SPI)
        if interface.enable_pin:
            pins.append(undeclared_pin("en"))
    return {pin.role: pin for pin in pins}


def undeclared_pin(role: str) -> Pin:
    """Return what is assumed of a pin that [pins] does not list."""
    return Pin(role, USUAL_KINDS.get(role, PinKind.DATA), role.upper())
