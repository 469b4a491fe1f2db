"""Keeps the old name `hil.chips.FAMILY` importable, because users' copies of a family use it."""

import importlib
import pkgutil
import sys


def alias_family(former_name: str) -> None:
    """Make `hil.chips.FAMILY` and its modules aliases of `hil.families.FAMILY` and its modules.

    They must be the same objects. A second copy of a module would have classes of its own, which
    `isinstance` would not recognise.
    """
    family = former_name.rpartition(".")[2]
    package = importlib.import_module(f"hil.families.{family}")
    for module in pkgutil.iter_modules(package.__path__):
        sys.modules[f"{former_name}.{module.name}"] = importlib.import_module(
            f"{package.__name__}.{module.name}"
        )
    sys.modules[former_name] = package
