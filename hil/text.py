"""Keeping users' text as text, wherever it is shown."""

import re

# Control codes but for tab and new line, the marks that reorder or break a line, and what cannot be encoded.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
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
