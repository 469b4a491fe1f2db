"""One climb through a chip's thermal thresholds and back, which all its thermal tests share.

A forcer takes minutes for each move, so on a rig the steps are coarse, and they stop at the part's absolute maximum.
"""

from dataclasses import dataclass, field
from functools import lru_cache

from hil import Capability, ChipFailure, Measurement, surely_hot

from .steps import is_running, witnesses

ROOM = 25
# The starting states of a climb, which lights the chip itself.
HEATED = ("powered", "after-fault")
_COARSE_STEP, _COARSE_FIRST, _MOST_COARSE_STEPS_DOWN = 10, 105, 5


def hottest(bench):
    return min(surely_hot(bench.datasheet), bench.temperatures.high)


def go_further(bench, name):
    """For what heat has not set yet. On a rig that skips the test, with the reason."""
    __tracebackhide__ = True
    bench.set_temperature(surely_hot(bench.datasheet))
    raise ChipFailure(f"even at {surely_hot(bench.datasheet):g} °C it is not so that {name}")


@dataclass
class Climb:
    """By the name of each thing that heat sets, such as "CS1 stopped": where it was set, and where it cleared.

    `pins` has the FAULT pin by the worst status and the Config bit. `hot` and `switches` are the currents and
    the registers that enable them, at the top. `after` is each sink's current, back at room temperature and
    untouched, where the chip was lit at `code`.
    """

    code: int | None = None
    rising: dict = field(default_factory=dict)
    falling: dict = field(default_factory=dict)
    pins: dict = field(default_factory=dict)
    hot: dict = field(default_factory=dict)
    switches: dict = field(default_factory=dict)
    after: dict = field(default_factory=dict)
    failure: ChipFailure | None = None

    def threshold(self, bench, name, cooling=False):
        __tracebackhide__ = True
        if name not in self.rising:
            with bench.fresh():
                go_further(bench, name)
        if cooling and name not in self.falling:
            raise ChipFailure(f"{name} even at {ROOM} °C")
        return (self.falling if cooling else self.rising)[name]


def climb(bench):
    """The record under the bench's present condition. It is made once."""
    __tracebackhide__ = True
    record = _climb(bench, bench.condition)
    if record.failure:
        raise record.failure
    return record


@lru_cache(64)
def _climb(bench, condition):
    record = Climb()
    try:
        with bench.fresh() as chip:
            _Climber(bench, chip, record).run()
    except ChipFailure as failure:
        record.failure = failure
    return record


class _Climber:
    def __init__(self, bench, chip, record):
        self.bench, self.chip, self.record, self.sheet = bench, chip, record, bench.datasheet
        self.step = 1 if bench.has(Capability.INSTANT_HEAT) else _COARSE_STEP
        self.has_status = self.sheet.has("thermal-warning")
        self.recovers = (
            self.sheet.has("thermal-recovery")
            and self.sheet.limit("thermal-recovery").standing != "open"
        )
        # Below full scale, so that a chip which comes back at its first code shows.
        record.code = self.sheet.codes[len(self.sheet.codes) // 4] if self.sheet.steps else None

    def run(self):
        bench, record = self.bench, self.record
        self.light()
        first = self.sheet.temperatures.high if self.step == 1 else _COARSE_FIRST
        flags = self.look()
        if any(flags.values()):
            raise ChipFailure(
                f"{next(name for name in flags if flags[name])} at {bench.temperature:g} °C"
            )
        while not all(flags.values()) and bench.temperature < hottest(bench):
            flags = self.move(
                min(max(bench.temperature + self.step, first), hottest(bench)), record.rising, True
            )
        record.hot = self.outputs()
        if self.sheet.interface.readable:
            switches = {
                sink.enable.register.name for sink in self.sheet.sinks.values() if sink.enable
            }
            record.switches = {name: self.chip.read(name) for name in sorted(switches)}
        for count in range(1, 200):
            if not any(flags.values()) or bench.temperature <= ROOM:
                break
            last = self.step == _COARSE_STEP and count > _MOST_COARSE_STEPS_DOWN
            flags = self.move(
                ROOM if last else bench.temperature - self.step, record.falling, False
            )
        bench.set_temperature(ROOM)
        if self.recovers:
            record.after = self.outputs()

    def light(self):
        self.chip.turn_on()
        if self.record.code is not None:
            self.chip.set_code(self.record.code)
        if self.has_status:
            self.chip.set_reporting(dict.fromkeys(self.sheet.sinks, "none"))

    def move(self, celsius, changes, to):
        bench, before = self.bench, self.bench.temperature
        bench.set_temperature(celsius)
        stopped = any(
            f"{witness} stopped" not in self.record.falling for witness in witnesses(bench)
        )
        if not to and stopped and not self.recovers:
            self.restart()
        flags = self.look()
        doubt = abs(celsius - before) / 2 + bench.accuracy("temperature", celsius)
        for name in (name for name in flags if flags[name] == to and name not in changes):
            if to or name in self.record.rising:
                changes[name] = Measurement((celsius + before) / 2, doubt, "C", name)
        return flags

    def restart(self):
        """A chip that does not promise to recover by itself is started again. While hot, it may not answer."""
        self.bench.allow("dev.nack")
        if not self.has_status:
            self.chip.shut_down()
        try:
            self.light()
        except ChipFailure:
            return

    def look(self):
        bench, code = self.bench, self.record.code
        share = 1 if code is None else self.sheet.fraction(code)
        flags = {
            f"{witness} stopped": not is_running(bench, witness, share)
            for witness in witnesses(bench)
        }
        if not self.has_status:
            return flags
        statuses = self.chip.temperatures()
        worst = max(statuses.values(), key=["normal", "warning", "code 10", "shutdown"].index)
        if (worst, True) not in self.record.pins:
            self.chip.set_reporting(dict.fromkeys(self.sheet.sinks, "none"))
            for warnings in (False, True):
                self.chip.report_warnings(warnings)
                bench.settle()
                self.record.pins[worst, warnings] = bench.level("fault")
        for zone, status in statuses.items():
            flags |= {
                f"{zone} warns": status != "normal",
                f"{zone} reads shutdown": status == "shutdown",
            }
        return flags

    def outputs(self):
        return self.bench.currents() if self.bench.has(Capability.CURRENT) else {}
