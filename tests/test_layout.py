"""Imports point only down, and every public name is what it says."""

import ast
import importlib
import pkgutil
from pathlib import Path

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


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_down(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.level == len(path.relative_to(ROOT).parts):
                names = (
                    {node.module.split(".")[0]}
                    if node.module
                    else {alias.name for alias in node.names}
                )
                assert names <= set(MAY_IMPORT[folder].split()), f"{path}:{node.lineno}"
                assert folder != "recipes" or node.module in (None, "core.lazy"), (
                    f"{path}: not a public name"
                )


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_public_names_load_and_no_module_hides_one(folder):
    package = importlib.import_module(f"relattice.{folder}")
    assert not set(package.__all__) & {
        module.name for module in pkgutil.iter_modules(package.__path__)
    }
    assert all(getattr(package, name) is not None for name in package.__all__)
