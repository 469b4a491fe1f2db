"""The markers that suites are written with."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pytest

from hil.benches.capability import Capability

if TYPE_CHECKING:
    from hil.chips.datasheet import Datasheet


def requirement(id: str, where: "Callable[[Datasheet], Any] | None" = None) -> pytest.MarkDecorator:
    """Tie a test to "family.key", and run it on each part that has it. The family "*" means any; `where` narrows."""
    return pytest.mark.hil_requirement(id, where=where)


def needs(*capabilities: Capability, resolution: str | float | None = None) -> pytest.MarkDecorator:
    """Skip the test on a bench that lacks these, or whose samples are further apart than `resolution`."""
    return pytest.mark.hil_needs(*capabilities, resolution=resolution)


def parts(*names: str) -> pytest.MarkDecorator:
    """Run a test that has no requirement on these parts or families."""
    return pytest.mark.hil_parts(*names)
