"""Describing a release's public surface as plain data, and finding what a later one has lost.

To record a release, run this file with that release on PYTHONPATH, in the folder of its record:

    python -P ../../support/surface.py CHECKOUT > surface.json
"""

import ast
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import click

import hil
from hil.cli.main import hil as command_line
from hil.cli.main import main

# The manual tells users to extend the base classes in these packages.
BASE_PACKAGES = (
    "hil.chips.models",
    "hil.chips.protocols",
    "hil.chips.drivers",
    "hil.chips.defects",
)
# Users call the methods of these classes, but never import them, so the classes may move.
REACHED_CLASSES = {
    "firmware": "hil.firmware.api.Firmware",
    "firmware driver": "hil.firmware.driver.Driver",
    "firmware result": "hil.firmware.driver.Explored",
    "firmware chip": "hil.firmware.chip_state.ChipState",
    "firmware board": "hil.firmware.board.Board",
    "firmware pin": "hil.firmware.board.Pin",
    "firmware smbus": "hil.firmware.board.SMBus",
    "firmware spidev": "hil.firmware.board.SpiDev",
    "forcer": "hil.benches.rig.forcer.Temperature",
    "aat1236": "hil.families.aat1236.driver.Aat1236",
    "aat1402": "hil.families.aat1402.driver.Aat1402",
    "aat2400": "hil.families.aat2400.driver.Aat2400",
    "aat2822": "hil.families.aat2822.driver.Aat2822",
}
# Users make objects of these classes, so their constructors' arguments are promised too.
CONSTRUCTED = (
    "Limit",
    "Measurement",
    "I2cMessage",
    "I2cTiming",
    "SpiTiming",
    "Comparator",
    "Defects",
)
# These members are internal, and only share their names with something that is public.
INTERNAL = (
    "CaptureFile.channel_setup",
    "CaptureFile.reading",
    "CaptureFile.settings",
    "Bench.fault",
    "Bench.line",
    "Bench.surroundings",
)
# Commands whose JSON is stored in the record's folder `output`.
STORED_OUTPUT = {
    "check-aat1236.json": "check captures/aat1236_good.sr --chip aat1236 --format json",
    "check-aat1402.json": "check captures/aat1402_faulty.sr --chip aat1402 --format json",
    "check-aat2400.json": "check captures/aat2400_good.sr --chip aat2400 --format json",
    "check-aat2822.json": "check captures/aat2822_good.sr --chip aat2822 --format json",
    "check-strings.json": (
        "check captures/aat1236_good.sr --chip strings --chip-path families --format json"
    ),
    "replay.json": "replay captures/ad5258.sr --chip ad5258 --chip-path chips --format json",
    "decode-i2c.json": "decode captures/ad5258.sr --bus i2c --format jsonl",
    "decode-spi.json": "decode captures/aat2400_good.sr --bus spi --set mode=0 --format jsonl",
    "decode-s2cwire.json": "decode captures/aat1402_faulty.sr --bus s2cwire --format jsonl",
    "decode-pwm.json": "decode captures/aat2822_good.sr --bus pwm --format jsonl",
    "decode-ad5258.json": (
        "decode captures/ad5258.sr --chip ad5258 --chip-path chips --format jsonl"
    ),
}


def printed(*arguments):
    """Return what the command line writes to stdout."""
    out = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["hil", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.suppress(SystemExit),
    ):
        main()
    return out.getvalue()


def resolve(dotted):
    """Return the object at a dotted path, such as hil.chips.models.base.Model."""
    module, _, name = dotted.rpartition(".")
    return getattr(importlib.import_module(module), name)


def signature_of(function):
    """Return the parameters as words, such as "part chip_path= **settings"."""
    words = []
    parameters = inspect.signature(function).parameters.values()
    for parameter in parameters:
        if parameter.kind is parameter.VAR_POSITIONAL:
            words.append(f"*{parameter.name}")
        elif parameter.kind is parameter.VAR_KEYWORD:
            words.append(f"**{parameter.name}")
        else:
            has_star = any(word.startswith("*") for word in words)
            if parameter.kind is parameter.KEYWORD_ONLY and not has_star:
                words.append("*")
            words.append(parameter.name + ("" if parameter.default is parameter.empty else "="))
    unnamed = sum(parameter.kind is parameter.POSITIONAL_ONLY for parameter in parameters)
    if unnamed:
        words.insert(unnamed, "/")
    return " ".join(words)


