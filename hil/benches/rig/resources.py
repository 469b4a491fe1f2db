"""Recognising VISA resource names that are spelt differently but mean the same instrument.

The locks and the checks of a bench file use this, so that one output is never given two uses.
"""

import ipaddress
import os
import re
import socket

LOOPBACK = "localhost"


def canonical_resource(resource: str) -> str:
    """Return one spelling for the names that differ only in case, defaults or number format.

    No name is looked up. An alias, which only the VISA library can resolve, is put in lower case.
    """
    kind, board, fields = _split(resource)
    if kind == "tcpip" and fields:
        host = _canonical_host(fields[0])
        return "::".join([kind, host, *(fields[1:] or ["inst0"])])
    if kind == "usb":
        # The board number and the interface number do not tell two devices apart.
        return "::".join([kind, *fields[:3]])
    if kind == "asrl":
        return f"{kind}::{_serial_device(board)}"
    return "::".join([kind, board or "0", *fields])


def instrument_names(resource: str) -> set[str]:
    """Return names for an instrument. Two resources that share a name may be the same instrument.

    A network instrument has several ports and protocols, so it is known by its host's name and
    addresses. There are two exceptions. On this computer's own address, each port is a different
    instrument, as with tunnels. Behind a gateway, each GPIB address is a different instrument.
    """
    kind, _, fields = _split(resource)
    if kind not in ("tcpip", "vicp") or not fields:
        return {canonical_resource(resource)}
    device = fields[1] if len(fields) > 1 else "inst0"
    hosts = {_canonical_host(host) for host in (fields[0], *_addresses_of(fields[0]))}
    if LOOPBACK in hosts:
        return {f"host {LOOPBACK} {device}"}
    if device.startswith("gpib"):
        return {f"host {host} {device}" for host in hosts}
    return {f"host {host}" for host in hosts}


def _split(resource: str) -> tuple[str, str, list[str]]:
    """Return the interface type, the board, and the other fields except the default class INSTR.

    For example, "GPIB0::0x16::INSTR" gives ("gpib", "0", ["22"]).
    """
    # An IPv6 address stands in brackets, and may itself hold "::".
    head, *rest = re.split(r"::(?![^\[]*\])", resource.strip())
    known = re.fullmatch(r"(?i)(tcpip|vicp|usb|gpib|asrl)(.*)", head)
    if known:
        kind, board = known[1].lower(), known[2]
    elif re.fullmatch(r"(?i)com\d+", head):
        kind, board = "asrl", head
    else:
        kind, board = head.lower(), ""
    fields = [_canonical_field(field) for field in rest if field.lower() != "instr"]
    return kind, board, fields


def _canonical_field(field: str) -> str:
    field = field.strip().lower()
    if re.fullmatch(r"0x[0-9a-f]{1,8}", field):
        return str(int(field, 16))
    if re.fullmatch(r"[0-9]{1,8}", field):
        return str(int(field))
    return field


def _canonical_host(host: str) -> str:
    # VXI-11 allows a port after a comma.
    host = host.partition(",")[0].strip("[]").rstrip(".")
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host
    return LOOPBACK if str(address) in ("127.0.0.1", "::1") else str(address)


def _addresses_of(host: str) -> list[str]:
    try:
        found = socket.getaddrinfo(_canonical_host(host), None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return []  # Opening the instrument fails for the same reason, and reports it.
    return [str(address[0]) for *_, address in found]


def _serial_device(board: str) -> str:
    if board.startswith("/"):
        return os.path.realpath(board)  # The names in /dev/serial/by-id are links.
    return board.lower().removeprefix("com")
