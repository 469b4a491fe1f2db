"""Numbers with SI prefixes and units, read and written as an engineer would."""

import math
import re
from collections.abc import Iterable

from hil.errors import InputError
from hil.text import shortened

_EXPONENTS = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9}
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
_QUANTITY = re.compile(r"\s*+([-+]?(?:\d++\.?+\d*+|\.\d++))(?:[eE]([-+]?\d{1,2}))?\s*+([fpnuµμmkKMG]?)(\S*+)\s*+")

Quantity = str | float


def split(text: str) -> tuple[float, str]:
    """The value in SI units and the unit of `text`. A percentage becomes a fraction."""
    match = _QUANTITY.fullmatch(text)
    unit = _UNITS.get(match[4].lower()) if match else None
    if not match or unit is None:
        raise InputError(f"{shortened(text)!r} is not a number with a unit; write it like 22.6k, 24MHz or 50ns")
    exponent = int(match[2] or 0) + _EXPONENTS[match[3]] - 2 * (unit == "%")
    value = float(f"{match[1]}e{exponent}")
    if math.isinf(value):
        raise InputError(f"{shortened(text)!r} is too large a number; write it like 22.6k, 24MHz or 50ns")
    return value, unit


def parse(quantity: Quantity, unit: str) -> float:
    """The value of `quantity`, which is in `unit` or has none."""
    if not isinstance(quantity, str):
        try:
            return float(quantity)
        except (TypeError, ValueError):
            raise InputError(f"{quantity!r} is no number; give one like {_EXAMPLES.get(unit, '12')}") from None
    value, found = split(quantity)
    if found not in ("", unit):
        raise InputError(f"{quantity!r} is in {found}; give a value like {_EXAMPLES.get(unit, '12')}")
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


def assignments(texts: Iterable[str], option: str) -> dict[str, str]:
    """Return the KEY=VALUE arguments of an option. A key may be repeated only with the same value."""
    pairs: dict[str, str] = {}
    for text in texts:
        key, _, value = text.partition("=")
        if not key.strip() or not value:
            raise InputError(f"{option} {text!r} is not of the form KEY=VALUE")
        key = key.strip().lower()
        if pairs.setdefault(key, value).strip() != value.strip():
            raise InputError(f"{option} gives {key} twice, as {pairs[key]!r} and as {value!r}; give only one")
    return pairs


def plural(count: int, noun: str) -> str:
    """The count with its noun: "1 edge", or "1,200 edges"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """A long time as roughly as it can be foretold: "40 min", or "2 h 10 min"."""
    minutes = max(round(seconds / 60), 1)
    hours, minutes = divmod(minutes if minutes < 20 else 5 * round(minutes / 5), 60)
    return " ".join([f"{hours} h"] * bool(hours) + [f"{minutes} min"] * bool(minutes))


def in_runs(names: Iterable[str]) -> str:
    """Names with spaces between them, where three or more that count up are a run such as CS1-CS16."""
    runs: list[list[str]] = []
    following = None
    for name in names:
        if name != following:
            runs.append([])
        runs[-1].append(name)
        numbered = re.fullmatch(r"(\D*)(\d+)", name)
        following = numbered and f"{numbered[1]}{int(numbered[2]) + 1}"
    return " ".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else " ".join(run) for run in runs)
