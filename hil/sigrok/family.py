"""Ask a family which decoders serve a part, and which facts those decoders need.

A family's optional `sigrok.py` may define either function. Without one, the default for the
part's bus is used.

    def stacks(sheet: Datasheet, lines: Lines) -> list[Stack]
    def tables(sheet: Datasheet) -> Tables
"""

from collections.abc import Collection, Mapping
from types import ModuleType
from typing import Any

from hil.chips.catalog import protocol_of
from hil.chips.datasheet import Datasheet
from hil.chips.family_modules import SHIPPED_FAMILIES, family_module
from hil.chips.sigrok.stacks import Layer, Lines, Options, Stack, bus_stack
from hil.chips.sigrok.tables import Tables, bus_tables
from hil.errors import InputError
from hil.files import shipped

_FUNCTIONS = ("stacks", "tables")
_EDGES_OF_ONE_PULSE = 2


def is_shipped(sheet: Datasheet) -> bool:
    """Return whether the part is one of ours, and not a user's."""
    return sheet.path.parent.parent == SHIPPED_FAMILIES


def running_roles(edges: Mapping[str, int]) -> list[str]:
    """Return the roles that carry more than a single pulse, given the number of edges of each."""
    return [role for role, count in edges.items() if count > _EDGES_OF_ONE_PULSE]


def chip_stacks(
    sheet: Datasheet, roles: Collection[str], running: Collection[str] = ()
) -> list[Stack]:
    """Return the part's decoder stacks for a capture. `Lines` explains `roles` and `running`."""
    lines = Lines(roles, running)
    module = _sigrok_module(sheet)
    if module is None or not hasattr(module, "stacks"):
        stacks = [bus_stack(sheet, lines)]
    else:
        stacks = _call(module, "stacks", sheet, lines)
        if not _are_stacks(stacks):
            raise InputError(
                f"{module.__file__}: stacks() must return a list of Stack, "
                "each with a list of Layer"
            )
    return [stack for stack in stacks if stack.channels]


def chip_tables(sheet: Datasheet) -> Tables:
    """Return the facts of the part that its decoders need."""
    module = _sigrok_module(sheet)
    if module is None or not hasattr(module, "tables"):
        return bus_tables(sheet)
    tables: Tables = _call(module, "tables", sheet)
    if not _are_tables(tables):
        raise InputError(
            f"{module.__file__}: tables() must return a dictionary for each decoder, "
            "by the decoder's id"
        )
    return tables


def with_our_options(stack: Stack, bottom: Options, every: Options | None = None) -> Stack:
    """Return the stack with more options: `bottom` for the bottom decoder, and `every` for all.

    Only our decoders get them, because sigrok's own decoders would refuse them.
    """
    extended = stack.with_options(bottom, every)
    layers = []
    for layer, extended_layer in zip(stack.layers, extended.layers, strict=True):
        is_ours = layer.generated or (shipped("decoders") / layer.decoder).is_dir()
        layers.append(extended_layer if is_ours else layer)
    return Stack(stack.channels, layers)


def has_unmatched_protocol(sheet: Datasheet) -> bool:
    """Return whether the part has its own protocol class and no sigrok.py to match it."""
    is_generic = protocol_of(sheet).__module__.startswith("hil.chips.protocols.")
    return not is_generic and _sigrok_module(sheet) is None


def _sigrok_module(sheet: Datasheet) -> ModuleType | None:
    # A copy of a shipped family from an earlier release has no sigrok.py. If the copy kept its
    # name, it uses the shipped family's file.
    for folder in (sheet.path.parent, SHIPPED_FAMILIES / sheet.family):
        module = family_module(folder, "sigrok", _FUNCTIONS)
        if module:
            return module
    return None


def _call(module: ModuleType, function: str, sheet: Datasheet, *arguments: object) -> Any:
    """Call a family's function. An error in a user's file becomes an InputError that names it."""
    try:
        return getattr(module, function)(sheet, *arguments)
    except Exception as error:
        if is_shipped(sheet):
            raise
        problem = f"{function}() fails for {sheet.part}: {type(error).__name__}: {error}"
        raise InputError(f"{module.__file__}: {problem}") from error


def _are_tables(tables: object) -> bool:
    if not isinstance(tables, Mapping):
        return False
    return all(isinstance(decoder_tables, Mapping) for decoder_tables in tables.values())


def _are_stacks(stacks: object) -> bool:
    return isinstance(stacks, list | tuple) and all(_is_stack(stack) for stack in stacks)


def _is_stack(stack: object) -> bool:
    if not isinstance(stack, Stack):
        return False
    if not stack.channels:
        return True  # It will be left out, so it needs no layers.
    return bool(stack.layers) and all(isinstance(layer, Layer) for layer in stack.layers)