def refusal(recorded, function):
    """Return why a call that fitted the recorded signature fails now, or "" if none does."""
    words = [word for word in recorded.split() if not word.startswith("**")]
    unnamed = words.index("/") if "/" in words else 0
    words = [word for word in words if word != "/"]
    star = next((place for place, word in enumerate(words) if word.startswith("*")), len(words))
    ordered = [word.rstrip("=") for word in words[:star]]
    named = [word.rstrip("=") for word in words[star + 1 :]]
    needed = [word for word in words if not word.startswith("*") and not word.endswith("=")]
    further = [word for word in words[star : star + 1] if word != "*"]
    keywords = ["any_other"] if "**" in recorded else []
    signature = inspect.signature(function)
    if list(signature.parameters)[:star] != ordered:
        return f"({recorded}) is now ({signature_of(function)})"
    try:
        signature.bind(*ordered, *further, **dict.fromkeys(named + keywords))
        signature.bind(*needed[:unnamed], **dict.fromkeys(needed[unnamed:]))
    except TypeError as error:
        return str(error)
    return ""


def is_set_on_self(node):
    is_assigned = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
    return is_assigned and getattr(node.value, "id", "") == "self"


def members_of(kind):
    """Return a class's public members, with the attributes that its methods set on `self`."""
    names = set()
    for base in kind.__mro__:
        if not base.__module__.startswith("hil"):
            continue
        names |= {*vars(base), *inspect.get_annotations(base)}
        with contextlib.suppress(OSError, TypeError):
            tree = ast.parse(textwrap.dedent(inspect.getsource(base)))
            names |= {node.attr for node in ast.walk(tree) if is_set_on_self(node)}
    return {name for name in names if not name.startswith("_")}


def describe(thing, used):
    """Return a function's signature, or those of a class's members whose names are in `used`."""
    if not inspect.isclass(thing):
        return signature_of(thing) if inspect.isfunction(thing) else None
    members = {}
    is_plain_data = dataclasses.is_dataclass(thing) and thing.__name__ in CONSTRUCTED
    for name in sorted(members_of(thing)):
        if f"{thing.__name__}.{name}" in INTERNAL:
            continue
        if name in used or is_plain_data:
            member = getattr(thing, name, None)
            is_method = inspect.isroutine(member) and callable(member)
            members[name] = signature_of(member) if is_method else None
    if thing.__name__ in CONSTRUCTED:
        members["()"] = signature_of(thing)
    return members


def lost_from(thing, recorded):
    """Return what `thing` no longer has of its recorded description."""
    if recorded is None:
        return []
    if isinstance(recorded, str):
        problem = refusal(recorded, thing)
        return [problem] if problem else []
    lost = []
    present = members_of(thing)
    for name, signature in recorded.items():
        if name == "()":
            lost += lost_from(thing, signature)
        elif name not in present and not hasattr(thing, name):
            lost.append(f"{name} is gone")
        elif signature is not None:
            lost += [f"{name}: {problem}" for problem in lost_from(getattr(thing, name), signature)]
    return lost


def lost_data(recorded, present, place=""):
    """Return the keys and list entries that `present` lacks, and the values that differ."""
    if isinstance(recorded, dict):
        lost = []
        for key, value in recorded.items():
            if key in present:
                lost += lost_data(value, present[key], f"{place}/{key}")
            else:
                lost.append(f"{place}/{key} is gone")
        return lost
    if isinstance(recorded, list):
        return [f"{place}: {entry} is gone" for entry in recorded if entry not in present]
    return [] if recorded == present else [f"{place} was {recorded!r} and is {present!r}"]


def key_paths(value, place=""):
    """Return the path of every key in a JSON value. All entries of a list share one path."""
    paths = set()
    if isinstance(value, list):
        for entry in value:
            paths |= key_paths(entry, place)
    elif isinstance(value, dict):
        for key, entry in value.items():
            paths |= {f"{place}/{key}", *key_paths(entry, f"{place}/{key}")}
    return paths


