"""Each rail against the enable: it must come up, stay up, and stay down while disabled.

The sigrok decoder shares this module, so it must run on Python 3.4 and import nothing from hil.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator, Mapping


class RailWatch:
    """`levels` has "EN" and each rail that is probed. Times are in one unit, whichever.

    A rail has `timeout` to come up. One that is still up as EN rises again may fall within `draining`.
    """

    def __init__(self, levels: "Mapping[str, int]", timeout: float, draining: float) -> None:
        self.levels = dict(levels)
        self._patience, self._draining = timeout, draining
        self._enabled_at = 0
        self._left_up = set()  # type: set[str]
        self._awaited = self._down() if levels["EN"] else []

    @property
    def deadline(self) -> "float | None":
        """When a rail that is awaited will be late."""
        return self._enabled_at + self._patience if self._awaited else None

    def _down(self) -> "list[str]":
        return sorted(name for name, level in self.levels.items() if not level and name != "EN")

    def step(self, now: int, levels: "Mapping[str, int]") -> "Iterator[tuple[str, int, str]]":
        """The lines that moved `now`, if any. Gives each case: its rule, when it began, and what is wrong, if so."""
        deadline = self.deadline
        if deadline is not None and now > deadline:
            late, self._awaited = self._awaited, []
            yield (
                "seq.incomplete",
                self._enabled_at,
                " and ".join(late) + " still down long after EN rose",
            )
        was_enabled = self.levels["EN"]
        self.levels.update(levels)
        enabled = self.levels["EN"]
        if enabled != was_enabled:
            self._enabled_at, self._awaited = now, self._down() if enabled else []
            self._left_up = {
                name for name, level in self.levels.items() if level and name not in levels
            }
        for rail in sorted(set(levels) - {"EN"}):
            if levels[rail]:
                yield (
                    "seq.disabled",
                    now,
                    "" if enabled or was_enabled else rail + " rises while EN is low",
                )
                if rail in self._awaited:
                    self._awaited.remove(rail)
                    if not self._awaited:
                        yield "seq.incomplete", now, ""
            elif (
                enabled
                and was_enabled
                and rail in self._left_up
                and now - self._enabled_at <= self._draining
            ):
                self._awaited = sorted(self._awaited + [rail])
            else:
                yield (
                    "seq.dropout",
                    now,
                    rail + " falls while EN is high" if enabled and was_enabled else "",
                )
            self._left_up.discard(rail)
