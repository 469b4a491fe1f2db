"""Builds a driver for an Arduino Uno, and finds the avr8js simulator that runs it.

The compiled Arduino core and the simulator are slow to get, so they are kept in the user's cache.
"""

import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from filelock import FileLock

from hil.errors import InputError
from hil.firmware.build import compile_or_fail
from hil.firmware.harness import Sources, functions, in_their_languages

BOARDS = ("uno",)
SIMULATOR = "avr8js@0.21.1"
READY = "hil_ready"
_PACKAGES = "sudo apt-get install gcc-avr avr-libc arduino-core-avr"
_LIBRARIES = ("Wire", "SPI", "EEPROM", "SoftwareSerial")
_SOURCE_SUFFIXES = (".c", ".cpp", ".S")
_NPM_OPTIONS = ("--ignore-scripts", "--no-audit", "--no-fund")
_SHOWN_ERROR_LENGTH = 500  # Characters, from the end of a tool's error output.
_FLAGS = (
    "-mmcu=atmega328p",
    "-DF_CPU=16000000L",
    "-DARDUINO=10819",
    "-DARDUINO_AVR_UNO",
    "-DARDUINO_ARCH_AVR",
    "-DDECIMAL_DIG=__DECIMAL_DIG__",
    "-Os",
    "-w",
    "-fpermissive",
    "-ffunction-sections",
    "-fdata-sections",
)
_CPP_FLAGS = ("-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics")
_MAIN = f"""
#undef main
extern "C" __attribute__((noinline)) void {READY}() {{ asm volatile(""); }}
int main() {{ init(); for (;;) {READY}(); }}
"""


def build_for_avr(
    sources: Sources, statements: Sequence[str], arguments: Sequence[str], folder: Path
) -> Path:
    """Build an ELF file with the real Arduino core. Its `main` only waits for the test's calls."""
    harness = folder / "calls.cpp"
    program = folder / "firmware.elf"
    core = _core_folder()
    calls = functions(statements, arguments, is_cpp=True)
    harness.write_text(f"#include <Arduino.h>\n{sources.head()}{calls}{_MAIN}", encoding="utf-8")

    command = [_tool("avr-g++", _PACKAGES), *_FLAGS, *_CPP_FLAGS, "-Dmain=hil_unused_main"]
    command += [*_includes(core), *sources.options(folder)]
    command += in_their_languages([harness, *sources.apart])
    command += [str(_core_archive(core)), "-lm", "-o", str(program), "-Wl,--gc-sections"]
    # Only the simulator calls the statements, so the linker must be told to keep them.
    command += [f"-Wl,-u,hil_statement_{number}" for number in range(len(statements))]
    command += sources.flags
    compile_or_fail(command, sources)
    return program


def simulator() -> tuple[str, Path]:
    """Return the path of Node.js and the folder of avr8js, which npm fetches on first use."""
    node = _tool("node", "sudo apt-get install nodejs npm")

    def fetch(folder: Path) -> None:
        npm = _tool("npm", "sudo apt-get install npm")
        command = [npm, "install", "--prefix", str(folder), *_NPM_OPTIONS, SIMULATOR]
        _run(command, f"npm could not fetch {SIMULATOR}")

    return node, _cached(SIMULATOR, fetch) / "node_modules" / "avr8js"


def _core_folder() -> Path:
    """Return the folder of the Arduino AVR core, from ARDUINO_AVR or else the usual places."""
    named = os.environ.get("ARDUINO_AVR")
    if named:
        candidates = [Path(named)]
    else:
        candidates = [Path("/usr/share/arduino/hardware/arduino/avr")]
        candidates += Path.home().glob(".arduino15/packages/arduino/hardware/avr/*")
    for folder in candidates:
        if (folder / "cores/arduino/Arduino.h").is_file():
            return folder
    raise InputError(
        f"the Arduino AVR core is not installed. Run `{_PACKAGES}`, "
        "or name its folder in ARDUINO_AVR"
    )


def _includes(core: Path) -> list[str]:
    folders = ["cores/arduino", "variants/standard"]
    folders += [f"libraries/{name}/src" for name in _LIBRARIES]
    return [f"-I{core / folder}" for folder in folders]


def _core_sources(core: Path) -> list[Path]:
    """Return the source files of the Arduino core and of its standard libraries."""
    folders = [core / "cores/arduino"]
    folders += [core / "libraries" / name / "src" for name in _LIBRARIES]
    files = []
    for folder in folders:
        files += [file for file in folder.rglob("*") if file.suffix in _SOURCE_SUFFIXES]
    return sorted(files)


def _core_archive(core: Path) -> Path:
    """Return the compiled Arduino core. It is built again when its files or the compiler change."""
    files = _core_sources(core)
    compiler = _tool("avr-gcc", _PACKAGES)
    stamps = [(str(file), file.stat().st_mtime) for file in (*files, Path(compiler))]

    def make(folder: Path) -> None:
        problem = "the core does not build"
        objects = [str(folder / f"{file.name}.o") for file in files]
        for file, target in zip(files, objects, strict=True):
            command = [compiler, "-c", *_FLAGS]
            if file.suffix == ".cpp":
                command += _CPP_FLAGS
            _run([*command, *_includes(core), str(file), "-o", target], problem)
        archiver = _tool("avr-ar", _PACKAGES)
        _run([archiver, "rcs", str(folder / "core.a"), *objects], problem)

    digest = hashlib.sha256(repr((stamps, _FLAGS)).encode()).hexdigest()
    return _cached(f"uno-{digest[:16]}", make) / "core.a"


def _cached(name: str, make: Callable[[Path], None]) -> Path:
    """Return a folder in the cache. If it is missing, `make` fills it, atomically."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "aat-hil")
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with FileLock(cache / f"{name}.lock"):
            if not (cache / name).is_dir():
                with tempfile.TemporaryDirectory(dir=cache) as draft:
                    Path(draft, name).mkdir()
                    make(Path(draft, name))
                    Path(draft, name).rename(cache / name)
    except OSError as error:
        raise InputError(
            f"cannot write {cache}: {error.strerror}. Name another place in XDG_CACHE_HOME"
        ) from error
    return cache / name


def _run(command: Sequence[str], problem: str) -> None:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise InputError(f"{problem}: {done.stderr.strip()[-_SHOWN_ERROR_LENGTH:]}")


def _tool(name: str, install: str) -> str:
    """Return the path of the program `name`. `install` is the command to suggest without it."""
    path = shutil.which(name)
    if not path:
        raise InputError(f"{name} is not on the PATH. On Debian, install it with: {install}")
    return path
