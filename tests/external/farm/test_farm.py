"""A farm of two virtual rigs, with a real labgrid coordinator, exporter and sshd on loopback."""

import itertools
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.commands import WITHOUT_NODE, hil, run, tool

TEST = """
import os, pathlib, time, pytest

@pytest.mark.parametrize("turn", range(9))
def test_rig(bench, chip, turn):
    chip.set_code(5)
    bench.expect(bench.current("CS"), bench.datasheet.step_current(5))
    began = time.time()
    time.sleep(0.2)
    pathlib.Path(f"turn{turn}").write_text(\
f"{bench.backend.instruments['place']} {os.getpid()} {began} {time.time()}")
"""


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("farm")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"

    def client(*arguments, **environment):
        command = [tool("labgrid-client"), "-x", address, *arguments]
        return run(*command, env={**os.environ, **environment})

    with ExitStack() as stack:

        def start(*command):
            process = subprocess.Popen(
                command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait, 10)
            stack.callback(process.kill)

        def wait_until(ready):
            deadline = time.monotonic() + 60
            while not ready():
                assert time.monotonic() < deadline
                time.sleep(0.3)

        start(tool("labgrid-coordinator"), "-l", address)
        wait_until(lambda: client("places").returncode == 0)
        service = "  NetworkService: {address: 127.0.0.1, username: hil}\n"
        (folder / "exports.yaml").write_text(f"a:\n{service}b:\n{service}")
        identity = ["-n", "lab", "--hostname", "127.0.0.1"]
        start("labgrid-exporter", "-c", address, *identity, "exports.yaml")
        for place in "ab":
            for command in (
                ["create"],
                ["add-match", f"lab/{place}/*"],
                ["set-tags", "chip=aat1402"],
            ):
                assert client("-p", place, *command).returncode == 0
            lock = f'lock = "{folder / place}"'
            (folder / f"{place}.toml").write_text(
                f'schema = 1\nkind = "virtual"\nrigs.aat1402 = "rig-aat1402"\nsimulation.{lock}\n'
            )
        wait_until(lambda: "lab/b/" in client("resources").stdout)
        (folder / "farm.toml").write_text(
            f'schema = 1\nkind = "farm"\npart = "aat1402"\ncoordinator = "{address}"\n'
            'wait = "90 s"\n'
            'tags.chip = "aat1402"\nplaces = { a = "a.toml", b = "b.toml" }\n'
        )
        yield folder, client


def free_all_places(client):
    for place in "ab":
        client("-p", place, "release", "--kick")


@pytest.fixture
def local_farm(farm):
    """Yield the farm with both places on this host. The test may leave a place held."""
    _, client = farm
    client("-p", "a", "set-tags", "host=")
    yield farm
    free_all_places(client)


def test_three_workers_share_two_rigs_and_a_dead_runs_place_is_freed(local_farm):
    folder, client = local_farm
    (folder / "test_farm.py").write_text(TEST)
    done = run("pytest", "-q", "-n", "3", "--hil-bench=farm.toml", "test_farm.py", cwd=folder)
    assert done.returncode == 0, done.stdout
    turns = sorted(
        (place, float(began), float(ended), worker)
        for path in folder.glob("turn*")
        for place, worker, began, ended in [path.read_text().split()]
    )
    assert len(turns) == 9
    assert {turn[0] for turn in turns} == {"a", "b"}
    assert len({turn[3] for turn in turns}) == 3
    for first, second in itertools.pairwise(turns):
        if first[0] == second[0]:
            assert first[2] < second[1], f"{first} and {second} used one place at the same time"
    assert client("reservations").stdout.strip() == ""
    assert len(client("who").stdout.splitlines()) == 1

    dead = subprocess.Popen(["true"])
    dead.wait()
    dead_user = {"LG_USERNAME": f"hil-{dead.pid}", "LG_HOSTNAME": socket.gethostname()}
    assert client("-p", "a", "acquire", **dead_user).returncode == 0
    assert client("-p", "b", "acquire", LG_USERNAME="someone").returncode == 0
    freed, kept = hil("bench", "unlock", folder / "farm.toml").stdout.splitlines()
    assert "is free now" in freed
    assert "--force" in kept
    assert [line.split()[0] for line in client("who").stdout.splitlines()[1:]] == ["someone"]


SLOW_TEST = """
import os, pathlib, signal, time, pytest
from helper import CODE

@pytest.mark.parametrize("turn", range(8))
def test_rig(bench, chip, turn):
    chip.set_code(CODE)
    bench.expect(bench.current("CS"), bench.datasheet.step_current(CODE))
    place = bench.backend.instruments["place"]
    pathlib.Path("{folder}", f"ran-{{turn}}").write_text(f"{{place}} {{os.getcwd()}}")
    if place == "b" and os.path.exists("{folder}/die"):
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.3)
"""


