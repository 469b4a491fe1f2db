"""Switching a rig's relays, and waiting for their contacts to move."""

from collections.abc import Iterable, Mapping, Sequence

from hil.benches.rig.ports import Port
from hil.benches.rig.stimulus import Stimulus

# The level on a relay's pin. The relay drivers are active low.
_ENERGISED = 0
_AT_REST = 1


class Relays:
    """All the relays of a rig, by names such as "open.CS1".

    A request for a relay that is not wired does nothing. `seconds` is the switching time.
    """

    def __init__(self, ports: Sequence[Port], stimulus: Stimulus, seconds: float) -> None:
        self._ports = {name: port for port in ports for name in port.table.relays}
        self._stimulus = stimulus
        self._seconds = seconds

    def __contains__(self, name: str) -> bool:
        return name in self._ports

    @property
    def energised(self) -> list[str]:
        """The names of the relays that are energised now."""
        return [name for name, port in self._ports.items() if port.levels[name] == _ENERGISED]

    def settle(self) -> None:
        """Wait for the switching time of a relay."""
        self._stimulus.wait(self._seconds)

    def switch(self, wanted: Mapping[str, bool], wait: bool = True) -> bool:
        """Energise (True) or release (False) each named relay, and return whether any moved.

        This breaks before it makes. Otherwise two live nodes could be connected for a moment.
        """
        energised = self.energised
        to_release = []
        to_energise = []
        for name, on in wanted.items():
            if not on and name in energised:
                to_release.append(name)
            elif on and name in self and name not in energised:
                to_energise.append(name)
        self._drive(to_release, _AT_REST, wait)
        self._drive(to_energise, _ENERGISED, wait)
        return bool(to_release or to_energise)

    def only(self, group: Iterable[str], chosen: str | None) -> bool:
        """Energise `chosen` and release the rest of `group`. Return whether any relay moved."""
        return self.switch({name: name == chosen for name in group})

    def _drive(self, names: Sequence[str], level: int, wait: bool) -> None:
        for name in names:
            self._stimulus.set(name, level)
        if names and wait:
            self.settle()
