"""Imports run one way. Those inside functions and under TYPE_CHECKING count too."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import scipy_critsqp

ROOT = Path(scipy_critsqp.__file__).parent
LAYERS = ["_kernels", "_qp", "_sqp", "_functions", "_derivatives", "_scipy", "_analysis"]
FILES = {file.relative_to(ROOT).with_suffix("").parts: file for file in ROOT.rglob("*.py")}


def imported_by(module):
    """The package's own modules that one of them imports."""
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            for name in node.names:
                options = (*base, name.name), base, (*base, "__init__")
                yield from [option for option in options if option in FILES][:1]


IMPORTS = {module: set(imported_by(module)) for module in FILES}


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(FILES)


@pytest.mark.parametrize("package", ["_sqp", "_derivatives"])
def test_no_folders_import_each_other_in_a_circle(package):
    graph = {}
    for module, targets in IMPORTS.items():
        if module[0] == package:
            parts = {target[1] for target in targets if target[0] == package}
            graph.setdefault(module[1], set()).update(parts - {module[1]})
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_no_layer_imports_a_higher_one():
    for module, targets in IMPORTS.items():
        if module[0] in LAYERS:
            allowed = LAYERS[: LAYERS.index(module[0]) + 1]
            assert {target[0] for target in targets} <= set(allowed), module


def test_the_papers_algorithms_use_no_part_of_the_production_method():
    for module, targets in IMPORTS.items():
        if module[:2] == ("_sqp", "paper"):
            assert not [t for t in targets if t[0] == "_sqp" and t[1] != "paper" and len(t) > 2]


def test_nothing_private_is_imported_from_scipy():
    for file in FILES.values():
        text = file.read_text(encoding="utf-8")
        assert not re.search(r"(from|import) scipy\b[\w.]*(\._| import _)", text), file
