"""How the program starts and stops."""

import errno
import io
import os
import signal
import subprocess
import sys

import click
import pytest
from inputs.common import fit, run

import retrodoe as rod
from retrodoe.cli import main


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


def test_click_is_told_not_to_expand_arguments_on_windows(monkeypatch):
    given = {}
    monkeypatch.setattr(click.Group, "main", lambda _, **options: given.update(options))
    main()
    assert given["windows_expand_args"] is False


@pytest.mark.parametrize("command", ["columns", "predict"])
def test_a_closed_pipe_as_windows_reports_it(command, data, csv, tmp_path, monkeypatch, capsys):
    class Closed(io.FileIO):
        def write(self, data):
            if data and os.path.samestat(os.fstat(self.fileno()), os.stat(self.name)):
                raise OSError(errno.EINVAL, "Invalid argument")
            return len(data)

    model = [str(fit("y ~ a", data).save(tmp_path / "m.rod"))] if command == "predict" else []
    monkeypatch.setattr(sys, "argv", ["rod", command, *model, str(csv)])
    with io.TextIOWrapper(Closed(tmp_path / "pipe", "w")) as closed, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", closed)
        with pytest.raises(SystemExit) as ending:
            main()
    assert (ending.value.code, capsys.readouterr().err) == (1, "")


@pytest.mark.skipif(os.name != "posix", reason="Windows ends a process without a signal")
@pytest.mark.parametrize(
    ("start", "status"),
    [("write()", -signal.SIGTERM), ("app.main = write; app.program()", 128 + signal.SIGTERM)],
    ids=["library", "command"],
)
def test_sigterm_during_a_write_leaves_only_the_old_file(tmp_path, start, status):
    (old := tmp_path / "m.rod").write_text("old")
    code = (
        "import signal; from retrodoe.cli import app; from retrodoe.files import replacing\n"
        "def write():\n"
        f"    with replacing({str(old)!r}) as new:\n"
        "        new.write_text('half'); signal.raise_signal(signal.SIGTERM)\n"
    )
    assert subprocess.run([sys.executable, "-c", code + start]).returncode == status
    assert (list(tmp_path.iterdir()), old.read_text()) == ([old], "old")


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
