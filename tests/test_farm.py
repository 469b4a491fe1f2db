"""A real labgrid coordinator and exporter on loopback, with two virtual rigs."""

import os
import socket
import subprocess
import time
from contextlib import ExitStack

import pytest

from tests.support import hil, run, tool

TEST = """
import os, pathlib, time, pytest

@pytest.mark.parametrize("turn", range(9))
def test_rig(bench, chip, turn):
    chip.set_code(5)
    bench.expect(bench.current("CS"), bench.datasheet.step_current(5))
    began = time.time()
    time.sleep(0.2)
    pathlib.Path(f"turn{turn}").write_text(f"{bench.station.instruments['place']} {os.getpid()} {began} {time.time()}")
"""


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("farm")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"

    def client(*arguments, **environment):
        return run(tool("labgrid-client"), "-x", address, *arguments, env={**os.environ, **environment})

    with ExitStack() as stack:

        def start(*command):
            process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            stack.callback(process.wait, 10)
            stack.callback(process.kill)

        def wait_until(ready):
            deadline = time.monotonic() + 60
            while not ready():
                assert time.monotonic() < deadline
                time.sleep(0.3)

        start(tool("labgrid-coordinator"), "-l", address)
        wait_until(lambda: client("places").returncode == 0)
        (folder / "exports.yaml").write_text(
            "".join(f"{place}:\n  NetworkService: {{address: 127.0.0.1, username: hil}}\n" for place in "ab")
        )
        start("labgrid-exporter", "-c", address, "-n", "lab", "--hostname", "127.0.0.1", "exports.yaml")
        for place in "ab":
            for command in (["create"], ["add-match", f"lab/{place}/*"], ["set-tags", "chip=aat1402"]):
                assert client("-p", place, *command).returncode == 0
            lock = f'lock = "{folder / place}"'
            (folder / f"{place}.toml").write_text(
                f'schema = 1\nkind = "virtual"\nrigs.aat1402 = "rig-aat1402"\nsimulation.{lock}\n'
            )
        wait_until(lambda: "lab/b/" in client("resources").stdout)
        (folder / "farm.toml").write_text(
            f'schema = 1\nkind = "farm"\npart = "aat1402"\ncoordinator = "{address}"\nwait = "90 s"\n'
            'tags.chip = "aat1402"\nplaces = { a = "a.toml", b = "b.toml" }\n'
        )
        yield folder, client


def test_three_workers_share_two_rigs_and_a_dead_runs_place_is_freed(farm):
    folder, client = farm
    (folder / "test_farm.py").write_text(TEST)
    done = run("pytest", "-q", "-n", "3", "--hil-bench=farm.toml", "test_farm.py", cwd=folder)
    assert done.returncode == 0, done.stdout
    turns = sorted(
        (place, float(began), float(ended), worker)
        for path in folder.glob("turn*")
        for place, worker, began, ended in [path.read_text().split()]
    )
    assert (len(turns), {turn[0] for turn in turns}, len({turn[3] for turn in turns})) == (9, {"a", "b"}, 3)
    assert all(first[2] < second[1] for first, second in zip(turns, turns[1:], strict=False) if first[0] == second[0])  # noqa: RUF007
    assert (client("reservations").stdout.strip(), len(client("who").stdout.splitlines())) == ("", 1)

    dead = subprocess.Popen(["true"])
    dead.wait()
    assert client("-p", "a", "acquire", LG_USERNAME=f"hil-{dead.pid}", LG_HOSTNAME=socket.gethostname()).returncode == 0
    assert client("-p", "b", "acquire", LG_USERNAME="someone").returncode == 0
    freed, kept = hil("bench", "unlock", folder / "farm.toml").stdout.splitlines()
    assert ("is free now" in freed, "--force" in kept) == (True, True)
    assert [line.split()[0] for line in client("who").stdout.splitlines()[1:]] == ["someone"]
