"""`Chip`, the type with which a test annotates the driver that it gets from the bench."""

from typing import TYPE_CHECKING, Any

from hil.chips.catalog import Catalog, driver_of
from hil.chips.drivers.base import Driver


def _shipped_drivers() -> list[type[Driver]]:
    """Return the drivers of the shipped parts, leaving out any that another one extends."""
    drivers = dict.fromkeys(driver_of(sheet) for sheet in Catalog().select([]))
    extended = {base for driver in drivers for base in driver.__mro__[1:]}
    return [driver for driver in drivers if driver not in extended]


if TYPE_CHECKING:
    # The base `Any` lets a Chip be passed where one family's driver is expected.
    class Chip(Driver, Any):  # type: ignore[misc]
        """The driver of any part. Only the members of the base `Driver` are type-checked."""

        def __getattr__(self, name: str) -> Any: ...

else:
    # Released programs may look a shipped driver's members up on the class, as
    # `hil.Chip.clocked_frame` and
    # `mock.create_autospec(hil.Chip)` do.
    class Chip(*_shipped_drivers()):
        """The driver of any part, for type annotations.

        The driver that a test really gets has only the methods of its part's interface.
        """
