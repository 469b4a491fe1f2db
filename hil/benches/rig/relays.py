"""A rig's relays, which take time to move."""

from collections.abc import Iterable, Mapping, Sequence

from hil.benches.rig.ports import Port
from hil.benches.rig.stimulus import Stimulus


class Relays:
    """By names such as "open.CS1". A relay that is not wired is passed over."""

    def __init__(self, ports: Sequence[Port], stimulus: Stimulus, seconds: float) -> None:
        self._ports = {name: port for port in ports for name in port.table.relays}
        self._stimulus = stimulus
        self._seconds = seconds

    def __contains__(self, name: str) -> bool:
        return name in self._ports

    @property
    def energised(self) -> list[str]:
        """Those that are not at rest."""
        return [name for name, port in self._ports.items() if not port.levels[name]]

    def settle(self) -> None:
        """Wait until any that was switched has surely moved."""
        self._stimulus.wait(self._seconds)

    def switch(self, wanted: Mapping[str, bool], wait: bool = True) -> bool:
        """Those that let go have done so before any closes, or two live nodes could meet. Says whether any moved."""
        energised = self.energised
        opening = [name for name, on in wanted.items() if not on and name in energised]
        closing = [
            name for name, on in wanted.items() if on and name in self and name not in energised
        ]
        for names, level in ((opening, 1), (closing, 0)):
            for name in names:
                self._stimulus.set(name, level)
            if names and wait:
                self.settle()
        return bool(opening or closing)

    def only(self, group: Iterable[str], chosen: str | None) -> bool:
        """Of a group, energise this one alone, or none."""
        return self.switch({name: name == chosen for name in group})
