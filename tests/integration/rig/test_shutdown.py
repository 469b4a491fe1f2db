"""The supply goes off whatever an instrument does.

The real pyvisa-py talks to mocks on loopback.
"""

import contextlib
import socket
import struct
import subprocess
import sys
import threading
import time

import pytest

from hil import BenchFault, datasheet
from hil.benches.files import find_bench
from hil.benches.rig import connection, forcer
from hil.benches.rig.clock import HostClock
from hil.benches.rig.equipment import Equipment
from hil.benches.rig.file_schema import TemperatureTable
from hil.benches.rig.stimulus import Stimulus
from hil.chips.catalog import Catalog
from tests.support.paths import ROOT

FAULTS = ["close", "reset", "silence", "lines", "flood", "trickle"]
CHATTER = {"lines": (b"noise\n" * 100, 0.001), "flood": (b"x" * 4096, 0), "trickle": (b"x", 0.02)}


class MockSupply:
    """A two-channel supply that takes one connection at a time.

    It shows its `fault` on the next message.
    """

    def __init__(self):
        self.on = {1: False, 2: False}
        self.fault = ""
        self.recovers = False
        self.answers = True
        self._channel = 1
        self._volts = {1: "0", 2: "0"}
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.resource = f"TCPIP0::127.0.0.1::{self._listener.getsockname()[1]}::SOCKET"
        threading.Thread(target=self._serve, daemon=True).start()

    def close(self):
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _serve(self):
        while True:
            try:
                client, _ = self._listener.accept()
            except OSError:
                return
            with contextlib.suppress(OSError), client, client.makefile("rb") as lines:
                for line in lines:
                    if self.fault:
                        self._misbehave(client, lines)
                        break
                    answer = self._obey(line.decode().strip())
                    if answer and self.answers:
                        client.sendall(answer.encode() + b"\n")

    def _misbehave(self, client, lines):
        fault = self.fault
        if self.recovers:
            self.fault = ""
            self._channel = 2  # Someone at the front panel chose the other channel.
        if fault == "reset":
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        if fault == "silence":
            lines.read()
        while fault in CHATTER:
            client.sendall(CHATTER[fault][0])
            time.sleep(CHATTER[fault][1])

    def _obey(self, message):
        command, _, value = message.partition(" ")
        if command == ":INST:NSEL":
            self._channel = int(value)
        if command == ":VOLT":
            self._volts[self._channel] = value
        if command == ":OUTP":
            self.on[self._channel] = value == "ON"
        answers = {
            "*IDN?": "Mock,Supply,1,1",
            "SYST:ERR?": "0,No error",
            ":MEAS:VOLT?": self._volts[self._channel],
        }
        return answers.get(command)


def powered_equipment(folder, supply_resource, source_resource, source_channel=1):
    """Open a rig of a supply and a source alone, and switch both on."""
    common = 'timeout = "0.4 s"\ncurrent_limit = "1 A"\naccuracy = "1 %"\noffset = "10 mV"\n'
    path = folder / "rig.toml"
    path.write_text(
        f'schema = 1\nkind = "rig"\npart = "aat1402"\nlock = "{folder}"\n[analyzer]\n'
        f"channels = {{ en = 0 }}\n"
        f'[supply]\nresource = "{supply_resource}"\nchannel = 1\n{common}'
        f'[sources.OVP]\nresource = "{source_resource}"\nchannel = {source_channel}\n{common}'
    )
    equipment = Equipment(
        find_bench(str(path), Catalog()).config, datasheet("aat1402"), HostClock()
    )
    for name, opening in equipment.steps():
        if name != "analyzer":
            opening()
    equipment.power_on(3.6)
    equipment.sources[0].set_voltage(1.0)
    return equipment


@pytest.fixture
def supply():
    with contextlib.closing(MockSupply()) as mock:
        yield mock


@pytest.fixture
def source():
    with contextlib.closing(MockSupply()) as mock:
        yield mock


@pytest.fixture
def equipment(tmp_path, supply, source, monkeypatch):
    equipment = powered_equipment(tmp_path, supply.resource, source.resource)
    assert supply.on[1]
    monkeypatch.setattr(connection, "GRACE_SECONDS", 0.3)
    return equipment


@pytest.mark.parametrize("fault", FAULTS)
def test_the_supply_goes_off_whatever_another_instrument_does(equipment, supply, source, fault):
    source.fault = fault
    with (
        pytest.warns(UserWarning, match="switch off by hand: source OVP"),
        pytest.raises(BenchFault),
    ):
        equipment.close()
    assert not supply.on[1]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_supply_whose_link_was_lost_is_switched_off_on_a_new_one(equipment, supply, fault):
    supply.fault, supply.recovers = fault, True
    with pytest.raises(BenchFault):
        equipment.close()
    assert not supply.on[1]
    assert not equipment.supply.is_on


def test_a_link_that_breaks_in_the_off_command_itself_is_tried_again(equipment, source):
    source.fault, source.recovers = "close", True
    with pytest.raises(BenchFault, match="does not answer"):
        equipment.close()
    assert not source.on[1]


def test_a_supply_that_obeys_but_does_not_answer_is_switched_off(equipment, supply):
    supply.answers = False
    with pytest.warns(UserWarning, match="switch off by hand: supply"), pytest.raises(BenchFault):
        equipment.close()
    assert not supply.on[1]


def test_the_channel_is_selected_again_after_a_lost_link(equipment, supply):
    supply.fault, supply.recovers = "close", True
    with pytest.raises(BenchFault):
        equipment.supply.read("supply", "V")
    assert equipment.supply.read("supply", "V").value == 3.6
    equipment.close()


def test_two_spellings_of_one_instrument_share_a_connection(tmp_path, supply):
    respelt = supply.resource.replace("TCPIP0::127.0.0.1", "TCPIP::localhost")
    equipment = powered_equipment(tmp_path, supply.resource, respelt, source_channel=2)
    assert equipment.supply.read("supply", "V").value == 3.6
    equipment.close()
    assert supply.on == {1: False, 2: False}


@pytest.mark.slow
def test_a_process_ends_with_the_supply_off_after_an_instrument_has_gone(tmp_path, supply, source):
    script = (
        "import pathlib, sys\n"
        "from tests.integration.rig.test_shutdown import powered_equipment\n"
        "equipment = powered_equipment(pathlib.Path(sys.argv[1]), *sys.argv[2:])\n"
        "print(flush=True); input()\n"
        "try: equipment.sources[0].read('OVP', 'V')\n"
        "finally: equipment.close()\n"
    )
    command = [sys.executable, "-c", script, tmp_path, supply.resource, source.resource]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, cwd=ROOT, stdin=pipe, stdout=pipe, stderr=pipe, text=True
    ) as process:
        try:
            process.stdout.readline()
            assert supply.on[1]
            source.fault = "close"
            _, errors = process.communicate("\n", timeout=60)
        finally:
            process.kill()
    assert "switch off by hand" in errors
    assert not supply.on[1]


class StuckChamber:
    released = threading.Event()

    def close(self):
        self.released.wait()


def test_a_forcer_that_never_closes_is_given_up(monkeypatch):
    monkeypatch.setattr(forcer, "CLOSE_SECONDS", 0.05)
    table = TemperatureTable(factory=f"{__name__}:StuckChamber", max="85 C", tolerance="1 C")
    with pytest.raises(BenchFault, match="could not be closed"):
        forcer.Forcer(table, Stimulus([], {}, HostClock(), None)).close()
    StuckChamber.released.set()
