"""Hardware-in-the-loop tests and protocol analysis for Skyworks AAT LED and panel drivers.

`__init__.pyi` lists the public API. Each name is imported on first use, because this package
loads in every pytest run.
"""

import os


def _read_stub() -> dict[str, str]:
    """Return the module that defines each public name. Each import in the stub takes one line."""
    modules = {}
    # pathlib and ast would each take longer to import than all of this module.
    with open(os.path.join(os.path.dirname(__file__), "__init__.pyi"), encoding="utf-8") as stub:  # noqa: PTH118, PTH120, PTH123
        for line in stub:
            if line.startswith("from "):
                _, module, _, name, _, _ = line.split()
                modules[name] = module
    return modules


_MODULE_OF = _read_stub()
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    # As `from MODULE import NAME` does, this also finds a name that is a submodule.
    return getattr(__import__(_MODULE_OF[name], fromlist=[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
