"""A pyusb backend with simulated FTDI chips, so that the real pyftdi runs on the virtual rig."""

import errno
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import usb.backend
import usb.core
from pyftdi.usbtools import UsbTools

from hil.benches.virtual.mpsse import MpssePort, PortPins


class FtdiModel(NamedTuple):
    """How one model of FTDI chip identifies itself, and what it has."""

    product_id: int
    release: int
    ports: int
    pins_per_port: int
    buffer_bytes: int


MODELS = {
    "232h": FtdiModel(0x6014, 0x0900, ports=1, pins_per_port=16, buffer_bytes=1024),
    "2232h": FtdiModel(0x6010, 0x0700, ports=2, pins_per_port=16, buffer_bytes=4096),
    "4232h": FtdiModel(0x6011, 0x0800, ports=4, pins_per_port=8, buffer_bytes=2048),
}
_STATUS = b"\x32\x60"  # The chip begins every packet with two bytes of modem status.
_PACKET = 512
_PAYLOAD = _PACKET - len(_STATUS)
_TRANSFER_TIME = 125_000  # Each transfer is assumed to take one USB microframe, in nanoseconds.

# USB request types, and FTDI's vendor requests as pyftdi sends them.
_STANDARD_IN = 0x80
_VENDOR_IN = 0xC0
_RESET = 0x00
_PURGE_REPLIES = 2  # The value of a _RESET request.
_SET_LATENCY = 0x09
_SET_BIT_MODE = 0x0B
_READ_PINS = 0x0C


@dataclass
class Adapter:
    """One simulated FTDI chip, whose `model` is a key of MODELS."""

    model: str
    serial: str
    ports: list[MpssePort]

    @classmethod
    def make(cls, model: str, serial: str, wiring: Callable[[int], PortPins]) -> "Adapter":
        """Create an adapter. `wiring` is called with each port's number, counted from 1."""
        chip = MODELS[model]
        ports = [
            MpssePort(
                wiring(number), chip.buffer_bytes, chip.pins_per_port, has_txden=model == "2232h"
            )
            for number in range(1, chip.ports + 1)
        ]
        return cls(model, serial, ports)


class _Descriptor(SimpleNamespace):
    """pyusb copies every field; those that pyftdi does not use are zero."""

    def __getattr__(self, name: str) -> Any:
        return [] if name == "extra_descriptors" else 0


