"""Wording for messages, KEY=VALUE arguments, and keeping users' text as text wherever it is shown."""

import re
from collections.abc import Iterable

from hil.errors import InputError

# Control codes but for tab and new line, the marks that reorder or break a line, and what cannot be encoded.
_UNPRINTABLE = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_LONGEST_QUOTE = 80


def shortened(text: str) -> str:
    """Return the text, cut to a length that a message can quote."""
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def printable(text: str) -> str:
    """With a question mark for each code that a terminal or a page would act on."""
    return _UNPRINTABLE.sub("?", text)


def spreadsheet_text(text: str) -> str:
    """What a spreadsheet cannot take for a formula. A negative quantity gets a true minus, and the rest a quote."""
    if re.match(r"-\d", text):
        return text.replace("-", "\u2212", 1)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def assignments(texts: Iterable[str], option: str) -> dict[str, str]:
    """Return the KEY=VALUE arguments of an option. A key may be repeated only with the same value."""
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
