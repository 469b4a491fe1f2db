"""Decides which devices of a part get each I2C frame, when some frames go to a group address.

A part may have many addresses, and a capture shows which of them are fitted only as it goes on. So
a group write is tracked for every address, but reported only for the devices seen before it. Until
any device is seen, the first address stands in for all of them.
"""

from typing import NamedTuple

import numpy as np

from hil.buses.arrays import members
from hil.chips.protocols.bulk_writes import NO_GROUP
from hil.trace.trace import Mask, Ticks

_NEVER = np.iinfo(np.int64).max
_NO_DEVICE = -1
_ADDRESS_COUNT = 128  # Seven bits.


class Routes(NamedTuple):
    """One entry for each pair of a frame and a device that gets it, in the order of the frames.

    Attributes:
        frame: The frame's index.
        device: The device's index.
        group: The group address to which the frame went, or `NO_GROUP`.
        silent: Whether the entry is not to be reported.
        is_first_copy: Whether it is the frame's first reported entry. Each frame has one.
    """

    frame: Ticks
    device: Ticks
    group: Ticks
    silent: Mask
    is_first_copy: Mask


class DeviceRoster:
    """Remembers when each of the sorted `addresses` first had a frame of its own."""

    def __init__(self, addresses: list[int]) -> None:
        self._addresses = addresses
        self._device_at = np.full(_ADDRESS_COUNT, _NO_DEVICE)
        self._device_at[addresses] = np.arange(len(addresses))
        self._first_seen = np.full(len(addresses), _NEVER)
        self._has_group_frames = False

    def route(self, address: Ticks, start: Ticks) -> Routes:
        """Route the frames that went to each `address` at each `start` tick.

        Any address that is not a device's own is taken to be a group address.
        """
        own_device = self._device_at[address]
        is_direct = own_device != _NO_DEVICE
        if (self._first_seen == _NEVER).any():
            np.minimum.at(self._first_seen, own_device[is_direct], start[is_direct])
        if is_direct.all():
            group = np.full(len(address), NO_GROUP)
            return Routes(np.arange(len(address)), own_device, group, ~is_direct, is_direct)

        self._has_group_frames = True
        # With two devices, a direct frame and a group frame give frame [0, 1, 1], copy [0, 0, 1].
        frame, copy = members(np.where(is_direct, 1, len(self._addresses)))
        device = np.where(is_direct[frame], own_device[frame], copy)
        is_seen = self._first_seen[device] <= start[frame]
        stands_in = (start[frame] < self._first_seen.min()) & (device == 0)
        reported = np.flatnonzero(is_seen | stands_in)

        is_first_copy = np.zeros(len(frame), np.bool_)
        is_first_copy[reported[np.diff(frame[reported], prepend=-1) > 0]] = True
        return Routes(
            frame=frame,
            device=device,
            group=np.where(is_direct, NO_GROUP, address)[frame],
            silent=~(is_seen | stands_in),
            is_first_copy=is_first_copy,
        )

    def present(self) -> list[int]:
        """Return the devices that were seen, or the stand-in if there were only group frames."""
        seen: list[int] = np.flatnonzero(self._first_seen != _NEVER).tolist()
        if not seen and self._has_group_frames:
            return [0]
        return seen

    def is_identified(self, device: int, tick: int | None) -> bool:
        """Return whether `device` is no mere stand-in at `tick`. None is the capture's end."""
        if len(self._addresses) == 1:
            return True
        if tick is None:
            return bool(self._first_seen[device] != _NEVER)
        return bool(self._first_seen[device] <= tick)
