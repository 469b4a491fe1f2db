"""Runs tests on a farm whose rigs are attached to other computers.

Each reserved place gets one xdist worker, which runs over ssh if the place has a host.
"""

import dataclasses
import os
import signal
import subprocess
import sys
from collections.abc import Generator
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pytest

from hil.benches.files import FarmBench
from hil.benches.rig.farm import Farm, NoneFree, Place
from hil.errors import BenchFault, HilError, InputError
from hil.files import shipped
from hil.plugin.farm import mirror
from hil.plugin.selection import Selection
from hil.report.allure import take_results, write_results
from hil.signals import handling_signals, stop_signals
from hil.text import printable

# A host that falls silent is given up after 20 s, and ssh never stops to ask for a password.
_SSH_OPTIONS = (
    "BatchMode=yes",
    "ConnectTimeout=15",
    "ServerAliveInterval=5",
    "ServerAliveCountMax=4",
)
# The copying imports hil on the host before pytest can rewrite its asserts.
_NO_REWRITE_WARNING = "-Wignore::pytest.PytestAssertRewriteWarning"
# How long to wait for a further place, after the first has been tried.
_EXTRA_PLACE_SECONDS = 5
_HOST_CHECK_SECONDS = 60
# ssh exits with this status for its own errors, and otherwise with the remote command's.
_SSH_ERROR_STATUS = 255


