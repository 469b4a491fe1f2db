"""Compiling a driver, with the statements that a test calls, into a program for this computer."""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from hil.errors import FirmwareFailure, InputError
from hil.firmware.harness import Sources, functions, in_their_languages

# A null pointer is left to crash by itself.
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize=null", "-fno-sanitize-recover=all")
SANITIZER_OPTIONS = {"ASAN_OPTIONS": "detect_leaks=0:handle_segv=0"}
_HERE = Path(__file__).resolve().parent


def build(
    sources: Sources, statements: Sequence[str], arguments: Sequence[str], folder: Path, *more: str
) -> Path:
    """The last statement is also the interrupt handler. `more` are further flags."""
    harness, program = folder / ("calls.cpp" if sources.is_cpp else "calls.c"), folder / "firmware"
    given = ", ".join(f"(int)hil_arguments[{place}]" for place in range(len(arguments)))
    harness.write_text(
        sources.head()
        + functions(statements, arguments, sources.is_cpp)
        + 'extern "C" ' * sources.is_cpp
        + "void hil_run_statement(long long hil_number, const long long *hil_arguments) {\n"
        + "".join(
            f"if (hil_number == {number}) hil_statement_{number}({given});\n"
            for number in range(len(statements))
        )
        + f"if (hil_number < 0) hil_statement_{len(statements) - 1}({given});\n}}\n",
        encoding="utf-8",
    )
    units = [harness, _HERE / "runtime.c", *sources.apart]
    command = [
        *_compiler(sources.is_cpp),
        *(
            "-g",
            "-w",
            "-fpermissive",
            "-Dmain=hil_unused_main",
            f"-I{_HERE / 'include'}",
            *sources.options(folder),
        ),
        *in_their_languages(units),
        *("-o", str(program), "-lm", *more, *sources.flags),
    ]
    compile_or_fail(command, sources)
    return program


def compile_or_fail(command: Sequence[str], sources: Sources) -> None:
    """A driver that does not compile fails its test, with the compiler's words."""
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        said = "\n".join(
            line for line in done.stderr.strip().splitlines() if "-fpermissive" not in line
        )
        raise FirmwareFailure(
            f"{sources.files[0].name}, with the test's calls, does not compile:\n{said}"
        )


def has_sanitizers(is_cpp: bool) -> bool:
    """Whether the compiler has them, and a program with them runs here."""
    return _runs_sanitized(_compiler(is_cpp))


@cache
def _runs_sanitized(compiler: tuple[str, ...]) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "probe")
        command = [*compiler, *SANITIZERS, "-x", "c", "-", "-o", str(program)]
        if subprocess.run(
            command, input=b"int main(void) { return 0; }", capture_output=True
        ).returncode:
            return False
        try:
            return not subprocess.run(
                [program], capture_output=True, env=SANITIZER_OPTIONS, timeout=10
            ).returncode
        except subprocess.TimeoutExpired:
            return False


def _compiler(is_cpp: bool) -> tuple[str, ...]:
    variable, default = ("CXX", "c++") if is_cpp else ("CC", "cc")
    compiler = shlex.split(os.environ.get(variable) or default)
    if not shutil.which(compiler[0]):
        raise InputError(
            f"there is no compiler {compiler[0]}; install gcc and g++, or name yours in {variable}"
        )
    return tuple(compiler)
