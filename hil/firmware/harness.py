"""The text that is compiled beside a driver: its sketch made into C++, its platform's headers, and the test's calls."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hil.errors import InputError

MOST_ARGUMENTS = 8
_CPP = (".cpp", ".cc", ".cxx", ".hpp", ".ino")
# For each platform, the headers that its one header stands in for. The C library includes those that are left out.
PLATFORMS = {
    "linux": r"(linux|asm|mach|plat|video)/(?!(errno|limits)\.h)",
    "zephyr": r"zephyr[/.]|(drivers|logging)/|(device|kernel|init|devicetree)\.h",
    "stm32": r"stm32|cmsis|(main|gpio|i2c|spi|tim)\.h",
    "esp-idf": r"(driver|freertos|rom|soc|hal|esp32\w*)/|esp_|sdkconfig\.h",
}
_NOT_CODE = re.compile(
    r'//[^\n]*|/\*.*?\*/|"(?:\\.|[^"\\\n])*"|\'(?:\\.|[^\'\\\n])*\'|^[ \t]*#(?:\\\n|[^\n])*',
    re.S | re.M,
)
# A sketch may use as its own some names that only this computer's C library has.
_SKETCH_HEAD = "#include <Arduino.h>\n" + "".join(
    f"#define {name} hil_own_{name}\n" for name in ("index", "y0", "y1")
)
_DEFINITION = re.compile(r"\s*((?:[\w<>:]++[\s*&]++)+(\w+)\s*\([^=;]*\))\s*")


@dataclass(frozen=True)
class Sources:
    """`prelude` comes before the first file and `declarations` after it. The `omitted` headers are taken as empty."""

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
        """Whether any file is."""
        return any(file.suffix in _CPP for file in self.files)

    @property
    def apart(self) -> list[Path]:
        """The files that are compiled by themselves. A sketch's tabs are one with the first."""
        return [
            file for file in self.files[1:] if not file.suffix == self.files[0].suffix == ".ino"
        ]

    def options(self, folder: Path) -> list[str]:
        """For the compiler: macros, and where headers are. Those that stand in for others are written to `folder`."""
        headers = dict.fromkeys(self.omitted, "")
        if self.platform:
            wanted = (name for name in self._included() if re.match(PLATFORMS[self.platform], name))
            headers = dict.fromkeys(wanted, f'#include "platforms/{self.platform}.h"\n') | headers
        for name, text in headers.items():
            (folder / "headers" / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / "headers" / name).write_text(text)
        own = [f"-I{file.parent}" for file in self.files] + [
            flag for flag in self.flags if flag.startswith("-I")
        ]
        return [
            *own,
            f"-I{folder / 'headers'}",
            *(f"-D{name}={value}" for name, value in self.macros.items()),
        ]

    def _included(self) -> set[str]:
        """By the sources, and by the headers that they find among their own."""
        folders = {file.parent for file in self.files} | {
            Path(flag[2:]) for flag in self.flags if flag.startswith("-I")
        }
        names: set[str] = set()
        unread = list(self.files)
        while unread:
            text = unread.pop().read_text(errors="replace")
            for name in set(re.findall(r'#\s*include\s*[<"]([\w/.-]+)[">]', text)) - names:
                names.add(name)
                unread += [folder / name for folder in folders if (folder / name).is_file()]
        return {name for name in names if ".." not in name and not name.startswith("/")}

    def head(self) -> str:
        """The first file is included ahead of the test's calls, so that they can use whatever it declares."""
        first = self.files[0]
        tabs = [file for file in self.files if file not in self.apart]
        lines = [
            _SKETCH_HEAD if first.suffix == ".ino" else "",
            f'#include "platforms/{self.platform}.h"' if self.platform else "",
            f'#line 1 "prelude in the test"\n{self.prelude}',
            _sketch(tabs) if first.suffix == ".ino" else f'#include "{first}"',
            "#undef NDEBUG",
            "#include <assert.h>",
            f'#line 1 "declare in the test"\n{self.declarations};',
        ]
        return "\n".join(lines) + "\n"


def in_their_languages(units: Sequence[Path]) -> list[str]:
    """The compiler's words for these files, so that one command takes C and C++, and libraries after them."""
    words = []
    for unit in units:
        words += ["-x", "c++" if unit.suffix in _CPP else "c", str(unit)]
    return [*words, "-x", "none"]


def functions(statements: Sequence[str], arguments: Sequence[str], is_cpp: bool) -> str:
    """A function `hil_statement_N` for each statement."""
    if len(arguments) > MOST_ARGUMENTS:
        raise InputError(f"a call may have {MOST_ARGUMENTS} arguments at most")
    parameters = ", ".join(f"int {name}" for name in arguments) or "void"
    linkage = 'extern "C" ' * is_cpp
    return "".join(
        f'{linkage}void hil_statement_{number}({parameters}) {{\n#line 1 "the call in the test"\n{statement}; }}\n'
        for number, statement in enumerate(statements)
    )


def _sketch(tabs: Sequence[Path]) -> str:
    """As the Arduino tools do: the tabs joined, and a prototype for each function that is used before it is defined."""
    text = "".join(
        f'#line 1 "{tab}"\n{tab.read_text("utf-8-sig", errors="replace")}\n' for tab in tabs
    )
    code = _NOT_CODE.sub(lambda match: re.sub(r"[^\n]", " ", match[0]), text)
    binary = "".join(
        f"#define B{bits} {int(bits, 2)}\n" for bits in set(re.findall(r"\bB([01]{2,8})\b", code))
    )
    prototypes = []
    for begin, head, name in _definitions(code):
        used = re.search(rf"\b{name}\b", code[:begin])
        if used and "template" not in head:
            # Just before what first names it, where the types that it needs are known if they ever are.
            start = max(at for at in _top_level(code) if at <= used.start())
            prototypes.append((len(code) - len(code[start:].lstrip()), " ".join(head.split())))
    for at, head in sorted(prototypes, reverse=True):
        text = f"{text[:at]}{head}; {text[at:]}"
    return binary + text


def _top_level(code: str) -> Iterator[int]:
    """Where each declaration or definition may begin."""
    yield 0
    depth = 0
    for mark in re.finditer(r"[{};]", code):
        depth += {"{": 1, "}": -1, ";": 0}[mark[0]]
        if not depth:
            yield mark.end()


def _definitions(code: str) -> Iterator[tuple[int, str, str]]:
    """Of functions at the top level: where each begins, its head and its name."""
    for begin in _top_level(code):
        body = code.find("{", begin)
        if body > 0 and (head := _DEFINITION.fullmatch(code, begin, body)):
            yield head.start(1), head[1], head[2]
