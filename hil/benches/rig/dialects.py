"""SCPI dialects: the commands of each instrument model, as data.

The shipped dialects are in `dialects.toml`, and a bench file may add its own under [dialects].
A command may hold placeholders in braces, such as "VOLT {volts}".
"""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Annotated, Any, Literal, TypeVar

from msgspec import Meta
from msgspec.structs import asdict

from hil.chips.schema import StrictTable
from hil.errors import InputError, unknown
from hil.toml_files import convert, convert_each, read_toml

SCHEMA = 1
Commands = list[str]
Ranges = Annotated[list[Annotated[float, Meta(gt=0)]], Meta(min_length=1)]


class Dialect(StrictTable, frozen=True, kw_only=True):
    """The keys that the dialects of all kinds have.

    Attributes:
        kind: "supply", "load", "meter" or "scope".
        identity: A regular expression. The dialect is chosen if it is found in the answer to *IDN?.
        error: The query that shows whether a command was accepted.
        pause: The seconds that the instrument needs after each message.
        setup: The commands that prepare the instrument for use.
    """

    kind: str
    identity: str = ""
    error: str = "SYST:ERR?"
    pause: Annotated[float, Meta(ge=0, le=5)] = 0
    setup: Commands = []


class SourceDialect(Dialect, frozen=True, kw_only=True):
    """The commands of a supply, a source-measure unit or a load.

    If the instrument answers with a list, `fields` gives the index of the volts and of the amperes.
    """

    channels: int = 0
    four_quadrant: bool = False
    select: Commands = []
    current_limit: Commands = []
    voltage: Commands = []
    voltage_limit: Commands = []
    current: Commands = []
    on: Commands
    off: Commands
    read_voltage: str
    read_current: str
    fields: tuple[int, int] = (0, 0)


class MeterDialect(Dialect, frozen=True, kw_only=True):
    """The commands of a DC meter.

    A meter integrates for any time within `apertures`, or else for one of the `cycles`, which maps
    the meter's name for a setting to a number of mains cycles. A `free_running` meter answers with
    its latest conversion, which need not span whole periods of a waveform.
    """

    range: Commands
    integration: Commands
    read: str
    current_ranges: Ranges
    voltage_ranges: Ranges
    apertures: tuple[float, float] | None = None
    cycles: dict[str, float] = {}
    free_running: bool = False


class ScopeDialect(Dialect, frozen=True, kw_only=True):
    """The commands of an oscilloscope.

    `armed` and `done` each hold a query, and a pattern for its answer.

    `scaling` says how sample codes become volts. With "origin-in-codes" or "origin-in-volts",
    `scales` is one query for a preamble. With "divisions", it is five queries: volts per division,
    offset, seconds per division, delay and sample rate.
    """

    divisions: int
    vertical: Commands
    horizontal: Commands
    trigger: Commands
    arm: Commands
    armed: tuple[str, str]
    done: tuple[str, str]
    fetch: Commands
    data: str
    trailing_bytes: int = 1
    scaling: Literal["origin-in-codes", "origin-in-volts", "divisions"]
    scales: Commands
    signed: bool = False


DialectT = TypeVar("DialectT", bound=Dialect)
_KINDS: dict[str, type[Dialect]] = {
    "supply": SourceDialect,
    "load": SourceDialect,
    "meter": MeterDialect,
    "scope": ScopeDialect,
}
# The placeholders that commands may use, by kind and key. Those under "" are allowed in any key.
_PLACEHOLDERS = {
    "supply": {
        "": "channel",
        "current_limit": "amperes",
        "voltage": "volts",
        "voltage_limit": "volts",
        "current": "amperes",
    },
    "load": {"": "channel", "current": "amperes"},
    "meter": {"": "function range index", "integration": "seconds cycles"},
    "scope": {
        "vertical": "channel probe scale centre minus_centre",
        "horizontal": "scale centre minus_centre",
        "trigger": "channel level",
        "fetch": "channel sparsing points",
        "data": "channel",
        "scales": "channel",
    },
}
_REQUIRED_KEYS = {
    "supply": ("error", "current_limit", "voltage", "on", "off"),
    "load": ("current", "on", "off"),
}


@cache
def _shipped() -> dict[str, Any]:
    return read_toml(Path(__file__).with_suffix(".toml"), SCHEMA)


