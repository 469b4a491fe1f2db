"""A pyusb backend with simulated FTDI chips, for unmodified pyftdi."""

import errno
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import usb.backend
import usb.core
from pyftdi.usbtools import UsbTools

from hil.benches.virtual.mpsse import MpssePort, PortPins

# Product id, release number, ports, pins a port, and buffer size.
MODELS = {
    "232h": (0x6014, 0x0900, 1, 16, 1024),
    "2232h": (0x6010, 0x0700, 2, 16, 4096),
    "4232h": (0x6011, 0x0800, 4, 8, 2048),
}
_STATUS = b"\x32\x60"
_PACKET = 512
_TRANSFER_TIME = 125_000


@dataclass
class Adapter:
    """One simulated FTDI chip, whose `model` is a key of MODELS."""

    model: str
    serial: str
    ports: list[MpssePort]

    @classmethod
    def make(cls, model: str, serial: str, wiring: Callable[[int], PortPins]) -> "Adapter":
        """One with all its model's ports. `wiring` gets each port's number, from 1."""
        _, _, count, width, buffer_bytes = MODELS[model]
        ports = [
            MpssePort(wiring(number), buffer_bytes, width, model == "2232h")
            for number in range(1, count + 1)
        ]
        return cls(model, serial, ports)


class _Descriptor(SimpleNamespace):
    """pyusb copies every field; those that pyftdi does not use are zero."""

    def __getattr__(self, name: str) -> Any:
        return [] if name == "extra_descriptors" else 0


class Backend(usb.backend.IBackend):  # type: ignore[misc]
    """`advance` runs the world until a time, and `plugged` says whether the adapters are there."""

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
        product, release, *_ = MODELS[self._adapters[device - 1].model]
        return _Descriptor(
            idVendor=0x0403,
            idProduct=product,
            bcdDevice=release,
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
        if kind == 0x80:
            strings = ["\u0409", "FTDI", f"Simulated FT{adapter.model.upper()}", adapter.serial]
            text = strings[value & 0xFF].encode("utf-16-le")
            return _fill(data, bytes([len(text) + 2, 3]) + text)
        port = adapter.ports[max(index & 0xFF, 1) - 1]
        if request == 0x0B:
            port.set_mode(value >> 8, value & 0xFF)
        elif request == 0x09:
            port.latency = value * 1_000_000
        elif (request, value) == (0x00, 2):
            port.expected_replies -= len(port.replies)
            port.replies.clear()
        elif kind == 0xC0:
            return _fill(data, bytes([port.read_pins()]) if request == 0x0C else _STATUS)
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
        if not port.expected_replies or len(port.replies) < port.expected_replies:
            silence = self._now() + port.latency
            self._advance(min(port.busy_until, silence) if port.expected_replies else silence)
        count = min(len(port.replies), len(buffer) // _PACKET * (_PACKET - 2))
        payload = bytes(port.replies[:count])
        del port.replies[:count]
        port.expected_replies -= count
        return _fill(
            buffer,
            b"".join(
                _STATUS + payload[at : at + _PACKET - 2] for at in range(0, count or 1, _PACKET - 2)
            ),
        )

    def _transfer(self, handle: int) -> Adapter:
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
    """pyftdi calls this, as for any of its backend modules."""
    return _current


@contextmanager
def plugged_in(backend: Backend) -> Iterator[None]:
    """While this lasts, pyftdi sees these adapters and no others."""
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
