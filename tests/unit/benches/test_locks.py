"""The rig's lock. No instrument is opened, and no host name is looked up outside this computer."""

import os
import socket
import stat
import tempfile

import pytest

from hil import BenchFault
from hil.benches.files import find_bench
from hil.benches.rig import locks
from hil.benches.rig.locks import lock_files, locked
from hil.chips.catalog import Catalog

HOSTS = {"psu.example": "192.0.2.7", "psu": "192.0.2.7"}


@pytest.fixture(autouse=True)
def _no_name_server(monkeypatch):
    def look_up(host, *_, **__):
        if host not in HOSTS:
            raise socket.gaierror
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", (HOSTS[host], 0))]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "lock_folder", lambda: tmp_path)
    return tmp_path


def rig(folder, name, resource):
    path = folder / f"{name}.toml"
    path.write_text(
        f'schema = 1\nkind = "rig"\npart = "aat1402"\nlock = "{name}"\n[analyzer]\n'
        f"channels = {{ en = 0 }}\n"
        f'[supply]\nresource = "{resource}"\ncurrent_limit = "1 A"\naccuracy = "1 %"\n'
        'offset = "1 mV"\n'
    )
    return find_bench(str(path), Catalog()).config


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("TCPIP0::psu.example::5025::SOCKET", "tcpip::PSU.example.::inst0::INSTR"),
        ("TCPIP0::psu::5025::SOCKET", "TCPIP0::192.0.2.7::hislip0::INSTR"),
        ("TCPIP0::psu::INSTR", "TCPIP0::psu.example"),
        ("TCPIP0::127.0.0.1::5025::SOCKET", "TCPIP::localhost::05025::SOCKET"),
        ("TCPIP0::[2001:db8::1]::INSTR", "TCPIP0::[2001:DB8:0::1]::5025::SOCKET"),
        ("USB0::0x1AB1::0x0E11::DP8C1::INSTR", "USB::6833::3601::DP8C1::0::INSTR"),
        ("GPIB0::24::INSTR", "GPIB::24"),
        ("ASRL3::INSTR", "COM3"),
    ],
)
def test_two_rigs_that_share_an_instrument_exclude_each_other(folder, first, second):
    with (
        locked(rig(folder, "a", first)),
        pytest.raises(BenchFault, match="another run is using the instrument"),
        locked(rig(folder, "b", second), wait=0),
    ):
        pass
    with locked(rig(folder, "b", second), wait=0):
        pass


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("TCPIP0::192.0.2.7::INSTR", "TCPIP0::192.0.2.8::INSTR"),
        ("TCPIP0::127.0.0.1::5025::SOCKET", "TCPIP0::127.0.0.1::5026::SOCKET"),
        ("TCPIP0::192.0.2.7::gpib0,5::INSTR", "TCPIP0::192.0.2.7::gpib0,6::INSTR"),
        ("USB0::0x1AB1::0x0E11::DP8C1::INSTR", "USB0::0x1AB1::0x0E11::DP8C2::INSTR"),
        ("GPIB0::24::INSTR", "GPIB1::24::INSTR"),
    ],
)
def test_rigs_with_instruments_of_their_own_share_no_lock(folder, first, second):
    assert (
        not lock_files(rig(folder, "a", first)).keys() & lock_files(rig(folder, "b", second)).keys()
    )


def test_a_serial_port_is_known_through_a_link(folder):
    (folder / "by-id").symlink_to(folder / "ttyUSB0")
    first = lock_files(rig(folder, "a", f"ASRL{folder}/by-id::INSTR"))
    second = lock_files(rig(folder, "b", f"ASRL{folder}/ttyUSB0::INSTR"))
    assert first.keys() & second.keys()


def test_the_lock_does_not_depend_on_tmpdir(tmp_path, monkeypatch):
    config = rig(tmp_path, "a", "GPIB0::24::INSTR")
    before = lock_files(config)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", None)
    assert lock_files(config) == before


def test_other_users_can_open_the_lock_files_whatever_the_umask(folder):
    config = rig(folder, "a", "GPIB0::24::INSTR")
    umask = os.umask(0o077)
    try:
        with locked(config):
            modes = {stat.S_IMODE(path.stat().st_mode) for path in lock_files(config)}
    finally:
        os.umask(umask)
    assert modes == {0o666}
