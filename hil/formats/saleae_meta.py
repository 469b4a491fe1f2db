"""Reads the `meta.json` in a Logic 2 session, for `saleae_session`.

It lists the channels, their names, and the roles that the user's protocol analyzers gave them.
"""

import json
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from hil.formats.archive import Archive
from hil.formats.capture import Capture
from hil.formats.saleae import EXPORT_INSTEAD

_MOST_BYTES = 1 << 25
# The titles of the channel settings in the source of Saleae's I2C and SPI analyzers.
_ROLES = {
    ("I2C", "SCL"): "scl",
    ("I2C", "SDA"): "sda",
    ("SPI", "Clock"): "clk",
    ("SPI", "MOSI"): "mosi",
    ("SPI", "MISO"): "miso",
    ("SPI", "Enable"): "cs",
}
_MALFORMED = (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError)


@dataclass(frozen=True)
class SessionMeta:
    """What `meta.json` says about the channels.

    Attributes:
        members: The zip member that holds each digital channel, by the channel's number.
        labels: The name that the user gave to each digital channel, by its number.
        analog_names: The names of the analog channels.
        roles: The number of the channel that has each role.
    """

    members: dict[int, str]
    labels: dict[int, str]
    analog_names: list[str]
    roles: dict[str, int]


def read_meta(archive: Archive, capture: Capture) -> SessionMeta:
    """Read the description of a session.

    Raises:
        InputError: The session is of an old or unknown kind, or a channel's member is missing.
    """
    try:
        meta = json.loads(archive.text("meta.json", _MOST_BYTES))
        if "data" not in meta and "session" in meta:  # These are the keys of Logic 2.2.
            raise capture.refuse(
                "it is a session of an old kind, from an early Logic 2. "
                f"Open it in a current Logic 2 and save it again. Or: {EXPORT_INSTEAD}"
            )
        members = _listed_members(meta)
        labels, analog_names = _channel_names(meta)
    except _MALFORMED as error:
        raise capture.refuse(
            f"its meta.json is damaged or of a new kind. {EXPORT_INSTEAD}"
        ) from error
    if absent := sorted(set(members.values()) - set(archive.members)):
        raise capture.refuse(f"damaged zip: {absent[0]} is missing. Copy or save the capture again")
    if not members:
        members = _members_by_file_name(archive)
    try:
        roles = _roles(meta["data"].get("analyzers", ()))
    except _MALFORMED:
        capture.note(
            "the settings of its analyzers cannot be read, "
            "so they give no hint of the channels' roles"
        )
        roles = {}
    return SessionMeta(members, labels, analog_names, roles)


def _listed_members(meta: dict[str, Any]) -> dict[int, str]:
    members = {}
    for entry in meta.get("binData", ()):
        if entry["type"] == "Digital":
            number = int(entry.get("deviceChannel", entry.get("index")))
            members[number] = entry["file"].removeprefix("./")
    return members


def _members_by_file_name(archive: Archive) -> dict[int, str]:
    """Find the digital channels of a session whose `meta.json` does not list them."""
    members = {}
    for member in archive.members:
        if match := re.fullmatch(r"digital-([0-9]{1,4})\.bin", member):
            members[int(match[1])] = member
    return members


def _channel_names(meta: dict[str, Any]) -> tuple[dict[int, str], list[str]]:
    """Return the names of the digital channels by number, and the names of the analog channels."""
    digital = {}
    analog = []
    for row in meta["data"].get("rowsSettings", ()):
        channel = row.get("channel")
        if not channel:
            continue
        name = str(row.get("name") or "")
        if channel.get("type", "Digital") == "Digital":
            digital[int(channel["deviceChannel"])] = name
        elif name:
            analog.append(name)
    return digital, analog


def _roles(analyzers: list[dict[str, Any]]) -> dict[str, int]:
    """Return the channel for each role on which all analyzers agree."""
    given: defaultdict[str, set[int]] = defaultdict(set)
    for analyzer in analyzers:
        for entry in analyzer.get("settings", ()):
            role = _ROLES.get((analyzer.get("type", ""), entry.get("title")))
            # An optional line that the user left unset has no number.
            if role and isinstance(number := entry["setting"].get("value"), int):
                given[role].add(number)
    return {role: numbers.pop() for role, numbers in given.items() if len(numbers) == 1}
