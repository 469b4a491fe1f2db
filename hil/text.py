"""Helpers for text: wording messages, parsing KEY=VALUE, and displaying users' text safely."""

import re
from collections.abc import Iterable

from hil.errors import InputError

# Control codes other than tab and new line, Unicode marks that reorder or break a line, and
# characters that cannot be encoded.
_UNPRINTABLE = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_LONGEST_QUOTE = 80


def shortened(text: str) -> str:
    """Return the text, cut to a length that a message can quote."""
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def printable(text: str) -> str:
    """Return `text` with a question mark for each code that a terminal or a page would act on."""
    return _UNPRINTABLE.sub("?", text)


def spreadsheet_text(text: str) -> str:
    """Return `text` in a form that a spreadsheet cannot take for a formula.

    A negative quantity gets a Unicode minus sign. Other risky text gets a leading apostrophe.
    """
    if re.match(r"-\d", text):
        return text.replace("-", "\u2212", 1)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def assignments(texts: Iterable[str], option: str) -> dict[str, str]:
    """Parse the KEY=VALUE arguments of an option. A key may repeat only with the same value."""
    pairs: dict[str, str] = {}
    for text in texts:
        key, _, value = text.partition("=")
        if not key.strip() or not value:
            raise InputError(f"{option} {text!r} is not of the form KEY=VALUE")
        key = key.strip().lower()
        if pairs.setdefault(key, value).strip() != value.strip():
            raise InputError(
                f"{option} gives {key} twice, as {pairs[key]!r} and as {value!r}; give only one"
            )
    return pairs


def plural(count: int, noun: str) -> str:
    """Return the count with its noun, such as "1 edge" or "1,200 edges"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """Return a rough estimate of a long time, such as "40 min" or "2 h 10 min"."""
    minutes = max(round(seconds / 60), 1)
    if minutes >= 20:
        minutes = 5 * round(minutes / 5)
    hours, minutes = divmod(minutes, 60)
    parts = []
    if hours:
        parts.append(f"{hours} h")
    if minutes:
        parts.append(f"{minutes} min")
    return " ".join(parts)


def in_runs(names: Iterable[str]) -> str:
    """Join names with spaces, shortening three or more that count up to a run like CS1-CS16."""
    runs: list[list[str]] = []
    following = None
    for name in names:
        if name != following:
            runs.append([])
        runs[-1].append(name)
        numbered = re.fullmatch(r"(\D*)(\d+)", name)
        following = f"{numbered[1]}{int(numbered[2]) + 1}" if numbered else None
    return " ".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else " ".join(run) for run in runs)
