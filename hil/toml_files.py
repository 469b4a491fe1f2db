"""Reading our versioned TOML files, with errors that name the key."""

import re
import warnings
from collections.abc import Sequence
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
# tomllib's time and memory grow with the square of a dotted key's length, so a regular expression
# looks for such a key before the file is parsed.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\."""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}){{{MAX_NESTING}}}", re.MULTILINE)
_TOO_DEEP = f"it is nested more than {MAX_NESTING} deep; remove it"
_shown: dict[Any, Any] = {}


class FileWarning(UserWarning):
    """A file has a likely mistake. It still opens, because an earlier release opened it."""


def warn_of(path: Path, message: str) -> None:
    """Show a warning about a file once, and never let it become an error."""
    try:
        warnings.warn_explicit(printable(message), FileWarning, path.name, 0, registry=_shown)
    except FileWarning as warning:
        # A project that runs with `-W error` must still be able to open its stored files.
        warnings.showwarning(warning, FileWarning, path.name, 0)


def read_toml(path: Path, schema: int) -> dict[str, Any]:
    """Return the tables of a TOML file, whose `schema` key must have the given version.

    Raises:
        InputError: The file cannot be read, is not valid TOML, or has another version.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(raw) > MAX_TOML_BYTES:
        raise InputError(f"{path} is larger than 1 MB, so it is not a file of settings")
    encoding = sniff_encoding(raw)
    text = raw.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    tables = _parse(text, path, encoding)
    _require_usable_size(tables, path, ())
    if encoding == "cp1252":
        _warn_of_guessed_letters(tables, path)
    _require_schema(tables.pop("schema", None), schema, path)
    return tables


def _parse(text: str, path: Path, encoding: str) -> dict[str, Any]:
    import tomllib

    if deep_key := _DEEP_KEY.search(text):
        key = shortened(printable(deep_key[0]).lstrip("[{, "))
        raise InputError(f"{path}: at `{key}`: {_TOO_DEEP}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        message = f"{path} has a list or table that is nested too deeply; remove it"
        raise InputError(message) from None
    except tomllib.TOMLDecodeError as error:
        fix = ". It is not UTF-8, so save it as that first" if encoding == "cp1252" else ""
        raise InputError(f"{path} is not valid TOML: {error}{fix}") from error
    except ValueError:  # Python converts no integer of over 4,300 digits.
        raise InputError(f"{path} has a number with thousands of digits; correct it") from None


def _warn_of_guessed_letters(tables: dict[str, Any], path: Path) -> None:
    # A file does not state its code page. Earlier releases opened such files, so this only warns.
    letters = [character for character in repr(tables) if not character.isascii()]
    if letters:
        guessed = "".join(dict.fromkeys(letters))
        warn_of(
            path,
            f"{path} is not UTF-8, so it is read as Windows-1252, which gives {guessed[:20]}. "
            "If those are not its letters, save it as UTF-8",
        )


def _require_schema(found: object, schema: int, path: Path) -> None:
    if found == schema:
        return
    if isinstance(found, int) and found > schema:
        fix = "upgrade aat-hil to read it"
    else:
        fix = f"put `schema = {schema}` on its first line"
    value = "missing" if found is None else repr(found)
    raise InputError(f"{path}: the key `schema` is {value}; {fix}")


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
    """Return a TOML table as an instance of `kind`. An error names the file and the key."""
    import msgspec

    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        # msgspec writes, for example: Expected `int`, got `str` - at `$.supply.channel`
        problem, _, location = str(error).partition(" - at `$")
        location = location.rstrip("`")
        full_key = (key + _with_entry_name(table, location, problem)).strip(".")
        where = f"at `{full_key}`: " if full_key else ""
        raise InputError(f"{path}: {where}{_reworded(problem, kind, location)}") from error


def _reworded(problem: str, kind: type, location: str) -> str:
    """Return msgspec's message in the words of a TOML file."""
    problem = problem.replace("Object contains unknown field", "unknown key")
    problem = problem.replace("Object missing required field", "missing key")
    if problem.startswith("Invalid enum value"):
        choices = _choices(kind, location.strip("`.").split("."))
        if choices:
            value = problem.removeprefix("Invalid enum value ")
            return f"{value} is no choice here; choose from {', '.join(choices)}"
    return problem


def _with_entry_name(table: Any, location: str, problem: str) -> str:
    """Replace the `[...]` that msgspec writes for a dictionary key with the name of the key.

    The name is that of the first entry whose value has the type that `problem` complains of.
    """
    wrong_type = re.search(r"got `(\w+)`", problem)
    keys = location.removesuffix("[...]")
    if not wrong_type or keys == location or "[" in keys:
        return location
    entries = table
    for key in filter(None, keys.split(".")):
        entries = entries[key]
    for name, value in entries.items():
        if type(value).__name__ == wrong_type[1]:
            return f"{keys}.{name}"
    return location


def _choices(kind: Any, keys: Sequence[str]) -> list[str]:
    """Return the values of the Literal that the path `keys` leads to in the type `kind`."""
    if get_origin(kind) is Literal:
        return [str(choice) for choice in get_args(kind)]
    if get_args(kind):
        # It is a union or a container.
        return [choice for member in get_args(kind) for choice in _choices(member, keys)]
    if not keys or not isinstance(kind, type):
        return []
    field_types = get_type_hints(kind)
    for position, key in enumerate(keys):
        name, _, _ = key.partition("[")
        if name in field_types:
            return _choices(field_types[name], keys[position + 1 :])
    return []


def convert_each(tables: object, kind: type[T], path: Path, key: str) -> dict[str, T]:
    """Convert each table in a table of tables separately, so that an error can name the table."""
    named = convert(tables, dict[str, Any], path, key)
    return {name: convert(table, kind, path, f"{key}.{name}") for name, table in named.items()}
