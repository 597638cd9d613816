"""Packages import each other through their exports, which their `__init__.pyi` lists."""

import ast
import importlib
from pathlib import Path

import pytest

import gpuqa

ROOT = Path(gpuqa.__file__).parent
PACKAGES = [".".join(stub.parent.relative_to(ROOT.parent).parts) for stub in sorted(ROOT.rglob("*.pyi"))]


def imports_between_packages():
    for path in ROOT.glob("*/**/*.py"):
        own = f"gpuqa.{path.relative_to(ROOT).parts[0]}."
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom | ast.Import):
                for alias in node.names:
                    module = getattr(node, "module", alias.name)
                    if module.startswith("gpuqa.") and not f"{module}.".startswith(own):
                        yield path, module, alias.name


def test_no_package_reaches_into_another():
    found = list(imports_between_packages())
    exports = {package: importlib.import_module(package).__all__ for package in PACKAGES}
    assert found and [each for each in found if each[2] not in exports.get(each[1], ())] == []


@pytest.mark.parametrize("name", PACKAGES)
def test_every_export_loads_and_no_module_hides_one(name):
    package = importlib.import_module(name)
    modules = {path.stem for path in Path(package.__file__).parent.iterdir()}
    for export in package.__all__:
        assert getattr(package, export) is not None
        assert export not in modules or f"{export} as {export}" in _imports_of_modules(package)


def _imports_of_modules(package):
    stub = ast.parse(Path(package.__file__).with_suffix(".pyi").read_text())
    return " ".join(ast.unparse(node) for node in stub.body if node.module is None)
