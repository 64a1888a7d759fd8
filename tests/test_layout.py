"""Imports point only down and form no circle, and every public name is what it says."""

import ast
import importlib
import pkgutil
from pathlib import Path

import networkx
import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "core": "",
    "lm": "core",
    "acoustic": "core lm",
    "lattices": "core lm",
    "decoder": "core lm acoustic lattices",
    "eval": "core lm lattices",
    "recipes": "core lm acoustic lattices decoder eval",
    "cli": "core lm acoustic lattices decoder eval recipes",
}
MOST_MODULES_IN_A_FOLDER = 14


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for top in MAY_IMPORT for path in (ROOT / top).rglob("*.py")}


def imported_by(module):
    """Our modules that it imports anywhere, also inside functions and for type checkers."""
    path = MODULES[module]
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom) and node.level:
            package = path.relative_to(ROOT).parts[: -node.level]
            source = [*package, node.module] if node.module else package
            for alias in node.names:
                whole = ".".join([*source, alias.name])
                yield whole if whole in MODULES else ".".join(source)


def modules_of(folder):
    return [module for module in MODULES if module.split(".")[0] == folder]


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_down(folder):
    for module in modules_of(folder):
        folders = {other.split(".")[0] for other in imported_by(module)}
        assert folders <= {folder, *MAY_IMPORT[folder].split()}, module


def test_recipes_use_only_public_names():
    for module in modules_of("recipes"):
        outside = set(imported_by(module)) - set(modules_of("recipes"))
        assert outside <= {*MAY_IMPORT, "core.lazy"}, module


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_form_no_circle(folder):
    graph = networkx.DiGraph({module: list(imported_by(module)) for module in modules_of(folder)})
    circle = next(networkx.simple_cycles(graph), None)
    assert circle is None


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_no_folder_is_crowded(folder):
    for marker in (ROOT / folder).rglob("__init__.py"):
        modules = [path for path in marker.parent.glob("*.py") if not path.name.startswith("__")]
        assert len(modules) <= MOST_MODULES_IN_A_FOLDER, marker.parent


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_public_names_load_and_no_module_hides_one(folder):
    package = importlib.import_module(f"relattice.{folder}")
    modules = {module.name for module in pkgutil.iter_modules(package.__path__)}
    assert not set(package.__all__) & modules
    assert set(package.__all__) <= set(dir(package))
    assert all(getattr(package, name) is not None for name in package.__all__)
