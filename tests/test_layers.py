"""Imports point down the layers of docs/architecture.md."""

import ast
from pathlib import Path

import jaxbandit

LAYERS = [
    "_version _machine _progress _types _arrays _pytree _xla _random _user_functions",
    "sets",
    "games learners",
    "_solve metrics feedback",
    "_rollout",
    "_simulate",
    "_agent _cli _config _storage _sweep datasets plot testing __main__ __init__",
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names.split()}
PACKAGE = Path(jaxbandit.__file__).parent


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for package, _, rest in (name.partition(".") for name in names):
            if package == "jaxbandit":
                part = rest.partition(".")[0]
                yield part if part in LEVEL else "__init__"


def test_imports_point_down():
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for part in imported_parts(path):
            assert LEVEL[part] <= LEVEL[own], f"{path} imports {part}"
            assert {own, part} != {"games", "learners"}, f"{path} imports {part}"
