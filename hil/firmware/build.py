"""Compiles a C or C++ driver, with the test's statements, into a program for this computer.

The program includes `runtime.c`, which passes its hardware accesses to `process.py`.
"""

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
_PROBE_TIMEOUT = 10  # Seconds for an empty program to run with the sanitizers.
_HERE = Path(__file__).resolve().parent


def build(
    sources: Sources,
    statements: Sequence[str],
    arguments: Sequence[str],
    folder: Path,
    *extra_flags: str,
) -> Path:
    """Build the program in `folder`, and return its path. The last statement is the ISR."""
    harness = folder / ("calls.cpp" if sources.is_cpp else "calls.c")
    program = folder / "firmware"
    text = sources.head() + functions(statements, arguments, sources.is_cpp)
    text += _dispatcher(len(statements), len(arguments), sources.is_cpp)
    harness.write_text(text, encoding="utf-8")

    command = [*_compiler(sources.is_cpp), "-g", "-w", "-fpermissive"]
    command.append("-Dmain=hil_unused_main")  # runtime.c has the real main.
    command += [f"-I{_HERE / 'include'}", *sources.options(folder)]
    command += in_their_languages([harness, _HERE / "runtime.c", *sources.apart])
    command += ["-o", str(program), "-lm", *extra_flags, *sources.flags]
    compile_or_fail(command, sources)
    return program


def _dispatcher(statement_count: int, argument_count: int, is_cpp: bool) -> str:
    """Return the C function through which runtime.c runs a statement. Number -1 is the ISR."""
    linkage = 'extern "C" ' if is_cpp else ""
    values = ", ".join(f"(int)hil_arguments[{index}]" for index in range(argument_count))
    lines = [
        f"{linkage}void hil_run_statement(long long hil_number, const long long *hil_arguments) {{"
    ]
    for number in range(statement_count):
        lines.append(f"if (hil_number == {number}) hil_statement_{number}({values});")
    lines.append(f"if (hil_number < 0) hil_statement_{statement_count - 1}({values});")
    return "\n".join(lines) + "\n}\n"


def compile_or_fail(command: Sequence[str], sources: Sources) -> None:
    """Run the compiler. If it fails, fail the test with its messages."""
    result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if result.returncode:
        # The -fpermissive option is ours, so the compiler's remarks about it would only confuse.
        lines = result.stderr.strip().splitlines()
        messages = "\n".join(line for line in lines if "-fpermissive" not in line)
        raise FirmwareFailure(
            f"{sources.files[0].name}, with the test's calls, does not compile:\n{messages}"
        )


def has_sanitizers(is_cpp: bool) -> bool:
    """Return whether the compiler has the sanitizers, and a program built with them runs here."""
    return _runs_sanitized(_compiler(is_cpp))


@cache
def _runs_sanitized(compiler: tuple[str, ...]) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "probe")
        command = [*compiler, *SANITIZERS, "-x", "c", "-", "-o", str(program)]
        built = subprocess.run(command, input=b"int main(void) { return 0; }", capture_output=True)
        if built.returncode:
            return False
        try:
            ran = subprocess.run(
                [program], capture_output=True, env=SANITIZER_OPTIONS, timeout=_PROBE_TIMEOUT
            )
        except subprocess.TimeoutExpired:
            return False
        return ran.returncode == 0


def _compiler(is_cpp: bool) -> tuple[str, ...]:
    """Return the command that runs the C or C++ compiler."""
    if is_cpp:
        variable, default = "CXX", "c++"
    else:
        variable, default = "CC", "cc"
    compiler = shlex.split(os.environ.get(variable) or default)
    if not shutil.which(compiler[0]):
        raise InputError(
            f"there is no compiler {compiler[0]}; install gcc and g++, or name yours in {variable}"
        )
    return tuple(compiler)
