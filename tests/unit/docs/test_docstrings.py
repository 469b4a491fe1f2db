"""The public API and the base classes that users extend are documented.

Internal names need not be.
"""

import ast
import inspect
import re
import textwrap

import pytest

import hil
from hil.chips.defects.defect import Defects
from hil.chips.drivers.base import Driver
from hil.chips.models.base import Model
from hil.chips.protocols.base import Protocol
from hil.chips.protocols.registers import RegisterProtocol
from hil.formats.capture import Capture

BASE_CLASSES = [Driver, Model, Protocol, RegisterProtocol, Defects, Capture]
DOCUMENTED = {name: getattr(hil, name) for name in hil.__all__}
DOCUMENTED |= {base.__name__: base for base in BASE_CLASSES}


def definitions(thing):
    """Yield (name, object, syntax tree) for a function, or for each public member of a container.

    A container is a class or a module.
    """
    tree = ast.parse(textwrap.dedent(inspect.getsource(thing)))
    if not inspect.ismodule(thing):
        [tree] = tree.body
        yield thing.__name__, thing, tree
    if inspect.isfunction(thing):
        return
    for node in tree.body:
        if isinstance(node, ast.FunctionDef) and not node.name.startswith("_"):
            yield node.name, getattr(thing, node.name), node


def docstring(member, node):
    # Dataclasses make up a __doc__, so for a class only the source can tell.
    if isinstance(node, ast.ClassDef):
        return ast.get_docstring(node) or ""
    return inspect.getdoc(member) or ""


@pytest.mark.parametrize("name", DOCUMENTED)
def test_it_has_docstrings(name):
    members = definitions(DOCUMENTED[name])
    assert [name for name, member, node in members if not docstring(member, node)] == []


@pytest.mark.parametrize("name", DOCUMENTED)
def test_its_docstrings_name_every_argument(name):
    missing = []
    for member_name, member, node in definitions(DOCUMENTED[name]):
        if inspect.isfunction(member) or inspect.ismethod(member):
            arguments = inspect.signature(member).parameters
            words = re.findall(r"(?m)`\**(\w+)`|^\s+\**(\w+):", docstring(member, node))
            named = {"self", "cls"} | {quoted or listed for quoted, listed in words}
            missing += [f"{member_name}({each})" for each in arguments if each not in named]
    assert missing == []