def commands(command=command_line, name="hil"):
    """Return each command's flags and choices, and which of its parameters may be left out."""
    words = []
    arguments = [param for param in command.params if isinstance(param, click.Argument)]
    for parameter in command.params:
        if parameter in arguments:
            spellings = [f"argument-{arguments.index(parameter) + 1}"]
        else:
            spellings = [*parameter.opts, *parameter.secondary_opts]
        words += spellings
        words += [f"{spellings[0]}={choice}" for choice in getattr(parameter.type, "choices", ())]
        if not parameter.required:
            words.append(f"{spellings[0]} optional")
    found = {name: words}
    if isinstance(command, click.Group):
        context = click.Context(command)
        for inner in command.list_commands(context):
            found |= commands(command.get_command(context, inner), f"{name} {inner}")
    return found


def decoders(checkout):
    """Return what each sigrok decoder declares."""
    runtime = SimpleNamespace(Decoder=type("Decoder", (), {}))
    found = {}
    for path in sorted(checkout.glob("decoders/*/pd.py")):
        with (
            mock.patch.dict(sys.modules, sigrokdecode=runtime),
            mock.patch.object(sys, "path", [str(checkout / "decoders"), *sys.path]),
        ):
            decoder = importlib.import_module(path.parent.name).Decoder
        channels = [*getattr(decoder, "channels", ()), *getattr(decoder, "optional_channels", ())]
        options = []
        for option in decoder.options:
            options.append(option["id"])
            options += [f"{option['id']}={value}" for value in option.get("values", ())]
        found[decoder.id] = {
            "inputs": list(decoder.inputs),
            "outputs": list(decoder.outputs),
            "channels": [channel["id"] for channel in channels],
            "annotations": [entry[0] for entry in decoder.annotations],
            "rows": [entry[0] for entry in decoder.annotation_rows],
            "options": options,
        }
    return found


def headers(checkout):
    """Return the prototypes of hil.h, and the functions and macros of the other headers."""
    folder = next(checkout.glob("hil/**/hil.h")).parent
    found = {}
    for path in sorted(folder.rglob("*.h")):
        code = re.sub(r"/\*.*?\*/|//[^\n]*", "", path.read_text(), flags=re.DOTALL)
        if path.name == "hil.h":
            names = re.findall(r"^\w.*\);$", code, re.MULTILINE)
        else:
            macros = re.findall(r"^#define (\w+)[ (]", code, re.MULTILINE)
            functions = re.findall(r"(?m)^(?: {4})?(?!return)\w[\w *&<>]*[ *&](\w+)\(", code)
            names = macros + functions
        found[path.relative_to(folder).as_posix()] = sorted(set(names))
    return found


def ids(part):
    """Return a shipped part's requirements, rules, registers, sinks and settings."""
    sheet = hil.datasheet(part)
    choices = [f"{name}={choice}" for name, row in sheet.settings.items() for choice in row.choices]
    return {
        "requirements": list(sheet.requirements),
        "rules": list(sheet.rules),
        "registers": [*sheet.registers, *sheet.map.fields],
        "sinks": list(sheet.sinks),
        "settings": [*sheet.settings, *choices],
    }


def facts(part, folder):
    """Return the meaning that a user's chip file is read with."""
    sheet = hil.datasheet(part, [folder])
    return {
        "registers": [
            f"{register.name} {register.address} {register.default} {register.writable}"
            for register in sheet.registers.values()
        ],
        "limits": [
            f"{key} {sheet.limit(key).min} {sheet.limit(key).max}" for key in sheet.requirements
        ],
        "rules": list(sheet.rules),
        "sinks": list(sheet.sinks),
        "codes": len(sheet.codes),
        "full_scale": f"{sheet.full_scale:.6g}",
    }


def first_words(*arguments):
    """Return the first word of each line that a command prints."""
    return re.findall(r"^[a-z]\S+", printed(*arguments), re.MULTILINE)


