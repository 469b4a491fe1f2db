"""Compiling a driver, with the statements that a test calls, into a program for this computer."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from hil.errors import FirmwareFailure, InputError

MOST_ARGUMENTS = 8
_HERE = Path(__file__).resolve().parent
_CPP = (".cpp", ".cc", ".cxx", ".hpp", ".ino")


def build(
    sources: Sequence[Path],
    declarations: str,
    statements: Sequence[str],
    arguments: Sequence[str],
    flags: Sequence[str],
    folder: Path,
) -> Path:
    """The first source is included ahead of the statements, so that they can use whatever it declares."""
    for missing in (source for source in sources if not source.is_file()):
        raise InputError(f"{missing} is not there; give sources relative to the test's file")
    if len(arguments) > MOST_ARGUMENTS:
        raise InputError(f"a call may have {MOST_ARGUMENTS} arguments at most")
    is_cpp = any(source.suffix in _CPP for source in sources)
    variable, default = ("CXX", "c++") if is_cpp else ("CC", "cc")
    compiler = shlex.split(os.environ.get(variable) or default)
    if not shutil.which(compiler[0]):
        raise InputError(f"there is no compiler {compiler[0]}; install gcc and g++, or name yours in {variable}")
    harness, program = folder / ("calls.cpp" if is_cpp else "calls.c"), folder / "firmware"
    harness.write_text(_harness(sources[0], declarations, statements, arguments, is_cpp))
    units = [harness, _HERE / "runtime.c", *sources[1:]]
    command = [
        *compiler,
        *("-g", "-Werror=return-type", "-Dmain=hil_unused_main", f"-I{_HERE / 'include'}"),
        *(() if is_cpp else ("-Werror=implicit-function-declaration",)),
        *(f"-I{source.parent}" for source in sources),
        *(word for unit in units for word in ("-x", "c++" if unit.suffix in _CPP else "c", str(unit))),
        *("-x", "none", "-o", str(program), "-lm", *flags),
    ]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise FirmwareFailure(f"{sources[0].name}, with the test's calls, does not compile:\n{done.stderr.strip()}")
    return program


def _harness(source: Path, declarations: str, statements: Sequence[str], arguments: Sequence[str], is_cpp: bool) -> str:
    lines = [
        *(["#include <Arduino.h>"] if source.suffix == ".ino" else []),
        f'#include "{source}"',
        "#undef NDEBUG",
        "#include <assert.h>",
        f'#line 1 "declare in the test"\n{declarations};',
        'extern "C"' if is_cpp else "",
        "void hil_run_statement(long long hil_number, const long long *hil_arguments) {",
        *(f"int {name} = (int)hil_arguments[{place}]; (void){name};" for place, name in enumerate(arguments)),
        *(
            f'#line 1 "the call in the test"\nif (hil_number == {number}) {{ {statement}; }}'
            for number, statement in enumerate(statements)
        ),
        "}",
    ]
    return "\n".join(lines) + "\n"
