"""The Python API for captures: `hil.read`, `hil.check`, `hil.decode` and `hil.record`.

These functions join analysis, benches and reports, so they sit above all three packages.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

from hil.analysis.buses import BusChoice
from hil.analysis.decoding import Engine, Listing, listed
from hil.analysis.frames import ChipEvent, Frames, I2cFrame, PwmCycle, S2cBurst, SpiFrame
from hil.analysis.listeners import current_listeners
from hil.analysis.opening import CaptureFile, Watch
from hil.analysis.options import ReadOptions
from hil.chips.chip_path import ChipPath, chip_folders
from hil.errors import InputError, require_known, unknown
from hil.trace.quantity import Quantity, parse
from hil.trace.trace import Trace

if TYPE_CHECKING:
    from hil.analysis.board.result import BoardResult
    from hil.analysis.result import CheckResult
    from hil.chips.datasheet import Datasheet

Place = str | PathLike[str]
Origin = Place | Trace | CaptureFile
EngineName = Literal["native", "sigrok"]


def read(capture: Origin, **options: Unpack[ReadOptions]) -> CaptureFile:
    """Open a capture of any supported format, for `check` and `decode`.

        capture = hil.read("boot.sr", map={"scl": "D0", "sda": "D1"})

    Args:
        capture: A path, a trace such as `bench.trace()`, or the result of an earlier `read`.
        options: The same as on the command line: `map`, `set`, `samplerate`, `width`, `threshold`
            and `deglitch`.

    Raises:
        InputError: The format is unknown, or a mapped channel is not in the capture.
    """
    opened = _capture(capture, options)
    opened.verify()
    return opened


@overload
def check(
    capture: Origin,
    *,
    board: Place,
    html: Place | None = ...,
    junit: Place | None = ...,
    chip_path: ChipPath = ...,
    **options: Unpack[ReadOptions],
) -> "BoardResult": ...
@overload
def check(
    capture: Origin,
    *,
    chip: "str | Datasheet | None" = ...,
    bus: Literal["i2c"] | None = ...,
    waive: str | Iterable[str] = ...,
    html: Place | None = ...,
    junit: Place | None = ...,
    chip_path: ChipPath = ...,
    **options: Unpack[ReadOptions],
) -> "CheckResult": ...
def check(
    capture: Origin,
    *,
    chip: "str | Datasheet | None" = None,
    bus: Literal["i2c"] | None = None,
    board: Place | None = None,
    waive: str | Iterable[str] = (),
    html: Place | None = None,
    junit: Place | None = None,
    chip_path: ChipPath = (),
    **options: Unpack[ReadOptions],
) -> "CheckResult | BoardResult":
    """Judge a capture against a part's datasheet, a board file, or the I2C specification.

        hil.check("boot.sr", chip="aat1236").assert_passes()

    Args:
        capture: A path, a trace, or the result of `read`.
        chip: A part's name or datasheet. Give one of `chip`, `bus` and `board`.
        bus: "i2c", to judge the bus alone.
        board: A board file, to judge all its chips. The result is then a `BoardResult`.
        waive: The ids of rules that are reported but do not affect the verdict.
        html: A file to write a report page to.
        junit: A file to write JUnit XML to.
        chip_path: Folders that hold further parts.
        options: The options of `read`.

    Returns:
        The result. A failed rule raises nothing: assert the result, or call its `assert_passes()`.

    Raises:
        InputError: The capture or an argument cannot be used.
    """
    from hil.analysis.checking import CaptureChecker
    from hil.analysis.result import CheckResult
    from hil.analysis.subject import subject
    from hil.report.check_files import CheckFiles

    require_one_subject(chip, bus, board)
    if board:
        require_no_waivers(waive)
        return _check_board(_capture(capture, options), board, html, junit, chip_path)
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
    # Reports are written even for an unreadable capture, or an earlier pass would stay in them.
    files.write([checked])
    if not checked.result:
        raise InputError(checked.error)
    result = CheckResult(checked)
    for listener in listeners:
        listener(result)
    return result


def _check_board(
    capture: CaptureFile, board: Place, html: Place | None, junit: Place | None, chip_path: ChipPath
) -> "BoardResult":
    from hil.analysis.board.checking import BoardChecker
    from hil.analysis.board.file import read_board
    from hil.analysis.board.result import BoardResult
    from hil.report.board_files import BoardFiles

    listeners = current_listeners()
    checker = BoardChecker(read_board(board, chip_path), bool(html), evidence=bool(listeners))
    files = BoardFiles(html, junit, [capture], board)
    checked = checker.attempt(capture)
    files.write([checked])
    if not checked.result:
        raise InputError(checked.error)
    result = BoardResult(checked)
    for listener in listeners:
        for chip_result in result.chips.values():
            listener(chip_result)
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
@overload
def decode(
    capture: Origin,
    *,
    board: Place,
    chip_path: ChipPath = ...,
    **options: Unpack[ReadOptions],
) -> Frames[ChipEvent]: ...
def decode(
    capture: Origin,
    *,
    chip: "str | Datasheet | None" = None,
    bus: str | None = None,
    board: Place | None = None,
    engine: EngineName = "native",
    chip_path: ChipPath = (),
    **options: Unpack[ReadOptions],
) -> Frames[Any]:
    """Return an iterator over the frames on a bus, or over the events of a part or a board.

        for frame in hil.decode("boot.sr", bus="i2c"):
            print(frame.address, frame.data)

    Args:
        capture: A path, a trace, or the result of `read`.
        chip: A part's name or datasheet. Give one of `chip`, `bus` and `board`.
        bus: "i2c", "spi", "s2cwire" or "pwm".
        board: A board file, for the events of all its chips, sorted by their start.
        engine: "native", or "sigrok" to run the sigrok decoders.
        chip_path: Folders that hold further parts.
        options: The options of `read`.

    Raises:
        InputError: The capture or an argument cannot be used.
    """
    require_one_subject(chip, bus, board)
    opened = _capture(capture, options)
    if board:
        return Frames(board_listing(opened, board, engine, chip_path), words_only=False)
    subject = listed_subject(chip, bus, chip_path, opened)
    listing = listed(opened, subject, engine_named(engine))
    return Frames(listing, words_only=engine == "sigrok")


def record(
    out: Place,
    *,
    bench: Place,
    duration: Quantity = "2s",
    chip: "str | Datasheet | None" = None,
    board: Place | None = None,
    chip_path: ChipPath = (),
    during: Callable[[], object] | None = None,
) -> CaptureFile:
    """Record a board that its own firmware drives. Nothing is driven or powered.

    Args:
        out: The .sr file to write.
        bench: The bench file of a rig, whose logic analyzer is used.
        duration: How long to record, counted from the return of `during`.
        chip: The part on the board.
        board: A board file, in place of `chip`. The analyzer must have each channel that it names.
        chip_path: Folders that hold further parts.
        during: Called once samples flow, to reset the board or to give it a command.

    Returns:
        The capture, ready for `check` or `decode`.
    """
    from hil.analysis.board.file import read_board
    from hil.benches.files import find_bench
    from hil.benches.tools import recording
    from hil.chips.catalog import Catalog

    if during and (not callable(during) or inspect.iscoroutinefunction(during)):
        raise InputError("during takes a plain function with no arguments")
    rig = find_bench(str(bench), Catalog(chip_folders(chip_path)))
    recorded = recording.record(
        Path(out),
        rig,
        str(chip) if chip else None,
        parse(duration, "s"),
        during=during,
        board=read_board(board, chip_path) if board else None,
    )
    if recorded.cut_short:
        # The file is kept, but a test must not pass on a part of what it asked for.
        raise KeyboardInterrupt
    return CaptureFile(out, {})


def require_one_subject(chip: object, bus: object, board: object = None) -> None:
    """Raise InputError unless exactly one of `chip`, `bus` and `board` is given."""
    if [bool(chip), bool(bus), bool(board)].count(True) != 1:
        raise InputError(
            "give either --chip PART or --bus BUS or --board FILE "
            "(in Python, chip=, bus= or board=); `hil chips` lists the parts"
        )


def require_no_waivers(waive: object) -> None:
    """Raise InputError if rules are waived beside a board file, which has its own waivers."""
    if waive:
        raise InputError(
            "--waive cannot say which chip it is for; "
            "give `waive` and a reason under the chip in the board file"
        )


def listed_subject(
    chip: "str | Datasheet | None", bus: str | None, chip_path: ChipPath, capture: CaptureFile
) -> "BusChoice | Datasheet":
    """Return the bus or the datasheet by which a capture is to be decoded."""
    if bus:
        return BusChoice(str(bus).lower(), capture.settings)
    from hil.analysis.subject import subject

    return subject(chip, chip_folders(chip_path), capture.settings)


def board_listing(
    capture: CaptureFile,
    board: Place,
    engine: str,
    chip_path: ChipPath,
    watch: Watch = lambda capture: None,
) -> AbstractContextManager[Listing]:
    """Return the listing of a board's events. Entering it reads the whole capture."""
    from hil.analysis.board.decoding import listed_board
    from hil.analysis.board.file import read_board

    if engine == "sigrok":
        raise InputError(
            "the sigrok engine decodes one chip at a time; "
            "leave out --engine, or give --chip in place of --board"
        )
    require_known("engine", [str(engine)], known=["native", "sigrok"])
    return listed_board(capture, read_board(board, chip_path), watch)


def engine_named(name: str) -> Engine:
    """Return the engine that `--engine` names."""
    if name == "sigrok":
        from hil.sigrok.decode_engine import SigrokEngine

        return SigrokEngine()
    if name != "native":
        raise unknown("engine", str(name), ("native", "sigrok"))
    return Engine()


def _capture(origin: Origin, options: ReadOptions) -> CaptureFile:
    if isinstance(origin, CaptureFile):
        return origin.using(options)
    return CaptureFile(origin, options)
