"""The plugin's entry point: its options, fixtures and hooks.

In a project that uses none of them, the plugin does nothing and prints nothing.
"""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from hil.analysis.listeners import listening
from hil.errors import HilError
from hil.plugin.captures import CaptureFindings
from hil.plugin.family_fixtures import register_family_fixtures
from hil.plugin.options import add_options

if TYPE_CHECKING:
    from hil.benches.bench import Bench
    from hil.benches.chip import Chip
    from hil.chips.datasheet import Datasheet
    from hil.chips.facts import Requirement
    from hil.firmware.api import Firmware
    from hil.plugin.run import Run
    from hil.testing.target import Target

_RUN = pytest.StashKey["Run"]()
# The user property in which a firmware test records what its check has covered.
_COVERAGE_PROPERTY = "hil firmware check"
_MARKERS = (
    "hil_requirement(id): the requirement that a test proves; use hil.requirement",
    "hil_needs(*capabilities): what a test needs from the bench; use hil.needs",
    "hil_parts(*names): the parts that a test runs on; use hil.parts",
    "hil_conditions(dimensions): what a test is varied over; use hil.conditions",
)
# With any of these options the run starts at once, and does not wait for a test that uses a bench.
_RUN_OPTIONS = ("part", "bench", "defect", "report", "set", "chip_path", "resume")


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add the `--hil-*` options, and the ini keys for the bench and the chip path."""
    add_options(parser)


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config: pytest.Config) -> None:
    """Register the markers and the family fixtures, and start the run if an option needs one."""
    for marker in _MARKERS:
        config.addinivalue_line("markers", marker)
    with _file_warnings_hidden_in_worker(config):
        register_family_fixtures(config)
        _listen_for_captures(config)
        has_run_option = any(config.getoption(f"hil_{name}") for name in _RUN_OPTIONS)
        if has_run_option or config.getini("hil_bench").endswith(".toml"):
            current_run(config)


@contextmanager
def _file_warnings_hidden_in_worker(config: pytest.Config) -> Iterator[None]:
    """Hide a worker's warnings about files, because its xdist controller gives the same ones."""
    if not hasattr(config, "workerinput"):
        yield
        return
    from hil.toml_files import FileWarning

    with warnings.catch_warnings(action="ignore", category=FileWarning):
        yield


def _listen_for_captures(config: pytest.Config) -> None:
    """Have each result of `hil.check` recorded, so that a failed test can show it."""
    findings = CaptureFindings()
    config.pluginmanager.register(findings, "hil-captures")
    subscription = ExitStack()
    subscription.enter_context(listening(findings.record))
    config.add_cleanup(subscription.close)


def current_run(config: pytest.Config) -> "Run":
    """Return the session's `Run`, which is made on first use. A bad option is a usage error."""
    if _RUN not in config.stash:
        from hil.plugin.conclusion import Conclusion
        from hil.plugin.run import Run

        try:
            run = Run(config)
        except HilError as error:
            raise pytest.UsageError(str(error)) from None
        config.stash[_RUN] = run
        config.pluginmanager.register(run, "hil-run")
        if not run.is_worker:
            config.pluginmanager.register(Conclusion(run), "hil-conclusion")
    return config.stash[_RUN]


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """Make a case of a test that uses a bench for each of its targets."""
    uses_bench = "hil_target" in metafunc.fixturenames
    if any(marker.name.startswith("hil_") for marker in metafunc.definition.own_markers):
        from hil.plugin.marker_checks import warn_of_ignored_markers

        warn_of_ignored_markers(metafunc.definition, uses_bench)
    if uses_bench:
        current_run(metafunc.config).collection.parametrize(metafunc)


@pytest.hookimpl(optionalhook=True)
def pytest_testnodeready(node: Any) -> None:
    """Start to watch the reports of the xdist workers."""
    if not node.config.pluginmanager.has_plugin("hil-watcher"):
        node.config.pluginmanager.register(_WorkerReportWatcher(node.config), "hil-watcher")


class _WorkerReportWatcher:
    """A pytest plugin that starts the run in an xdist controller, at the first bench test.

    The controller collects nothing, so it learns of such tests only from their reports.
    """

    def __init__(self, config: pytest.Config) -> None:
        self._config = config

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        # The attribute is spelled out, so that a project with no bench need not import `payload`.
        if _RUN in self._config.stash or not hasattr(report, "hil_payload"):
            return
        from hil.plugin.payload import payload_of

        if payload_of(report).has_bench_result:
            # Plugins that are registered during a hook miss that call of it.
            run = current_run(self._config)
            run.gatherer.pytest_runtest_logreport(report)
            run.ending.pytest_runtest_logreport(report)


@pytest.fixture(scope="session")
def hil_target(request: pytest.FixtureRequest) -> "Target":
    """The part, bench and corner that a test runs on."""
    target: Target = request.param
    return target


# Hypothesis refuses function-scoped fixtures. So the bench stays open for the session, and each
# example calls `bench.fresh()`.
@pytest.fixture(scope="session")
def bench(request: pytest.FixtureRequest, hil_target: "Target") -> "Bench":
    """The bench, with the part under test fitted."""
    return current_run(request.config).holder.open(hil_target)


@pytest.fixture(scope="session")
def datasheet(bench: "Bench") -> "Datasheet":
    """The facts of the part under test."""
    return bench.datasheet


@pytest.fixture
def hil_row(request: pytest.FixtureRequest, bench: "Bench") -> "Requirement":
    """The row of the datasheet that the test proves, as it holds on this board."""
    from hil.plugin.targets import requirement_key

    return bench.datasheet.requirement(requirement_key(request.node))


@pytest.fixture
def chip(bench: "Bench") -> Iterator["Chip"]:
    """The driver of a chip just powered, for tests without Hypothesis."""
    with bench.fresh() as driver:
        yield driver


@pytest.fixture
def firmware(
    request: pytest.FixtureRequest, bench: "Bench", hil_target: "Target", tmp_path: Path
) -> "Firmware":
    """Runs your own driver, in C, C++ or Python, against the emulated chip."""
    from hil.firmware.api import Firmware

    def record_coverage(coverage: str) -> None:
        request.node.user_properties.append((_COVERAGE_PROPERTY, coverage))

    return Firmware(bench, hil_target, request.path.parent, tmp_path, record_coverage)


def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter) -> None:
    """Say what each firmware check that passed has covered."""
    lines = []
    for report in terminalreporter.stats.get("passed", []):
        for name, coverage in report.user_properties:
            if name == _COVERAGE_PROPERTY:
                lines.append(f"{report.head_line}: {coverage}")
    if lines:
        terminalreporter.section("firmware checks")
        terminalreporter.write("".join(f"{line}\n" for line in lines))
