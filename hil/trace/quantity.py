"""Numbers with SI prefixes and units, read and written as an engineer would."""

import math
import re

from hil.errors import InputError
from hil.text import shortened

_EXPONENTS = {
    "f": -15,
    "p": -12,
    "n": -9,
    "u": -6,
    "µ": -6,
    "μ": -6,
    "m": -3,
    "": 0,
    "k": 3,
    "K": 3,
    "M": 6,
    "G": 9,
}
_PREFIXES = {-12: "p", -9: "n", -6: "u", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_UNITS = {
    "s": "s",
    "hz": "Hz",
    "v": "V",
    "a": "A",
    "f": "F",
    "ohm": "ohm",
    "ω": "ohm",
    "%": "%",
    "c": "C",
    "°c": "C",
    "": "",
}
_EXAMPLES = {
    "s": "50ns",
    "Hz": "24MHz",
    "V": "1.65V",
    "A": "20mA",
    "ohm": "22.6k",
    "%": "10%",
    "C": "140C",
    "F": "56nF",
}
# The repeats are possessive, because backtracking through a long run of digits takes minutes.
_QUANTITY = re.compile(
    r"\s*+([-+]?(?:\d++\.?+\d*+|\.\d++))(?:[eE]([-+]?\d{1,2}))?\s*+([fpnuµμmkKMG]?)(\S*+)\s*+"
)

Quantity = str | float


def split(text: str) -> tuple[float, str]:
    """The value in SI units and the unit of `text`. A percentage becomes a fraction."""
    match = _QUANTITY.fullmatch(text)
    unit = _UNITS.get(match[4].lower()) if match else None
    if not match or unit is None:
        raise InputError(
            f"{shortened(text)!r} is not a number with a unit; write it like 22.6k, 24MHz or 50ns"
        )
    exponent = int(match[2] or 0) + _EXPONENTS[match[3]] - 2 * (unit == "%")
    value = float(f"{match[1]}e{exponent}")
    if math.isinf(value):
        raise InputError(
            f"{shortened(text)!r} is too large a number; write it like 22.6k, 24MHz or 50ns"
        )
    return value, unit


def parse(quantity: Quantity, unit: str) -> float:
    """The value of `quantity`, which is in `unit` or has none."""
    if not isinstance(quantity, str):
        try:
            return float(quantity)
        except (TypeError, ValueError):
            raise InputError(
                f"{quantity!r} is no number; give one like {_EXAMPLES.get(unit, '12')}"
            ) from None
    value, found = split(quantity)
    if found not in ("", unit):
        raise InputError(
            f"{quantity!r} is in {found}; give a value like {_EXAMPLES.get(unit, '12')}"
        )
    return value


def show(value: float, unit: str, digits: int = 4) -> str:
    """`value` with the prefix that suits it: 1.3 us."""
    if unit == "%":
        return f"{value * 100:.{digits}g} %"
    if unit == "C":
        return f"{value:.{digits}g} °C"
    if unit == "hex":
        return f"0x{int(value):02X}"
    if not unit:
        return f"{value:.10g}"
    if value == 0 or not math.isfinite(value):
        return f"{abs(value):g} {unit}"
    rounded = float(f"{value:.{digits}g}")
    exponent = min(max(3 * math.floor(math.log10(abs(rounded)) / 3), -12), 0 if unit == "s" else 9)
    return f"{rounded / 10.0**exponent:.{max(digits, 4)}g} {_PREFIXES[exponent]}{unit}"