def pytest_words(text):
    """Return our options, choices, settings, markers and fixtures in the text that pytest lists."""
    words = set(re.findall(r"^  (--hil-[\w-]+|hil_\w+)", text, re.MULTILINE))
    for option, choices in re.findall(r"^  (--hil-[\w-]+)[ =]\{(.*?)\}", text, re.MULTILINE):
        words |= {f"{option}={choice}" for choice in choices.split(",")}
    words |= set(re.findall(r"^@pytest.mark.hil_\w+", text, re.MULTILINE))
    words |= set(re.findall(r"^(\w+(?: \[\w+ scope\])?) -- \S*hil/", text, re.MULTILINE))
    return sorted(words)


def pytest_listing(folder):
    """Return pytest's help, markers and fixtures, as a project in `folder` sees them."""
    program = (
        "import pytest\n"
        "for listing in ('--help', '--markers', '--fixtures'): pytest.main([listing, '-v'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=folder, capture_output=True, text=True
    )
    return done.stdout


def names_in_use(checkout):
    """Return the names that the manual gives, and those in the code that it gives as examples."""
    used = set()
    for page in ("api", "suites", "firmware", "own-chip", "captures", "rigs", "ci"):
        text = (checkout / f"docs/{page}.md").read_text()
        for code in re.findall(r"```.*?```|`[^`\n]+`", text, re.DOTALL):
            used |= set(re.findall(r"\w+", code))
    for folder in ("suites", "examples", "hil/families"):
        for path in (checkout / folder).rglob("*.py"):
            used |= set(re.findall(r"(?:\.|def )(\w+)", path.read_text()))
    return used


def importable(checkout):
    """Return the dotted paths that a user may import."""
    paths = {f"hil.{name}" for name in hil.__all__ if name != "strategies"}
    for family in checkout.glob("hil/families/*/*.py"):
        for module, names in re.findall(r"(?m)^from (\S+) import (.+)", family.read_text()):
            if module.startswith(BASE_PACKAGES):
                paths |= {f"{module}.{name}" for name in names.split(", ")}
    stems = {"i2c": "I2c", "spi": "Spi", "s2cwire": "S2c", "as2cwire": "As2c", "pwm": "Pwm"}
    for kind in ("model", "protocol", "driver"):
        for bus, stem in stems.items():
            paths.add(f"hil.chips.{kind}s.{bus}.{stem}{kind.title()}")
        paths.add(f"hil.chips.{kind}s.base.{kind.title()}")
    return sorted(paths)


def record(checkout):
    """Return the whole surface of the release that is imported, and store its commands' output."""
    for name, arguments in STORED_OUTPUT.items():
        Path("output", name).write_text(printed(*arguments.split()))
    used = names_in_use(checkout)
    parts = first_words("chips")
    parts = [part for part in parts if part.startswith("aat")]
    # The members of a family's parts are nearly the same, so one part on each bus stands for them.
    sheets = [hil.datasheet(part) for part in reversed(parts)]
    samples = {(sheet.family, sheet.interface.bus): sheet.part for sheet in sheets}
    strategies = {name: value for name, value in vars(hil.strategies).items() if name in used}
    with tempfile.TemporaryDirectory() as empty:
        listing = pytest_listing(empty)
    return {
        "all": list(hil.__all__),
        "importable": {path: describe(resolve(path), used) for path in importable(checkout)},
        "reached": {name: describe(resolve(path), used) for name, path in REACHED_CLASSES.items()},
        "strategies": {
            name: signature_of(value)
            for name, value in strategies.items()
            if getattr(value, "__module__", "") == hil.strategies.__name__
        },
        "commands": commands(),
        "pytest": pytest_words(listing),
        "parts": parts,
        "ids": {part: ids(part) for part in sorted(samples.values())},
        "defects": first_words("defects"),
        "own defects": {
            family: first_words("defects", family, "--chip-path", "families")
            for family in ("pump", "strings")
        },
        "decoders": decoders(checkout),
        "headers": headers(checkout),
        "chips": {
            folder.name: facts(folder.name, folder) for folder in sorted(Path("chips").iterdir())
        },
    }


if __name__ == "__main__":
    # One list to a line keeps the record short.
    text = json.dumps(record(Path(sys.argv[1])), indent=1)
    print(re.sub(r"\[\n[^{}]*?\n *\]", lambda found: json.dumps(json.loads(found[0])), text))
