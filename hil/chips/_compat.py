"""The shipped families were once in `hil.chips`, and users' copies of a family still import them from there."""

import importlib
import pkgutil
import sys


def alias_family(former_name: str) -> None:
    """Make `hil.chips.FAMILY` and its modules the same objects as `hil.families.FAMILY` and its modules.

    A second copy of a module would have classes of its own, which `isinstance` would not recognise.
    """
    family = former_name.rpartition(".")[2]
    package = importlib.import_module(f"hil.families.{family}")
    for module in pkgutil.iter_modules(package.__path__):
        sys.modules[f"{former_name}.{module.name}"] = importlib.import_module(
            f"{package.__name__}.{module.name}"
        )
    sys.modules[former_name] = package
