"""The roles that a channel can have, and how well a channel's name fits each of them.

A role is the job of a line, such as "scl" or "en". `channel_choice` uses the ratings from here.
"""

import re
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from hil.formats.capture import Channel
from hil.formats.released_roles import RELEASED_ROLES

_MOST_LISTED = 40


class _Spellings(NamedTuple):
    """The names of one role, in lower case and without punctuation. Spaces separate them."""

    usual: str
    fallback: str = ""  # Names that more often mean something else, such as another bus's clock.


_SPELLINGS = {
    "scl": _Spellings("scl", fallback="sck sclk clk clock"),
    "sda": _Spellings("sda", fallback="data"),
    "clk": _Spellings("clk sclk sck clock", fallback="scl"),
    "mosi": _Spellings("mosi sdi copi pico", fallback="si din di"),
    "miso": _Spellings("miso sdo cipo poci", fallback="so dout do"),
    "cs": _Spellings("cs csb ncs csn ss nss ssn ssel", fallback="select enable"),
    "en": _Spellings("en enset enpwm enable s2c s2cwire", fallback="set"),
    "pwm": _Spellings("pwm wdim enpwm dim"),
    **{
        role: _Spellings(known.usual_names, known.fallback_names)
        for role, known in RELEASED_ROLES.items()
    },
}
# The roles that are known without a chip. A chip's file may declare others.
ROLES = tuple(_SPELLINGS)

# Ordinary words, which name a role only when they are a channel's whole name.
_WHOLE_NAME_ONLY = {"data", "set", "do", "so", "enable"}
# These do not rule out any role for a channel: its traffic may still show which one it has.
_VAGUE = {"data", "di", "do", "din", "dout"}
_ROLE_WORDS = {
    word
    for spellings in _SPELLINGS.values()
    for word in f"{spellings.usual} {spellings.fallback}".split()
    if word not in _VAGUE
}


class Fit(IntEnum):
    """How well a channel's name fits a role, best first.

    The examples are for an SPI clock whose pin is called SCLK.
    """

    PIN = 0  # SCLK: the part's own pin name.
    HAS_PIN = 1  # LED_SCLK
    USUAL = 2  # SCK
    HAS_USUAL = 3  # PB5/SCK
    NUMBERED = 4  # SCK2: a rival to another channel, but not enough by itself.
    FALLBACK = 5  # SCL
    HAS_FALLBACK = 6  # LCD_SCL

    @property
    def is_whole_name(self) -> bool:
        """Whether the channel's name says nothing but the role."""
        return self in (Fit.PIN, Fit.USUAL, Fit.FALLBACK)


def name_fit(
    channel: Channel, role: str, pin: str = "", further_names: Sequence[str] = ()
) -> Fit | None:
    """Rate a channel's name for a role, or return None if it does not suggest that role.

    Args:
        channel: The channel whose name is rated.
        role: The role, such as "en".
        pin: The name of the part's own pin for the role, such as "EN/SET".
        further_names: More names that count as usual for the role.
    """
    if channel.part_of_bus:
        return None
    words = name_words(channel.name)
    whole = "".join(words)
    pin_name = "".join(name_words(pin))
    if pin_name and whole == pin_name:
        return Fit.PIN
    # Many channels end in _EN or _SCL. So a pin name counts within a longer name only if it says
    # more than the role does.
    if pin_name and pin_name != role and pin_name in _words_and_pairs(words):
        return Fit.HAS_PIN

    spellings = _SPELLINGS.get(role, _Spellings("".join(name_words(role))))
    usual = set(spellings.usual.split())
    fallback = set(spellings.fallback.split())
    parts = set(words) - _WHOLE_NAME_ONLY
    further = {"".join(name_words(name)) for name in further_names}
    if whole in usual | further:
        return Fit.USUAL
    if parts & usual or further & _words_and_pairs(words):
        return Fit.HAS_USUAL
    if {word.rstrip("0123456789") for word in parts} & usual:
        return Fit.NUMBERED
    if whole in fallback:
        return Fit.FALLBACK
    if parts & fallback:
        return Fit.HAS_FALLBACK
    return None


def likely_role(channel: Channel) -> str:
    """Return the role that a channel's name usually means, or "" if it has none."""
    fits = []
    for role in ROLES:
        fit = name_fit(channel, role)
        if fit is not None and fit <= Fit.NUMBERED:
            fits.append((fit, role))
    if not fits:
        return ""
    _, best_role = min(fits)
    return best_role


def suggests_a_role(channel: Channel) -> bool:
    """Return whether a channel's name says that it has some role, on this chip or another."""
    return not _ROLE_WORDS.isdisjoint(name_words(channel.name))


def bus_name(channel: Channel) -> str:
    """Return what a channel's name says besides its role. LED_SCK and LED_MOSI both give "led"."""
    scope = channel.name.rpartition(".")[0]
    rest = []
    for word in name_words(channel.name):
        letters = word.rstrip("0123456789")
        rest.append(word.removeprefix(letters) if letters in _ROLE_WORDS else word)
    return scope + "".join(rest)


@lru_cache(maxsize=4096)
def name_words(name: str) -> tuple[str, ...]:
    """Split a name into lower-case words, without scopes: "tb.EN/SET" gives "en" and "set"."""
    return tuple(re.findall(r"[a-z0-9]+", name.rpartition(".")[2].lower().replace("²", "2")))


def _words_and_pairs(words: Sequence[str]) -> set[str]:
    """Return each word, and each two neighbouring words joined."""
    return {*words, *(first + second for first, second in pairwise(words))}


def listing(channels: Sequence[Channel]) -> str:
    """List the first 40 names for a message, with the bits of vectors last."""
    names = [channel.name for channel in sorted(channels, key=lambda channel: channel.part_of_bus)]
    if len(names) > _MOST_LISTED:
        names[_MOST_LISTED:] = ["..."]
    return ", ".join(names) or "none"


def role_of(line_name: str) -> str:
    """Return the role in a line's name. Where two chips have one role, a line is like "en#3"."""
    return line_name.partition("#")[0] or line_name
