"""The roles beyond the buses' own that hil knew before a chip's file could declare its pins.

They keep their meaning in a family with no [pins] table, and in commands that take no chip, such as `hil convert`.
This table is closed. A new role belongs under [pins] in its family's `datasheet.toml`.
"""

from typing import NamedTuple


class ReleasedRole(NamedTuple):
    """`kind` is as under [pins]. The channel names are in lower case, and spaces separate them."""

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
