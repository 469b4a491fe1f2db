"""Importing the Python modules in a family's folder."""

import importlib
import sys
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


@cache
def family_module(folder: Path, name: str, functions: tuple[str, ...] = ()) -> ModuleType | None:
    """Return a family's own `name`.py, if it has one.

    A user's module draws a warning unless it defines one of `functions`, or without those, `name` in capitals.
    """
    if not (folder / f"{name}.py").is_file():
        return None
    if folder.parent == SHIPPED_FAMILIES:
        return importlib.import_module(f"hil.families.{folder.name}.{name}")
    # A user's folder becomes a package of its own, so that its modules can import one another.
    package = f"hil_family_{abs(hash(folder)):x}"
    if package not in sys.modules:
        sys.modules[package] = ModuleType(package)
        sys.modules[package].__path__ = [str(folder)]
    try:
        module = importlib.import_module(f"{package}.{name}")
    except HilError:
        raise
    except Exception as error:
        raise InputError(
            f"{folder / name}.py cannot be imported: {type(error).__name__}: {error}"
        ) from error
    path, wanted = folder / f"{name}.py", name.upper()
    given = getattr(module, wanted, None)
    if functions:
        if not any(hasattr(module, function) for function in functions):
            warn_of(
                path,
                f"{path} defines none of the functions {', '.join(functions)}, so hil uses nothing in it",
            )
    elif given is None:
        warn_of(
            path,
            f"{path} does not define {wanted}, so hil uses nothing in it; add `{wanted} = ...`",
        )
    elif isinstance(given, dict) and (
        no_buses := ", ".join(str(key) for key in given if key not in BUS_CLASS_PREFIXES)
    ):
        warn_of(
            path,
            f"{path}: {wanted} has {no_buses}, which is no bus; choose from {', '.join(BUS_CLASS_PREFIXES)}",
        )
    return module
