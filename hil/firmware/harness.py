"""Generates the source code that is compiled together with a C or C++ driver.

That is a function for each of the test's statements, the headers that stand in for a platform's
SDK, and the C++ form of an Arduino sketch. `build.py` and `avr_tools.py` compile it.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hil.errors import InputError

MOST_ARGUMENTS = 8  # runtime.c has the same number.
_CPP = (".cpp", ".cc", ".cxx", ".hpp", ".ino")
# For each platform, a pattern for the headers that include/platforms/NAME.h replaces.
# linux/errno.h and linux/limits.h are not replaced, because the C library includes them.
PLATFORMS = {
    "linux": r"(linux|asm|mach|plat|video)/(?!(errno|limits)\.h)",
    "zephyr": r"zephyr[/.]|(drivers|logging)/|(device|kernel|init|devicetree)\.h",
    "stm32": r"stm32|cmsis|(main|gpio|i2c|spi|tim)\.h",
    "esp-idf": r"(driver|freertos|rom|soc|hal|esp32\w*)/|esp_|sdkconfig\.h",
}
# A comment, a string, a character constant or a preprocessor line.
_NOT_CODE = re.compile(
    r'//[^\n]*|/\*.*?\*/|"(?:\\.|[^"\\\n])*"|\'(?:\\.|[^\'\\\n])*\'|^[ \t]*#(?:\\\n|[^\n])*',
    re.S | re.M,
)
# This computer's C library defines some names that an Arduino's does not. A sketch may use those
# names for its own variables, so they are renamed.
_SKETCH_HEAD = "#include <Arduino.h>\n" + "".join(
    f"#define {name} hil_own_{name}\n" for name in ("index", "y0", "y1")
)
_INCLUDE = re.compile(r'#\s*include\s*[<"]([\w/.-]+)[">]')
# Arduino's binary constants, such as B0101.
_BINARY_CONSTANT = re.compile(r"\bB([01]{2,8})\b")
# The head of a function definition. In "void set(int n)", group 1 is all of it and group 2 "set".
_DEFINITION = re.compile(r"\s*((?:[\w<>:]++[\s*&]++)+(\w+)\s*\([^=;]*\))\s*")


@dataclass(frozen=True)
class Sources:
    """A driver's files, and the options from `firmware.compile` that affect its source text.

    `prelude` comes before the first file, and `declarations` after it. The `omitted` headers are
    treated as empty.
    """

    files: Sequence[Path]
    declarations: str = ""
    flags: Sequence[str] = ()
    platform: str | None = None
    prelude: str = ""
    omitted: Sequence[str] = ()
    macros: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for file in self.files:
            if not file.is_file():
                raise InputError(f"{file} is not there; give sources relative to the test's file")
        for header in self.omitted:
            if Path(header).is_absolute() or ".." in Path(header).parts:
                raise InputError(
                    f"omit has {header}; give a header as its #include names it, with no .."
                )

    @property
    def is_cpp(self) -> bool:
        """Whether any of the files is C++."""
        return any(file.suffix in _CPP for file in self.files)

    @property
    def apart(self) -> list[Path]:
        """The files that are compiled separately: all but the first and a sketch's other tabs."""
        first, *others = self.files
        if first.suffix == ".ino":
            return [file for file in others if file.suffix != ".ino"]
        return others

    def options(self, folder: Path) -> list[str]:
        """Return the compiler's -I and -D options, and write the stand-in headers to `folder`."""
        for name, text in self._stand_in_headers().items():
            path = folder / "headers" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        include_options = [f"-I{file.parent}" for file in self.files]
        include_options += [flag for flag in self.flags if flag.startswith("-I")]
        return [
            *include_options,
            f"-I{folder / 'headers'}",
            *(f"-D{name}={value}" for name, value in self.macros.items()),
        ]

    def _stand_in_headers(self) -> dict[str, str]:
        """Return the name and the text of each header that we replace."""
        headers = {}
        if self.platform:
            for name in self._included():
                if re.match(PLATFORMS[self.platform], name):
                    headers[name] = f'#include "platforms/{self.platform}.h"\n'
        for name in self.omitted:
            headers[name] = ""
        return headers

    def _included(self) -> set[str]:
        """Return the names that the sources include, directly or through their own headers."""
        folders = {file.parent for file in self.files}
        folders |= {Path(flag[2:]) for flag in self.flags if flag.startswith("-I")}
        names: set[str] = set()
        unread = list(self.files)
        while unread:
            text = unread.pop().read_text(errors="replace")
            for name in set(_INCLUDE.findall(text)) - names:
                names.add(name)
                unread += [folder / name for folder in folders if (folder / name).is_file()]
        return {name for name in names if ".." not in name and not name.startswith("/")}

    def head(self) -> str:
        """Return the text that precedes the test's statements.

        It includes the first file, so the statements can use even that file's static functions.
        """
        first = self.files[0]
        if first.suffix == ".ino":
            sketch_head = _SKETCH_HEAD
            tabs = [file for file in self.files if file not in self.apart]
            source = _sketch(tabs)
        else:
            sketch_head = ""
            source = f'#include "{first}"'
        platform_header = ""
        if self.platform:
            platform_header = f'#include "platforms/{self.platform}.h"'
        lines = [
            sketch_head,
            platform_header,
            f'#line 1 "prelude in the test"\n{self.prelude}',
            source,
            "#undef NDEBUG",
            "#include <assert.h>",
            f'#line 1 "declare in the test"\n{self.declarations};',
        ]
        return "\n".join(lines) + "\n"


