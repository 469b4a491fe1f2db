"""Imports the optional Python modules in a family's folder, such as `driver.py` or `rules.py`."""

import importlib
import sys
import traceback
from functools import cache
from pathlib import Path
from types import ModuleType

from hil.errors import HilError, InputError
from hil.toml_files import warn_of

SHIPPED_FAMILIES = Path(__file__).resolve().parent.parent / "families"
# Each bus, and how the names of its generic classes begin, as in I2cProtocol.
BUS_CLASS_PREFIXES = {
    "i2c": "I2c",
    "spi": "Spi",
    "s2cwire": "S2c",
    "as2cwire": "As2c",
    "pwm": "Pwm",
}
_USER_PACKAGE_PREFIX = "hil_family_"


@cache
def family_module(folder: Path, name: str, functions: tuple[str, ...] = ()) -> ModuleType | None:
    """Return the module `name`.py of the family in `folder`, or None if there is no such file.

    A user's module draws a warning if it defines nothing that hil looks for. That is one of
    `functions` if any are given, and otherwise `name` in capitals, such as DRIVER in driver.py.

    Raises:
        InputError: A user's module cannot be imported.
    """
    path = folder / f"{name}.py"
    if not path.is_file():
        return None
    if folder.parent == SHIPPED_FAMILIES:
        return importlib.import_module(f"hil.families.{folder.name}.{name}")

    module = _import_user_module(folder, name)
    if not functions:
        _check_export(path, module, name.upper())
    elif not any(hasattr(module, function) for function in functions):
        wanted = ", ".join(functions)
        warn_of(path, f"{path} defines none of the functions {wanted}, so hil uses nothing in it")
    return module


def users_mistake(error: Exception) -> str:
    """Return a message if a line of a user's family raised `error`, and otherwise ""."""
    frames = list(traceback.walk_tb(error.__traceback__))
    if frames[-1][0].f_code.co_name == "__getitem__":
        frames.pop()  # A wrong key, as in `piece["typo"]`, is the caller's mistake.
    frame, line = frames[-1]
    if not frame.f_globals.get("__name__", "").startswith(_USER_PACKAGE_PREFIX):
        return ""
    reason = f"{type(error).__name__}: {error}"
    return f"{frame.f_code.co_filename}, line {line}: {reason}; correct the family's code"


def _import_user_module(folder: Path, name: str) -> ModuleType:
    # The folder becomes a package of its own, so that its modules can import one another.
    package = f"{_USER_PACKAGE_PREFIX}{abs(hash(folder)):x}"
    if package not in sys.modules:
        sys.modules[package] = ModuleType(package)
        sys.modules[package].__path__ = [str(folder)]
    try:
        return importlib.import_module(f"{package}.{name}")
    except HilError:
        raise
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        raise InputError(f"{folder / name}.py cannot be imported: {reason}") from error


def _check_export(path: Path, module: ModuleType, name: str) -> None:
    """Warn if the module does not define `name`, or defines it for a bus that does not exist."""
    exported = getattr(module, name, None)
    if exported is None:
        problem = f"does not define {name}, so hil uses nothing in it; add `{name} = ...`"
        warn_of(path, f"{path} {problem}")
    elif isinstance(exported, dict):
        unknown_buses = ", ".join(str(key) for key in exported if key not in BUS_CLASS_PREFIXES)
        if unknown_buses:
            buses = ", ".join(BUS_CLASS_PREFIXES)
            problem = f"{name} has {unknown_buses}, which is no bus; choose from {buses}"
            warn_of(path, f"{path}: {problem}")
