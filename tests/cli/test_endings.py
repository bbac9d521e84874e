"""How the program starts and stops."""

import os
import subprocess
import sys

import pytest
from inputs.common import fit, run

import retrodoe as rod


def test_help_loads_no_numerical_library():
    probe = "import sys, retrodoe.cli; sys.exit(bool({'numpy', 'pandas'} & sys.modules.keys()))"
    subprocess.run([sys.executable, "-c", probe], check=True)


def test_ctrl_c_is_quiet_and_leaves_the_old_file(csv, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (old := tmp_path / "m.rod").write_text("old")
    monkeypatch.setattr(os, "fsync", interrupt)
    ran = run("fit", csv, "y ~ g", "--levels", "3", "--save", old)
    assert (ran.status, ran.out, ran.err.strip()) == (130, "", "")
    assert old.read_text() == "old"
    assert set(tmp_path.iterdir()) == {csv, old}


def test_too_little_memory(csv, monkeypatch):
    def exhaust(*_, **__):
        raise MemoryError

    monkeypatch.setattr(rod, "fit", exhaust, raising=False)
    ran = run("fit", csv, "y ~ a")
    assert ran.status == 1
    assert "too little memory" in ran.err


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe differently")
@pytest.mark.parametrize("command", ["columns", "predict"])
def test_a_closed_pipe_is_quiet(command, data, csv, tmp_path):
    model = fit("y ~ a", data).save(tmp_path / "m.rod")
    arguments = [command, csv] if command == "columns" else [command, model, csv]
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as closed:
        ended = subprocess.run(
            [sys.executable, "-m", "retrodoe", *arguments], stdout=closed, stderr=subprocess.PIPE
        )
    complaints = [line for line in ended.stderr.splitlines() if b"compiling kernels" not in line]
    assert (ended.returncode, complaints) == (1, [])