@pytest.fixture(scope="module")
def ssh_config(tmp_path_factory):
    """A real sshd on 127.0.0.1, which both names of hosts lead to."""
    folder = tmp_path_factory.mktemp("ssh")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    for name in ("host", "user"):
        run(tool("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", folder / name)
    (folder / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\n"
        f"AuthorizedKeysFile {folder}/user.pub\n"
        "StrictModes no\nPidFile none\nPasswordAuthentication no\n"
    )
    (folder / "known").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
    (folder / "config").write_text(
        f"Host lab-*\nHostName 127.0.0.1\nPort {port}\nIdentityFile {folder}/user\n"
        f"UserKnownHostsFile {folder}/known\n"
    )
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    sshd = shutil.which("sshd", path="/usr/sbin") or tool("sshd")
    with subprocess.Popen(
        [sshd, "-D", "-e", "-f", folder / "sshd_config"], stderr=subprocess.PIPE
    ) as server:
        assert b"listening" in server.stderr.readline()
        yield folder / "config"
        server.terminate()


@pytest.fixture
def hosts(farm, ssh_config, tmp_path):
    """Yield a project whose farm has both places on other hosts.

    A labgrid tag names the host of place a, and the farm's file names the host of place b.
    """
    folder, client = farm
    assert client("-p", "a", "set-tags", "host=lab-one").returncode == 0
    project = tmp_path / "project"
    shutil.copytree(
        folder,
        project / "benches",
        ignore=lambda _, names: [n for n in names if not n.endswith(".toml")],
    )
    remote = f'{{ bench = "b.toml", host = "lab-two", folder = "{tmp_path}/two" }}'
    (project / "benches/farm.toml").write_text(
        (folder / "farm.toml").read_text().replace('"b.toml"', remote)
        + f'python = "{sys.executable}"\nfolder = "{tmp_path}/one"\nssh_config = "{ssh_config}"\n'
    )
    (project / "pytest.ini").write_text("[pytest]\nhil_bench = benches/farm.toml\n")
    (project / "helper.py").write_text("CODE = 5\n")
    (project / "test_far.py").write_text(SLOW_TEST.format(folder=tmp_path))
    yield project
    reservations = client("reservations").stdout.strip()
    heading_and_holders = client("who").stdout.splitlines()
    # Each call of the client takes half a second, so clean up only after a failure.
    if len(heading_and_holders) != 1:
        free_all_places(client)
    assert reservations == ""
    assert len(heading_and_holders) == 1


def without_node(project):
    """Allure's page would take longer than the rest."""
    links = project.parent / "bin"
    links.mkdir(exist_ok=True)
    for name in {"ssh", "labgrid-client"} - {each.name for each in links.iterdir()}:
        (links / name).symlink_to(shutil.which(name))
    return WITHOUT_NODE | {"PATH": f"{WITHOUT_NODE['PATH']}{os.pathsep}{links}"}


def allure_statuses(project):
    return sorted(
        json.loads(path.read_text())["status"]
        for path in project.glob("out/allure-results/*-result.json")
    )


def test_a_host_that_dies_frees_its_place_passes_nothing_and_the_run_goes_on_later(hosts):
    command = [sys.executable, "-m", "pytest", "-q", "-n", "2", "--hil-report=out"]
    tmp_path = hosts.parent
    (tmp_path / "die").touch()
    done = run(*command, cwd=hosts, env=without_node(hosts))
    [part] = json.loads((hosts / "out/matrix.json").read_text())["parts"]
    tests = part["other_tests"]
    [lost] = [test for test in tests if test["verdict"] != "pass"]
    assert done.returncode == 2, done.stdout
    assert lost["verdict"] == "bench fault", done.stdout
    assert "b on lab-two" in lost["remark"]
    assert allure_statuses(hosts) == ["broken", *["passed"] * (len(tests) - 1)]
    assert 1 < len(tests) < 8

    (tmp_path / "die").unlink()
    done = run(*command, "--hil-resume", cwd=hosts, env=without_node(hosts))
    assert "shared out among those at a, b" in done.stdout
    assert done.returncode == 0, done.stdout
    assert "8 passed" in done.stdout
    assert allure_statuses(hosts) == ["passed"] * 8, done.stdout
    folders = dict(path.read_text().split() for path in tmp_path.glob("ran-*"))
    tops = {place: Path(cwd).relative_to(tmp_path).parts[0] for place, cwd in folders.items()}
    assert tops == {"a": "one", "b": "two"}


def test_the_shipped_suites_run_on_another_host_and_one_that_is_not_ready_is_passed_over(hosts):
    farm = hosts / "benches/farm.toml"
    farm.write_text(
        farm.read_text().replace('host = "lab-two"', 'host = "lab-two", python = "/no/python"')
    )
    options = ["--bench", "benches/farm.toml", "--nominal", "--report", "out"]
    options += ["--defect", "hot-sink", "--", "-k", "accurate", "-n", "2"]
    done = run("hil", "test", *options, cwd=hosts, env=without_node(hosts))
    assert done.returncode == 1, done.stdout + done.stderr
    assert allure_statuses(hosts) == ["failed"], done.stdout + done.stderr
    assert "should take about" in done.stderr
    assert "goes on without it" in done.stderr
    assert "Reproduce: hil test" in done.stdout
    assert "), at a" in done.stdout


def test_a_cancelled_run_frees_its_place(hosts):
    (hosts / "test_far.py").write_text(SLOW_TEST.format(folder=hosts.parent).replace("0.3", "1"))
    with subprocess.Popen(
        [sys.executable, "-m", "pytest"], cwd=hosts, stdout=subprocess.DEVNULL
    ) as running:
        while running.poll() is None and not (hosts.parent / "ran-0").exists():
            time.sleep(0.1)
        running.terminate()
    assert running.returncode == 2  # The fixture sees to it that no place is held.


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        (sys.executable, "/no/python", [], "cannot run aat-hil"),
        ('folder = "', 'folder = "/dev/null', [], "cannot write to /dev/null"),
        ('"a.toml"', '"{hosts}/benches/a.toml"', [], "a path from this file's folder"),
        ("", "", ["--serial", "42"], "a serial is one chip's"),
    ],
    ids=["python", "folder", "path", "serial"],
)
def test_a_farm_that_cannot_run_gets_one_message(hosts, old, new, options, message):
    farm = hosts / "benches/farm.toml"
    farm.write_text(farm.read_text().replace(old, new.format(hosts=hosts)))
    done = run("hil", "test", "--bench", farm, *options, cwd=hosts)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stdout + done.stderr
