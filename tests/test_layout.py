"""Imports point down only, and each layer uses only the libraries that are its to use."""

import ast
import importlib
import inspect
from collections import Counter
from graphlib import TopologicalSorter

import pytest

from support import ROOT

LAYERS = ["core", "io", "workflows", "toolbox", "ui"]
FORBIDDEN = {
    "core": {"qgis", "processing", "osgeo", "h5py", "matplotlib"},
    "io": {"qgis", "processing"},
    "workflows": {"qgis", "processing"},
}


def imports(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ("", *package[: len(package) - node.level + 1]) if node.level else ()
            yield from ((*base, *filter(None, (node.module or "").split(".")), alias.name) for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    paths = list((ROOT / "ui" if layer == "ui" else ROOT / "algorithms" / layer).rglob("*.py"))
    above = {*LAYERS[LAYERS.index(layer) + 1 :], "plugin", "provider"}
    outside = {*FORBIDDEN.get(layer, ()), "altidem", "PyQt5", "PyQt6", "multiprocessing", "pickle"}
    wrong = [
        (str(path.relative_to(ROOT)), ".".join(name))
        for path in paths
        for name in imports(path)
        if name[0] in outside or (name[0] == "" and name[1 + (name[1] == "algorithms")] in above)
    ]
    assert paths
    assert not wrong


def test_a_class_name_has_one_meaning():
    paths = [*(ROOT / "algorithms").rglob("*.py"), *(ROOT / "ui").rglob("*.py")]
    nodes = [node for path in paths for node in ast.parse(path.read_text(encoding="utf-8")).body]
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_shared_modules_of_the_toolbox_import_in_no_circle():
    paths = list((ROOT / "algorithms" / "toolbox").glob("*.py"))
    own = ("", "algorithms", "toolbox")
    needs = {path.stem: {name[3] for name in imports(path) if name[:3] == own} for path in paths}
    assert "base" in TopologicalSorter(needs).static_order()


def public_functions(module):
    for name, item in vars(module).items():
        if not name.startswith("_") and getattr(item, "__module__", None) == module.__name__:
            if not inspect.isclass(item):
                yield name, item
            for member, value in list(vars(item).items()) if inspect.isclass(item) else ():
                is_code = inspect.isroutine(value) or isinstance(value, property)
                if is_code and not member.startswith("_") and member not in getattr(item, "__annotations__", ()):
                    yield f"{name}.{member}", getattr(item, member)


def test_every_public_function_of_the_core_is_documented():
    """A method may rely on the docstring of the one that it overrides."""
    paths = [path.relative_to(ROOT).with_suffix("") for path in (ROOT / "algorithms" / "core").rglob("[!_]*.py")]
    modules = [importlib.import_module(".".join(["altidem", *path.parts])) for path in paths]
    functions = [function for module in modules for function in public_functions(module)]
    assert len(functions) > 500
    assert [name for name, function in functions if not inspect.getdoc(function)] == []
