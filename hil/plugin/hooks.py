"""The plugin's entry point: its options, fixtures and hooks.

In a project that uses none of them, the plugin does nothing and prints nothing.
"""

import warnings
from argparse import SUPPRESS
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from hil.analysis.listeners import listening
from hil.errors import HilError
from hil.plugin.captures import CaptureFindings
from hil.plugin.family_fixtures import register_family_fixtures

if TYPE_CHECKING:
    from hil.benches.bench import Bench
    from hil.benches.chip import Chip
    from hil.chips.datasheet import Datasheet
    from hil.chips.facts import Requirement
    from hil.firmware.api import Firmware
    from hil.plugin.run import Run
    from hil.testing.target import Target

_RUN = pytest.StashKey["Run"]()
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
    """The `--hil-*` options, and the ini keys for the bench and the chip path."""
    add = parser.getgroup("hil", "hardware-in-the-loop tests (aat-hil)").addoption
    add(
        "--hil-part",
        action="append",
        default=[],
        metavar="PART",
        help="test only this part or family; may be repeated",
    )
    add("--hil-bench", metavar="NAME|FILE", help="emulator (the default), virtual, or a bench file")
    add(
        "--hil-corner",
        choices=("min", "typ", "max", "random"),
        default="typ",
        help="the emulated chip's corner",
    )
    add(
        "--hil-strict",
        action="store_true",
        help="fail on warnings, such as a figure that is far from typical",
    )
    add(
        "--hil-nominal",
        action="store_true",
        help="leave out all conditions but the nominal one, for a quick look",
    )
    # `hil defects --run` gives PART:ID,... here, to narrow --hil-defect=each.
    add("--hil-seeded", default="", help=SUPPRESS)
    add(
        "--hil-defect",
        metavar="ID",
        help="seed this defect in the emulated chip; `each` tries every one on its tests",
    )
    add("--hil-report", metavar="DIR", help="write Allure results, JUnit XML and the pages here")
    add(
        "--hil-set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a board setting, such as rset=15k",
    )
    add(
        "--hil-engine",
        choices=("native", "sigrok"),
        default="native",
        help="sigrok also decodes each test's traffic in sigrok-cli",
    )
    add(
        "--hil-seed",
        type=int,
        default=0,
        help="the seed of Hypothesis in tests that use a bench, and of the random corner",
    )
    add(
        "--hil-serial", default="", metavar="TEXT", help="the chip's serial number, for the reports"
    )
    add("--hil-lot", default="", metavar="TEXT", help="the chip's lot, for the reports")
    add(
        "--hil-resume",
        action="store_true",
        help="go on with the run on this rig that a fault or Ctrl-C stopped",
    )
    add(
        "--hil-chip-path",
        action="append",
        default=[],
        metavar="DIR",
        help="a folder with your own chip family",
    )
    parser.addini("hil_bench", "the default for --hil-bench", default="")
    parser.addini("hil_chip_path", "folders with your own chip families", type="paths")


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
    """An xdist worker reads the same files at start-up as its controller, which warns of them."""
    if not hasattr(config, "workerinput"):
        yield
        return
    from hil.toml_files import FileWarning

    with warnings.catch_warnings(action="ignore", category=FileWarning):
        yield


def _listen_for_captures(config: pytest.Config) -> None:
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
            run = config.stash[_RUN] = Run(config)
        except HilError as error:
            raise pytest.UsageError(str(error)) from None
        config.pluginmanager.register(run, "hil-run")
        if not run.is_worker:
            config.pluginmanager.register(Conclusion(run), "hil-conclusion")
    return config.stash[_RUN]


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """A test that uses a bench runs once for each of its targets."""
    uses_bench = "hil_target" in metafunc.fixturenames
    if any(marker.name.startswith("hil_") for marker in metafunc.definition.own_markers):
        from hil.plugin.marker_checks import warn_of_ignored_markers

        warn_of_ignored_markers(metafunc.definition, uses_bench)
    if uses_bench:
        current_run(metafunc.config).collection.parametrize(metafunc)


@pytest.hookimpl(optionalhook=True)
def pytest_testnodeready(node: Any) -> None:
    """An xdist controller collects nothing, so it learns of bench tests only from their reports."""
    if not node.config.pluginmanager.has_plugin("hil-watcher"):
        node.config.pluginmanager.register(_WorkerReportWatcher(node.config), "hil-watcher")


class _WorkerReportWatcher:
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
    passed = terminalreporter.stats.get("passed", [])
    lines = [
        f"{report.head_line}: {coverage}"
        for report in passed
        for name, coverage in report.user_properties
        if name == _COVERAGE_PROPERTY
    ]
    if lines:
        terminalreporter.section("firmware checks")
        terminalreporter.write("".join(f"{line}\n" for line in lines))
