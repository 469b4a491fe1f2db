"""A VSYNC that stands still while a sink is on.

The sigrok decoder shares this module, so it must run on Python 3.4 and import nothing from hil.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from hil.chips.portable.register_tracker import RegisterTracker


def is_lit(follower: "RegisterTracker") -> bool:
    """Whether a sink is surely switched on, with neither its level nor its gray scale known to be zero."""
    register_map, values = follower.map, follower.values
    return any(
        register_map.is_enabled(sink, values)
        and register_map.level(sink, values) != 0
        and register_map.number(register_map.fields[sink.replace("CS", "GS")], values) != 0
        for sink in register_map.outputs
    )


class VsyncWatchdog:
    """Times are in one unit, whichever. `since` is VSYNC's last edge while it is overdue, and else None."""

    def __init__(self) -> None:
        self.since = None  # type: int | None
        self._longest = 0.0
        self._lit_from = None  # type: int | None
        self._reported = False

    def begin(self, since: int, longest: float, lit: bool) -> None:
        """It has not moved `since` then, which is now longer than its `longest` period."""
        self.since, self._longest, self._reported = since, longest, False
        self._lit_from = since if lit else None

    def end(self) -> None:
        """It moves again."""
        self.since = self._lit_from = None

    def light(self, now: int, lit: bool) -> None:
        """Whether any sink is on from now."""
        if not lit or self.since is None:
            self._lit_from = None
        elif self._lit_from is None:
            self._lit_from = now

    def overdue(self, now: int) -> "int | None":
        """Once for each stillness, when a sink has been on for a whole period of it: since when."""
        if self._reported or self._lit_from is None or now - self._lit_from <= self._longest:
            return None
        self._reported = True
        return self._lit_from


Stillness = VsyncWatchdog  # The name in earlier releases.