def in_their_languages(units: Sequence[Path]) -> list[str]:
    """Return compiler options that give each file's language, so one command takes C and C++."""
    options = []
    for unit in units:
        language = "c++" if unit.suffix in _CPP else "c"
        options += ["-x", language, str(unit)]
    return [*options, "-x", "none"]


def functions(statements: Sequence[str], arguments: Sequence[str], is_cpp: bool) -> str:
    """Return the source of a function `hil_statement_N` for each statement."""
    if len(arguments) > MOST_ARGUMENTS:
        raise InputError(f"a call may have {MOST_ARGUMENTS} arguments at most")
    parameters = ", ".join(f"int {name}" for name in arguments) or "void"
    linkage = 'extern "C" ' if is_cpp else ""
    return "".join(
        f"{linkage}void hil_statement_{number}({parameters}) {{\n"
        f'#line 1 "the call in the test"\n{statement}; }}\n'
        for number, statement in enumerate(statements)
    )


def _sketch(tabs: Sequence[Path]) -> str:
    """Return a sketch as C++: the tabs joined, with prototypes for functions that need them."""
    text = ""
    for tab in tabs:
        source = tab.read_text("utf-8-sig", errors="replace")
        text += f'#line 1 "{tab}"\n{source}\n'
    # Blank out all that is not code. Offsets into `code` are then also offsets into `text`.
    code = _NOT_CODE.sub(lambda match: re.sub(r"[^\n]", " ", match[0]), text)

    # Insert from the end, so that the earlier offsets stay valid.
    for offset, head in sorted(_prototypes(code), reverse=True):
        text = f"{text[:offset]}{head}; {text[offset:]}"
    binary_constants = set(_BINARY_CONSTANT.findall(code))
    defines = "".join(f"#define B{bits} {int(bits, 2)}\n" for bits in binary_constants)
    return defines + text


def _prototypes(code: str) -> Iterator[tuple[int, str]]:
    """Yield an offset and a prototype for each function that is used before its definition."""
    for begin, head, name in _definitions(code):
        first_use = re.search(rf"\b{name}\b", code[:begin])
        if not first_use or "template" in head:
            continue
        # Put the prototype as late as possible, so that the types in it are declared.
        start = max(offset for offset in _top_level(code) if offset <= first_use.start())
        after_whitespace = len(code) - len(code[start:].lstrip())
        yield after_whitespace, " ".join(head.split())


def _top_level(code: str) -> Iterator[int]:
    """Yield each offset where a top-level declaration or definition may begin."""
    yield 0
    depth = 0
    for mark in re.finditer(r"[{};]", code):
        depth += {"{": 1, "}": -1, ";": 0}[mark[0]]
        if not depth:
            yield mark.end()


def _definitions(code: str) -> Iterator[tuple[int, str, str]]:
    """Yield the offset, the head and the name of each top-level function definition."""
    for begin in _top_level(code):
        body = code.find("{", begin)
        if body <= 0:
            continue
        head = _DEFINITION.fullmatch(code, begin, body)
        if head:
            yield head.start(1), head[1], head[2]
