"""The type of a test's `chip`."""

from hil.families.aat1236.driver import Aat1236
from hil.families.aat1402.driver import Aat1402
from hil.families.aat2400.driver import Aat2400
from hil.families.aat2822.driver import Aat2822


class Chip(Aat1402, Aat1236, Aat2400, Aat2822):  # type: ignore[misc]
    """For annotations: what any shipped driver offers. A part's own driver has only the methods of its interface."""