def read_dialects(from_file: Mapping[str, Any], path: Path) -> dict[str, Dialect]:
    """Return the dialects of the bench file at `path`, followed by the shipped ones."""
    tables = dict(convert_each(from_file, dict[str, Any], path, "dialects"))
    for name, table in _shipped().items():
        tables.setdefault(name, table)
    dialects = {}
    for name in tables:
        key = f"dialects.{name}"
        table = _with_inherited_keys(name, tables, path)
        dialect_type = _KINDS.get(str(table.get("kind")))
        if not dialect_type:
            raise InputError(
                f"{path}: at `{key}.kind`: give {', '.join(_KINDS)}, or a dialect that it is `like`"
            )
        dialects[name] = convert(table, dialect_type, path, key)
        first_problem = next(_problems(dialects[name]), None)
        if first_problem:
            subkey, problem = first_problem
            raise InputError(f"{path}: at `{key}.{subkey}`: {problem}")
    return dialects


def _with_inherited_keys(name: str, tables: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Return a dialect's table, with the keys of the dialect that it is `like`, but `identity`."""
    merged = {"identity": "", **tables[name]}
    visited = [name]
    while (parent_name := merged.pop("like", None)) is not None:
        # A file's own dialect may take the name of the shipped one that it changes.
        candidates = _shipped() if parent_name in visited else tables
        parent = candidates.get(str(parent_name))
        if parent is None:
            problem = unknown("dialect", str(parent_name), _shipped())
            raise InputError(f"{path}: at `dialects.{name}.like`: {problem}")
        merged = parent | merged
        visited.append(parent_name)
    return merged


def _problems(dialect: Dialect) -> Iterator[tuple[str, str]]:
    """Yield the key and the message of each problem in a dialect."""
    yield from _pattern_problems(dialect)
    for key in _REQUIRED_KEYS.get(dialect.kind, ()):
        if not getattr(dialect, key):
            yield key, "give it: no output goes on unless each of its settings was taken"
    if isinstance(dialect, MeterDialect) and not (dialect.apertures or dialect.cycles):
        yield "cycles", "give either it or `apertures`"
    yield from _command_problems(dialect)


def _pattern_problems(dialect: Dialect) -> Iterator[tuple[str, str]]:
    patterns = {}
    if isinstance(dialect, ScopeDialect):
        patterns["armed"] = dialect.armed[1]
        patterns["done"] = dialect.done[1]
    patterns["identity"] = dialect.identity
    for key, pattern in patterns.items():
        try:
            re.compile(pattern)
        except re.error as error:
            yield key, f"it is no regular expression: {error}"


def _command_problems(dialect: Dialect) -> Iterator[tuple[str, str]]:
    placeholders = _PLACEHOLDERS[dialect.kind]
    for key, value in asdict(dialect).items():
        if key == "identity":
            continue  # Its braces belong to the regular expression.
        allowed = placeholders.get("", "").split() + placeholders.get(key, "").split()
        commands = value if isinstance(value, list) else [value]
        for command in commands:
            if isinstance(command, str) and (problem := _check_command(command, allowed)):
                yield key, problem


def _check_command(command: str, allowed: list[str]) -> str:
    """Return what is wrong with a command that may use the `allowed` placeholders, or ""."""
    try:
        used = [name for _, name, _, _ in Formatter().parse(command) if name is not None]
        for name in used:
            if name not in allowed:
                choices = ", ".join(allowed) or "nothing"
                return f"{{{name}}} means nothing here; it may name {choices}"
        command.format(**dict.fromkeys(allowed, 1))
    except ValueError as error:
        return f"{command!r}: {error}"
    if not (command.isascii() and command.isprintable()):
        return f"{command!r} must be one line of ASCII"
    return ""


def choose_dialect(dialects: Mapping[str, Dialect], kind: str, identity: str) -> str | None:
    """Return the name of the dialect for an instrument that answers *IDN? with `identity`.

    A match of the wrong kind is preferred to the generic dialect, so that the caller can report
    that the resource is a different instrument.
    """
    matching = [
        name
        for name, dialect in dialects.items()
        if dialect.identity and re.search(dialect.identity, identity, re.IGNORECASE)
    ]
    for name in matching:
        if dialects[name].kind == kind:
            return name
    if matching:
        return matching[0]
    generic = f"scpi-{kind}"
    return generic if generic in dialects else None
