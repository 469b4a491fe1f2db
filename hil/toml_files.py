"""Reading our versioned TOML files, with errors that name the key."""

import os
import re
import warnings
from collections.abc import Sequence
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

from hil.errors import InputError
from hil.files import sniff_encoding
from hil.text import printable, shortened

T = TypeVar("T")
MAX_TOML_BYTES = 1 << 20
# Our assumptions: no file of settings nests deeper, or holds a whole number that no float can.
MAX_NESTING = 100
MAX_INTEGER_BITS = 1023
# tomllib's time and memory grow with the square of a dotted key's length, so such a key is found first.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\."""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}){{{MAX_NESTING}}}", re.MULTILINE)
_TOO_DEEP = f"it is nested more than {MAX_NESTING} deep; remove it"
_shown: dict[Any, Any] = {}


class FileWarning(UserWarning):
    """A file has a likely mistake. It still opens, because an earlier release opened it."""


def warn_of(path: Path, message: str) -> None:
    """Show a warning about a file once, and never let it become an error."""
    # Each xdist worker reads the files as it starts, and its controller has the same warnings.
    if "PYTEST_XDIST_WORKER" in os.environ and "PYTEST_CURRENT_TEST" not in os.environ:
        return
    try:
        warnings.warn_explicit(printable(message), FileWarning, path.name, 0, registry=_shown)
    except FileWarning as warning:
        # A project that runs with `-W error` must still be able to open its stored files.
        warnings.showwarning(warning, FileWarning, path.name, 0)


def read_toml(path: Path, schema: int) -> dict[str, Any]:
    """The tables of one of our versioned TOML files."""
    import tomllib

    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(raw) > MAX_TOML_BYTES:
        raise InputError(f"{path} is larger than 1 MB, so it is not a file of settings")
    encoding = sniff_encoding(raw)
    text = raw.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    if deep := _DEEP_KEY.search(text):
        raise InputError(
            f"{path}: at `{shortened(printable(deep[0]).lstrip('[{, '))}`: {_TOO_DEEP}"
        )
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(
            f"{path} has a list or table that is nested too deeply; remove it"
        ) from None
    except tomllib.TOMLDecodeError as error:
        mend = ". It is not UTF-8, so save it as that first" if encoding == "cp1252" else ""
        raise InputError(f"{path} is not valid TOML: {error}{mend}") from error
    except ValueError:  # Python converts no integer of over 4,300 digits.
        raise InputError(f"{path} has a number with thousands of digits; correct it") from None
    _require_usable_size(tables, path, ())
    if encoding == "cp1252" and not (values := repr(tables)).isascii():
        # Nothing in a file says which code page it has. A released file still opens, so this is no refusal.
        guessed = "".join(
            dict.fromkeys(character for character in values if not character.isascii())
        )
        warn_of(
            path,
            f"{path} is not UTF-8, so it is read as Windows-1252, which gives {guessed[:20]}. "
            "If those are not its letters, save it as UTF-8",
        )
    found = tables.pop("schema", None)
    if found != schema:
        newer = isinstance(found, int) and found > schema
        mend = (
            "upgrade aat-hil to read it" if newer else f"put `schema = {schema}` on its first line"
        )
        raise InputError(
            f"{path}: the key `schema` is {'missing' if found is None else repr(found)}; {mend}"
        )
    return tables


def _require_usable_size(value: object, path: Path, keys: tuple[str, ...], depth: int = 0) -> None:
    """Refuse nesting and integers that would overflow in the code that reads them."""
    if depth > MAX_NESTING:
        raise InputError(f"{path}: at `{shortened(printable('.'.join(keys)))}`: {_TOO_DEEP}")
    if isinstance(value, int) and value.bit_length() > MAX_INTEGER_BITS:
        raise InputError(
            f"{path}: at `{printable('.'.join(keys))}`: the number is too large; correct it"
        )
    if isinstance(value, dict):
        for key, entry in value.items():
            _require_usable_size(entry, path, (*keys, key), depth + 1)
    elif isinstance(value, list):
        for entry in value:
            _require_usable_size(entry, path, keys, depth + 1)


def convert(table: object, kind: type[T], path: Path, key: str = "") -> T:
    """Validate a TOML table as `kind`; an error names the file and the key."""
    import msgspec

    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        problem, _, place = str(error).partition(" - at `$")
        where = (key + _named(table, place.rstrip("`"), problem)).strip(".")
        problem = problem.replace("Object contains unknown field", "unknown key")
        problem = problem.replace("Object missing required field", "missing key")
        if problem.startswith("Invalid enum value") and (
            choices := _choices(kind, place.strip("`.").split("."))
        ):
            problem = f"{problem.removeprefix('Invalid enum value ')} is no choice here; choose from {', '.join(choices)}"
        raise InputError(f"{path}: {f'at `{where}`: ' if where else ''}{problem}") from error


def _named(table: Any, place: str, problem: str) -> str:
    """msgspec leaves out the key of a dictionary's entry, so this finds the first of the type that it complains of."""
    got, keys = re.search(r"got `(\w+)`", problem), place.removesuffix("[...]")
    if not got or keys == place or "[" in keys:
        return place
    entries: Any = reduce(getitem, filter(None, keys.split(".")), table)
    return next(
        (f"{keys}.{name}" for name, value in entries.items() if type(value).__name__ == got[1]),
        place,
    )


def _choices(kind: Any, keys: Sequence[str]) -> list[str]:
    """The texts that a literal may be, at a key of a table."""
    if get_origin(kind) is Literal:
        return [str(choice) for choice in get_args(kind)]
    if get_args(kind):
        return [choice for member in get_args(kind) for choice in _choices(member, keys)]
    hints = get_type_hints(kind) if keys and isinstance(kind, type) else {}
    inner = next((place for place, key in enumerate(keys) if key.partition("[")[0] in hints), None)
    return (
        [] if inner is None else _choices(hints[keys[inner].partition("[")[0]], keys[inner + 1 :])
    )


def convert_each(tables: object, kind: type[T], path: Path, key: str) -> dict[str, T]:
    """Validate a table of tables one by one, since msgspec's errors leave out the names of dictionary keys."""
    named = convert(tables, dict[str, Any], path, key)
    return {name: convert(table, kind, path, f"{key}.{name}") for name, table in named.items()}
