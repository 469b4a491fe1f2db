"""Reads and writes numbers with SI prefixes and units, such as "22.6k" or "1.3 us".

Options, chip files and bench files are all read with `parse`, and reports use `show`.
"""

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
# The keys are the accepted spellings, in lower case.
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
# Error messages offer these.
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
# The groups are the digits, the exponent, the prefix and the unit.
# The repeats are possessive, because backtracking through a long run of digits takes minutes.
_QUANTITY = re.compile(
    r"\s*+([-+]?(?:\d++\.?+\d*+|\.\d++))(?:[eE]([-+]?\d{1,2}))?\s*+([fpnuµμmkKMG]?)(\S*+)\s*+"
)

# Either text such as "20mA", or a plain number in SI units.
Quantity = str | float


def split(text: str) -> tuple[float, str]:
    """Return the value in SI units and the unit: "20mA" gives (0.02, "A"), and "5%" (0.05, "%").

    Raises:
        InputError: `text` is not a number with an optional prefix and unit.
    """
    match = _QUANTITY.fullmatch(text)
    unit = _UNITS.get(match[4].lower()) if match else None
    if not match or unit is None:
        raise InputError(
            f"{shortened(text)!r} is not a number with a unit; write it like 22.6k, 24MHz or 50ns"
        )
    digits, stated_exponent, prefix, _ = match.groups()
    exponent = int(stated_exponent or 0) + _EXPONENTS[prefix]
    if unit == "%":
        exponent -= 2
    # Going through text avoids the rounding error of a multiplication.
    value = float(f"{digits}e{exponent}")
    if math.isinf(value):
        raise InputError(
            f"{shortened(text)!r} is too large a number; write it like 22.6k, 24MHz or 50ns"
        )
    return value, unit


def parse(quantity: Quantity, unit: str) -> float:
    """Return a quantity as a number in SI units: `parse("50ns", "s")` gives 5e-08.

    Args:
        quantity: A number, or text with an optional prefix and unit.
        unit: The unit that is expected, such as "s", "Hz", "V", "A" or "ohm".

    Raises:
        InputError: The quantity is no number, or it is in another unit.
    """
    example = _EXAMPLES.get(unit, "12")
    if not isinstance(quantity, str):
        try:
            return float(quantity)
        except (TypeError, ValueError):
            raise InputError(f"{quantity!r} is no number; give one like {example}") from None
    value, stated_unit = split(quantity)
    if stated_unit not in ("", unit):
        raise InputError(f"{quantity!r} is in {stated_unit}; give a value like {example}")
    return value


def show(value: float, unit: str, digits: int = 4) -> str:
    """Format a number with the prefix that suits it: `show(1.3e-6, "s")` gives "1.3 us".

    Args:
        value: The number in SI units. A percentage is given as a fraction.
        unit: The unit's symbol, "hex" for a register value, or "" for a plain number.
        digits: The number of significant digits.
    """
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
    exponent = 3 * math.floor(math.log10(abs(rounded)) / 3)
    largest_exponent = 0 if unit == "s" else 9  # Nobody writes kiloseconds.
    exponent = min(max(exponent, -12), largest_exponent)
    return f"{rounded / 10.0**exponent:.{max(digits, 4)}g} {_PREFIXES[exponent]}{unit}"
