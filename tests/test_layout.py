"""The package's layers, and what importing it costs."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import retrodoe

PACKAGE = Path(retrodoe.__file__).parent
LAYERS = ["formula", "files", "data", "lattice", "completion", "fitting"]
LAYERS += ["analysis", "present", "api", "cli"]


def imported_at_run_time(tree):
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            yield from imported_at_run_time(node)


def test_a_folder_imports_only_from_those_above_it():
    upward = [
        (path.name, module)
        for at, layer in enumerate(LAYERS)
        for path in (PACKAGE / layer).rglob("*.py")
        for module in imported_at_run_time(ast.parse(path.read_text()))
        if module.startswith("retrodoe.") and module.split(".")[1] in LAYERS[at + 1 :]
    ]
    assert upward == []


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, capture_output=True, text=True, check=True, env=os.environ | environment
    )


def test_importing_the_package_and_the_command_loads_no_numerical_library():
    loaded = python("import sys, retrodoe.cli; print(*sys.modules)").stdout.split()
    assert not {"numpy", "pandas", "numba", "scipy", "matplotlib", "dask"} & set(loaded)


def test_compiling_is_announced_and_paid_once_where_the_install_cannot_be_written(tmp_path):
    copy = tmp_path / "install" / "retrodoe"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "lattice" / "__pycache__").touch()  # a file in its place stops even root
    code = (
        "import numpy as np; from retrodoe.lattice.marginal import Marginal;"
        "print(Marginal(np.arange(2.0), np.ones(2)).ranks)"
    )
    where = {"PYTHONPATH": str(copy.parent), "HOME": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    where |= {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    first, second = python(code, **where), python(code, **where)
    assert first.stdout == second.stdout == "[0.25 0.75]\n"
    assert "compiling" in first.stderr
    assert second.stderr == ""
