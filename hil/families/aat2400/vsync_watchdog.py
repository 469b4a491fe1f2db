"""Detects that VSYNC has stopped while a sink is on, which is the rule `vsync.missing`.

The sigrok decoder shares this module, so it must run on Python 3.4 and import nothing from hil.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from hil.chips.portable.register_tracker import RegisterTracker


def is_lit(follower: "RegisterTracker") -> bool:
    """Return whether a sink is known to be on, and not known to have a DOT or GS of zero."""
    register_map = follower.map
    values = follower.values
    for sink in register_map.outputs:
        if not register_map.is_enabled(sink, values):
            continue
        # Either value is None while it is unknown.
        dot_correction = register_map.level(sink, values)
        gray_scale = register_map.number(register_map.fields[sink.replace("CS", "GS")], values)
        if dot_correction != 0 and gray_scale != 0:
            return True
    return False


class VsyncWatchdog:
    """Times how long a sink is on during a pause of VSYNC. Times may be in any one unit.

    `since` is the time of VSYNC's last edge during a pause, and None while VSYNC runs.
    """

    def __init__(self) -> None:
        self.since = None  # type: int | None
        self._longest = 0.0
        self._lit_from = None  # type: int | None
        self._reported = False

    def begin(self, since: int, longest: float, lit: bool) -> None:
        """Start a pause: VSYNC's last edge, at `since`, is more than its `longest` period ago."""
        self.since = since
        self._longest = longest
        self._reported = False
        self._lit_from = since if lit else None

    def end(self) -> None:
        """End the pause, because VSYNC has moved again."""
        self.since = None
        self._lit_from = None

    def light(self, now: int, lit: bool) -> None:
        """Record whether any sink is on from `now`."""
        if not lit or self.since is None:
            self._lit_from = None
        elif self._lit_from is None:
            self._lit_from = now

    def overdue(self, now: int) -> "int | None":
        """Return when the violation began, if a sink has been on for longer than a period.

        Each pause is reported once. Otherwise the result is None.
        """
        if self._reported or self._lit_from is None:
            return None
        if now - self._lit_from <= self._longest:
            return None
        self._reported = True
        return self._lit_from


Stillness = VsyncWatchdog  # The name in earlier releases.
