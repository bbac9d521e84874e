"""The package's layers, and what importing it costs."""

import ast
import os
import shutil
import subprocess
import sys
from collections import defaultdict
from importlib.util import resolve_name
from pathlib import Path

import pytest

import retrodoe

PACKAGE = Path(retrodoe.__file__).parent
LAYERS = ["formula", "files", "families", "data", "lattice", "model", "completion", "fitting"]
LAYERS += ["inference", "analysis", "present", "api", "cli"]


def imports(tree, package):
    """Every module or name imported, whether lazily, relatively or for types alone."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def names_defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and is_own(node):
            yield node.attr


def is_own(attribute):
    return ast.unparse(attribute.value) in ("self", "cls", "super()")


def trespasses(sources):
    """Imports from a later folder, and uses of a private name that another folder defines."""
    trees = {path: ast.parse(text) for path, text in sources.items()}
    owners = defaultdict(set)
    for path, tree in trees.items():
        for name in filter(is_private, names_defined(tree)):
            owners[name].add(path.parts[0])
    for path, tree in trees.items():
        layer = path.parts[0]
        later = LAYERS[LAYERS.index(layer) + 1 :]
        for name in imports(tree, ".".join(["retrodoe", *path.parts[:-1]])):
            top, home, *rest = [*name.split("."), ""]
            # The package's own name leads to api/.
            home = "api" if home in ("", *retrodoe.__all__) else home
            if top == "retrodoe" and (
                home in later or (home != layer and any(map(is_private, rest)))
            ):
                yield f"{path}: imports {name}"
        for node in ast.walk(tree):
            is_foreign = isinstance(node, ast.Attribute) and not is_own(node)
            if is_foreign and owners[node.attr] and layer not in owners[node.attr]:
                yield f"{path}: reaches {ast.unparse(node)}"


def test_a_folder_uses_only_the_public_names_of_those_above_it():
    paths = [path for layer in LAYERS for path in (PACKAGE / layer).rglob("*.py")]
    assert {p.parent.name for p in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    assert list(trespasses({p.relative_to(PACKAGE): p.read_text("utf-8") for p in paths})) == []


@pytest.mark.parametrize(
    "code",
    [
        "if TYPE_CHECKING:\n    from retrodoe.api.result import Fit",
        "def show():\n    import retrodoe.cli.app",
        "from ..api import result",
        "from retrodoe import Fit",
        "import retrodoe as rod",
        "from retrodoe.lattice.cells import _slot",
        "fit._pipeline.cells",
        "self._fit._pipeline",
    ],
)
def test_each_kind_of_trespass_is_seen(code):
    sources = {Path("api/result.py"): "self._pipeline = 1", Path("present/text.py"): code}
    assert len(list(trespasses(sources))) == 1


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, capture_output=True, text=True, check=True, env=os.environ | environment
    )


def test_importing_the_package_and_the_command_loads_no_numerical_library():
    loaded = python("import sys, retrodoe.cli; print(*sys.modules)").stdout.split()
    assert not {"numpy", "pandas", "numba", "scipy", "matplotlib", "dask"} & set(loaded)


@pytest.mark.parametrize("has_home", [True, False])
def test_an_install_that_cannot_be_written_runs_and_says_when_it_compiles(tmp_path, has_home):
    copy = tmp_path / "install" / "retrodoe"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "lattice" / "__pycache__").touch()  # a file in its place stops even root
    home = tmp_path / "home"
    home.mkdir() if has_home else home.touch()
    code = (
        "import numpy as np; from retrodoe.lattice.tables import term_sums;"
        "print(term_sums([(0,)], (2,), np.uint8([[0, 1, 1]]), np.ones((3, 1)))[0].ravel())"
    )
    where = {"PYTHONPATH": str(copy.parent), "HOME": str(home), "NUMBA_CACHE_DIR": ""}
    where |= {"XDG_CACHE_HOME": str(home / "cache")}
    first = python(code, **where)
    assert first.stdout == "[1. 2.]\n"
    assert "compiling" in first.stderr
    assert ("NUMBA_CACHE_DIR" in first.stderr) != has_home
    if has_home:
        assert python(code, **where).stderr == ""