class Backend(usb.backend.IBackend):  # type: ignore[misc]
    """The methods that pyusb calls, answered by simulated adapters.

    Args:
        adapters: The devices on the bus.
        now: Returns the virtual time in nanoseconds.
        advance: Runs the simulation until a virtual time.
        plugged: Returns whether the adapters are still plugged in.
    """

    def __init__(
        self,
        adapters: Sequence[Adapter],
        now: Callable[[], int],
        advance: Callable[[int], None],
        plugged: Callable[[], bool],
    ) -> None:
        self._adapters = adapters
        self._now = now
        self._advance = advance
        self._plugged = plugged

    def enumerate_devices(self) -> list[int]:
        # Handles count from 1, as pyftdi takes a false one for a closed device.
        return list(range(1, len(self._adapters) + 1)) if self._plugged() else []

    def get_device_descriptor(self, device: int) -> _Descriptor:
        chip = MODELS[self._adapters[device - 1].model]
        return _Descriptor(
            idVendor=0x0403,
            idProduct=chip.product_id,
            bcdDevice=chip.release,
            iManufacturer=1,
            iProduct=2,
            iSerialNumber=3,
            bNumConfigurations=1,
            bus=1,
            address=device,
            port_numbers=None,
        )

    def get_configuration_descriptor(self, device: int, configuration: int) -> _Descriptor:
        return _Descriptor(
            bNumInterfaces=len(self._adapters[device - 1].ports), bConfigurationValue=1
        )

    def get_interface_descriptor(
        self, device: int, interface: int, alternate: int, configuration: int
    ) -> _Descriptor:
        if alternate or interface >= len(self._adapters[device - 1].ports):
            raise IndexError
        return _Descriptor(bInterfaceNumber=interface, bNumEndpoints=2)

    def get_endpoint_descriptor(
        self, device: int, endpoint: int, interface: int, *_: int
    ) -> _Descriptor:
        return _Descriptor(
            bEndpointAddress=(0x81, 0x02)[endpoint] + 2 * interface,
            bmAttributes=2,
            wMaxPacketSize=_PACKET,
        )

    def open_device(self, device: int) -> int:
        return device

    def get_configuration(self, handle: int) -> int:
        return 1

    def _nothing_to_do(self, *_: int) -> None:
        pass

    close_device = set_configuration = claim_interface = release_interface = _nothing_to_do

    def ctrl_transfer(
        self,
        handle: int,
        kind: int,
        request: int,
        value: int,
        index: int,
        data: "array[int]",
        timeout: int,
    ) -> int:
        adapter = self._transfer(handle)
        if kind == _STANDARD_IN:
            # Only string descriptors are asked for. String 0 is the language, US English.
            strings = ["\u0409", "FTDI", f"Simulated FT{adapter.model.upper()}", adapter.serial]
            text = strings[value & 0xFF].encode("utf-16-le")
            return _fill(data, bytes([len(text) + 2, 3]) + text)
        port = adapter.ports[max(index & 0xFF, 1) - 1]
        if request == _SET_BIT_MODE:
            port.set_mode(mode=value >> 8, direction=value & 0xFF)
        elif request == _SET_LATENCY:
            port.latency = value * 1_000_000
        elif request == _RESET and value == _PURGE_REPLIES:
            port.expected_replies -= len(port.replies)
            port.replies.clear()
        elif kind == _VENDOR_IN and request == _READ_PINS:
            return _fill(data, bytes([port.read_pins()]))
        elif kind == _VENDOR_IN:
            return _fill(data, _STATUS)
        return 0

    def bulk_write(
        self, handle: int, endpoint: int, interface: int, data: "array[int]", timeout: int
    ) -> int:
        self._advance(self._transfer(handle).ports[interface].accept(data.tobytes()))
        return len(data)

    def bulk_read(
        self, handle: int, endpoint: int, interface: int, buffer: "array[int]", timeout: int
    ) -> int:
        port = self._transfer(handle).ports[interface]
        # The chip answers when its commands are done, or else when its latency timer runs out.
        timer_end = self._now() + port.latency
        if not port.expected_replies:
            self._advance(timer_end)
        elif len(port.replies) < port.expected_replies:
            self._advance(min(port.busy_until, timer_end))

        count = min(len(port.replies), len(buffer) // _PACKET * _PAYLOAD)
        payload = bytes(port.replies[:count])
        del port.replies[:count]
        port.expected_replies -= count
        # Even with no data there is one packet, which holds only the status.
        offsets = range(0, max(count, 1), _PAYLOAD)
        packets = [_STATUS + payload[offset : offset + _PAYLOAD] for offset in offsets]
        return _fill(buffer, b"".join(packets))

    def _transfer(self, handle: int) -> Adapter:
        """Let the time of one USB transfer pass, and return the adapter that it is for."""
        if not self._plugged():
            raise usb.core.USBError(
                "No such device (it may have been disconnected)", -4, errno.ENODEV
            )
        self._advance(self._now() + _TRANSFER_TIME)
        return self._adapters[handle - 1]


def _fill(buffer: "array[int]", data: bytes) -> int:
    size = min(len(data), len(buffer))
    buffer[:size] = array("B", data[:size])
    return size


_current: Backend | None = None


def get_backend() -> Backend | None:
    """Return the backend that is plugged in. pyftdi calls this on each backend module."""
    return _current


@contextmanager
def plugged_in(backend: Backend) -> Iterator[None]:
    """Make pyftdi see this backend's adapters, and no others, during the block."""
    global _current

    def forget_devices() -> None:
        UsbTools.release_all_devices()
        UsbTools.flush_cache()

    previous = UsbTools.BACKENDS
    forget_devices()
    _current, UsbTools.BACKENDS = backend, (__name__,)
    try:
        yield
    finally:
        forget_devices()
        _current, UsbTools.BACKENDS = None, previous