class Hosts:
    """A pytest plugin for the xdist controller, which reserves the places.

    It sets xdist's options, so it must be made before xdist is configured.
    """

    def __init__(
        self, config: pytest.Config, selection: Selection, bench: FarmBench, farm: Farm
    ) -> None:
        self._config = config
        self._selection = selection
        self._bench = bench
        self._places: dict[str, Place] = {}  # By the worker's id.
        self._reservations: dict[str, ExitStack] = {}  # By the worker's id.
        self._invocation = config.invocation_params
        self._lost_workers: list[str] = []
        self._exits = ExitStack()
        config.add_cleanup(self._exits.close)
        # These signals would skip the cleanup, and leave the places held.
        self._exits.enter_context(handling_signals(signal.default_int_handler, *stop_signals()))
        for name in farm.hosts:
            if Path(bench.file.place(name).bench).is_absolute():
                raise InputError(
                    f"{bench.path}: at `places.{name}`: "
                    "give a path from this file's folder, as hosts get copies"
                )
        # xdist has turned `-n COUNT` into that many entries of its option `tx`.
        workers_wanted = max(len(config.getoption("tx")), 1)
        config.option.tx = self._reserve(farm, workers_wanted)
        config.option.dist = "load"
        # Another worker in place of a dead one would have no rig.
        config.option.maxworkerrestart = "0"

    def _reserve(self, farm: Farm, wanted: int) -> list[str]:
        """Reserve up to `wanted` places, and return an xdist worker specification for each.

        A place whose host is not ready is passed over.
        """
        specifications: list[str] = []
        faults: list[BenchFault] = []
        # A place that is passed over stays reserved meanwhile, or labgrid would offer it again.
        with ExitStack() as passed_over:
            while len(specifications) < wanted:
                worker = f"gw{len(specifications)}"
                reservation = self._exits.enter_context(ExitStack())
                is_first_place = not (specifications or faults)
                timeout = None if is_first_place else _EXTRA_PLACE_SECONDS
                try:
                    place = reservation.enter_context(farm.reserved(timeout))
                except NoneFree as error:
                    if specifications:
                        break
                    if faults:
                        raise faults[0] from None
                    raise error from None
                try:
                    specifications.append(self._specification(worker, place))
                except BenchFault as fault:
                    faults.append(fault)
                    passed_over.enter_context(reservation)
                else:
                    self._places[worker] = place
                    self._reservations[worker] = reservation
        for problem in faults:
            print(printable(f"hil: note: {problem}. The run goes on without it"), file=sys.stderr)
        return specifications

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_newgateway(self, gateway: Any) -> None:
        """Copy the tests and the bench files to the host, and have its worker start there."""
        place = self._places[gateway.id]
        if not place.host:
            return
        config = self._config
        arguments = [str(argument) for argument in self._invocation.args]
        arguments += [f"--rootdir={config.rootpath}", _NO_REWRITE_WARNING]
        outputs = [config.getoption("hil_report"), self._allure_folder]
        try:
            arguments_file = mirror.send(
                gateway,
                folder=f"{place.folder}/{mirror.FOLDER}-{place.name}",
                wanted=self._paths_to_copy(),
                outputs=[Path(output) for output in outputs if output],
                arguments=arguments,
            )
        except HilError as error:
            raise pytest.UsageError(str(error)) from None
        # xdist starts the worker with these arguments. `pytest_configure_node` restores ours.
        config.invocation_params = dataclasses.replace(self._invocation, args=(arguments_file,))

    def _paths_to_copy(self) -> list[Path]:
        """Return the files and folders that a host needs in order to run the tests."""
        config = self._config
        paths = [config.rootpath]
        paths += [Path(argument.partition("::")[0]) for argument in config.args]
        paths += self._bench.files()
        paths += self._selection.chip_path
        if config.inipath:
            paths.append(config.inipath)
        return paths

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        """Give the worker its place."""
        self._config.invocation_params = self._invocation
        place = self._places[node.gateway.id]
        node.workerinput |= {"hil_place": place.name, "hil_host": place.host}
        node.workerinput["hil_runs_shipped"] = self._config.rootpath == shipped("suites")

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Store the Allure results that a remote worker sent with its report."""
        self._store(report.__dict__.pop("hil_files", {}))

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any, error: object) -> None:
        """Release a worker's place, whether the worker finished or died."""
        if error and not hasattr(node, "workeroutput"):
            place = self._places[node.gateway.id]
            host = place.host or "this computer"
            self._lost_workers.append(f"the worker for {place.name} on {host}")
        self._store(getattr(node, "workeroutput", {}).pop("hil_files", {}))
        if node.gateway.id in self._reservations:
            self._reservations.pop(node.gateway.id).close()

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        """Fail the run if a worker was lost, even if that worker was running no test."""
        for worker in dict.fromkeys(self._lost_workers):
            message = f"\nhil: {worker} stopped, so the run is not complete"
            print(printable(message), file=sys.stderr)
            session.exitstatus = pytest.ExitCode.INTERRUPTED

    @property
    def _allure_folder(self) -> str | None:
        return self._config.getoption("allure_report_dir", None)  # type: ignore[no-any-return]

    def _store(self, files: dict[str, bytes]) -> None:
        if self._allure_folder:
            write_results(Path(self._allure_folder), files)

    def _specification(self, worker: str, place: Place) -> str:
        """Return the --tx value that starts a place's worker, after checking its host."""
        if not place.host:
            return f"popen//id={worker}"
        options = [word for option in _SSH_OPTIONS for word in ("-o", option)]
        specification = f"ssh={' '.join(options)} {place.host}//id={worker}//python={place.python}"
        ssh = ["ssh"]
        if self._bench.file.ssh_config:
            config_file = self._bench.path.parent / Path(self._bench.file.ssh_config).expanduser()
            ssh_config = os.path.relpath(config_file)
            ssh += ["-F", ssh_config]
            specification += f"//ssh_config={ssh_config}"
        self._check_host(place, [*ssh, *options, place.host])
        return specification

    @staticmethod
    def _check_host(place: Place, ssh: list[str]) -> None:
        """Raise BenchFault if a host is not ready, for which xdist would print a traceback."""
        where = f"{place.host}, the host of {place.name},"
        try:
            process = subprocess.run(
                [*ssh, f"{place.python} -m hil --version"],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=_HOST_CHECK_SECONDS,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise BenchFault(f"{where} cannot be reached with ssh: {error}") from None
        error_lines = process.stderr.strip().splitlines() or ["no message"]
        last_error = error_lines[-1]
        if process.returncode == _SSH_ERROR_STATUS:
            raise BenchFault(f"{where} cannot be reached with ssh and a key: {last_error}")
        if process.returncode:
            raise BenchFault(
                f"{where} cannot run aat-hil with {place.python}; "
                f"install it, or give `python`: {last_error}"
            )
        host_version = process.stdout.strip().rpartition(" ")[2]
        if host_version != version("aat-hil"):
            raise BenchFault(
                f"{where} has aat-hil {host_version}, and this computer {version('aat-hil')}; "
                "make them the same"
            )


class ResultSender:
    """A pytest plugin for a remote worker, which sends its Allure results with its reports."""

    def __init__(self, config: pytest.Config) -> None:
        self._config = config

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self) -> Generator[None, Any, Any]:
        """Send the previous test's results, which Allure wrote after that test's last report."""
        report = yield
        report.hil_files = self._results()
        return report

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self) -> None:
        """Send the last test's results with the worker's final output."""
        self._config.workeroutput["hil_files"] = self._results()  # type: ignore[attr-defined]

    def _results(self) -> dict[str, bytes]:
        folder = self._config.getoption("allure_report_dir", None)
        return take_results(Path(folder)) if folder else {}
