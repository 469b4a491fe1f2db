"""`hil.chips.FAMILY` as another name for `hil.families.FAMILY`, since users' copies of a family import it so."""

import importlib
import re
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_FORMER = re.compile(r"hil\.chips(\.aat(?:1236|1402|2400|2822|3195)(?:\.\w+)?)")


class FormerHome(MetaPathFinder, Loader):
    """Gives the very same module under both names, so that its classes are the same too."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        """Claim the former names of the shipped families, and no others."""
        return ModuleSpec(name, self) if _FORMER.fullmatch(name) else None

    def exec_module(self, module: ModuleType) -> None:
        """Put the real module in the place of the empty one that Python made."""
        sys.modules[module.__name__] = importlib.import_module(_FORMER.sub(r"hil.families\1", module.__name__))
