"""The commands that work on captures, as functions. They stand here as they join analysis, benches and reports."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

from hil.analysis.buses import BusChoice
from hil.analysis.decoding import Engine, listed
from hil.analysis.frames import ChipEvent, Frames, I2cFrame, PwmCycle, S2cBurst, SpiFrame
from hil.analysis.listeners import current_listeners
from hil.analysis.opening import CaptureFile
from hil.analysis.options import ReadOptions
from hil.chips.chip_path import ChipPath, chip_folders
from hil.errors import InputError, unknown
from hil.trace.quantity import Quantity, parse
from hil.trace.trace import Trace

if TYPE_CHECKING:
    from hil.analysis.result import CheckResult
    from hil.chips.datasheet import Datasheet

Place = str | PathLike[str]
Origin = Place | Trace | CaptureFile
EngineName = Literal["native", "sigrok"]


def read(capture: Origin, **options: Unpack[ReadOptions]) -> CaptureFile:
    """Open a capture of any format, for `check` and `decode`. An unknown format or channel raises `InputError`.

    The options are the commands': `map`, `set`, `samplerate`, `width`, `threshold` and `deglitch`.
    """
    opened = _capture(capture, options)
    opened.verify()
    return opened


def check(
    capture: Origin,
    *,
    chip: "str | Datasheet | None" = None,
    bus: Literal["i2c"] | None = None,
    waive: str | Iterable[str] = (),
    html: Place | None = None,
    junit: Place | None = None,
    chip_path: ChipPath = (),
    **options: Unpack[ReadOptions],
) -> "CheckResult":
    """Judge a capture against a part's datasheet, or with `bus="i2c"` against the bus's specification.

    A broken rule raises nothing: assert the result, or call its `assert_passes()`. The options are those of `read`.
    """
    from hil.analysis.checking import CaptureChecker
    from hil.analysis.result import CheckResult
    from hil.analysis.subject import subject
    from hil.report.check_files import CheckFiles

    require_one_subject(chip, bus)
    if bus and str(bus).lower() != "i2c":
        raise InputError(f"only I2C has limits of its own; for {bus}, give the part as chip=")
    if isinstance(waive, Mapping):
        raise InputError('waive takes a list of rules, like ["i2c.t_low"]')
    opened = _capture(capture, options)
    files = CheckFiles(html, junit, [opened])
    sheet = subject(chip, chip_folders(chip_path), opened.settings)
    waived = [waive] if isinstance(waive, str) else list(waive or ())
    listeners = current_listeners()
    # Only a listener shows a result's waveforms, which cost a long capture a second reading.
    checked = CaptureChecker(sheet, waived, bool(html), evidence=bool(listeners)).attempt(opened)
    files.write(
        [checked]
    )  # Also for a capture that was not read, or an earlier pass would stay there.
    if not checked.result:
        raise InputError(checked.error)
    result = CheckResult(checked)
    for listener in listeners:
        listener(result)
    return result


@overload
def decode(
    capture: Origin,
    *,
    bus: Literal["i2c"],
    engine: EngineName = ...,
    **options: Unpack[ReadOptions],
) -> Frames[I2cFrame]: ...
@overload
def decode(
    capture: Origin,
    *,
    bus: Literal["spi"],
    engine: EngineName = ...,
    **options: Unpack[ReadOptions],
) -> Frames[SpiFrame]: ...
@overload
def decode(
    capture: Origin,
    *,
    bus: Literal["s2cwire"],
    engine: EngineName = ...,
    **options: Unpack[ReadOptions],
) -> Frames[S2cBurst]: ...
@overload
def decode(
    capture: Origin,
    *,
    bus: Literal["pwm"],
    engine: EngineName = ...,
    **options: Unpack[ReadOptions],
) -> Frames[PwmCycle]: ...
@overload
def decode(
    capture: Origin,
    *,
    chip: "str | Datasheet",
    engine: EngineName = ...,
    chip_path: ChipPath = ...,
    **options: Unpack[ReadOptions],
) -> Frames[ChipEvent]: ...
def decode(
    capture: Origin,
    *,
    chip: "str | Datasheet | None" = None,
    bus: str | None = None,
    engine: EngineName = "native",
    chip_path: ChipPath = (),
    **options: Unpack[ReadOptions],
) -> Frames[Any]:
    """Stream the frames on a bus, or what a part did. The options are those of `read`."""
    opened = _capture(capture, options)
    return Frames(
        listed(opened, listed_subject(chip, bus, chip_path, opened), engine_named(engine)),
        engine == "sigrok",
    )


def record(
    out: Place,
    *,
    bench: Place,
    duration: Quantity = "2s",
    chip: "str | Datasheet | None" = None,
    chip_path: ChipPath = (),
    during: Callable[[], object] | None = None,
) -> CaptureFile:
    """Record a board that its own firmware drives to a .sr file, with the analyzer of a rig's bench file.

    Nothing is driven or powered. `during` is called once samples flow, to reset the board or give it a command,
    and `duration` counts from its return.
    """
    from hil.benches.files import find_bench
    from hil.benches.tools import recording
    from hil.chips.catalog import Catalog

    if during and (not callable(during) or inspect.iscoroutinefunction(during)):
        raise InputError("during takes a plain function with no arguments")
    rig = find_bench(str(bench), Catalog(chip_folders(chip_path)))
    part = str(chip) if chip else None
    if recording.record(Path(out), rig, part, parse(duration, "s"), during=during).cut_short:
        raise KeyboardInterrupt  # The file is kept, but a test must not pass on a part of what it asked for.
    return CaptureFile(out, {})


def require_one_subject(chip: object, bus: object) -> None:
    """Refuse both a part and a bus, and neither."""
    if bool(chip) == bool(bus):
        raise InputError(
            "give either --chip PART or --bus BUS (in Python, chip= or bus=); `hil chips` lists the parts"
        )


def listed_subject(
    chip: "str | Datasheet | None", bus: str | None, chip_path: ChipPath, capture: CaptureFile
) -> "BusChoice | Datasheet":
    """What a listing is of."""
    require_one_subject(chip, bus)
    if bus:
        return BusChoice(str(bus).lower(), capture.settings)
    from hil.analysis.subject import subject

    return subject(chip, chip_folders(chip_path), capture.settings)


def engine_named(name: str) -> Engine:
    """The engine that `--engine` names."""
    if name == "sigrok":
        from hil.sigrok.listing import SigrokEngine

        return SigrokEngine()
    if name != "native":
        raise unknown("engine", str(name), ("native", "sigrok"))
    return Engine()


def _capture(origin: Origin, options: ReadOptions) -> CaptureFile:
    return (
        origin.using(options) if isinstance(origin, CaptureFile) else CaptureFile(origin, options)
    )
