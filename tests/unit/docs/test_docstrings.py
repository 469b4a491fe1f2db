"""The public API is documented."""

import ast
import importlib
import inspect
import pkgutil

import hil


def public(body):
    return [
        node
        for node in body
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and not node.name.startswith("_")
    ]


def undocumented(module):
    for node in public(ast.parse(inspect.getsource(module)).body):
        found = getattr(module, node.name)
        if isinstance(node, ast.FunctionDef):
            if not inspect.getdoc(found):
                yield node.name
            continue
        # Dataclasses and structs make up or inherit a __doc__, so for a class only the source can tell.
        if not ast.get_docstring(node):
            yield node.name
        for method in public(node.body):
            if not inspect.getdoc(getattr(found, method.name)):
                yield f"{node.name}.{method.name}"


def test_every_public_name_has_a_docstring():
    names = [
        each.name
        for each in pkgutil.walk_packages(hil.__path__, "hil.")
        if each.name != "hil.__main__"
    ]
    modules = [hil, *map(importlib.import_module, names)]
    missing = [f"{module.__name__}.{name}" for module in modules for name in undocumented(module)]
    assert not missing, "no docstring on:\n" + "\n".join(missing)
