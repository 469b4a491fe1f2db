"""Puts together a pytest run that uses a bench, from plugins that have one job each."""

import signal
from contextlib import ExitStack

import pytest

from hil.benches.files import EmulatorBench, FarmBench
from hil.benches.rig.farm import Farm
from hil.errors import InputError
from hil.plugin.allure_recorder import AllureRecorder
from hil.plugin.bench_holder import BenchHolder
from hil.plugin.collection import Collection
from hil.plugin.ending import Ending
from hil.plugin.farm.hosts import Hosts, ResultSender
from hil.plugin.gatherer import Gatherer
from hil.plugin.reporting import Reporter
from hil.plugin.result_maker import ResultMaker
from hil.plugin.resume.long_runs import LongRun
from hil.plugin.selection import Selection
from hil.signals import handling_signals, stop_signals


class Run:
    """Makes the plugins of a run, and registers them with pytest.

    A test goes through them in this order:

    1. `Collection` makes a case of it for each part and condition.
    2. `BenchHolder` gives it a bench.
    3. `ResultMaker` puts its result on pytest's report, and `AllureRecorder` gives it to Allure.
    4. `Gatherer` takes the result from the report. Under xdist, only this is in the controller.

    `Ending` notes an early end, and `Reporter` writes the files. `Selection` holds the options for
    all of them. A run on a rig also has a `LongRun`, which lets it be resumed.
    """

    def __init__(self, config: pytest.Config) -> None:
        self.config = config
        self.selection = Selection(config)
        self.is_worker = hasattr(config, "workerinput")
        # Treat these signals like Ctrl-C. By default they would skip every teardown, which leaves
        # the outputs live, the workers running and no report.
        signals = ExitStack()
        config.add_cleanup(signals.close)
        signals.enter_context(handling_signals(signal.default_int_handler, *stop_signals()))

        register = config.pluginmanager.register
        self.ending = Ending()
        register(self.ending, "hil-ending")
        self.long_run = self._register_rig_plugins()
        self.reporter = Reporter(config, self.selection, self.long_run)
        register(self.reporter, "hil-reporter")
        recorder = AllureRecorder(config, self.selection, self.reporter)
        register(recorder, "hil-allure-recorder")
        self.collection = Collection(config, self.selection)
        register(self.collection, "hil-collection")
        self.holder = BenchHolder(config, self.selection)
        register(self.holder, "hil-bench-holder")
        result_maker = ResultMaker(self.selection, self.collection, self.holder, recorder)
        register(result_maker, "hil-result-maker")
        self.gatherer = Gatherer(self.selection, recorder, self.collection.counts)
        if not self.is_worker:
            register(self.gatherer, "hil-gatherer")

    def _register_rig_plugins(self) -> LongRun | None:
        """Register the plugins that only a rig or a farm needs. Return None on the emulator."""
        bench = self.selection.bench
        if isinstance(bench, EmulatorBench):
            if self.config.getoption("hil_resume"):
                raise InputError("--resume is for a run on a rig; give its --bench")
            return None

        has_several_rigs = isinstance(bench, FarmBench) and len(bench.file.places) > 1
        if has_several_rigs and self.config.getoption("hil_serial"):
            raise InputError(
                "a serial is one chip's, and this farm's tests may land on any of its rigs; "
                "give a farm file with only that chip's place, or only a lot"
            )
        long_run = LongRun(self.config, self.selection)
        self.config.pluginmanager.register(long_run, "hil-long-run")
        if isinstance(bench, FarmBench):
            self._register_farm_plugins(bench)
        return long_run

    def _register_farm_plugins(self, bench: FarmBench) -> None:
        """Register the plugins that run tests on a farm's other computers, if it has any."""
        config = self.config
        worker_input = getattr(config, "workerinput", {})
        if worker_input:
            bench.granted = worker_input.get("hil_place", "")
            if worker_input.get("hil_host"):
                config.pluginmanager.register(ResultSender(config), "hil-result-sender")
        elif not config.getoption("collectonly"):
            farm = Farm(bench.file)
            if farm.hosts:
                hosts = Hosts(config, self.selection, bench, farm)
                config.pluginmanager.register(hosts, "hil-hosts")
