"""Imports point down the table in docs/architecture.md."""

import ast
import re
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from operator import attrgetter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "graphon_control"
LAYERS = [
    "__init__",
    "controllers",
    "synthesis",
    "problems",
    "engines",
    "plant",
    "readers",
    "results",
    "graphons",
    "numerics.predictive",
    "numerics.sparse",
    "numerics.spectral",
    "numerics.dense",
    "numerics",
    "plotting",
    "support",
    "errors",
]


def imports():
    """For each module, the modules of the package that it imports, if only for their types."""
    paths = {
        ".".join(p.relative_to(PACKAGE.parent).with_suffix("").parts): p
        for p in PACKAGE.rglob("*.py")
    }
    found = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                package = name.rpartition(".")[0]
                source = resolve_name("." * node.level + (node.module or ""), package)
                for alias in node.names:
                    module = f"{source}.{alias.name}"
                    options = (module, f"{module}.__init__", source, f"{source}.__init__")
                    found[name].add(next(option for option in options if option in paths))
    return found


def depth(module):
    name = module.partition(".")[2] + "."
    return next(index for index, layer in enumerate(LAYERS) if name.startswith(layer + "."))


def test_imports_point_down():
    upward = [
        (name, source)
        for name, sources in imports().items()
        for source in sources
        if depth(source) < depth(name)
    ]
    assert not upward


def test_imports_form_no_cycle():
    assert TopologicalSorter(imports()).prepare() is None


def test_the_architecture_page_names_files_and_code_that_exist():
    page = (PACKAGE.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
    roots = PACKAGE, PACKAGE / "numerics", PACKAGE.parent
    files = re.findall(r"`([\w/]+\.py)`", page)
    assert [name for name in files if not any((root / name).exists() for root in roots)] == []
    definitions = re.findall(r"`([\w.]+)` in\s+`([\w/]+)\.py`", page)
    assert len(definitions) > 15
    for name, file in definitions:
        module = import_module(f"{PACKAGE.name}.{file.replace('/', '.')}")
        assert attrgetter(name)(module).__module__ == module.__name__, name
