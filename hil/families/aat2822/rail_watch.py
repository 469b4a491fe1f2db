"""Checks each rail against EN: it must come up, stay up, and stay down while disabled.

The sigrok decoder shares this module, so it must run on Python 3.4 and import nothing from hil.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator, Mapping


class RailWatch:
    """Follows EN and the rails from edge to edge. Times may be in any one unit.

    Args:
        levels: The first level of "EN" and of each captured rail. A rail is 1 while it is up.
        timeout: How long a rail may take to come up after EN rises.
        draining: A rail that is still up when EN rises again may fall within this time.
    """

    def __init__(self, levels: "Mapping[str, int]", timeout: float, draining: float) -> None:
        self.levels = dict(levels)
        self._timeout = timeout
        self._draining = draining
        self._enabled_at = 0
        # The rails that were still up when EN last changed.
        self._left_up = set()  # type: set[str]
        # The rails that have yet to come up since EN rose.
        self._awaited = self._rails_to_await()

    @property
    def deadline(self) -> "float | None":
        """The time by which every rail must be up, or None if no rail is awaited."""
        if not self._awaited:
            return None
        return self._enabled_at + self._timeout

    def _rails_to_await(self) -> "list[str]":
        """Return the rails that are down although EN is high."""
        if not self.levels["EN"]:
            return []
        return sorted(name for name, level in self.levels.items() if not level)

    def step(self, now: int, levels: "Mapping[str, int]") -> "Iterator[tuple[str, int, str]]":
        """Advance to `now`, when the lines in `levels` changed. `levels` may be empty.

        Yields:
            (rule id, start time, problem) for each check made. The problem is "" for a pass.
        """
        deadline = self.deadline
        if deadline is not None and now > deadline:
            problem = " and ".join(self._awaited) + " still down long after EN rose"
            self._awaited = []
            yield "seq.incomplete", self._enabled_at, problem

        was_enabled = self.levels["EN"]
        self.levels.update(levels)
        enabled = self.levels["EN"]
        if enabled != was_enabled:
            self._enabled_at = now
            self._awaited = self._rails_to_await()
            high_lines = {name for name, level in self.levels.items() if level}
            self._left_up = high_lines - set(levels)

        # A rail that moves in the same sample as EN passes, because their order is unknown.
        for rail in sorted(set(levels) - {"EN"}):
            if levels[rail]:
                yield from self._on_rise(now, rail, stays_disabled=not (enabled or was_enabled))
            else:
                yield from self._on_fall(now, rail, stays_enabled=bool(enabled and was_enabled))
            self._left_up.discard(rail)

    def _on_rise(
        self, now: int, rail: str, stays_disabled: bool
    ) -> "Iterator[tuple[str, int, str]]":
        if stays_disabled:
            yield "seq.disabled", now, rail + " rises while EN is low"
        else:
            yield "seq.disabled", now, ""
        if rail in self._awaited:
            self._awaited.remove(rail)
            if not self._awaited:
                yield "seq.incomplete", now, ""

    def _on_fall(
        self, now: int, rail: str, stays_enabled: bool
    ) -> "Iterator[tuple[str, int, str]]":
        is_draining = rail in self._left_up and now - self._enabled_at <= self._draining
        if not stays_enabled:
            yield "seq.dropout", now, ""
        elif is_draining:
            self._awaited = sorted(self._awaited + [rail])
        else:
            yield "seq.dropout", now, rail + " falls while EN is high"
