"""The roles, other than those of the buses, that are known without being declared in a chip's file.

Earlier releases had them built in. They keep their meaning in a family with no [pins] table, and in
commands that take no chip, such as `hil convert`. Do not add to this table: a new role belongs
under [pins] in its family's `datasheet.toml`.
"""

from typing import NamedTuple


class ReleasedRole(NamedTuple):
    """A role's `kind`, as under [pins], and its channel names, in lower case between spaces."""

    kind: str
    usual_names: str
    fallback_names: str = ""


RELEASED_ROLES = {
    "wen": ReleasedRole("enable", "wen"),
    "vsync": ReleasedRole("sync", "vsync", fallback_names="vs"),
    "gsclk": ReleasedRole("clock", "gsclk gsck"),
    "fault": ReleasedRole("fault", "fault nfault faultn flt"),
    "avdd": ReleasedRole("rail", "avdd vavdd"),
    "vgh": ReleasedRole("rail", "vgh"),
    "vgl": ReleasedRole("rail", "vgl"),
}
RELEASED_RAILS = tuple(role for role, known in RELEASED_ROLES.items() if known.kind == "rail")
